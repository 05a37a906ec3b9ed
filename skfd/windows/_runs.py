"""Cutting a log into runs: stretches of rows that follow each other in time."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._typing import Bools, Floats, Ints

# Rounded time stamps make one step read as two, so a gap is anything well past that.
GAP_STEPS = 2.5
RECENT_STEPS = 15
SHORT_RUN = 256  # rows; shorter runs are decided many at a time, which saves a call for each
_OUTAGE_ROWS = 31


@dataclass(frozen=True)
class Sampling:
    """How often a log is sampled.

    `step` is the median forward step. `period` is the mean step within runs, which differs
    from it where time stamps are rounded or repeated.
    """

    step: float
    period: float

    @classmethod
    def of(cls, steps: Floats) -> "Sampling | None":
        """Estimate from the steps between neighbouring rows; None if time never advances."""
        forward = steps[steps > 0]
        if not len(forward):
            return None
        step = float(np.quantile(forward, 0.5, method="lower"))
        return cls(step, float(steps[~mark_gaps(steps, step)].mean()))

    def agrees_with(self, other: "Sampling") -> bool:
        """Whether the two are the same rate, up to jitter, rounding and dropped rows."""
        ratios = (self.step / other.step, self.period / other.period)
        return any(1 / 1.15 < ratio < 1.15 for ratio in ratios)


def mark_gaps(steps: Floats, usual_step: float | Floats) -> Bools:
    """Mark the steps that go back, jump well past the usual one, or are unknown."""
    return ~((steps >= 0) & (steps <= GAP_STEPS * usual_step))


def recent_steps(steps: Floats) -> Floats:
    """At each step, the lower median of the last `RECENT_STEPS` forward steps; 0 before any."""
    forward = steps[steps > 0]
    medians = forward.copy()
    if len(forward) and forward.max() > 1.01 * forward.min():
        medians = ndimage.median_filter(forward, RECENT_STEPS, origin=RECENT_STEPS // 2)
        for k in range(min(RECENT_STEPS, len(forward))):
            medians[k] = np.sort(forward[: k + 1])[k // 2]
    return np.r_[0, medians][np.cumsum(steps > 0)]


def outages(missing: Bools) -> Bools:
    """Mark the stretches of missing values, down the rows, that are too long to bridge."""
    half = (_OUTAGE_ROWS + 1) // 2  # any outage covers one of these blocks whole
    if (
        not missing[: len(missing) // half * half]
        .reshape(len(missing) // half, half, *missing.shape[1:])
        .all(axis=1)
        .any()
    ):
        return np.zeros_like(missing)
    return ndimage.binary_opening(missing, np.ones((_OUTAGE_ROWS,) + (1,) * (missing.ndim - 1)))


def row_ages(starts: Bools, usable: Bools) -> Ints:
    """Count, for each row, the usable rows of its run that lead up to it, itself included.

    A window of L rows may end at row t exactly if `ages[t] >= L`.

    >>> row_ages(np.array([1, 0, 0, 1, 0, 0], bool), np.array([1, 1, 1, 1, 0, 1], bool))
    array([1, 2, 3, 1, 0, 1])
    """
    breaks = np.flatnonzero(starts | ~usable)
    last_excluded = np.r_[-1, breaks - usable[breaks]]
    return np.arange(len(starts)) - np.repeat(last_excluded, np.diff(np.r_[0, breaks, len(starts)]))


def spread_ranges(count: int, size: int, stretches: int = 20) -> list[tuple[int, int]]:
    """About `size` of `count` items, as evenly spread ranges of neighbours."""
    if count <= size:
        return [(0, count)]
    each = max(size // stretches, 1)
    return [
        (first, first + each)
        for first in np.linspace(0, count - each, stretches, dtype=int).tolist()
    ]


def spread_sample(rows: Ints, size: int) -> Ints:
    """About `size` of `rows`, as evenly spread stretches of neighbours."""
    return np.concatenate([rows[low:high] for low, high in spread_ranges(len(rows), size)])


def ages_in(runs: Ints) -> Ints:
    """How many rows of its own run lie before each row, where `runs` numbers their runs.

    >>> ages_in(np.array([0, 0, 0, 2, 2]))
    array([0, 1, 2, 0, 1])
    """
    return np.arange(len(runs)) - np.searchsorted(runs, runs)
