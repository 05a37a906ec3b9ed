"""Using the cores by a thread for each piece of work, with BLAS kept to one thread in each.

BLAS's own threads share out one product at a time, and spin while they wait for the next. Over many
small products that gains little on an idle machine, and on a busy one it is several times slower.
"""

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from functools import cache, cached_property, reduce
from itertools import chain
from operator import iadd
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ._typing import Floats

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_NARROW = 1000  # columns, up to which no step of a fit gains much from the threads of BLAS
_MOST_THREADS = 4  # more would queue for the interpreter, and each holds its own arrays
_SMALL = 100_000  # values; with fewer, threads spend their time waiting for the interpreter
_LARGE = 20_000_000  # values; several such items strain the memory, and BLAS shares one out well
_NAME = "skfd-worker"


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def blas_pools() -> list[Any]:
    """threadpoolctl's handle on each BLAS library in use."""
    return list(_blas().lib_controllers)


class _SharedLimit:
    """BLAS's limit holds for the whole process, so the last of its users lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._allowed = threading.RLock(), 0, 1

    @property
    def in_force(self) -> bool:
        return self._users > 0

    @property
    def freed(self) -> int:
        """How many threads the limit has taken from BLAS for other work, if it is in force."""
        return self._allowed if self.in_force else 1

    @contextmanager
    def __call__(self) -> Iterator[int]:
        """Keep BLAS to one thread, and give the number that it had."""
        with self._lock:
            if not self._users:
                self._allowed = min((pool.get_num_threads() for pool in blas_pools()), default=1)
                self._limit = _blas().limit(limits=1)
                # threadpoolctl ignores other threads until this one has left a `with` block.
                with _blas().limit():
                    pass
            self._users += 1
        try:
            yield self._allowed
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    with self._limit:  # which restores the threads on leaving
                        pass


one_thread = _SharedLimit()


def threads_for(n_columns: int) -> AbstractContextManager[Any]:
    return nullcontext() if n_columns > _NARROW else one_thread()


def side_by_side(
    work: Callable[[_Item], _Result], items: Collection[_Item], size: float
) -> list[_Result]:
    """The result for each item, from the threads that BLAS is allowed.

    `size` is about how many values an item's arrays hold at once. Work within such work stays on
    its thread.
    """
    if len(items) < 2 or _is_worker() or size > _LARGE:
        return list(map(work, items))
    with one_thread() as allowed:
        if allowed == 1 or size < _SMALL:
            return list(map(work, items))
        pool = ThreadPoolExecutor(min(allowed, _MOST_THREADS), _NAME, _limit)
        try:
            results = pool.map(_as_caller(work), items)
        except RuntimeError:  # the main thread has ended, or no thread can be started
            pass
        else:
            return list(results)
        finally:
            pool.shutdown(cancel_futures=True)
        return list(map(work, items))


def in_turn(
    work: Callable[[_Item], _Result], items: Iterable[_Item], size: Callable[[_Item], float]
) -> Iterator[_Result]:
    """As `side_by_side` for a stream: this thread makes the next item while others take one each.

    Threads are used only within `one_thread`, since a generator cannot be sure to lift a limit.
    """
    count = 1 if _is_worker() else min(one_thread.freed, _MOST_THREADS)
    waiting, pool = iter(items), ThreadPoolExecutor(count, _NAME, _limit)
    running: deque[Future[_Result]] = deque()
    try:
        for item in waiting:
            alone = count == 1 or not _SMALL <= size(item) <= _LARGE
            while len(running) >= (1 if alone else count):
                yield running.popleft().result()
            if alone:
                yield work(item)
                continue
            try:
                running.append(pool.submit(_as_caller(work), item))
            except RuntimeError:  # the main thread has ended, or no thread can be started
                waiting = chain([item], waiting)
                break
        yield from (each.result() for each in running)
        yield from map(work, waiting)
    finally:
        pool.shutdown(cancel_futures=True)


def total(work: Callable[[_Item], Floats], items: Sequence[_Item], size: float) -> Floats:
    """The sum of the results for one item or more, with only a few of them held at once."""
    shares = [items[k::_MOST_THREADS] for k in range(min(_MOST_THREADS, len(items)))]
    return reduce(iadd, side_by_side(lambda own: reduce(iadd, map(work, own)), shares, size))


def _is_worker() -> bool:
    return threading.current_thread().name.startswith(_NAME)


def _as_caller(work: Callable[[_Item], _Result]) -> Callable[[_Item], _Result]:
    """`work` with this thread's context variables and, as numpy 1 keeps it apart, its errstate."""
    context, errors = copy_context(), np.geterr()

    def run(item: _Item) -> _Result:
        with np.errstate(**errors):
            return work(item)

    return lambda item: context.copy().run(run, item)


def _limit() -> None:
    """Unless they run on pthreads, BLAS libraries may keep a limit for each thread."""
    for pool in blas_pools():
        if getattr(pool, "threading_layer", None) != "pthreads":
            pool.set_num_threads(1)


class unlocked_property(cached_property[_Result]):
    """A `cached_property` without the lock that, in Python 3.11, all of a class's objects share."""

    def __init__(self, function: Callable[[Any], _Result]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
