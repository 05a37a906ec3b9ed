"""How far back a log's rows depend on each other."""

import numpy as np

from .._linalg import invert_lower
from .._threads import side_by_side
from .._typing import Floats
from ._blocks import BlockMoments

# A lag must lower a row's -2 log-likelihood by more than both of these.
_WORTHWHILE = 0.02  # per root of the columns: about 1% of the statistic's own spread
_CHANCE = 20  # over all rows together, what a lag of no use can gain by luck


def choose_lags(blocks: BlockMoments) -> int:
    """The fewest earlier rows that predict a held-out row about as well as any number does."""
    tolerance = _WORTHWHILE * np.sqrt(len(blocks.frozen)) + _CHANCE / blocks.total.count
    gains = np.full((blocks.n_blocks, blocks.length - 1), np.nan)

    def score(k: int) -> None:
        gains[k] = -np.diff(_row_losses(blocks, k))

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


def _row_losses(blocks: BlockMoments, block: int) -> Floats:
    """-2 log-likelihood of each row of a held-out block's windows, given the rows before it."""
    law, held_out = blocks.fold(block), blocks.block(block)  # made anew, so ours to overwrite
    m, root, offset = law.n_columns, law.root, law.mean.copy()
    for k in range(len(root) - m, 0, -m):  # the moments are those of steps
        root[k : k + m, :k] -= root[k - m : k, :k]
    offset[m:] -= law.mean[:-m]
    offset -= held_out.mean
    whitener, scatter = invert_lower(root), held_out.scatter
    losses = (np.square(whitener @ offset) + 2 * np.log(np.diag(root))).reshape(-1, m).sum(axis=1)
    for row, stop in enumerate(range(m, len(root) + 1, m)):
        own = whitener[stop - m : stop, :stop]
        losses[row] += np.einsum("ij,ij", own.T @ own, scatter[:stop, :stop]) / held_out.count
    return losses
