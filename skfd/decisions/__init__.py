"""From rows to decisions. Internal, but for what `skfd` exports: the other names may change."""

from ._accumulators import Accumulator, Cusum, Ewma, IntervalSums
from ._chain import Chain, Decisions, FrozenColumns
from ._isolation import MIN_WINDOWS, AngleIsolator, Isolator, LikelihoodIsolator
from ._residuals import Innovations, WindowResiduals, parity_projection
from ._thresholds import calibrate_accumulator, tail_quantile

__all__ = [
    "MIN_WINDOWS",
    "Accumulator",
    "AngleIsolator",
    "Chain",
    "Cusum",
    "Decisions",
    "Ewma",
    "FrozenColumns",
    "Innovations",
    "IntervalSums",
    "Isolator",
    "LikelihoodIsolator",
    "WindowResiduals",
    "calibrate_accumulator",
    "parity_projection",
    "tail_quantile",
]
