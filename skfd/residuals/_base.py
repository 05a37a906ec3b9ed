"""What every generator of residuals gives, and how it is called."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import special

from .._typing import Bools, Floats, Ints

MISFIT_RATE = 0.01  # the share of a known fault's rows that may seem not to fit it
_ALIGNED = 0.97  # cos² of 10°, the error that a fault's vector is allowed


@dataclass
class Residuals:
    """Whitened residuals, a row each, and the windows of any further signals that a test needs.

    Where windows have `missing` values, the residuals are as short as those allow, which leaves
    them `lost` dimensions fewer. A unit of a window's value i moves them by `effects[:, i]`.
    A generator that is not linear and time-invariant gives the columns' contributions as `shares`.

    At a known operating point, `offsets` and `beyond` are those of each row's `Deviations`, and
    `levels` its `LevelSymptoms` if faults are told by those. `rare` has the squared standardised
    error of each rarely read sensor.
    """

    values: Floats
    signals: Floats | None = None
    missing: Bools | None = None
    lost: Ints | None = None
    effects: Floats | None = None
    shares: Floats | None = None
    levels: Floats | None = None
    offsets: Floats | None = None
    beyond: Floats | None = None
    rare: Floats | None = None

    @property
    def symptoms(self) -> Floats:
        """What faults are told by."""
        return self.values if self.levels is None else self.levels

    def __getitem__(self, rows: Bools) -> "Residuals":
        by_row = {k: v[rows] for k, v in vars(self).items() if v is not None and k != "effects"}
        return Residuals(**by_row, effects=self.effects)


class Generator(Protocol):
    """Turns the next rows of a run into `size` whitened residuals each, from windows of `length`.

    It returns NaN for a row that it cannot decide, and the state to continue from; the state is
    None at the start of a run. `is_filtered` says that rows before the window matter too.
    """

    is_filtered: ClassVar[bool]

    @property
    def length(self) -> int: ...
    @property
    def size(self) -> int: ...
    @property
    def projection(self) -> Floats: ...
    @property
    def root(self) -> Floats: ...

    def __call__(self, rows: Floats, state: Any, /) -> tuple[Residuals, Any]: ...


class WhiteGenerator:
    """The base of generators whose residuals are white as they come, with no fixed projection."""

    is_filtered: ClassVar[bool] = False

    @property
    def size(self) -> int:
        raise NotImplementedError

    @property
    def projection(self) -> Floats:
        return np.eye(self.size)

    @property
    def root(self) -> Floats:
        return np.eye(self.size)


def unknown_energy(residuals: Floats) -> Floats:
    """How much of each residual a known fault must explain, or else the fault is unknown.

    It may leave only noise, and what an error of 10° in its vector gives.
    """
    return _ALIGNED * np.sum(residuals**2, axis=1) - special.chdtri(residuals.shape[1], MISFIT_RATE)
