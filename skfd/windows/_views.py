"""Windows as views, a chunk of rows at a time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Bools, Floats
from ._runs import SHORT_RUN

CHUNK_VALUES = 2**18  # 2 MB of windows stays in the processor's cache
MIN_CHUNK_ROWS = 1024  # below this, matrix products lose more than the cache gains


def chunk_rows(width: int) -> int:
    """How many windows of `width` values to handle at once."""
    return max(CHUNK_VALUES // max(width, 1), MIN_CHUNK_ROWS)


def chunks(start: int, stop: int, width: int) -> Iterator[slice]:
    """Cut the rows `start:stop` into chunks, for windows of `width` values."""
    size = chunk_rows(width)
    return (slice(at, min(at + size, stop)) for at in range(start, stop, size))


def bundles(starts: Bools, width: int) -> Iterator[tuple[slice, bool]]:
    """Cut a log between its runs, and mark the pieces that are a chunk of several short ones.

    >>> list(bundles(np.isin(np.arange(1030), [0, 10, 30]), 4))
    [(slice(0, 30, None), True), (slice(30, 1030, None), False)]
    """
    firsts = np.r_[0, 1 + np.flatnonzero(starts[1:])]
    short = np.diff(firsts, append=len(starts)) <= SHORT_RUN
    joined = short[1:] & short[:-1] & (np.diff(firsts // chunk_rows(width)) == 0)
    cuts, edges = np.flatnonzero(np.r_[True, ~joined, True]), [*firsts.tolist(), len(starts)]
    for a, b in pairwise(cuts.tolist() if len(starts) else []):
        yield slice(edges[a], edges[b]), b > a + 1


def stack_windows(rows: NDArray[Any], length: int, dtype: type = float) -> NDArray[Any]:
    """View `rows` (n, m) as its windows (n - length + 1, length * m), oldest row first.

    >>> stack_windows(np.array([[1.0, 10], [2, 20], [3, 30]]), 2)
    array([[ 1., 10.,  2., 20.],
           [ 2., 20.,  3., 30.]])
    """
    rows = np.ascontiguousarray(rows, dtype=dtype)
    n, m = rows.shape
    if n < length or not rows.size:
        return np.empty((max(n - length + 1, 0), length * m), dtype)
    return np.ndarray(
        (n - length + 1, length * m), dtype, rows.data, strides=(rows.itemsize * m, rows.itemsize)
    )


def slide(rows: Floats, history: Floats | None, length: int) -> tuple[Floats, Floats]:
    """The full windows that end in `rows`, which follow `history`; and the next history."""
    if history is not None:
        rows = np.concatenate([history, rows])
    return stack_windows(rows, length), rows[max(len(rows) - length + 1, 0) :].copy()
