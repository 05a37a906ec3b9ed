"""Finding the directions in which a healthy plant's level is free to wander.

An integrator, or a drift slower than the log is long, will leave the range that it had in
training. However small the weight that a fitted residual gives that level, the level will grow
until it raises alarms. So the weight has to be exactly zero.
"""

import numpy as np
from scipy import stats

from .._linalg import invert_lower, lower_root
from .._typing import Bools, Floats, Ints
from ._blocks import BlockMoments
from ._moments import WindowLaw

_SHARE = 0.4  # of a column's variance that lies between blocks; about 0.9 for a random walk
_SIGNIFICANCE = 1e-3  # a level is held to be tied down only on this much evidence
_UNIT_ROOT_BIAS = 6  # per direction, how far a random walk's statistic lies above the χ² law's


def drifting_columns(blocks: BlockMoments) -> Bools:
    """Mark the columns whose level differs from block to block."""
    m = len(blocks.frozen)
    means = np.array([piece.mean[:m] for piece in blocks.pieces]) - blocks.total.mean[:m]
    counts = blocks.blocking.held_out * [piece.count for piece in blocks.pieces]
    between = np.sum((counts @ means) ** 2 / counts.sum(axis=1, keepdims=True), axis=0)
    return between > _SHARE * np.diag(blocks.total.scatter)[:m]


def wandering_directions(law: WindowLaw, drifting: Ints) -> Floats:
    """Combinations of the `drifting` columns whose level tells nothing about the next step.

    This is Johansen's test for common trends. The result has a row per direction, scaled to one
    standard deviation of its drift in the log.
    """
    m, k = law.n_columns, len(drifting)
    # Regress the last step on the earlier steps and on the levels, the drifting ones last.
    root = law.root.reshape(law.length, m, -1)
    steps = np.diff(root, axis=0)
    others = np.vstack([*steps[:-1], np.delete(root[0], drifting, axis=0)])
    factor = lower_root(np.vstack([others, root[0, drifting], steps[-1]])).T
    factor = factor[len(others) :, len(others) :]
    levels, effect, noise = factor[:k, :k], factor[:k, k:], factor[k:, k:]
    _, strengths, axes = np.linalg.svd(invert_lower(noise.T) @ effect.T)
    evidence = (law.count - len(law.mean)) * strengths[::-1] ** 2
    count = np.arange(1, k + 1)
    free = evidence < stats.chi2.isf(_SIGNIFICANCE, m - k + count) + _UNIT_ROOT_BIAS * count
    n_free = int(np.flatnonzero(np.r_[True, free])[-1])
    directions = np.zeros((n_free, m))
    directions[:, drifting] = axes[k - n_free :] @ levels
    return directions
