"""Whitened residuals: a linear map of each window of rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg import invert_lower, lower_root
from .._typing import Bools, Floats, Ints
from ..systems import (
    StateSpaceModel,
    noise_covariance,
    parity_basis,
    toeplitz,
)
from ..windows import WindowLaw, slide


@dataclass
class Residuals:
    """Whitened residuals, a row each, and the windows of any further signals that a test needs."""

    values: Floats
    signals: Floats | None = None

    def __getitem__(self, rows: Bools) -> "Residuals":
        return Residuals(self.values[rows], None if self.signals is None else self.signals[rows])


@dataclass(frozen=True)
class WindowResiduals:
    """The residual r = root⁻¹ (projection · window - mean), of unit covariance.

    A window is `length` stacked rows, oldest first.
    """

    length: int
    projection: Floats
    mean: Floats
    root: Floats

    @classmethod
    def from_law(cls, projection: Floats, law: WindowLaw) -> "WindowResiduals":
        """Whiten with the mean and covariance that the data gives the residual."""
        root = lower_root(projection @ law.root)
        return cls(law.length, projection, projection @ law.mean, root)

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
        return cls(length, projection, projection @ at_rest.ravel(), root)

    @property
    def size(self) -> int:
        """Number of residuals."""
        return len(self.projection)

    @cached_property
    def whitener(self) -> Floats:
        return invert_lower(self.root)

    @cached_property
    def matrix(self) -> Floats:
        """The projection, whitened."""
        return self.whitener @ self.projection

    @cached_property
    def offset(self) -> Floats:
        """The mean, whitened."""
        return self.whitener @ self.mean

    @property
    def latest(self) -> Floats:
        """How a unit in each column of the window's last row moves the residuals."""
        return self.matrix[:, -(self.matrix.shape[1] // self.length) :]

    def __call__(self, rows: Floats, history: Any) -> tuple[Residuals, Any]:
        """Return a residual per row, NaN where there is none, and the state to continue from."""
        windows, history = slide(rows, history, self.length)
        residuals = np.empty((len(rows), self.size))
        early = len(rows) - len(windows)
        residuals[:early] = np.nan
        np.matmul(np.ascontiguousarray(windows), self.matrix.T, out=residuals[early:])
        residuals -= self.offset
        return Residuals(residuals), history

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
