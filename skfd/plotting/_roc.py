"""Detections against false alarms."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter
from numpy.typing import ArrayLike

from .._typing import Floats
from ..analysis import roc_curve
from ._display import Display, healthy_label, line_style, unwrap
from ._text import add_legend
from ._timeline import per_row

_POINTS = 1000


class RocDisplay(Display):
    """Each fault's detection rate against the false-alarm rate, on a log axis.

    Parameters
    ----------
    curves : DataFrame
        A row per false-alarm rate and a column per fault, as from `skfd.analysis.roc_curve`.
    points : dict, optional
        For each fault, the (false-alarm rate, detection rate) at the detector's threshold.

    Attributes
    ----------
    ax_, figure_ : Axes, Figure
    lines_, points_ : list of Line2D
    """

    def __init__(
        self, curves: pd.DataFrame, *, points: Mapping[Any, tuple[float, float]] | None = None
    ) -> None:
        self.curves = curves
        self.points = points

    @classmethod
    def from_estimator(
        cls,
        detector: Any,
        X: ArrayLike,
        y: ArrayLike,
        *,
        groups: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the rates measured on a labelled log. Undecided rows raise no alarm."""
        detector, X = unwrap(detector, X)
        found = detector.diagnose(X, groups)
        labels = per_row("y", y, len(found))
        normal = healthy_label(labels, [detector.normal_label_])
        healthy = labels.isin([normal]).to_numpy()
        codes, faults = pd.factorize(labels[~healthy])
        if not healthy.any() or not len(faults):
            raise ValueError(
                f"A ROC curve needs healthy rows (labelled {normal!r}) and faulty ones, but y has "
                f"{healthy.sum()} and {np.sum(codes >= 0)}."
            )
        values = np.where(found["decided"], found["statistic"], -np.inf)
        alarm, quiet = found["alarm"].to_numpy(), np.sort(values[healthy])
        # The lowest thresholds that allow these numbers of false alarms.
        counts = np.unique(np.geomspace(1, len(quiet), _POINTS).round().astype(int))
        thresholds = np.r_[quiet[::-1], -np.inf][counts]
        curves, points = {}, {}
        for k, fault in enumerate(faults):
            rows = np.flatnonzero(~healthy)[codes == k]
            curves[fault] = _share_above(values[rows], thresholds)
            points[fault] = (float(alarm[healthy].mean()), float(alarm[rows].mean()))
        rates = pd.Index(counts / len(quiet), name="false_alarm_rate")
        return cls(pd.DataFrame(curves, rates), points=points).plot(ax)

    @classmethod
    def from_theory(
        cls, detector: Any, *, magnitude: Any = 1.0, ax: Axes | None = None, **options: Any
    ) -> Self:
        """Plot `skfd.analysis.roc_curve(detector, magnitude, **options)`."""
        return cls(roc_curve(unwrap(detector)[0], magnitude, **options)).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw. A point with no false alarms sits on the left edge."""
        curves, points = self.curves.sort_index(), self.points or {}
        rates = curves.index.to_numpy(dtype=float)
        lowest = rates[rates > 0].min(initial=0.1)
        ax = self._axes(ax, 8, 4.8)
        self.lines_, self.points_ = [], []
        for k, (fault, curve) in enumerate(curves.items()):
            self.lines_ += ax.plot(rates, curve.to_numpy(), **line_style(k))
            if fault in points:
                rate, detected = points[fault]
                color = self.lines_[-1].get_color()
                self.points_ += ax.plot(max(rate, lowest), detected, "o", c=color, clip_on=False)
        diagonal = np.geomspace(lowest, 1, 100)
        (chance,) = ax.plot(diagonal, diagonal, color="0.75", linewidth=1, zorder=1)
        ax.set(xscale="log", xlim=(lowest, 1), ylim=(-0.02, 1.02))
        ax.set(xlabel="false-alarm rate", ylabel="detection rate")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
        entries = [*zip(self.lines_, curves.columns, strict=True), (chance, "chance")]
        add_legend(ax, entries + [(point, "at the threshold") for point in self.points_[:1]])
        return self


def _share_above(values: Floats, thresholds: Floats) -> Floats:
    return 1 - np.searchsorted(np.sort(values), thresholds, side="right") / len(values)
