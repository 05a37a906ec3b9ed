"""Finding the directions in which a healthy plant's level is free to wander.

An integrator, or a drift slower than the log is long, will leave the range that it had in
training. However small the weight that a fitted residual gives that level, the level will grow
until it raises alarms. So the weight has to be exactly zero.
"""

import numpy as np
from scipy import linalg, stats

from .._linalg import lower_root
from .._typing import Floats, Ints
from ._moments import BlockMoments

SHARE = 0.4  # of a column's variance that lies between blocks; about 0.9 for a random walk


def wandering_directions(blocks: BlockMoments, columns: Ints) -> Floats:
    """Combinations of `columns` that drift, and whose level tells nothing about the next step.

    This is Johansen's test for common trends, among the columns that visibly drift. The result
    has a row per direction, scaled to one standard deviation of its drift in the log.
    """
    law, m = blocks.law, len(blocks.frozen)
    means = np.array([blocks.block(k).mean[:m] for k in range(blocks.n_blocks)])
    variances = np.diag(blocks.total.covariance)[:m]
    drifting = columns[(np.var(means - means[0], axis=0) > SHARE * variances)[columns]]
    k = len(drifting)
    if not k:
        return np.empty((0, m))

    # Regress the last step on the earlier steps and on the levels, the drifting ones last.
    root = law.root.reshape(law.length, m, -1)
    steps = np.diff(root, axis=0)
    others = np.vstack([*steps[:-1], np.delete(root[0], drifting, axis=0)])
    factor = lower_root(np.vstack([others, root[0, drifting], steps[-1]])).T
    factor = factor[len(others) :, len(others) :]
    levels, effect, noise = factor[:k, :k], factor[:k, k:], factor[k:, k:]
    _, strengths, axes = linalg.svd(linalg.solve_triangular(noise, effect.T, trans="T"))
    evidence = (law.count - len(law.mean)) * strengths[::-1] ** 2
    count = np.arange(1, k + 1)
    free = evidence < stats.chi2.isf(1e-3, m - k + count) + 6 * count
    n_free = int(np.flatnonzero(np.r_[True, free])[-1])
    directions = np.zeros((n_free, m))
    directions[:, drifting] = axes[k - n_free :] @ levels
    return directions
