"""Windows as views, a chunk of rows at a time."""

from collections.abc import Iterator

import numpy as np

from .._typing import Floats

CHUNK_VALUES = 2**18  # 2 MB of windows stays in the processor's cache
MIN_CHUNK_ROWS = 1024  # below this, matrix products lose more than the cache gains


def chunk_rows(width: int) -> int:
    """How many windows of `width` values to handle at once."""
    return max(CHUNK_VALUES // max(width, 1), MIN_CHUNK_ROWS)


def chunks(start: int, stop: int, width: int) -> Iterator[slice]:
    """Cut the rows `start:stop` into chunks, for windows of `width` values."""
    size = chunk_rows(width)
    return (slice(at, min(at + size, stop)) for at in range(start, stop, size))


def stack_windows(rows: Floats, length: int) -> Floats:
    """View `rows` (n, m) as its windows (n - length + 1, length * m), oldest row first.

    >>> stack_windows(np.array([[1.0, 10], [2, 20], [3, 30]]), 2)
    array([[ 1., 10.,  2., 20.],
           [ 2., 20.,  3., 30.]])
    """
    rows = np.ascontiguousarray(rows, dtype=np.float64)
    n, m = rows.shape
    if n < length or not rows.size:
        return np.empty((max(n - length + 1, 0), length * m))
    return np.ndarray((n - length + 1, length * m), buffer=rows.data, strides=(8 * m, 8))


def slide(rows: Floats, history: Floats | None, length: int) -> tuple[Floats, Floats]:
    """The full windows that end in `rows`, which follow `history`; and the next history."""
    if history is not None:
        rows = np.concatenate([history, rows])
    return stack_windows(rows, length), rows[max(len(rows) - length + 1, 0) :].copy()
