"""Machines, gaps and lost rows in a live log: the rules of `_layout.py`, one row at a time."""

import datetime
import math
import warnings
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..windows import GAP_STEPS, RECENT_STEPS
from ._layout import REPEATED_SHARE, REPEATED_STAMPS
from ._machines import LONG_STRETCH
from ._time import Clock, grid_is_exact, is_double, is_time, time_candidates

NEW_RUN, NEXT_ROW, AFTER_LOST_ROW = range(3)  # how a row relates to the last one of its group
MOST_GROUPS = 1000  # remembered at a time; this bounds the memory if every batch is a new group


class Place(NamedTuple):
    """A row's group and time, and what the rows of all groups up to it have shown.

    `steps` are some forward steps in time, and `repeats` counts the zero steps among the first.
    `stretch` counts this group's rows on end, `era` the long stretches that have ended, and
    `skips` the rows whose time was not an integer one above that of the row before.
    """

    group: Any = None
    unit: str | None = None
    time: float | None = None
    steps: tuple[float, ...] = ()
    repeats: int = 0
    stretch: int = 0
    era: int = 0
    skips: int = 0


_START = Place()


def advance(
    places: dict[Any, Place], time: Any, group: Any, clock: Clock | None
) -> tuple[int, Place]:
    """How a row relates to the last one of its group, and its place. Nothing is changed.

    `places` holds that of each group's last row, the latest last. `clock` is the training log's.
    """
    if isinstance(time, tuple):
        time, group = _split(time, group, clock)
    if group is not None:
        group = _plain(group)
    unit, now = (None, None) if time is None else _read_time(time)
    above = next(reversed(places.values()), _START)
    last_group, last_unit, last, steps, repeats, stretch, era, skips = above
    if not (unit == last_unit == "rows" and now == last + 1):  # type: ignore[operator]
        skips += 1
    before: Place | None = above
    if group != last_group:
        before, era, stretch = places.get(group), era + (stretch >= LONG_STRETCH), 0
        full = before is None and len(places) == MOST_GROUPS
        if full and next(iter(places.values())).stretch == 1:
            warnings.warn(
                f"More than {MOST_GROUPS:,} groups take turns, and a monitor remembers no more, so "
                "their runs never grow. Share the groups among several monitors.",
                stacklevel=3,
            )

    if before is None or before is _START:
        link = NEW_RUN
    elif before.era != era and (now is None or before.time is None or before.skips == skips):
        link = NEW_RUN  # no time shows that the group carries on after the long stretch
    elif unit is None or now is None or before.time is None:
        link = NEXT_ROW
    elif (unit == "seconds") != (before.unit == "seconds"):
        raise ValueError(f"The time {time!r} is of another kind than that of the row before.")
    else:
        step = 1 if before.skips == skips else now - before.time
        step = step / 1e9 if unit == "seconds" else step
        applies = clock is not None and _applies(clock, unit, steps)
        young = len(steps) < RECENT_STEPS
        if step > 0 and (young or not applies):
            steps = (*steps[1 - RECENT_STEPS :], step)
            applies = clock is not None and _applies(clock, unit, steps)
            if young and len(steps) == RECENT_STEPS:
                _check_first_steps(clock, applies, unit, steps, repeats)
        elif young and step == 0:
            repeats += 1
        usual = clock.sampling.step if clock and applies else _median(steps)
        link = NEXT_ROW if 0 <= step <= GAP_STEPS * usual else NEW_RUN
        if step > usual and is_double(step, usual) and grid_is_exact(clock, unit == "rows", usual):
            link = AFTER_LOST_ROW
    return link, Place._make((group, unit, now, steps, repeats, stretch + 1, era, skips))


def remember(places: dict[Any, Place], place: Place) -> tuple[Any, ...]:
    """Make `place` the latest, and return the groups that were forgotten to make room."""
    places.pop(place.group, None)
    places[place.group] = place
    return (places.pop(next(iter(places))).group,) if len(places) > MOST_GROUPS else ()


def _applies(clock: Clock, unit: str, steps: tuple[float, ...]) -> bool:
    """Whether the training log's period holds for such times. Integers may be row numbers."""
    integers = unit == "rows"
    if integers and clock.unit == "numbers" and _median(steps) != 1:
        unit = "numbers"
    return clock.applies_to(unit, integers)


def _check_first_steps(
    usual: Clock | None, applies: bool, unit: str, steps: tuple[float, ...], repeats: int
) -> None:
    """Warn of repeated times, and of another period than in training."""
    if repeats >= REPEATED_SHARE * (repeats + len(steps)):
        warnings.warn(REPEATED_STAMPS, stacklevel=4)
    clock = Clock.of("numbers" if unit == "rows" and _median(steps) != 1 else unit, np.array(steps))
    if usual and clock and not usual.agrees_with(clock, applies):
        warnings.warn(
            f"Rows arrive at a period of {clock.sampling.step:.6g}, but the detector was fitted at "
            f"a period of {usual.sampling.step:.6g}. Its decisions will be wrong.",
            stacklevel=4,
        )


def _median(steps: tuple[float, ...]) -> float:
    return sorted(steps)[(len(steps) - 1) // 2] if steps else 0


def _split(label: tuple[Any, ...], group: Any, clock: Clock | None) -> tuple[Any, Any]:
    """The time in a label from a MultiIndex, and the rest of it joined to the group."""
    units = [_unit(part) for part in label]
    level = time_candidates(units, clock)[-1]
    return label[level] if units[level] else None, (*label[:level], *label[level + 1 :], group)


def _unit(label: Any) -> str | None:
    try:
        return _read_time(label)[0] if label is not None and is_time(label) else None
    except ValueError:
        return None


def _plain(group: Any) -> Any:
    """A group as a value that compares simply and can be saved. All missing values are one."""
    if isinstance(group, tuple):
        return tuple(map(_plain, group))
    if pd.isna(group):
        return None
    return group if isinstance(group, str | Real) else str(group)


def _read_time(time: Any) -> tuple[str, float]:
    """The unit, as a `Clock` names it, and the time: in nanoseconds if the unit is seconds."""
    if isinstance(time, pd.Timestamp | pd.Timedelta):
        return "seconds", time.value
    if isinstance(time, float | int):
        return "numbers" if isinstance(time, float) else "rows", time
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return _read_time(pd.Timedelta(time))
    if isinstance(time, Real):
        return ("rows", int(time)) if isinstance(time, Integral) else ("numbers", float(time))
    if time is pd.NaT:
        return "seconds", math.nan
    try:
        if isinstance(time, str):
            time = datetime.datetime.fromisoformat(time)
        return _read_time(time.start_time if isinstance(time, pd.Period) else pd.Timestamp(time))
    except (TypeError, ValueError):
        raise ValueError(f"The time {time!r} is no timestamp, ISO 8601 text or number.") from None
