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
_WRONG = 5  # times its spread, that a missing input may be off: the error lasts, and so adds up
_EFFECTS = 8  # directions in which it may move the outputs


class Deviations(NamedTuple):
    """How far some rows lie from what their mode expects, with a column per output.

    `predicted` outputs are standardised over the whole log, with what the outputs tell of any
    missing input. The errors' variance is `doubt` times the usual one. `settled` are the errors at
    a doubt of 1, with the likeliest value for an unknown one, and `energy` is their squared
    Mahalanobis length. `own` is the offset that each sensor shows against all the others, and
    `alone` its error with no regard to them, both in healthy standard deviations. `shifts` has the
    same two side by side, for the errors' move from their `baseline`, if they have one.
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

    def __call__(
        self, features: Features, outputs: Floats, number: int = 0, effects: Floats | None = None
    ) -> Deviations:
        """Without the `effects` of a wrong value of each input, a row needs all its inputs."""
        predicted, partial = features.values @ self.coefficients, features.missing.any(axis=1)
        if effects is None:
            predicted[partial] = np.nan
        else:
            errors = (outputs - predicted)[partial]
            predicted[partial] += self._inferred(errors, features.missing[partial], effects)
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

    def _inferred(self, errors: Floats, missing: Bools, effects: Floats) -> Floats:
        """The part of the errors that the `missing` inputs can explain.

        Each row of `effects[k]` is an offset to the outputs that input k may bring, with a factor
        of about 1.
        """
        offsets, absent = np.vstack(list(effects)), np.isnan(errors)
        size, count = errors.shape[1], len(offsets)
        moves = np.eye(size + count)
        moves[:size] = self.whitener @ np.c_[np.eye(size), offsets.T]
        white = np.c_[np.nan_to_num(errors) @ self.whitener.T, np.zeros((len(errors), count))]
        free = np.c_[absent, missing.repeat(effects.shape[1], axis=1)]
        return -solve_missing(white, moves, free)[0][:, size:] @ offsets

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
    `settings` lies nearest to them. Unless it `infers` missing inputs, a row needs them all.
    """

    basis: InputBasis
    outputs: Ints
    means: Floats
    scales: Floats
    modes: tuple[Mode, ...]
    tellers: Ints
    settings: Floats
    infers: bool = True

    def __call__(self, rows: Floats, state: BasisState | None) -> tuple[Deviations, BasisState]:
        infer = self.infers and np.isnan(rows[:, self.basis.columns]).any()
        effects, weights = self._of_missing_inputs if infer else ([None] * len(self.modes), None)
        features, state = self.basis(rows, state, weights)
        outputs = (rows[:, self.outputs] - self.means) / self.scales
        outputs[features.missing[:, self.tellers].any(axis=1)] = np.nan  # the mode is unknown
        found = [mode(features, outputs, k, effects[k]) for k, mode in enumerate(self.modes)]
        if len(found) == 1:
            return found[0], state
        if len(self.tellers):
            best = nearest(features.values[:, 1 + self.tellers], self.settings)
        else:
            best = np.argmax([each.likelihood for each in found], axis=0)
        return Deviations.join(found, best * len(rows) + np.arange(len(rows))), state

    @cached_property
    def _of_missing_inputs(self) -> tuple[list[Floats], Floats]:
        """Each mode's `effects`, and each input's share in what the filters bring."""
        changes = self.basis.changes()
        filtered, effects, lags = slice(1 + self.basis.n_static, None), [], np.zeros(len(changes))
        for mode in self.modes:
            white = mode.coefficients @ mode.whitener.T
            _, spreads, axes = np.linalg.svd(changes @ white, full_matrices=False)
            offsets = _WRONG * spreads[..., None] * axes / np.sqrt(changes.shape[1])
            effects.append(offsets[:, :_EFFECTS] @ np.linalg.inv(mode.whitener).T)
            late = changes[..., filtered] @ white[filtered]
            lags += mode.share * np.square(late).sum(axis=(1, 2))
        return effects, np.sqrt(lags / (lags.sum() or 1))


def nearest(points: Floats, centres: Floats) -> Ints:
    """The number of the centre nearest to each point."""
    return np.argmin(np.square(centres).sum(axis=1) - 2 * points @ centres.T, axis=1)
