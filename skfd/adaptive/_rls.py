"""Recursive least squares."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._parameters import check_number
from ._base import AdaptiveRegressor
from ._covariance import CovarianceSteps, as_root, variances
from ._cusum import TwoSidedCusum
from ._loop import State


class RLSRegressor(AdaptiveRegressor):
    """Recursive least squares: after row t, θ minimises

        Σₖ λᵗ⁻ᵏ (yₖ - φₖᵀθ)² + λᵗ (θ - θ₀)ᵀ P₀⁻¹ (θ - θ₀),    k = 1 … t.

    In a direction that the rows do not excite, P stops growing at a million times P₀.

    Parameters
    ----------
    forgetting_factor : float, default 0.99
        λ, above 0 and at most 1. The filter remembers about 1 / (1 - λ) rows.
    initial_covariance : float, diagonal or matrix, default 1e6
        P₀, in units of the noise variance.
    noise_variance : "auto" or float, default "auto"
        The variance of e, used only by `cusum`. "auto" estimates it from the last 200 innovations.
    {shared}

    Examples
    --------
    >>> from skfd.adaptive import RLSRegressor, TwoSidedCusum
    >>> cusum = TwoSidedCusum(action="restart", lookback=20)
    >>> rls = RLSRegressor(1.0, noise_variance=1.0, cusum=cusum)
    >>> rls = rls.fit([[1]] * 110, [0] * 100 + [3] * 10)
    >>> rls.alarm_times_, rls.change_times_, rls.coef_.round(3)
    (array([103]), array([100]), array([3.]))
    """

    def __init__(
        self,
        forgetting_factor: float = 0.99,
        *,
        initial_covariance: ArrayLike = 1e6,
        noise_variance: float | str = "auto",
        initial_coef: ArrayLike = 0.0,
        cusum: TwoSidedCusum | None = None,
    ) -> None:
        self.forgetting_factor = forgetting_factor
        self.initial_covariance = initial_covariance
        self.noise_variance = noise_variance
        self.initial_coef = initial_coef
        self.cusum = cusum

    def _recursion(self, size: int) -> "_RLSSteps":
        check_number("forgetting_factor", self.forgetting_factor, 0, np.inf)
        if self.forgetting_factor > 1:
            raise ValueError(f"forgetting_factor must be at most 1, not {self.forgetting_factor}.")
        root = as_root("initial_covariance", self.initial_covariance, size)
        ceiling = 1e6 * variances(root)
        return _RLSSteps(root, ceiling, 1 / math.sqrt(self.forgetting_factor), ceiling.min())


@dataclass(frozen=True)
class _RLSSteps(CovarianceSteps):
    growth: float
    lowest_ceiling: float

    def advance(self, state: State) -> State:
        state = State(state.coef, state.gain * self.growth)
        if np.vdot(state.gain, state.gain) > self.lowest_ceiling:
            # Against wind-up, "measure" the coefficient at its estimate. Unlike a cap on all of
            # P, that lets the excited directions go on forgetting.
            for j in np.flatnonzero((variances(state.gain) > self.ceiling) & (self.ceiling > 0)):
                x = np.zeros(len(state.coef))
                x[j] = 1 / np.linalg.norm(self.initial_root[j])
                state = self.update(state, x, 0.0, 0.0)[0]
        return state
