"""Linear systems. Internal, but for what `skfd` exports: the other names may change."""

from ._checks import as_array, as_covariance, as_matrix
from ._kalman import FilterState, KalmanFilter
from ._model import StateSpaceModel
from ._nonlinear import Function, NonlinearModel
from ._recursion import linear_recursion
from ._stacked import noise_covariance, observability, parity_basis, toeplitz
from ._subspace import Predictor, under_feedback

__all__ = [
    "FilterState",
    "Function",
    "KalmanFilter",
    "NonlinearModel",
    "Predictor",
    "StateSpaceModel",
    "as_array",
    "as_covariance",
    "as_matrix",
    "linear_recursion",
    "noise_covariance",
    "observability",
    "parity_basis",
    "toeplitz",
    "under_feedback",
]
