"""Linear systems.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._checks import as_array, as_covariance, as_matrix
from ._delay import delay_inputs
from ._kalman import FilterState, KalmanFilter
from ._model import StateSpaceModel
from ._nonlinear import Function, NonlinearModel
from ._recursion import linear_recursion
from ._stacked import noise_covariance, observability, parity_basis, toeplitz
from ._subspace import Predictor, under_feedback

__all__ = ["StateSpaceModel"]
