"""Windows of rows, as views where that can be done."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Bools, Floats


def subset(values: Floats, marked: Bools) -> Floats:
    """The marked rows, which are not copied if they are all."""
    return values if marked.all() else values[marked]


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


def padded_windows(rows: Floats, length: int) -> Floats:
    """A copy of the windows, each after a 1, so that one product with them adds an offset too."""
    windows = stack_windows(rows, length)
    padded = np.empty((len(windows), windows.shape[1] + 1))
    padded[:, 0], padded[:, 1:] = 1, windows
    return padded


def slide(rows: Floats, history: Floats | None, length: int) -> tuple[Floats, Floats]:
    """The full windows that end in `rows`, which follow `history`; and the next history."""
    if history is not None:
        rows = np.concatenate([history, rows])
    return stack_windows(rows, length), rows[max(len(rows) - length + 1, 0) :].copy()
