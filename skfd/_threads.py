"""Keeping BLAS to one thread where more would only wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

# Up to this many columns, a fit is many small products. A second thread gains little on an idle
# machine, and on a busy one it makes the fit several times slower.
_NARROW = 150

_controller = cache(ThreadpoolController)
_lock, _limits, _users = threading.Lock(), ExitStack(), set[object]()


def threads_for(n_columns: int) -> AbstractContextManager[None]:
    return nullcontext() if n_columns > _NARROW else one_thread()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last fit to end lifts it."""
    with _lock:
        if not _users:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users.add(user := object())
    try:
        yield
    finally:
        with _lock:
            _users.remove(user)
            if not _users:
                _limits.close()
