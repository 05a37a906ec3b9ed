"""What a log's index says about time: its unit, its period, and which rows were lost."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Bools, Floats
from ..windows import Sampling, mark_gaps

TIME_NAME = re.compile(r"\s*(t|time|timestamp|date|datetime|index)\b", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_UNITS = (1, 1e-9, 1e-6, 1e-3, 60, 3600, 86400)  # seconds, in what plain numbers may count time
_JITTER = 0.25  # of a step; a stamp this far off the grid still has only one place on it
_STRAYS = 0.02  # the share of steps that may be off an exact grid, as around restarts
_EVEN = 1.5  # 90% quantile over median of the intervals between double steps; 3.3 if at random
_FEWEST_INTERVALS = 6  # fewer random intervals look even too often
_FEWEST_TIMES = 10  # a level with no more integers than this numbers machines, not instants


@dataclass(frozen=True)
class Clock:
    """A log's sampling, and whether its index counts "seconds", "numbers" or "rows".

    On an `exact` grid, a step of twice the usual one means a lost row.
    """

    unit: str
    sampling: Sampling
    exact: bool = False

    @classmethod
    def of(cls, unit: str, steps: Floats) -> "Clock | None":
        """Estimate from the steps between neighbouring rows; None if time never advances."""
        sampling = Sampling.of(steps)
        return cls(unit, sampling, _is_exact(steps, sampling.step)) if sampling else None

    @classmethod
    def of_model(cls, model: Any) -> "Clock | None":
        """The clock of a model that states its sampling period."""
        dt = getattr(model, "dt", None)
        return cls("seconds", Sampling(dt, dt), exact=True) if dt else None

    def __str__(self) -> str:
        return self.say(self.sampling.step)

    def say(self, step: float) -> str:
        return f"{step:.6g}" + (" s" if self.unit == "seconds" else "")

    def applies_to(self, unit: str, integers: bool) -> bool:
        """Whether times in `unit` can be held against it. Row numbers tell nothing of a period."""
        return integers if self.unit == "rows" else self.unit == unit

    def agrees_with(self, other: "Clock", same_unit: bool) -> bool:
        """Whether the periods are the same; for clocks of two kinds, in any of the usual units."""
        if same_unit:
            return self.sampling.agrees_with(other.sampling)
        if "rows" in (self.unit, other.unit):
            return True
        stamps, numbers = (self, other) if self.unit == "seconds" else (other, self)
        step, period = numbers.sampling.step, numbers.sampling.period
        return any(stamps.sampling.agrees_with(Sampling(step * k, period * k)) for k in _UNITS)


def is_single(steps: Floats, usual_step: float) -> Bools:
    """Mark the steps that are the usual one, up to jitter."""
    return np.abs(steps - usual_step) < _JITTER * usual_step


def is_double(steps: Any, usual_step: Any) -> Any:
    """Mark the steps that are twice the usual one."""
    return abs(steps - 2 * usual_step) < _JITTER * usual_step


def grid_is_exact(clock: Clock | None, integers: bool, usual_step: Any) -> Any:
    """Whether a double step means a lost row, in a log that the training `clock` may not fit.

    With nothing known from training, it does unless the usual step is a power of ten. That may
    be the stamps' resolution, and then rounding makes double steps too.
    """
    if clock and (clock.unit != "rows" or integers):
        return clock.exact
    return integers or ~np.isclose(usual_step / 10 ** np.round(np.log10(usual_step)), 1)


def _is_exact(steps: Floats, usual_step: float) -> bool:
    """Whether the rows lie on a grid, apart from some that were lost.

    Stamps that are rounded to the grid show double steps as well, but at even intervals: each
    time that the rounding errors have added up to a step.
    """
    if steps.max() - steps.min() < _JITTER * usual_step:
        return True
    steps = steps[~mark_gaps(steps, usual_step)]
    double = is_double(steps, usual_step)
    if np.mean(double | is_single(steps, usual_step)) < 1 - _STRAYS:
        return False
    intervals = np.diff(np.flatnonzero(double))
    if len(intervals) < _FEWEST_INTERVALS:
        return True
    return bool(np.quantile(intervals, 0.9) > _EVEN * np.median(intervals))


def is_time(label: Any) -> bool:
    """Whether a row's label can be its time: any but a text that is no ISO 8601 date."""
    return not isinstance(label, str) or bool(_ISO_DATE.match(label))


def as_times(index: pd.Index) -> pd.Index:
    """The index as pandas' own time stamps or durations, if it holds any in another form."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or types.is_numeric_dtype(
        index.dtype
    ):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    first = next(iter(index.dropna()[:1]), None)
    with suppress(TypeError, ValueError):
        if isinstance(first, datetime.timedelta):
            return pd.to_timedelta(index.astype(object))
        if isinstance(first, datetime.date) or (isinstance(first, str) and is_time(first)):
            return pd.to_datetime(index.astype(object), utc=True, format="ISO8601")
    return index


def unit_of(times: pd.Index) -> str | None:
    """What the result of `as_times` counts, taking integers for rows; None if it is no time."""
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        return "seconds"
    if types.is_integer_dtype(times.dtype) and not times.hasnans:
        return "rows"
    return "numbers" if types.is_numeric_dtype(times.dtype) else None


def time_level(index: pd.Index, usual: Clock | None = None) -> int:
    """Which level of an index is the time. The others tell the machine.

    It is the last that can be, unless the kind of time in training or a level's name points to
    another, or it holds integers that look like machine numbers beside an earlier level.
    """
    if not isinstance(index, pd.MultiIndex):
        return 0
    units = [unit_of(as_times(level)) for level in index.levels]
    levels = time_candidates(units, usual)
    named = [k for k in levels if TIME_NAME.match(str(index.names[k]))]
    if units[last := levels[-1]] != "rows" or last in named or len(levels) == 1:
        return last
    counts = {k: len(pd.unique(index.codes[k])) for k in levels}
    finest = max(levels[::-1], key=counts.__getitem__)
    if units[finest] == "rows" and finest not in named:
        return finest if counts[last] <= _FEWEST_TIMES < counts[finest] / counts[last] else last
    return finest


def time_candidates(units: Sequence[str | None], usual: Clock | None) -> list[int]:
    """Of levels with these units, those that may be the time; at least the last."""
    timed = [k for k, unit in enumerate(units) if unit]
    alike = [k for k in timed if usual and usual.unit != "rows" and units[k] == usual.unit]
    return alike or timed or [len(units) - 1]
