"""From rows to decisions. Internal, but for what `skfd` exports: the other names may change."""

from ._chain import Chain, Decisions, FrozenColumns
from ._isolation import MIN_WINDOWS, AngleIsolator, Isolator, LikelihoodIsolator
from ._residuals import Innovations, WindowResiduals, parity_projection
from ._thresholds import tail_quantile

__all__ = [
    "MIN_WINDOWS",
    "AngleIsolator",
    "Chain",
    "Decisions",
    "FrozenColumns",
    "Innovations",
    "Isolator",
    "LikelihoodIsolator",
    "WindowResiduals",
    "parity_projection",
    "tail_quantile",
]
