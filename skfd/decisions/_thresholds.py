"""The threshold that a sample of healthy statistics calls for."""

import numpy as np
from scipy import signal, special, stats

from .._typing import Bools, Floats
from ._accumulators import Accumulator, FittedAccumulator

_ROUNDS, _SETTLED = 12, 0.995  # the threshold falls with the ceiling; stop once by under 0.5%
_LONG_SERIES = 30_000  # rows that show how high an accumulator climbs at the usual rates
_STRETCH = 5  # autocorrelation times in each resampled stretch, to keep its excursions whole
_TAIL = 0.25  # the share of a sample that its tail is fitted to
# Caps in units of `_high_value`, far enough out to leave any χ² tail alone.
_CAP_IN_FIT, _CAP_IN_MEAN = 3, 5
_ONE_EVENT = 10  # rows that a single odd event may spoil
SHORT_LOG = 300  # rows; fewer cannot show that an event is rare, nor how high an accumulator climbs
_ROUNDING = 1e-9  # statistics have a scale of about 1, so less than this is zero
_UNCORRELATED = 0.02  # where the sum of autocorrelations stops, before noise takes over


def calibrate_accumulator(
    accumulator: Accumulator, healthy: Floats, rate: float
) -> tuple[FittedAccumulator, float]:
    """Fit the accumulator and its threshold, which depend on each other through its ceiling."""
    threshold, longer = 1e30, _lengthen(healthy)
    for _ in range(_ROUNDS):
        previous = threshold
        fitted = accumulator._fit(healthy, threshold)
        threshold = tail_quantile(fitted(healthy, None)[0], rate)
        if longer is not None:
            threshold = max(threshold, float(np.quantile(fitted(longer, None)[0], 1 - rate)))
        if threshold > _SETTLED * previous:
            break
    return accumulator._fit(healthy, threshold), threshold


def _lengthen(healthy: Floats) -> Floats | None:
    """A long series of the sample's stretches, raised by the standard error of its mean.

    A few hundred rows hold too few long excursions to show how high an accumulator climbs.
    """
    n, rows = len(healthy), _LONG_SERIES
    if n >= rows:
        return None
    cluster = _cluster_size(healthy > np.median(healthy))
    stretch = int(_STRETCH * cluster)
    # A fixed seed: the draw is a numerical device, and the same data must give the same result.
    firsts = np.random.default_rng(0).integers(n, size=rows // stretch + 1)
    drawn = healthy[(firsts[:, None] + np.arange(stretch)).ravel() % n]
    return drawn + healthy.std() * np.sqrt(cluster / n)


def tail_quantile(sample: Floats, rate: float) -> float:
    """Estimate the value that a share `rate` of new statistics exceed; `sample` is in time order.

    The empirical quantile is noisy where few values lie beyond it, and useless where none do. So
    the upper quarter is fitted by a straight line between its cube roots and normal scores, which
    is exact enough for any scaled χ² law, and read off at Student's quantile, to allow for the
    error of the fit. The result is then held within one standard error of the empirical
    quantile, so that with enough rows the data decides, whatever its law.
    """
    ordered, n = np.sort(sample), len(sample)
    upper = ordered[max(min(int(n * (1 - max(_TAIL, 2 * rate))), n - 2), 0) :]
    upper = upper[-max(int(np.sum(upper > _ROUNDING)), 2) :]  # a cumulative sum rests at zero
    scores = special.ndtri((np.arange(n - len(upper), n) + 0.5) / n)
    slope, intercept = np.polyfit(
        scores, np.cbrt(upper.clip(max=_CAP_IN_FIT * _high_value(sample, rate))), 1
    )
    independent = n / _cluster_size(sample > ordered[-len(upper)])
    fitted = (intercept + slope * stats.t.isf(rate, max(independent / 4, 2))) ** 3

    error = np.sqrt(_cluster_size(sample > np.quantile(sample, 1 - rate)) / (n * rate))
    low = np.quantile(ordered, max(1 - rate * (1 + error), 0))
    high = np.quantile(ordered, 1 - rate * (1 - error)) if error < 0.5 else np.inf
    return float(max(np.clip(fitted, low, high), _ROUNDING))


def tame(healthy: Floats, rate: float) -> Floats:
    """Cap the few values, rarer than false alarms, that would swamp a mean and a spread."""
    return healthy.clip(max=_CAP_IN_MEAN * _high_value(healthy, rate))


def _high_value(sample: Floats, rate: float) -> Floats:
    """A value that no single event can raise, and that about a share `rate` exceeds."""
    share = rate if len(sample) < SHORT_LOG else max(rate, _ONE_EVENT / len(sample))
    return np.quantile(sample, max(1 - share, 0.5), axis=0).clip(min=_ROUNDING)


def _cluster_size(marks: Bools) -> float:
    """How many neighbouring marks count as one independent one: their autocorrelation time."""
    centred = marks[:500_000] - np.mean(marks[:500_000])
    covariances = signal.fftconvolve(centred, centred[::-1])[len(centred) - 1 :]
    if covariances[0] <= 0:
        return 1.0
    correlations = np.r_[covariances[1:] / covariances[0], 0]
    return float(1 + 2 * correlations[: np.argmax(correlations < _UNCORRELATED)].sum())
