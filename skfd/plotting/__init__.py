"""Plots of detections and of designs, in the manner of scikit-learn's Display classes."""

from .._extras import require

require("matplotlib", "plot")

from ._contributions import ContributionDisplay  # noqa: E402
from ._expected import ExpectedDisplay  # noqa: E402
from ._matrices import DiagnosabilityDisplay, FaultVectorDisplay  # noqa: E402
from ._roc import RocDisplay  # noqa: E402
from ._statistic import StatisticDisplay  # noqa: E402
from ._window_length import WindowLengthDisplay  # noqa: E402

__all__ = [
    "ContributionDisplay",
    "DiagnosabilityDisplay",
    "ExpectedDisplay",
    "FaultVectorDisplay",
    "RocDisplay",
    "StatisticDisplay",
    "WindowLengthDisplay",
]
