"""Whitened residuals: a linear map of each window of rows."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._linalg import invert_lower, lower_root
from .._products import Banded, triangular_product
from .._threads import unlocked_property
from .._typing import Floats, Ints
from ..systems import StateSpaceModel, noise_covariance, parity_basis, toeplitz
from ..windows import WindowLaw, best_values, hold, padded_windows, shorten, stack_windows
from ._base import Residuals

_MANY = 100  # windows, from which it pays to work out a map for the values that all of them lack
_FARTHEST = 1e9  # in residuals: the wild last reading of a dying sensor must not use up the digits


@dataclass(frozen=True)
class WindowResiduals:
    """The residual r = root⁻¹ (projection · window - mean), of unit covariance.

    A window is `length` stacked rows, oldest first. `level` is a typical row.
    """

    length: int
    projection: Floats
    mean: Floats
    root: Floats
    level: Floats

    is_filtered: ClassVar[bool] = False

    @classmethod
    def from_law(cls, projection: Floats, law: WindowLaw) -> "WindowResiduals":
        """Whiten with the mean and covariance that the data gives the residual."""
        root = lower_root(triangular_product(projection, law.root))
        return cls(law.length, projection, projection @ law.mean, root, law.mean[: law.n_columns])

    @classmethod
    def already_white(cls, projection: Floats, law: WindowLaw) -> "WindowResiduals":
        """As `from_law`, for a projection that gives unit covariance."""
        mean, unit = projection @ law.mean, np.eye(len(projection))
        residuals = cls(law.length, projection, mean, unit, law.mean[: law.n_columns])
        vars(residuals).update(whitener=unit, matrix=projection)
        return residuals

    @classmethod
    def from_model(
        cls, model: StateSpaceModel, length: int, inputs: Ints, outputs: Ints
    ) -> "WindowResiduals":
        """The normalised parity space: whiten with the model's own noise."""
        projection = parity_projection(model, length, inputs, outputs)
        W = projection.reshape(len(projection), length, -1)[:, :, outputs]
        W = W.reshape(len(projection), -1)
        covariance = W @ noise_covariance(model, length) @ W.T
        spread = np.sqrt(np.diag(covariance).clip(min=1e-300))
        if np.linalg.eigvalsh(covariance / np.outer(spread, spread))[0] < 1e-13:
            raise ValueError(
                "The model gives some residuals no noise at all, so they cannot be whitened. "
                "Give it a positive definite R, the covariance of the measurement noise."
            )
        at_rest = np.empty((length, len(inputs) + len(outputs)))
        at_rest[:, inputs], at_rest[:, outputs] = (
            model.input_offset,
            model.simulate(length, noise=False),
        )
        root = np.linalg.cholesky(covariance)
        return cls(length, projection, projection @ at_rest.ravel(), root, at_rest[0])

    @property
    def size(self) -> int:
        """Number of residuals."""
        return len(self.projection)

    @unlocked_property
    def whitener(self) -> Floats:
        return invert_lower(self.root)

    @unlocked_property
    def matrix(self) -> Floats:
        """The projection, whitened."""
        return triangular_product(self.whitener, self.projection)

    @unlocked_property
    def offset(self) -> Floats:
        """The mean, whitened."""
        return self.whitener @ self.mean

    @unlocked_property
    def _affine(self) -> Floats:
        """The map from (1, window) to the residual."""
        return np.r_[-self.offset[None], self.matrix.T]

    @unlocked_property
    def _banded(self) -> Banded:
        return Banded(self._affine)

    @property
    def latest(self) -> Floats:
        """How a unit in each column of the window's last row moves the residuals."""
        return self.matrix[:, -(self.matrix.shape[1] // self.length) :]

    def __call__(self, rows: Floats, history: Floats | None) -> tuple[Residuals, Floats]:
        """Return a residual per row, NaN where there is none, and the state to continue from."""
        if history is not None:
            if len(rows) == 1 and len(history) == self.length - 1:
                window = np.concatenate((history, rows))  # a monitor's usual case, in fewest calls
                residual = self.matrix.dot(window.ravel()) - self.offset
                if not math.isnan(residual[0]):
                    return Residuals(residual[None]), window[1:]
            joined = np.concatenate((history, rows))
        else:
            joined = rows
        holes = np.isnan(joined)
        recent = joined[max(len(joined) - self.length + 1, 0) :].copy()
        if not holes.any():
            return Residuals(self._project(joined, len(rows))), recent

        missing = np.zeros((len(rows), self.matrix.shape[1]), bool)
        early = len(rows) - len(marks := stack_windows(holes, self.length, bool))
        missing[early:], lost = marks, np.zeros(len(rows), np.intp)
        if len(marks) > _MANY and np.array_equal(holes[1:], holes[:-1]):  # dead sensors
            dead = 1 + np.flatnonzero(marks[0])
            if (guess := self._guess(dead)) is not None:
                lost[early:], values = len(dead), self._project(joined, len(rows), dead, guess)
                return Residuals(values, None, missing, lost, self.matrix), recent

        # Any value may stand in for a missing one, but one near the truth loses fewer digits.
        first = joined[holes.argmin(axis=0), np.arange(holes.shape[1])]
        filled = hold(joined, np.where(np.isnan(first), self.level, first))
        at = np.divmod(np.flatnonzero(holes), holes.shape[1])
        filled[at] = filled[at].clip(*(self.level + self._reach)[:, at[1]])
        values = self._project(filled, len(rows))
        lost[early:] = shorten(values[early:], self.matrix, missing[early:])
        return Residuals(values, None, missing, lost, self.matrix), recent

    def many(self, rows: Floats, ages: Ints) -> Residuals:
        """The residuals of whole runs end to end, in which each row has `ages` rows before it."""
        residuals = self(rows, None)[0]
        residuals.values[ages < self.length - 1] = np.nan
        return residuals

    @unlocked_property
    def _reach(self) -> Floats:
        """How far below and above its level a column's stand-in for a missing value may lie."""
        effects = np.linalg.norm(self.matrix, axis=0).reshape(self.length, -1).max(axis=0)
        return np.outer([-_FARTHEST, _FARTHEST], 1 / effects.clip(min=1e-200))

    def _guess(self, dead: Ints) -> Banded | None:
        """`best_values`, kept for the next chunk, in which the same sensors are usually dead."""
        last = vars(self).get("_last_guess")
        if last is None or not np.array_equal(last[0], dead):
            guess = best_values(self._affine, dead)
            last = vars(self)["_last_guess"] = dead, None if guess is None else Banded(guess)
        return last[1]

    def _project(
        self, rows: Floats, count: int, dead: Ints | None = None, guess: Banded | None = None
    ) -> Floats:
        """The residuals of the last `count` rows. Any `dead` values come from the map `guess`."""
        windows, residuals = padded_windows(rows, self.length), np.empty((count, self.size))
        early = count - len(windows)
        residuals[:early] = np.nan
        if guess is not None:
            windows[:, dead] = 0
            windows[:, dead] = guess.after(windows)
        self._banded.after(windows, residuals[early:])
        return residuals

    def column_effects(self) -> tuple[Floats, Floats]:
        """How each column of the log moves the residuals: by a unit in each row of the window
        (n_columns, n_residuals, L), and by a lasting offset (n_columns, n_residuals)."""
        courses = self.matrix.reshape(self.size, self.length, -1).transpose(2, 0, 1)
        return courses, courses.sum(axis=2)

    def response(
        self, model: StateSpaceModel, outputs: Ints, into: Floats, through: Floats
    ) -> Floats:
        """How a unit of each signal in each row of the window moves the residuals.

        The signals enter the state by `into` and the outputs by `through`, from the window's first
        row on. The shape is (n_signals, n_residuals, L).
        """
        W = self.matrix.reshape(self.size, self.length, -1)[:, :, outputs].reshape(self.size, -1)
        H = W @ toeplitz(model.A, into, model.C, through, self.length)
        return H.reshape(self.size, self.length, -1).transpose(2, 0, 1)


def parity_projection(model: StateSpaceModel, length: int, inputs: Ints, outputs: Ints) -> Floats:
    """Wᵀ (Y - H_u U), as a matrix on windows of the log's own rows."""
    W = parity_basis(model, length)
    if not len(W):
        longer = range(length + 1, model.n_states + 2)
        enough = next((n for n in longer if len(parity_basis(model, n))), None)
        raise ValueError(
            f"window_length={length} leaves no residual: the model's order ({model.n_states}) and "
            f"{model.Bd.shape[1]} disturbances can explain anything that its {model.n_outputs} "
            "outputs do in a window. "
            + (f"Use window_length={enough} or more." if enough else "No longer window helps.")
        )
    projection = np.empty((len(W), length, len(inputs) + len(outputs)))
    projection[:, :, outputs] = W.reshape(len(W), length, len(outputs))
    response = W @ toeplitz(model.A, model.B, model.C, model.D, length)
    projection[:, :, inputs] = -response.reshape(len(W), length, len(inputs))
    return projection.reshape(len(W), -1)
