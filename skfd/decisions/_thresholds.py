"""The threshold that a sample of healthy statistics calls for."""

import numpy as np
from scipy import special

from .._typing import Floats


def tail_quantile(sample: Floats, rate: float) -> float:
    """Estimate the value that a share `rate` of the statistics exceed; `sample` is in time order.

    The empirical quantile is noisy where few values lie beyond it, and useless where none do. So
    the upper quarter is fitted by a straight line between its cube roots and normal scores, which
    is exact enough for any scaled χ² law. The fit is then held within one standard error of the
    empirical quantile, so that with enough rows the data decides, whatever its law.
    """
    ordered, n = np.sort(sample), len(sample)
    first = min(int(n * (1 - max(0.25, 2 * rate))), n - 2)
    scores = special.ndtri((np.arange(max(first, 0), n) + 0.5) / n)
    slope, intercept = np.polyfit(scores, np.cbrt(ordered[-len(scores) :]), 1)
    fitted = (intercept - slope * special.ndtri(rate)) ** 3

    # Overlapping windows exceed in clusters, and only the clusters are independent.
    above = sample > np.quantile(sample, 1 - rate)
    groups = np.bincount(np.flatnonzero(above) // max(n // 200, 1))
    cluster = np.sum(groups**2) / max(groups.sum(), 1) - rate * n / 200 if above.any() else 1
    error = np.sqrt(max(cluster, 1) / (n * rate))
    low = np.quantile(ordered, max(1 - rate * (1 + error), 0))
    high = np.quantile(ordered, 1 - rate * (1 - error)) if error < 1 else np.inf
    return float(max(np.clip(fitted, low, high), 1e-9))
