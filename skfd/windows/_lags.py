"""How far back a log's rows depend on each other."""

import numpy as np

from .._linalg import invert_lower
from .._products import triangular_product
from .._threads import side_by_side
from .._typing import Floats
from ._blocks import BlockMoments
from ._moments import Moments, WindowLaw

# A lag must lower a row's -2 log-likelihood by more than both of these.
_WORTHWHILE = 0.02  # per root of the columns: about 1% of the statistic's own spread
_CHANCE = 20  # over all rows together, what a lag of no use can gain by luck


def choose_lags(blocks: BlockMoments) -> int:
    """The fewest earlier rows that predict a held-out row about as well as any number does."""
    tolerance = _WORTHWHILE * np.sqrt(len(blocks.frozen)) + _CHANCE / blocks.total.count
    gains = np.full((blocks.n_blocks, blocks.length - 1), np.nan)

    def score(k: int) -> None:
        gains[k] = -np.diff(_row_losses(blocks.fold(k), blocks.block(k)))

    def choice(unscored: float) -> int:
        # The median keeps one odd block from deciding.
        sums = np.r_[0, np.median(np.where(np.isnan(gains), unscored, gains), axis=0).cumsum()]
        return int(np.argmax(sums >= sums.max() - tolerance))

    # A larger gain never means fewer lags, so most of the blocks often settle the choice.
    for folds in np.split(np.arange(blocks.n_blocks), [blocks.n_blocks // 2 + 1]):
        side_by_side(score, folds, blocks.total.scatter.size)
        if choice(-np.inf) == choice(np.inf):
            break
    return choice(0)


def _row_losses(law: WindowLaw, held_out: Moments) -> Floats:
    """-2 log-likelihood of each row of the held-out windows, given the rows before it."""
    m, root, mean = law.n_columns, law.root.copy(), law.mean.copy()
    root[m:] -= law.root[:-m]  # the moments are those of steps
    mean[m:] -= law.mean[:-m]
    whitener, squares = invert_lower(root), held_out.mean_square_about(mean)
    # For a symmetric S, w S wᵀ is twice w L wᵀ, where L is its lower half.
    half = np.tril(squares)
    np.fill_diagonal(half, np.diag(squares) / 2)
    errors = np.einsum("ij,ij->i", triangular_product(whitener, half), whitener)
    return 2 * (errors + np.log(np.diag(root))).reshape(law.length, -1).sum(axis=1)
