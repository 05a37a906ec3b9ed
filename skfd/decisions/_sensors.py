"""Accumulating evidence sensor by sensor.

A fault that shows in one of fifty sensors is lost in the sum over all of them. So, beside the
statistic, each sensor's own surprise is averaged over time, and the largest can raise the alarm.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Floats, Ints
from ..windows import low_pass
from ._thresholds import tail_quantile

MIN_SENSORS = 5  # with fewer, the sum hides little, and sharing the false alarms costs more
_LOWEST_LIMIT = 0.1  # in healthy standard deviations, for sensors that never stirred


def sensor_surprise(residuals: Floats, effects: Floats) -> Floats:
    """The energy that each sensor's latest reading explains, given its `effects` as columns."""
    return (residuals @ (effects / np.linalg.norm(effects, axis=0).clip(min=1e-300))) ** 2


@dataclass(frozen=True)
class SensorWatch:
    """The largest exponential mean of the sensors' standardised surprise, times `gain`."""

    means: Floats
    spreads: Floats
    keep: float
    ceiling: float = np.inf
    gain: float = 1.0

    @classmethod
    def fit(
        cls, healthy: Floats, halflife: float, rate: float, threshold: float, ceiling: float
    ) -> "SensorWatch":
        """Calibrate on held-out surprises, so that a share `rate` exceeds `threshold`.

        No row counts for more than `ceiling` times the limit, so that any alarm clears soon.
        """
        # A sensor that kept still while healthy is taken to be as noisy as the fit assumed.
        watch = cls(healthy.mean(axis=0), healthy.std(axis=0).clip(min=1), 0.5 ** (1 / halflife))
        limit = tail_quantile(watch(healthy, None)[0], rate)
        for _ in range(3):
            watch = replace(watch, ceiling=ceiling * limit)
            limit = max(tail_quantile(watch(healthy, None)[0], rate), limit / 2, _LOWEST_LIMIT)
        return replace(watch, ceiling=ceiling * limit, gain=threshold / limit)

    def scaled(self, factor: float, gain: float) -> "SensorWatch":
        """With its limit times `factor`, under a threshold `gain` times what it was."""
        return replace(self, ceiling=factor * self.ceiling, gain=self.gain * gain / factor)

    def __call__(
        self, surprise: Floats, state: Floats | None, runs: Ints | None = None
    ) -> tuple[Floats, Floats | None]:
        """The state is what the next row's means keep of the last one's."""
        if not len(surprise):
            return np.empty(0), state
        scores = np.minimum((surprise - self.means) / self.spreads, self.ceiling)
        start = (
            np.zeros(len(self.means)) if state is None or not self.keep else state[0] / self.keep
        )
        means = low_pass(scores, self.keep, start, runs)
        return self.gain * means.max(axis=1).clip(min=0), self.keep * means[-1:]
