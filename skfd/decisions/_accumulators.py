"""Accumulators: they add up the statistic over time, to see faults too small for one window.

The public classes only hold parameters. `fit` turns one into a small immutable recursion that
knows the healthy statistic's level and the threshold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from .._parameters import check_count, check_number
from .._typing import Floats, Ints
from ..windows import ages_in

# How far an accumulator may climb. Higher rides out longer lulls in a fault, but clears later.
_CUSUM_CEILING = 1.5  # in thresholds
EWMA_CEILING = 4  # in the threshold's excess over the healthy mean: it clears in two half-lives
_LARGE = 2  # a short sum of this many thresholds marks a fault that the long sum need not keep
_MODEST = 1.5  # the thresholds that such a fault still brings the long sum to


class Cusum(BaseEstimator):
    """Page's cumulative sum, g = max(g + z - drift, 0), of the standardised statistic z.

    It carries at most 1.5 thresholds from one row to the next, so after any fault an alarm clears
    in about threshold / (2 drift) rows.

    Parameters
    ----------
    drift : float, default 0.5
        In healthy standard deviations: half the smallest rise of the statistic worth finding.
    """

    def __init__(self, drift: float = 0.5) -> None:
        self.drift = drift

    def _fit(self, healthy: Floats, threshold: float) -> "ClampedRecursion":
        check_number("drift", self.drift, 0, np.inf)
        mean, spread = _level(healthy)
        return ClampedRecursion(
            1.0,
            1 / spread,
            -mean / spread - self.drift,
            0.0,
            _CUSUM_CEILING * threshold,
            1 / self.drift**2,
        )


class Ewma(BaseEstimator):
    """The exponentially weighted mean of the statistic, started at its healthy mean.

    It carries at most four times the threshold's excess over that mean from one row to the next,
    so after any fault an alarm clears in about two half-lives.

    Parameters
    ----------
    halflife : float, default 5
        Rows after which a row's weight has halved.
    """

    def __init__(self, halflife: float = 5) -> None:
        self.halflife = halflife

    def _fit(self, healthy: Floats, threshold: float) -> "ClampedRecursion":
        check_number("halflife", self.halflife, 0, np.inf)
        mean, keep = _level(healthy)[0], 0.5 ** (1 / self.halflife)
        ceiling = mean + EWMA_CEILING * abs(threshold - mean)
        return ClampedRecursion(keep, 1 - keep, 0.0, mean, ceiling, float(self.halflife))


class IntervalSums(BaseEstimator):
    """Tanaka's two sums of the statistic: a short one for large faults, a long one for small.

    The result is the larger sum, each in its own healthy standard deviations. Rows at which the
    short sum is over twice the threshold add little to the long one, so after a large fault an
    alarm clears within `short` rows plus a third of `long`, and after any within `long`.

    Parameters
    ----------
    short, long : int, default 5 and 50
        Rows in each sum. Make them equal for a single sum.
    """

    def __init__(self, short: int = 5, long: int = 50) -> None:
        self.short = short
        self.long = long

    def _fit(self, healthy: Floats, threshold: float) -> "MovingSums":
        check_count("short", self.short, 1)
        check_count("long", self.long, self.short)
        mean, spread = _level(healthy)
        short, long = (
            max(
                _level(_moving_sum(healthy - mean, n)[min(n, len(healthy) // 2) :])[1],
                spread * n**0.5,
            )
            for n in (self.short, self.long)
        )
        return MovingSums(int(self.short), int(self.long), mean, short, long, threshold)


@dataclass(frozen=True)
class ClampedRecursion:
    """g[t] = max(keep · min(g[t-1], ceiling) + gain · s[t] + bias, 0), from g = start.

    `memory` is about how many rows it takes to make up its mind.
    """

    keep: float
    gain: float
    bias: float
    start: float
    ceiling: float
    memory: float

    def __call__(self, statistic: Floats, state: float | None) -> tuple[Floats, float]:
        carried = self.start if state is None else state
        if len(statistic) == 1:  # a monitor's usual case
            total = max(self.keep * carried + self.gain * statistic.item() + self.bias, 0.0)
            return np.array([total]), min(total, self.ceiling)
        added = self.gain * statistic + self.bias
        # Maps g → clip(a g + b, low, high) compose into one such map, so a doubling scan applies.
        b, a = np.minimum(added, self.ceiling), self.keep
        low, high = np.zeros_like(b), np.full_like(b, self.ceiling)
        for step in 2 ** np.arange(max(len(b) - 1, 0).bit_length()):
            bounds = [
                np.clip(a * x[:-step] + b[step:], low[step:], high[step:]) for x in (low, high)
            ]
            low[step:], high[step:] = bounds
            b[step:] += a * b[:-step]
            a *= a
        kept = np.r_[
            carried, np.clip(self.keep ** np.arange(1, len(b) + 1) * carried + b, low, high)
        ]
        return np.maximum(self.keep * kept[:-1] + added, 0), kept[-1]

    def many(self, statistic: Floats, runs: Ints) -> Floats:
        """For many short runs, side by side."""
        totals, ages = self.gain * statistic + self.bias, ages_in(runs)
        at, follows = np.flatnonzero(ages == 0), np.r_[ages[1:] > 0, False]
        totals[at] = np.maximum(totals[at] + self.keep * self.start, 0)
        while len(at := at[follows[at]] + 1):
            totals[at] = np.maximum(
                totals[at] + self.keep * np.minimum(totals[at - 1], self.ceiling), 0
            )
        return totals


class SumsState(NamedTuple):
    """The rows that are still in the short sum, and in the long one."""

    recent: Floats
    counted: Floats


@dataclass(frozen=True)
class MovingSums:
    """The larger of two standardised moving sums."""

    short: int
    long: int
    mean: float
    short_spread: float
    long_spread: float
    threshold: float

    @property
    def memory(self) -> float:
        return (self.short * self.long) ** 0.5 / 2

    def __call__(self, statistic: Floats, state: SumsState | None) -> tuple[Floats, SumsState]:
        recent, counted = state or (np.zeros(self.short - 1), np.zeros(self.long - 1))
        # Beyond this a row changes no decision, and would leave rounding errors in the sums.
        excess = np.minimum(statistic - self.mean, 1e6 * self.short_spread)
        recent = np.r_[recent, excess]
        short = _moving_sum(recent, self.short)[self.short - 1 :] / self.short_spread
        modest = np.minimum(excess, _MODEST * self.threshold * self.long_spread / self.long)
        counted = np.r_[counted, np.where(short > _LARGE * self.threshold, modest, excess)]
        long = _moving_sum(counted, self.long)[self.long - 1 :] / self.long_spread
        return np.maximum(short, long), SumsState(recent[len(excess) :], counted[len(excess) :])

    def many(self, statistic: Floats, runs: Ints) -> Floats:
        """For many short runs. Healthy means between them empty the sums."""
        at = np.arange(len(runs)) + self.long * (runs - runs[:1])
        spaced = np.full(at.max(initial=0) + 1, self.mean)
        spaced[at] = statistic
        return self(spaced, None)[0][at]


Accumulator = Cusum | Ewma | IntervalSums
FittedAccumulator = ClampedRecursion | MovingSums


def _moving_sum(values: Floats, length: int) -> Floats:
    sums = values.cumsum()
    sums[length:] = sums[length:] - sums[:-length]
    return sums


def _level(healthy: Floats) -> tuple[float, float]:
    """Mean and standard deviation."""
    return float(healthy.mean()), float(max(healthy.std(), 1e-9))
