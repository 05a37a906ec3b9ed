"""What each sensor should read at the plant's operating point, and how far a row is from that."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._linalg import symmetric_whitener
from .._typing import Bools, Floats, Ints
from ..windows import solve_missing
from ._input_basis import BasisState, Features, InputBasis

TAIL_DOF = 4  # of the Student law that rows are weighed by, so that outliers count for little
# When the mode is chosen, the worst sensor counts for at most this much energy, or about 7 standard
# deviations. Otherwise a broken one would lead the row to a broad mode that explains it away.
_BROKEN = 50


class Deviations(NamedTuple):
    """How far some rows lie from what their mode expects, with a column per output.

    `predicted` outputs are standardised over the whole log, and NaN where an input is missing. The
    errors' variance is `doubt` times the usual one. `settled` are the errors at a doubt of 1, with
    the likeliest value for an unknown one, and `energy` is their squared Mahalanobis length. `own`
    is the offset that each sensor shows against all the others, and `alone` its error with no
    regard to them, both in healthy standard deviations. `shifts` has the same two side by side, for
    the errors' move from their `baseline`, if they have one.
    """

    predicted: Floats
    doubt: Floats
    settled: Floats
    energy: Floats
    own: Floats
    alone: Floats
    likelihood: Floats
    beyond: Floats
    mode: Ints
    missing: Bools
    baseline: Floats
    shifts: Floats

    @property
    def offsets(self) -> Floats:
        """Each sensor's `own` offset or, if that is larger, its shift."""
        shifts = self.shifts[:, : self.own.shape[1]]
        return (
            np.where(np.abs(shifts) > np.abs(self.own), shifts, self.own)
            if shifts.size
            else self.own
        )

    def at(self, rows: Any) -> "Deviations":
        return Deviations(*(field[rows] for field in self))

    @classmethod
    def join(cls, parts: Sequence["Deviations"], rows: Ints) -> "Deviations":
        """The given rows of the parts, laid end to end."""
        return cls(*(np.concatenate(fields) for fields in zip(*parts, strict=True))).at(rows)


@dataclass(frozen=True)
class Mode:
    """One way of running: outputs = features · coefficients + errors of a known covariance.

    That covariance is s (covariance + beyond · diag(variances)). The factor s is 1, plus
    ‖features · leverage‖² for the doubt in the coefficients, plus a quadratic form `settling` in
    the filters' unknown shares. `share` is the mode's part of the training rows.
    """

    share: float
    coefficients: Floats
    leverage: Floats
    settling: Floats
    covariance: Floats
    variances: Floats

    def __call__(self, features: Features, outputs: Floats, number: int = 0) -> Deviations:
        predicted = features.values @ self.coefficients
        predicted[~features.known] = np.nan
        errors = outputs - predicted
        doubt = 1 + np.square(features.values @ self.leverage).sum(axis=1)
        doubt += np.sum(features.unknown @ self.settling * features.unknown, axis=1)
        missing, size = np.isnan(errors), errors.shape[1]
        scaled = np.where(missing, 0, errors) / np.sqrt(doubt)[:, None]
        white, seen = scaled @ self.whitener.T, size - missing.sum(axis=1)
        settled = scaled
        if missing.any():
            settled = scaled + solve_missing(white, self.whitener, missing)[0]
            white = settled @ self.whitener.T
        pull, beyond, spreads = white, features.beyond, np.diag(self.covariance)
        if beyond.any():
            spreads = spreads + beyond[:, None] * self.variances
            stretches, axes = self._extrapolation
            along, widening = white @ axes, 1 + beyond[:, None] * stretches
            white, pull = along / np.sqrt(widening) @ axes.T, along / widening @ axes.T
        energy = np.square(white).sum(axis=1)
        own = np.where(missing, 0, pull @ self.whitener / np.linalg.norm(self.whitener, axis=0))
        misfit = seen * np.log(doubt) + ~missing @ self._log_variances
        excused = (np.square(own).max(axis=1, initial=0) - _BROKEN).clip(min=0)
        misfit += (TAIL_DOF + seen) * np.log1p((energy - excused).clip(min=0) / TAIL_DOF)
        return Deviations(
            predicted,
            doubt,
            settled,
            energy + (size - seen),  # a missing sensor counts as a usual one
            own,
            scaled / np.sqrt(spreads),
            np.log(self.share) - misfit / 2,
            beyond,
            np.full(len(errors), number),
            missing,
            errors[:, :0],
            errors[:, :0],
        )

    @cached_property
    def whitener(self) -> Floats:
        return symmetric_whitener(self.covariance)

    @cached_property
    def _log_variances(self) -> Floats:
        """The covariance's log-determinant, shared among the sensors."""
        own = np.log(np.diag(self.covariance))
        return own - (2 * np.linalg.slogdet(self.whitener)[1] + own.sum()) / len(own)

    @cached_property
    def _extrapolation(self) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of diag(variances), whitened."""
        stretches, axes = np.linalg.eigh(self.whitener * self.variances @ self.whitener.T)
        return stretches.clip(min=0), axes


@dataclass(frozen=True)
class OperatingPoints:
    """Judges each row's standardised `outputs` in its likeliest mode.

    If some of the basis' inputs are `tellers`, the mode is instead the one whose row of
    `settings` lies nearest to them.
    """

    basis: InputBasis
    outputs: Ints
    means: Floats
    scales: Floats
    modes: tuple[Mode, ...]
    tellers: Ints
    settings: Floats

    def __call__(self, rows: Floats, state: BasisState | None) -> tuple[Deviations, BasisState]:
        features, state = self.basis(rows, state)
        outputs = (rows[:, self.outputs] - self.means) / self.scales
        found = [mode(features, outputs, k) for k, mode in enumerate(self.modes)]
        if len(found) == 1:
            return found[0], state
        if len(self.tellers):
            best = nearest(features.values[:, 1 + self.tellers], self.settings)
        else:
            best = np.argmax([each.likelihood for each in found], axis=0)
        return Deviations.join(found, best * len(rows) + np.arange(len(rows))), state


def nearest(points: Floats, centres: Floats) -> Ints:
    """The number of the centre nearest to each point."""
    return np.argmin(np.square(centres).sum(axis=1) - 2 * points @ centres.T, axis=1)
