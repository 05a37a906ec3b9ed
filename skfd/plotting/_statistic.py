"""The test statistic over time."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from .._parameters import check_choice
from .._typing import Bools, Floats, Ints
from ._display import COLORS, MARKERS, Display, healthy_label, unwrap
from ._text import add_legend, write
from ._timeline import Timeline, by_machine, extremes, firsts_of, per_row

_COLUMNS = 2000  # at least the pixels across a figure
_Entries = list[tuple[Artist, Any]]


class StatisticDisplay(Display):
    """The statistic and its threshold over time, with alarms marked and true faults shaded.

    Parameters
    ----------
    diagnosis : DataFrame
        The result of a detector's `diagnose`.
    y : array of shape (n_rows,), optional
        The true labels.
    groups : array of shape (n_rows,), optional
        The line breaks wherever this changes, as it does at gaps in the index.
    normal_label : label, optional
        The healthy label in `y`. By default that of the rows without an alarm.

    Attributes
    ----------
    ax_, figure_ : Axes, Figure
    line_, threshold_ : Line2D
    alarms_ : list of Line2D
        The markers of each predicted label, or of all if there are more than six.
    spans_ : list of PolyCollection
        The shading of the true faults, likewise.
    """

    def __init__(
        self,
        diagnosis: pd.DataFrame,
        y: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        normal_label: Any = None,
    ) -> None:
        self.diagnosis = diagnosis
        self.y = y
        self.groups = groups
        self.normal_label = normal_label

    @classmethod
    def from_estimator(
        cls,
        detector: Any,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        ax: Axes | None = None,
        yscale: str = "auto",
    ) -> Self:
        """Diagnose `X` with a fitted detector, and plot the result."""
        detector, X = unwrap(detector, X)
        diagnosis, normal = detector.diagnose(X, groups), None
        if y is not None:
            normal = healthy_label(per_row("y", y, len(diagnosis)), [detector.normal_label_])
        return cls(diagnosis, y, groups=groups, normal_label=normal).plot(ax, yscale=yscale)

    def plot(self, ax: Axes | None = None, *, yscale: str = "auto") -> Self:
        """Draw. `yscale` is "linear", "log", or "auto": log if the peak is over 10 thresholds."""
        check_choice("yscale", yscale, "auto", "linear", "log")
        table, groups, y = by_machine(self.diagnosis, self.groups, self.y)
        time = Timeline.of(table.index, groups)
        values, limit = (table[name].to_numpy(dtype=float) for name in ("statistic", "threshold"))
        alarm = table["alarm"].to_numpy(dtype=bool)
        shown = table["decided"].to_numpy(dtype=bool) & ~np.isnan(values)
        values = values.clip(max=10 * values[np.isfinite(values)].max(initial=limit.max()))
        predicted = _rows_by_label(table["label"], alarm)
        true = _true_faults(y, table["label"][~alarm], len(table), self.normal_label)
        labels = list(dict.fromkeys([*true, *predicted]))
        styles = (
            {label: k for k, label in enumerate(labels)} if len(labels) <= len(MARKERS) else None
        )

        ax = self._axes(ax, 10, 3.8)
        time.format(ax)
        columns = time.columns(_COLUMNS)
        self.line_ = _trace(ax, time, columns, values, shown)
        steps = np.r_[firsts_of(limit), len(limit) - 1]
        (self.threshold_,) = ax.step(
            np.r_[time.limits[0], time.x[steps[1:-1]], time.limits[1]],
            limit[steps],
            "k--",
            where="post",
            linewidth=1,
            zorder=4,
        )
        entries: _Entries = [(self.line_, "statistic"), (self.threshold_, "threshold")]
        if styles is None and predicted:
            predicted = {None: np.flatnonzero(alarm)}
        self.alarms_ = []
        for label, rows in predicted.items():
            k, rows = styles[label] if styles else 0, extremes(rows, columns, values)
            self.alarms_ += ax.plot(
                time.x[rows], values[rows], MARKERS[k], color=COLORS[k], ms=3.5, mew=0
            )
            plain = styles is None or (len(labels) == 1 and not isinstance(label, str))
            entries.append((self.alarms_[-1], "alarm" if plain else f"alarm: {label}"))
        entries += self._shade(time, columns, true, styles)
        _scale(ax, values[shown], limit, yscale)
        ax.set_ylabel("test statistic")
        add_legend(ax, entries)
        return self

    def _shade(
        self, time: Timeline, columns: Ints, true: dict[Any, Ints], styles: dict[Any, int] | None
    ) -> _Entries:
        """Shade each true fault: in its own colour, or if there are many, grey and named."""
        ax, runs = self.ax_, np.cumsum(time.starts)
        self.spans_: list[PolyCollection] = []
        names = []
        for label, rows in true.items():
            apart = (np.diff(rows) > 1) | (np.diff(runs[rows]) > 0)
            cuts = np.flatnonzero(apart & (np.diff(columns[rows]) > 1))
            lefts = time.x[rows[np.r_[0, cuts + 1]]] - time.step / 2
            rights = time.x[rows[np.r_[cuts, -1]]] + time.step / 2
            color = COLORS[styles[label]] if styles else "0.4"
            boxes = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in zip(lefts, rights, strict=True)]
            spans = PolyCollection(
                boxes, color=color, alpha=0.16, zorder=0, transform=ax.get_xaxis_transform()
            )
            ax.add_collection(spans, autolim=False)
            self.spans_.append(spans)
            widest = (rights - lefts).argmax()
            names.append(((lefts[widest] + rights[widest]) / 2, label))
        if styles or not true:
            return [(s, f"true: {label}") for s, label in zip(self.spans_, true, strict=True)]
        room, kept = np.ptp(time.limits) / 45, dict[float, Any]()
        for x, label in names:
            if all(abs(x - other) > room for other in kept):
                kept[x] = label
        style: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "rotation": 90 if any(len(str(label)) > 2 for label in kept.values()) else 0,
        }
        texts = [ax.text(x, 0.99, "", ha="center", va="top", size=8, **style) for x in kept]
        write(texts, kept.values())
        return [(self.spans_[0], "true fault")]


def _true_faults(y: Any, quiet: pd.Series, n_rows: int, normal: Any) -> dict[Any, Ints]:
    """The rows of each fault in `y`. `quiet` holds the predicted labels of rows with no alarm."""
    if y is None:
        return {}
    y = per_row("y", y, n_rows)
    normal = healthy_label(y, quiet.iloc[:1]) if normal is None else normal
    return _rows_by_label(y, (y.notna() & ~y.isin([normal])).to_numpy())


def _rows_by_label(labels: pd.Series, chosen: Bools) -> dict[Any, Ints]:
    rows = np.flatnonzero(chosen)
    codes, names = pd.factorize(labels.iloc[rows])
    return {name: rows[codes == k] for k, name in enumerate(names)}


def _trace(ax: Axes, time: Timeline, columns: Ints, values: Floats, shown: Bools) -> Line2D:
    """Draw the line, broken at gaps and undecided rows. A row left on its own gets a dot."""
    rows = extremes(np.flatnonzero(shown), columns, values)
    apart = np.diff(np.cumsum(time.starts | ~shown)[rows]) > 0
    # Within a column, breaking across dropped rows would hide the range that they fill.
    cuts = 1 + np.flatnonzero(apart & ((np.diff(columns[rows]) > 0) | (np.diff(rows) == 1)))
    x, y = (np.insert(v[rows], cuts, np.nan) for v in (time.x, values))
    empty = np.r_[True, np.isnan(y), True]
    alone = np.flatnonzero(empty[:-2] & empty[2:]).tolist()
    marker = "." if alone else ""
    return ax.plot(x, y, color="0.45", lw=0.7, marker=marker, ms=3, markevery=alone or None)[0]


def _scale(ax: Axes, values: Floats, limit: Floats, yscale: str) -> None:
    """Show every peak. A log axis leaves out the dips towards zero, which say nothing."""
    low, high = limit.min(), values.max(initial=limit.max())
    if low > 0 and (yscale == "log" or (yscale == "auto" and high > 10 * low)):
        bottom = np.clip(np.quantile(values, 0.005) if len(values) else 0, low / 100, low / 2)
        ax.set_ylim(float(bottom), high * (high / bottom) ** 0.05)
        ax.set_yscale("log")
    else:
        ax.set_ylim(values.min(initial=0), 1.08 * high or 1)
