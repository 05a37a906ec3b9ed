"""Least mean squares."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._parameters import check_number
from .._typing import Floats
from ._base import AdaptiveRegressor
from ._cusum import TwoSidedCusum, per_feature
from ._gradient import Gain, GradientSteps, descend
from ._loop import State

_AUTO_STEP = 0.5  # over the largest |φ|²
_DIVERGED = 1e3  # times the largest target


class LMSRegressor(AdaptiveRegressor):
    """Least mean squares: θ ← θ + μ φ (y - φᵀθ).

    Parameters
    ----------
    step_size : "auto" or float, default "auto"
        μ. Above about 2 / |φ|² the filter diverges, which is an error. "auto" is 0.5 over the
        largest |φ|² so far, and is always stable.
    noise_variance : "auto" or float, default "auto"
        The variance of e, used only by `cusum`. "auto" estimates it from the last 200 innovations.
    {shared}
    """

    def __init__(
        self,
        step_size: float | str = "auto",
        *,
        noise_variance: float | str = "auto",
        initial_coef: ArrayLike = 0.0,
        cusum: TwoSidedCusum | None = None,
    ) -> None:
        self.step_size = step_size
        self.noise_variance = noise_variance
        self.initial_coef = initial_coef
        self.cusum = cusum

    def _recursion(self, size: int) -> "_LMSSteps":
        check_number("step_size", self.step_size, 0, np.inf, "auto")
        auto = self.step_size == "auto"
        initial_coef = per_feature("initial_coef", self.initial_coef, size)
        return _LMSSteps(_AUTO_STEP if auto else float(self.step_size), auto, initial_coef)


@dataclass(frozen=True)
class _LMSSteps(GradientSteps):
    auto: bool
    initial_coef: Floats

    def update(self, state: State, x: Floats, y: float, error: float) -> tuple[State, float]:
        power = float(x @ x)
        peak_power = max(state.gain.peak_power, power)
        peak_target = max(state.gain.peak_target, abs(y), abs(float(x.dot(self.initial_coef))))
        step = self.step_size / peak_power if self.auto and peak_power else self.step_size
        overshoot = step * power - 1  # the update multiplies this row's error by minus this
        if overshoot > 1 and overshoot * abs(error) > _DIVERGED * peak_target:
            raise ValueError(
                f"LMS diverges: step_size={step:g} is too large for rows of X whose squared "
                f"length reaches {peak_power:.3g}. Use a step_size below {2 / peak_power:.3g} or "
                "'auto', scale X, or use NLMSRegressor."
            )
        gain = Gain(step, state.gain.information, peak_power, peak_target)
        return descend(state.coef, gain, x * error, power), 1.0
