"""Sensors that are read too rarely to fill a window, such as lab values.

Each reading is held against what the other columns and their recent course lead one to expect.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._typing import Bools, Floats, Ints
from ..residuals import BasisState, Features, InputBasis
from ._thresholds import tail_quantile

# Of the false-alarm rate, in the rows with a reading. Those are few, so the whole barely rises.
_SHARE = 0.25


@dataclass(frozen=True)
class SoftSensor:
    """reading = features · coefficients + an error of variance `variance` + doubts.

    The doubts are ‖features · leverage‖² for the coefficients, a quadratic form `settling` in the
    filters' unknown shares, the squared sum of the `effects` of any missing columns, and
    `off_range` for each squared deviation by which the others leave their range. `healthy` holds
    the squared standardised errors of held-out readings.
    """

    basis: InputBasis
    coefficients: Floats
    variance: float
    leverage: Floats
    settling: Floats
    effects: Floats
    off_range: float
    healthy: Floats

    def variances(self, features: Features, missing: Bools) -> Floats:
        """The variance of each row's error, where the basis' columns are `missing` as marked."""
        return (
            self.variance
            + np.square(features.values @ self.leverage).sum(axis=1)
            + np.sum(features.unknown @ self.settling * features.unknown, axis=1)
            + np.square(missing @ self.effects)
            + self.off_range * features.beyond
        )


@dataclass(frozen=True)
class RareWatch:
    """A soft sensor for each of `columns`, and the limit of its squared standardised error."""

    columns: Ints
    sensors: tuple[SoftSensor, ...]
    limits: Floats

    @classmethod
    def of(cls, sensors: dict[int, SoftSensor], rate: float) -> "RareWatch":
        """From each column's soft sensor."""
        return cls(np.array(list(sensors)), tuple(sensors.values()), np.empty(0)).at_rate(rate)

    def at_rate(self, rate: float) -> "RareWatch":
        """With the limits for that false-alarm rate, which are at least a Gaussian error's."""
        each = _SHARE * rate / len(self.sensors)
        limits = np.array([tail_quantile(sensor.healthy, each) for sensor in self.sensors])
        return replace(self, limits=limits.clip(min=special.chdtri(1, each)))

    def __call__(
        self, rows: Floats, states: tuple[BasisState, ...] | None
    ) -> tuple[Floats, tuple[BasisState, ...]]:
        """Each reading's squared standardised error, or 0 where there is none; and the states."""
        surprise, after = np.zeros((len(rows), len(self.columns))), []
        for k, (column, sensor) in enumerate(zip(self.columns, self.sensors, strict=True)):
            features, state = sensor.basis(rows, states[k] if states else None)
            after.append(state)
            if len(at := np.flatnonzero(~np.isnan(rows[:, column]))):
                features, missing = features.at(at), np.isnan(rows[at][:, sensor.basis.columns])
                errors = rows[at, column] - features.values @ sensor.coefficients
                surprise[at, k] = errors**2 / sensor.variances(features, missing)
        return surprise, tuple(after)
