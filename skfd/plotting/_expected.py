"""Sensors' readings against what they should have been."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._extras import require
from .._typing import Floats
from ._display import COLORS, Display, unwrap
from ._text import write
from ._timeline import Timeline, by_machine, extremes, firsts_of

_SIGMAS = 3  # the band's half-width, which holds nearly every healthy reading
_COLUMNS = 900  # about the pixels across a plot; more points than that show nothing more
_MOST = 6


class ExpectedDisplay(Display):
    """Each sensor's readings over time, with its expected value and the band about that.

    Parameters
    ----------
    measured, expected : DataFrame
        A column per sensor to show, on the same index.
    spread : DataFrame, optional
        The standard deviation of a healthy reading about `expected`. The band is three of them.
    groups : array of shape (n_rows,), optional
        The lines break wherever this changes, as they do at gaps in the index.

    Attributes
    ----------
    axes_ : list of Axes
        One per sensor; `ax_` is the first.
    figure_ : Figure
    """

    def __init__(
        self,
        measured: pd.DataFrame,
        expected: pd.DataFrame,
        spread: pd.DataFrame | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> None:
        self.measured = measured
        self.expected = expected
        self.spread = spread
        self.groups = groups

    @classmethod
    def from_estimator(
        cls,
        detector: Any,
        X: ArrayLike,
        sensors: Sequence[Any] | None = None,
        *,
        groups: ArrayLike | None = None,
        axes: Sequence[Axes] | None = None,
    ) -> Self:
        """Plot some `sensors` of X: by default up to six, of those that are furthest off."""
        detector, X = unwrap(detector, X)
        log = detector._read(X, groups)
        found, names = detector._expect(log), detector._columns_of(log)
        measured, expected, spread = (
            pd.DataFrame(log.layout.restore(values), log.index, names)
            for values in (log.values, found.expected, found.band)
        )
        if sensors is None:
            off = np.log1p(((measured - expected) / spread) ** 2).mean().dropna()
            sensors = off.nlargest(_MOST).index if len(off) else names[:_MOST]
        sensors = [sensors] if isinstance(sensors, str) else list(sensors)
        if unknown := [name for name in sensors if name not in names]:
            raise ValueError(f"sensors names {unknown}, but the columns are {names}.")
        return cls(measured[sensors], expected[sensors], spread[sensors], groups=groups).plot(axes)

    def plot(self, axes: Sequence[Axes] | None = None) -> Self:
        """Draw, in one of `axes` for each sensor."""
        count = self.measured.shape[1]
        if axes is None:
            pyplot = require("matplotlib.pyplot", "plot")
            figure = pyplot.figure(figsize=(10, 0.9 + 1.6 * count), layout="constrained")
            axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
        self.axes_ = list(axes)
        if len(self.axes_) != count:
            raise ValueError(f"There are {count} sensors to show, but {len(self.axes_)} axes.")
        spread = self.measured * np.nan if self.spread is None else self.spread
        joined = np.hstack([self.measured, self.expected, _SIGMAS * spread])
        table, groups, _ = by_machine(pd.DataFrame(joined, self.measured.index), self.groups)
        time = Timeline.of(table.index, groups)
        for k, ax in reversed(list(enumerate(self.axes_))):
            self._axes(ax, 0, 0)
            _draw(ax, time, *table.to_numpy()[:, k::count].T)
            write([ax.set_title("", loc="left", size="medium")], [self.measured.columns[k]], 44)
            time.format(ax)
            ax.label_outer()
        self.ax_.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            frameon=False,
            fontsize="small",
            borderpad=0,
        )
        return self


def _draw(ax: Axes, time: Timeline, measured: Floats, expected: Floats, band: Floats) -> None:
    columns = time.columns(_COLUMNS)

    def line(values: Floats, **style: Any) -> None:
        rows = extremes(np.flatnonzero(~np.isnan(values)), columns, values)
        breaks = np.diff(np.cumsum(time.starts | np.isnan(values))[rows]) > 0
        cuts = 1 + np.flatnonzero(breaks & (np.diff(columns[rows]) > 1))
        lone = len(cuts) > len(rows) / 2  # a rare reading has no neighbour to draw a line to
        x, y = (np.insert(each[rows], cuts, np.nan) for each in (time.x, values))
        ax.plot(x, y, "." if lone else "-", lw=0.9, **style)

    line(measured, color=COLORS[0], label="measured")
    if not np.isnan(expected).all():
        line(expected, color=COLORS[1], label="expected")
    limits, firsts = ax.get_ylim(), firsts_of(columns)
    low, high = np.fmin.reduceat(expected - band, firsts), np.fmax.reduceat(expected + band, firsts)
    gaps = 1 + np.flatnonzero(time.starts[firsts[1:]] & (np.diff(columns[firsts]) > 1))
    x, low, high = (np.insert(each, gaps, np.nan) for each in (time.x[firsts], low, high))
    ax.fill_between(x, low, high, color=COLORS[1], alpha=0.2, lw=0)
    if not np.isnan(band).all():  # a few unsure rows must not flatten all the others
        usual = float(np.nanmedian(band))
        ax.set_ylim(limits[0] - usual, limits[1] + usual)
