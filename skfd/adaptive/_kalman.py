"""The Kalman filter, for drifting parameters or a moving state."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._parameters import check_number
from .._typing import Floats
from ..systems._checks import as_matrix
from ._base import AdaptiveRegressor
from ._covariance import CovarianceSteps, add_roots, as_root, variances
from ._cusum import TwoSidedCusum
from ._loop import State


class KalmanRegressor(AdaptiveRegressor):
    """The Kalman filter for

        θₜ = A θₜ₋₁ + wₜ,    yₜ = φₜᵀθₜ + eₜ,    Cov w = Q,    Var e = R.

    Each row, the first too, is a time update and then a measurement update. To track a state,
    give A as `transition` and each measurement's row of the output matrix as its row of X.

    Parameters
    ----------
    process_noise : float, diagonal or matrix, default 1e-4
        Q. The larger it is against R, the faster the filter.
    transition : array of shape (n_features, n_features), optional
        A. By default the identity: θ is a random walk.
    initial_covariance : float, diagonal or matrix, default 1e6
        The covariance of θ before the first row.
    noise_variance : float, default 1
        R. `cusum` takes the innovations' variance from it, so it must be about right.
    {shared}
    """

    noise_variance: float

    def __init__(
        self,
        process_noise: ArrayLike = 1e-4,
        *,
        transition: ArrayLike | None = None,
        initial_covariance: ArrayLike = 1e6,
        noise_variance: float = 1.0,
        initial_coef: ArrayLike = 0.0,
        cusum: TwoSidedCusum | None = None,
    ) -> None:
        self.process_noise = process_noise
        self.transition = transition
        self.initial_covariance = initial_covariance
        self.noise_variance = noise_variance
        self.initial_coef = initial_coef
        self.cusum = cusum

    def _recursion(self, size: int) -> "_KalmanSteps":
        check_number("noise_variance", self.noise_variance, 0, np.inf)
        noise_std = math.sqrt(self.noise_variance)
        initial = as_root("initial_covariance", self.initial_covariance, size) / noise_std
        process = as_root("process_noise", self.process_noise, size) / noise_std
        A = np.eye(size) if self.transition is None else self.transition
        A = as_matrix("transition", A, size, size, f"X has {size} columns")
        return _KalmanSteps(initial, 1e6 * (variances(initial) + variances(process)), A, process)


@dataclass(frozen=True)
class _KalmanSteps(CovarianceSteps):
    A: Floats
    process_root: Floats

    def advance(self, state: State) -> State:
        return State(self.A.dot(state.coef), add_roots(self.A.dot(state.gain), self.process_root))
