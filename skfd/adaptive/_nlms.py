"""Normalised least mean squares."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._parameters import check_number
from .._typing import Floats
from ._base import AdaptiveRegressor
from ._cusum import TwoSidedCusum
from ._gradient import Gain, GradientSteps, descend
from ._loop import State


class NLMSRegressor(AdaptiveRegressor):
    """Normalised least mean squares: θ ← θ + μ φ (y - φᵀθ) / (α + |φ|²).

    Parameters
    ----------
    step_size : float, default 0.1
        μ, between 0 and 2. The filter is fastest at 1.
    alpha : float, default 1e-8
        α, above 0. Raise it towards the usual |φ|² if some rows of X are close to zero.
    noise_variance : "auto" or float, default "auto"
        The variance of e, used only by `cusum`. "auto" estimates it from the last 200 innovations.
    {shared}
    """

    def __init__(
        self,
        step_size: float = 0.1,
        *,
        alpha: float = 1e-8,
        noise_variance: float | str = "auto",
        initial_coef: ArrayLike = 0.0,
        cusum: TwoSidedCusum | None = None,
    ) -> None:
        self.step_size = step_size
        self.alpha = alpha
        self.noise_variance = noise_variance
        self.initial_coef = initial_coef
        self.cusum = cusum

    def _recursion(self, size: int) -> "_NLMSSteps":
        check_number("step_size", self.step_size, 0, 2)
        check_number("alpha", self.alpha, 0, np.inf)
        return _NLMSSteps(float(self.step_size), float(self.alpha))


@dataclass(frozen=True)
class _NLMSSteps(GradientSteps):
    alpha: float

    def update(self, state: State, x: Floats, y: float, error: float) -> tuple[State, float]:
        power = float(x @ x)
        divisor = self.alpha + power
        gain = Gain(self.step_size, state.gain.information)
        return descend(state.coef, gain, x * (error / divisor), power / divisor), 1.0
