"""How far back a log's rows depend on each other."""

import numpy as np

from .._linalg import invert_lower
from .._typing import Floats
from ._blocks import BlockMoments
from ._moments import Moments, WindowLaw

# A lag must lower a row's -2 log-likelihood by more than both of these.
_WORTHWHILE = 0.02  # per root of the columns: about 1% of the statistic's own spread
_CHANCE = 20  # over all rows together, what a lag of no use can gain by luck
_WIDE = 1000  # values in a window. Each block then has thousands of windows, and three suffice


def choose_lags(blocks: BlockMoments) -> int:
    """The fewest earlier rows that predict a held-out row about as well as any number does."""
    folds = (
        range(blocks.n_blocks)[1::3] if len(blocks.total.mean) > _WIDE else range(blocks.n_blocks)
    )
    losses = np.array([_row_losses(blocks.fold(k), blocks.block(k)) for k in folds])
    # The median keeps one odd block from deciding.
    gains = np.r_[0, np.median(-np.diff(losses, axis=1), axis=0).cumsum()]
    tolerance = _WORTHWHILE * np.sqrt(len(blocks.frozen)) + _CHANCE / blocks.total.count
    return int(np.argmax(gains >= gains.max() - tolerance))


def _row_losses(law: WindowLaw, held_out: Moments) -> Floats:
    """-2 log-likelihood of each row of the held-out windows, given the rows before it."""
    shape = (law.length, law.n_columns, -1)
    root = np.diff(law.root.reshape(shape), axis=0, prepend=0).reshape(law.root.shape)
    mean = np.diff(law.mean.reshape(shape), axis=0, prepend=0).ravel()
    whitener, squares, m = invert_lower(root), held_out.mean_square_about(mean), law.n_columns
    rows = (whitener[end - m : end, :end] for end in range(m, len(mean) + 1, m))
    errors = [np.sum(row @ squares[: row.shape[1], : row.shape[1]] * row) for row in rows]
    return errors + 2 * np.log(np.diag(root)).reshape(law.length, -1).sum(axis=1)
