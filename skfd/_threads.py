"""Using the cores by a thread for each piece of work, with BLAS kept to one thread in each.

BLAS's own threads share out one product at a time, and spin while they wait for the next. Over many
small products that gains little on an idle machine, and on a busy one it is several times slower.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import copy_context
from functools import cache, cached_property, partial
from itertools import chain, islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_NARROW = 1000  # columns, up to which no step of a fit gains much from the threads of BLAS
_MOST_THREADS = 4  # more would queue for the interpreter, and each holds its own arrays
_AHEAD = 2  # items begun for each thread, so that none idles while a result is being used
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

    @contextmanager
    def __call__(self) -> Iterator[int]:
        """Keep BLAS to one thread, and give the number that it had."""
        with self._lock:
            if not self._users:
                self._allowed = min((pool.get_num_threads() for pool in blas_pools()), default=1)
                self._limit = _blas().limit(limits=1)
                with _blas().limit():  # on leaving, threadpoolctl lets other threads set it again
                    pass
            self._users += 1
        try:
            yield self._allowed
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    with self._limit:
                        pass


one_thread = _SharedLimit()


def threads_for(n_columns: int) -> AbstractContextManager[Any]:
    return nullcontext() if n_columns > _NARROW else one_thread()


def side_by_side(
    work: Callable[[_Item], _Result], items: Iterable[_Item], size: float
) -> Iterator[_Result]:
    """As `map`, on the threads that BLAS is allowed. Work within such work stays on its thread.

    `size` is about how many values the arrays of one item hold.
    """
    items = iter(items)
    first = list(islice(items, 2))
    items, nested = chain(first, items), threading.current_thread().name.startswith(_NAME)
    if len(first) < 2 or nested or not _SMALL <= size <= _LARGE:
        yield from map(work, items)
        return
    with one_thread() as allowed:
        yield from _pooled(work, items, min(allowed, _MOST_THREADS))


def _pooled(
    work: Callable[[_Item], _Result], items: Iterator[_Item], threads: int
) -> Iterator[_Result]:
    results: deque[Callable[[], _Result]] = deque()
    if threads > 1:
        # Some builds of BLAS keep a limit for each thread.
        with ThreadPoolExecutor(threads, _NAME, partial(_blas().limit, limits=1)) as pool:
            for item in items:
                try:
                    results.append(pool.submit(copy_context().run, work, item).result)
                except RuntimeError:  # the main thread has ended, or no thread can be started
                    results.append(partial(work, item))
                    break
                if len(results) > _AHEAD * threads:
                    yield results.popleft()()
    while results:
        yield results.popleft()()
    yield from map(work, items)


class unlocked_property(cached_property[_Result]):
    """A `cached_property` without the lock that, in Python 3.11, all of a class's objects share."""

    def __init__(self, function: Callable[[Any], _Result]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
