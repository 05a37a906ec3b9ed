"""The sensors that explain the alarms."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from .._parameters import check_choice, check_count
from ._display import COLORS, Display, unwrap
from ._text import name_ticks
from ._timeline import Timeline, by_machine, firsts_of, per_row


class ContributionDisplay(Display):
    """The sensors that contribute most to the alarms, or to all rows if there is no alarm.

    Parameters
    ----------
    contributions : DataFrame
        The result of a detector's `contributions`.
    alarm : bool array of shape (n_rows,), optional
        The rows to rank the sensors on.
    groups : array of shape (n_rows,), optional
        Names the logs on the time axis.

    Attributes
    ----------
    ax_, figure_ : Axes, Figure
    shares_ : Series
        The sensors drawn, largest first, each with its share of the summed contributions.
    bars_ : BarContainer, for `kind="total"`
    image_ : AxesImage, for `kind="time"`
    """

    def __init__(
        self,
        contributions: pd.DataFrame,
        alarm: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> None:
        self.contributions = contributions
        self.alarm = alarm
        self.groups = groups

    @classmethod
    def from_estimator(
        cls,
        detector: Any,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
        ax: Axes | None = None,
        kind: str = "total",
        top: int = 10,
    ) -> Self:
        """Explain a fitted detector's alarms on `X`, and plot the result. `y` is ignored."""
        detector, X = unwrap(detector, X)
        alarm = detector.diagnose(X, groups)["alarm"]
        display = cls(detector.contributions(X, groups), alarm, groups=groups)
        return display.plot(ax, kind=kind, top=top)

    def plot(self, ax: Axes | None = None, *, kind: str = "total", top: int = 10) -> Self:
        """Draw the `top` sensors: as bars for `kind="total"`, as a heat map for "time"."""
        check_choice("kind", kind, "total", "time")
        check_count("top", top, 1)
        table = self.contributions
        if table.empty:
            raise ValueError("There are no rows to plot.")
        alarm = np.zeros(len(table), dtype=bool)
        if self.alarm is not None:
            alarm = per_row("alarm", self.alarm, len(table)).to_numpy(dtype=bool)
        rows = alarm if alarm.any() else slice(None)
        totals = np.array([np.nansum(c.to_numpy(dtype=float)[rows]) for _, c in table.items()])
        order = np.argsort(-totals, kind="stable")[:top]
        self.shares_ = pd.Series(totals[order] / (totals.sum() or 1), table.columns[order])

        ax = self._axes(ax, 7 if kind == "total" else 10, 1.4 + 0.24 * len(order))
        if kind == "total":
            count = int(alarm.sum())
            self._bars(f"{count:,} alarm{'s' * (count > 1)}" if count else "all rows")
        else:
            self._heat_map(table.iloc[:, order])
        name_ticks(ax.yaxis, self.shares_.index)
        ax.tick_params(axis="y", length=0)
        if len(order) < table.shape[1]:
            ax.set_ylabel(f"top {len(order)} of {table.shape[1]}")
        return self

    def _bars(self, over: str) -> None:
        ax, shares = self.ax_, self.shares_.to_numpy()
        self.bars_ = ax.barh(np.arange(len(shares)), shares, height=0.7, color=COLORS[1])
        ax.bar_label(self.bars_, [f"{share:.1%}" for share in shares], padding=3, size="small")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set(xlim=(0, 1.15 * shares[0] or 1), ylim=(len(shares) - 0.4, -0.6))
        ax.set_xlabel(f"share of contributions, over {over}")

    def _heat_map(self, table: pd.DataFrame) -> None:
        """Each cell holds its rows' peak, and is wider than a pixel, so that none is lost."""
        table, groups, _ = by_machine(table, self.groups)
        ax, time = self.ax_, Timeline.of(table.index, groups)
        count = max(int(ax.bbox.width / 2.5), 1)
        columns = time.columns(count)
        firsts = firsts_of(columns)
        peaks = np.fmax.reduceat(table.to_numpy(dtype=float), firsts)
        # A cell without a row repeats the nearest row's cell, unless it lies in a gap.
        centres = np.linspace(*time.limits, 2 * count + 1)[1::2]
        nearest = np.interp(centres, time.x, np.arange(len(table))).round().astype(np.intp)
        after = np.searchsorted(time.x, centres).clip(max=len(table) - 1)
        cells = peaks[np.searchsorted(columns[firsts], columns[nearest])]
        cells[time.starts[after] & (np.abs(centres - time.x[nearest]) > time.step / 2)] = np.nan
        cells[columns[firsts]] = peaks
        self.image_ = ax.imshow(
            cells.T.clip(min=1),
            cmap="cividis",
            norm=LogNorm(1, cells[np.isfinite(cells)].max(initial=100)),
            aspect="auto",
            interpolation="nearest",
            origin="upper",
            extent=(*time.limits, table.shape[1] - 0.5, -0.5),
        )
        ax.grid(False)
        time.format(ax)
        ax.figure.colorbar(self.image_, ax=ax, label="contribution", pad=0.02)
