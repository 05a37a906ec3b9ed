"""What a log's index says about time: its period, its gaps, and whether it is in order."""

import datetime
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Bools, Floats
from ..windows import Sampling, mark_gaps, recent_steps

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Clock:
    """A log's sampling, and whether its index counts "seconds", "numbers" or "rows"."""

    unit: str
    sampling: Sampling

    def __str__(self) -> str:
        return self.say(self.sampling.step)

    def say(self, step: float) -> str:
        return f"{step:.6g}" + (" s" if self.unit == "seconds" else "")

    def applies_to(self, unit: str, integers: bool) -> bool:
        """Whether times in `unit` can be held against it. Row numbers tell nothing of a period."""
        return integers if self.unit == "rows" else self.unit == unit


def read_index(
    index: pd.Index, seams: Bools, usual: Clock | None, training: bool
) -> tuple[Bools, Clock | None, str | None]:
    """Add the index's own seams, and return them with its clock and what is wrong with its order.

    A gap is measured against the `usual` clock or, without one that applies, against the log's own
    steps: all of them in `training`, and otherwise those up to each row.
    """
    if isinstance(index, pd.MultiIndex):
        seams = seams | (np.diff(index.codes[:-1], axis=1) != 0).any(axis=0)
        index = index.get_level_values(-1)
    index = as_times(index)
    if (unit_and_steps := _steps(index)) is None:
        return seams, None, None
    unit, steps = unit_and_steps
    disorder, sampling = _disorder(steps, seams), Sampling.of(steps[~seams])
    clock = Clock(unit, sampling) if sampling else None
    step: Any = sampling.step if sampling else 0
    if usual and usual.applies_to(unit, types.is_integer_dtype(index.dtype)):
        step = usual.sampling.step
        if (
            clock
            and not disorder
            and np.sum(~seams) >= 10
            and not clock.sampling.agrees_with(usual.sampling)
        ):
            raise ValueError(
                f"This log has a sampling period of {clock}, but the detector was fitted at a "
                f"period of {usual}. Resample the log, or fit on logs with its period."
            )
    elif not training:
        step = recent_steps(np.where(seams, 0, steps))
    seams = seams | mark_gaps(steps, step)
    if clock and not disorder:
        _check_one_period(steps[~seams], clock, training)
    return seams, clock, disorder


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


def _steps(index: pd.Index) -> tuple[str, Floats] | None:
    """The index's unit and its steps from row to row; None if it does not tell time."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return "seconds", (index[1:] - index[:-1]).to_numpy() / np.timedelta64(1, "s")
    if types.is_integer_dtype(index.dtype) and not index.hasnans:
        steps = np.diff(index.to_numpy(np.int64)).astype(np.float64)
        return "rows" if not len(steps) or np.mean(np.abs(steps) == 1) > 0.5 else "numbers", steps
    if types.is_numeric_dtype(index.dtype):
        return "numbers", np.diff(index.to_numpy(np.float64, na_value=np.nan))
    return None


def _check_one_period(steps: Floats, clock: Clock, training: bool) -> None:
    """Speak up if stretches of a hundred rows differ in their period."""
    periods = steps[: len(steps) // 100 * 100].reshape(-1, 100).mean(axis=1)
    if len(periods) and periods.max() > 1.7 * periods.min():
        message = (
            f"This log's sampling period changes, between {clock.say(periods.min())} and "
            f"{clock.say(periods.max())}, and a detector knows only one. Resample the log."
        )
        if training:
            raise ValueError(message)
        warnings.warn(message, stacklevel=6)


def _disorder(steps: Floats, seams: Bools) -> str | None:
    """Say what is wrong with the order of the rows, if anything is."""
    within = steps[~seams]
    back = np.mean(within < 0) if len(within) >= 5 else 0
    if back > 0.9:
        return "The rows run backwards in time, newest first. Reverse them: X.sort_index()."
    if back > 0.3 or (len(steps) >= 20 and seams.mean() > 0.3 and np.mean(steps < 0) > 0.4):
        return (
            f"The rows look shuffled: the index steps back at {np.mean(steps < 0):.0%} of them, "
            "and a window needs rows in time order. Split with shuffle=False or ContiguousKFold "
            "(train_test_split shuffles by default). If time does not matter, set window_length=1."
        )
    return None
