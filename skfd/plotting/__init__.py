"""Plots of detections and of designs, in the manner of scikit-learn's Display classes."""

from .._extras import require

require("matplotlib", "plot")

from ._contributions import ContributionDisplay  # noqa: E402
from ._statistic import StatisticDisplay  # noqa: E402

__all__ = [
    "ContributionDisplay",
    "StatisticDisplay",
]
