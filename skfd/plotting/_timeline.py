"""Rows along a time axis: where each lies, which follow on, and which are worth drawing."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from pandas.api import types

from .._typing import Bools, Floats, Ints
from ..logs import Succession, time_level
from ..windows import Sampling, mark_gaps
from ._text import name_ticks, write

_UNITS = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))
_STATED_UNIT = re.compile(
    r"(?:^|[ _/]+(?:in[ _])?|\s*[(\[]\s*)"
    r"(?:[nuµμm]?s|m?secs?|millis|(?:milli)?seconds?|min(?:ute)?s?|h|hrs?|hours?|d|days?)\s*[)\]]?$",
    re.IGNORECASE,
)
_MOST_NAMED_LOGS = 25


@dataclass(frozen=True)
class Timeline:
    """Each row's place `x`, the usual `step` between rows, and the rows that start a run.

    `times` is the index that `x` stands for. If that ever steps back, it is None, `x` counts
    rows, and `logs` names the first row of each group.
    """

    x: Floats
    step: float
    starts: Bools
    label: str
    times: pd.Index | None
    logs: dict[int, str]

    @classmethod
    def of(cls, index: pd.Index, groups: ArrayLike | None) -> "Timeline":
        if not len(index):
            raise ValueError("There are no rows to plot.")
        level = time_level(index)
        keys = [index.get_level_values(k) for k in range(index.nlevels) if k != level]
        if groups is not None:
            keys.append(pd.Index(per_row("groups", groups, len(index))))
        starts = np.arange(len(index)) == 0
        for key in keys:
            starts[1:] |= np.diff(key.factorize()[0]) != 0
        named = keys and starts.sum() <= _MOST_NAMED_LOGS
        firsts = np.flatnonzero(starts).tolist() if named else []
        logs = {row: ", ".join(str(key[row]) for key in keys) for row in firsts}
        times = index.get_level_values(level)
        times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
        x, label = _places(times)
        steps = np.diff(x)
        sampling = Sampling.of(steps[~starts[1:]])
        step = sampling.step if sampling else 1.0
        starts[1:] |= mark_gaps(steps, step)
        if np.isfinite(x).all() and (steps >= 0).all():
            return cls(x, step, starts, label, times, {})
        return cls(np.arange(len(x), dtype=float), 1.0, starts, "row", None, logs)

    @property
    def limits(self) -> tuple[float, float]:
        return self.x[0] - self.step / 2, self.x[-1] + self.step / 2

    def columns(self, count: int) -> Ints:
        """Which of `count` equal columns each row falls in."""
        low, high = self.limits
        return ((self.x - low) * (count / (high - low))).astype(np.intp).clip(0, count - 1)

    def format(self, ax: Axes) -> None:
        """Give the axes their limits, ticks and label."""
        if isinstance(self.times, pd.DatetimeIndex):
            ax.xaxis_date(self.times.tz)
            locator = dates.AutoDateLocator(self.times.tz, minticks=3, maxticks=9)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, self.times.tz))
        elif self.logs:
            name_ticks(ax.xaxis, self.logs.values(), list(self.logs), rotation=-40, ha="left")
            for text in ax.get_xticklabels():
                text.set(rotation_mode="anchor", fontsize="small")
        ax.set_xlim(self.limits)
        write([ax.xaxis.label], ["rows of each log" if self.logs else self.label])


def by_machine(table: pd.DataFrame, groups: Any, y: Any = None) -> tuple[pd.DataFrame, Any, Any]:
    """The three with each machine's rows together, if several are interleaved."""
    if table.empty or (groups is None and table.index.nlevels == 1):
        return table, groups, y
    order, _ = Succession.of(len(table), table.index, groups).logs()
    groups, y = (
        None if values is None else per_row(name, values, len(table)).iloc[order]
        for name, values in (("groups", groups), ("y", y))
    )
    return table.iloc[order], groups, y


def per_row(name: str, values: ArrayLike, n_rows: int) -> pd.Series:
    """`values` by position, checked to be one for each row."""
    if np.shape(values) != (n_rows,):
        raise ValueError(
            f"{name} has shape {np.shape(values)}, but must hold one value for each of the "
            f"{n_rows} rows."
        )
    return pd.Series(values).reset_index(drop=True)


def firsts_of(keys: Ints) -> Ints:
    """Where each stretch of equal keys begins."""
    return np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]][: len(keys)])


def extremes(rows: Ints, columns: Ints, values: Floats) -> Ints:
    """Of `rows`, the first, last, lowest and highest in each column."""
    if not len(rows):
        return rows
    columns, values = columns[rows], values[rows]
    firsts = firsts_of(columns)
    counts = np.diff(np.r_[firsts, len(rows)])
    kept = [firsts, firsts + counts - 1]
    for extreme in (np.minimum, np.maximum):
        hits = np.flatnonzero(values == np.repeat(extreme.reduceat(values, firsts), counts))
        kept.append(hits[firsts_of(columns[hits])])
    return rows[np.unique(np.concatenate(kept))]


def _places(times: pd.Index) -> tuple[Floats, str]:
    """An index as numbers for the axis, and that axis's label."""
    name = "time" if times.name is None else str(times.name)
    if isinstance(times, pd.DatetimeIndex):
        if times.tz is None:
            return dates.date2num(times.to_numpy()), name
        return dates.date2num(times.tz_convert(None).to_numpy()), f"{name} ({times.tz})"
    if isinstance(times, pd.TimedeltaIndex):
        seconds = times.total_seconds()
        span = seconds.max() - seconds.min()
        unit, size = next((pair for pair in _UNITS if span >= 3 * pair[1]), _UNITS[-1])
        return seconds.to_numpy() / size, f"{_STATED_UNIT.sub('', name) or 'time'} ({unit})"
    if types.is_numeric_dtype(times):
        counts_rows = times.name is None and types.is_integer_dtype(times)
        return times.to_numpy(dtype=float, na_value=np.nan), "row" if counts_rows else name
    return np.arange(len(times), dtype=float), "row"
