"""Several faults at once."""

from itertools import combinations
from math import comb

import numpy as np

from .._typing import Floats

_MAX_SUBSETS = 50_000


def sparse_sizes(residuals: Floats, vectors: Floats, most: int, penalty: float) -> Floats:
    """Sizes α, at most `most` of them not zero, that minimise ‖r - α·vectors‖² + penalty·‖α‖₀.

    Every row gets at least one fault. Faults that cannot be told apart are never combined.
    """
    counts = range(1, min(most, *vectors.shape) + 1)
    if (subsets := sum(comb(len(vectors), count) for count in counts)) > _MAX_SUBSETS:
        raise ValueError(
            f"max_faults={most} among {len(vectors)} faults makes {subsets:,} combinations, and "
            f"the limit is {_MAX_SUBSETS:,}. Lower it."
        )
    norms = np.linalg.norm(vectors, axis=1).clip(min=1e-300)
    units = vectors / norms[:, None]
    gram, along = units @ units.T, residuals @ units.T
    sizes, best = np.zeros_like(along), np.full(len(along), -np.inf)
    for count in counts:
        for subset in map(list, combinations(range(len(vectors)), count)):
            block = gram[np.ix_(subset, subset)]
            if np.linalg.eigvalsh(block)[0] > 1e-10:
                fit = along[:, subset] @ np.linalg.inv(block)
                gain = np.sum(fit * along[:, subset], axis=1) - penalty * count
                better = gain > best
                best[better], sizes[better] = gain[better], 0
                sizes[np.ix_(better, np.array(subset))] = fit[better]
    return sizes / norms
