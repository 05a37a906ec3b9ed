"""Windows of Kalman innovations as residuals."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..systems import FilterState, KalmanFilter, StateSpaceModel, linear_recursion
from ..windows import slide, stack_windows
from ._base import Residuals, WhiteGenerator
from ._parity import WindowResiduals

_SWEEPS = 40  # of coordinate descent, enough for a handful of nearly parallel errors


class InnovationState(NamedTuple):
    """The window's earlier rows, the filter, the filters of model errors, and the last signals."""

    history: Floats | None = None
    filtering: FilterState | None = None
    errors: Floats | None = None
    last: Floats | None = None


@dataclass(frozen=True)
class InnovationResiduals(WhiteGenerator):
    """The whitened innovations of a window, stacked.

    Their energy equals that of the window with a smoothed initial state.

    Each of `uncertainty`, shape (k, n_states, n_states + n_inputs), is a direction [ΔA ΔB] in
    which the model may be wrong by a factor between -1 and 1. As much of a window as such errors
    can explain is removed. `signals` lists the values of (u, y) whose windows, one row earlier,
    go along with the residuals.
    """

    length: int
    kalman: KalmanFilter
    inputs: Ints
    outputs: Ints
    uncertainty: Floats | None = None
    signals: Ints | None = None

    is_filtered = True

    @property
    def size(self) -> int:
        return self.length * len(self.outputs)

    @property
    def root(self) -> Floats:
        return np.kron(np.eye(self.length), np.linalg.inv(self.kalman.whitener))

    @property
    def latest(self) -> Floats:
        """How a unit in each column of the window's last row moves the residuals."""
        effects, whitener = (
            np.zeros((self.size, len(self.inputs) + len(self.outputs))),
            self.kalman.whitener,
        )
        effects[-len(whitener) :, self.outputs] = whitener
        effects[-len(whitener) :, self.inputs] = -whitener @ self.kalman.model.D
        return effects

    @cached_property
    def is_plain(self) -> bool:
        """Whether the innovations are all that it gives."""
        return self.uncertainty is None and self.signals is None

    @cached_property
    def _columns(self) -> Ints:
        return np.r_[self.inputs, self.outputs]

    def column_effects(self) -> tuple[Floats, Floats]:
        """As `WindowResiduals.column_effects`. The filter has settled to a lasting offset."""
        kalman, model = self.kalman, self.kalman.model
        at = np.argsort(self._columns)
        into = np.c_[-model.B, np.zeros_like(model.C.T)][:, at]
        through = np.c_[-model.D, np.eye(model.n_outputs)][:, at]
        lasting = sum(kalman.lasting_response(into, through))
        return self.response(model, self.outputs, into, through), np.tile(
            np.transpose(lasting), self.length
        )

    def response(
        self, model: StateSpaceModel, outputs: Ints, into: Floats, through: Floats
    ) -> Floats:
        """As `WindowResiduals.response`."""
        H = self.kalman.response(into, through, self.length)
        return H.reshape(self.size, self.length, -1).transpose(2, 0, 1)

    def __call__(
        self, rows: Floats, state: InnovationState | None
    ) -> tuple[Residuals, InnovationState]:
        """Return a residual per row, and the state to continue from."""
        history, filtering, errors, last = state or InnovationState()
        model, p = self.kalman.model, len(self.outputs)
        if (
            len(rows) == 1
            and self.is_plain
            and history is not None
            and filtering
            and filtering.covariance is None
        ):
            matrix, offset = self.kalman.one_step  # a monitor's usual case, in the fewest calls
            both = matrix.dot(np.concatenate((filtering.mean, rows[0, self._columns]))) + offset
            window = np.concatenate((history.ravel(), both[:p]))
            if len(window) == self.size and not math.isnan(window.dot(window)):
                filtering = FilterState(both[p:], None, filtering.unknown)
                return Residuals(window[None]), InnovationState(
                    window[p:].reshape(-1, p), filtering
                )
        u, y = rows[:, self.inputs], rows[:, self.outputs]
        innovations, predicted, filtering = self.kalman.run(u, y, filtering)
        columns = [innovations]
        if self.uncertainty is not None:
            effects, errors = self._error_effects(innovations, predicted, u, errors)
            columns.append(effects)
        if self.signals is not None:
            known = np.c_[u - model.input_offset, y - model.output_offset][:, self.signals]
            delayed = np.vstack(
                [np.zeros(len(self.signals)) if last is None else last, np.nan_to_num(known)]
            )
            last = delayed[-1]
            columns.append(delayed[:-1])

        joined = np.hstack(columns)
        windows, history = slide(joined, history, self.length)
        padded = np.empty((len(rows), self.length, joined.shape[1]))
        padded[: len(rows) - len(windows)] = np.nan
        padded.reshape(len(rows), -1)[len(rows) - len(windows) :] = windows
        residuals: Floats = padded[..., :p].reshape(len(rows), -1)
        missing = lost = None
        if np.isnan(innovations.sum() + residuals[0].sum()):
            missing = np.isnan(residuals)
            lost = missing.sum(axis=1)  # all of them, in rows too early for a window
            residuals, padded = np.nan_to_num(residuals), np.nan_to_num(padded)
        if self.uncertainty is not None:
            effects = padded[..., p : p + effects.shape[1]]
            residuals = _remove_bounded(residuals, effects.reshape(len(rows), self.size, -1))
        signals = None if self.signals is None else padded[..., -len(self.signals) :]
        found = Residuals(
            residuals, signals, missing, lost, None if lost is None else self.projection
        )
        return found, InnovationState(history, filtering, errors, last)

    def many(self, rows: Floats, ages: Ints) -> Residuals:
        """As `WindowResiduals.many`, if it `is_plain` and the runs are short and have no NaN."""
        innovations = self.kalman.run_many(rows[:, self._columns], ages)
        padded = np.vstack([np.zeros((self.length - 1, len(self.outputs))), innovations])
        missing = stack_windows(np.isnan(padded), self.length, bool).copy()
        missing[ages < self.length - 1] = True
        values = np.where(missing, 0, stack_windows(padded, self.length))
        return Residuals(values, None, missing, missing.sum(axis=1), self.projection)

    def _error_effects(
        self, innovations: Floats, predicted: Floats, u: Floats, start: Floats | None
    ) -> tuple[Floats, Floats]:
        """The innovations that the model errors would cause, and their filter states.

        An error also biases the estimate of the state on which ΔA acts. Each such product of two
        errors is one more effect, whose factor lies between -1 and 1 as well.
        """
        assert self.uncertainty is not None
        kalman, n = self.kalman, self.kalman.model.n_states
        C = kalman.whitener @ kalman.model.C
        x = predicted + np.nan_to_num(innovations) @ C @ kalman.P
        signals = np.c_[x, np.nan_to_num(u - kalman.model.input_offset)]
        starts = repeat(np.zeros(n)) if start is None else iter(start)

        def respond(drive: Floats) -> Floats:
            return linear_recursion(kalman.transition, drive, next(starts))

        first = [respond(signals @ direction.T) for direction in self.uncertainty]
        biases = [error[:-1] @ (np.eye(n) - C.T @ C @ kalman.P) for error in first]
        changes = [dA for dA in self.uncertainty[..., :n] if dA.any()]
        states = np.stack(first + [respond(bias @ dA.T) for dA in changes for bias in biases], 2)
        return (C @ states[:-1]).reshape(len(u), -1), states[-1].T


LinearGenerator = WindowResiduals | InnovationResiduals


def _remove_bounded(residuals: Floats, effects: Floats) -> Floats:
    """Subtract the least-squares combination of `effects` with factors between -1 and 1."""
    gram = effects.transpose(0, 2, 1) @ effects
    target = np.einsum("nik,ni->nk", effects, residuals)
    factors = np.zeros_like(target)
    count = target.shape[1]
    for k in np.tile(np.arange(count), _SWEEPS if count > 1 else 1):  # coordinate descent
        step = (target[:, k] - np.sum(gram[:, k] * factors, axis=1)) / gram[:, k, k].clip(
            min=1e-100
        )
        factors[:, k] = np.clip(factors[:, k] + step, -1, 1)
    return residuals - np.einsum("nik,nk->ni", effects, factors)
