"""A row's errors in a form that a fault gives them at any operating point."""

from dataclasses import dataclass, replace

import numpy as np

from .._linalg import symmetric_whitener
from .._typing import Bools, Floats
from ..windows import Moments

_FLOOR = 1e-4  # of a compressed error's variance, which keeps copies of a sensor harmless


@dataclass(frozen=True)
class LevelSymptoms:
    """arcsinh((arcsinh(errors / scales) - mean) · whitenerᵀ) / spreads, about white while healthy.

    The same scales serve in every mode. A fault's size varies with the operating point far more
    than its pattern does, and the compression keeps the pattern.
    """

    scales: Floats
    mean: Floats
    whitener: Floats
    spreads: Floats

    @classmethod
    def of(cls, healthy: Floats, free: Bools) -> "LevelSymptoms":
        """Fit to healthy errors. The `free` ones are random walks, and left out."""
        scales = np.where(free, 1e30, healthy.std(axis=0) + 1e-30)
        moments = Moments.of(np.arcsinh(healthy / scales))
        whitener = symmetric_whitener(moments.covariance + _FLOOR * np.eye(len(scales)))
        unscaled = cls(scales, moments.mean, whitener, np.ones(len(scales)))
        return replace(unscaled, spreads=unscaled(healthy).std(axis=0).clip(min=0.1))

    def __call__(self, errors: Floats) -> Floats:
        return (
            np.arcsinh((np.arcsinh(errors / self.scales) - self.mean) @ self.whitener.T)
            / self.spreads
        )
