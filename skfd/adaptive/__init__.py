"""Adaptive filters for y = φᵀθ + e, with change detection in the loop.

A slow filter is accurate and a fast one follows changes. With a `TwoSidedCusum` on its
innovations, a filter can be slow until something changes.
"""

from ._cusum import TwoSidedCusum
from ._kalman import KalmanRegressor
from ._lms import LMSRegressor
from ._nlms import NLMSRegressor
from ._rls import RLSRegressor

__all__ = ["KalmanRegressor", "LMSRegressor", "NLMSRegressor", "RLSRegressor", "TwoSidedCusum"]
