"""From the readings of a live log to its rows, as `_order` makes them of a whole log.

Readings that share a time are merged, then averaged over periods, then held.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ._notes import Notes
from ._options import Options
from ._order import period_ends, runs_backwards, utc_offset
from ._stream import Reading

_STEPS_BACK = 5  # in a row; a clock that is set back makes one
_MOST_LATE = 100  # readings in a row, of the long form, that come after those of later times
_JUDGED_ROWS = 50  # after which readings that never share a time are refused
_ALIGNED = 0.1  # share of rows that must hold most sensors, as in a whole log
BACKWARDS = (
    "The time runs backwards, with the newest row first, and a live log must have it last. "
    "`skfd predict` reads such a file."
)


@dataclass(frozen=True)
class LiveRow:
    """A row for the detector. `line` and `stamp` are those of its last reading.

    `counts` holds the number of readings in each mean, `given` the sensors that had a cell, and
    `after_skip` says that a line before it was lost.
    """

    line: int
    stamp: str | None
    time: int | None
    values: list[float]
    after_skip: bool
    counts: list[int] | None = None
    given: list[int] | None = None
    machine: str | None = None


class Gatherer:
    """`repeats` says that rows are known to share times, so that each must wait for the next."""

    def __init__(self, options: Options, repeats: bool, notes: Notes) -> None:
        self._options, self._repeats, self._notes = options, repeats, notes
        self._moment: LiveRow | None = None  # the readings of the latest time
        self._period: LiveRow | None = None  # the mean of the latest period
        self._held: LiveRow | None = None  # each sensor's last reading
        self._held_at: list[int] = []
        self._offset: int | None = None
        self._latest: int | None = None
        self._previous: int | None = None
        self._back = self._forward = self._back_in_a_row = self._late = self._late_in_a_row = 0
        self._partial = self._aligned = 0

    def add(self, reading: Reading, line: int, after_skip: bool) -> list[LiveRow]:
        """Take a line's readings, and give the rows that they complete."""
        given = None if reading.given is None else list(reading.given)
        row = LiveRow(
            line,
            reading.stamp,
            reading.time,
            reading.values,
            after_skip,
            None,
            given,
            reading.machine,
        )
        if row.time is None:
            return [row]
        if not self._is_in_time(row.time, partial=given is not None):
            return []
        how = self._options.repeated
        if row.time == self._latest and how != "keep":
            self._merge(row, how)
            return []
        rows = self._close_moment()
        self._moment, self._latest = row, row.time
        if self._period and self._period.time != self._end_of(row.time):
            rows += self._close_period()
        return rows

    def pause(self) -> list[LiveRow]:
        """No more lines are at hand: give the rows that are unlikely to grow."""
        row = self._moment
        if (
            row is None
            or self._repeats
            or (row.given is not None and len(row.given) < len(row.values))
        ):
            return []
        rows = self._close_moment()
        return rows + (
            self._close_period() if self._period and self._period.time == row.time else []
        )

    def finish(self) -> list[LiveRow]:
        """The log has ended: give all that is left."""
        return self._close_moment() + self._close_period()

    def check_order(self) -> None:
        """Refuse a log that ended before its order could be judged."""
        if self._back > 1 and runs_backwards(self._back, self._forward):
            raise ValueError(BACKWARDS)
        if self._late > 1 and 3 * self._late > self._forward:
            raise _grouped_by_tag()
        if self._partial > 1:
            self._check_aligned()

    def state(self) -> dict[str, Any]:
        """The rows that are not yet whole, for `resume`."""
        rows = {"moment": self._moment, "period": self._period, "held": self._held}
        plain = {name: row and asdict(row) for name, row in rows.items()}
        return plain | {"held_at": self._held_at, "offset": self._offset, "latest": self._latest}

    def resume(self, state: dict[str, Any]) -> None:
        """Carry on from a `state`."""
        rows = (state[name] and LiveRow(**state[name]) for name in ("moment", "period", "held"))
        self._moment, self._period, self._held = rows
        self._held_at, self._offset = list(state["held_at"]), state["offset"]
        self._latest = state["latest"]

    def _is_in_time(self, time: int, partial: bool) -> bool:
        """Follow the order of the times. A single reading that comes late has lost its row."""
        if self._previous is not None and time != self._previous:
            back = time < self._previous
            self._back, self._forward = self._back + back, self._forward + (not back)
            self._back_in_a_row = (self._back_in_a_row + 1) * back
            if self._back_in_a_row >= _STEPS_BACK:
                raise ValueError(BACKWARDS)
        self._previous = time
        if self._latest is None or time >= self._latest:
            self._late_in_a_row = 0
            return True
        if not partial:
            self._notes.warn("the time steps back, and windows start afresh there")
            return True
        self._late, self._late_in_a_row = self._late + 1, self._late_in_a_row + 1
        if self._late_in_a_row >= _MOST_LATE:
            raise _grouped_by_tag()
        self._notes.warn("readings that came after those of a later time were left out")
        return False

    def _merge(self, row: LiveRow, how: str) -> None:
        old = self._moment
        again = old is None or row.given is None or bool({*row.given} & {*(old.given or ())})
        if again and how == "error":
            raise ValueError(f"Line {row.line} repeats the time {row.stamp}. Pass repeated='last'.")
        self._repeats |= again
        if old is None:
            self._notes.warn("a row was left out, since one of the same time had been decided")
            return
        if again:
            self._notes.warn(f"rows that share a time were merged (repeated={how!r})")
        self._moment = _combined(old, row, how)

    def _close_moment(self) -> list[LiveRow]:
        row, self._moment = self._moment, None
        if row is None or row.time is None:
            return []
        if self._options.period is not None:
            row = replace(row, time=self._end_of(row.time), counts=None)
            self._period = _combined(self._period, row, "mean") if self._period else row
            return []
        if row.given is not None and self._options.limit is None:
            self._partial += 1
            self._aligned += 2 * len(row.given) > len(row.values)
            if self._partial == _JUDGED_ROWS:
                self._check_aligned()
        return list(self._with_held(row))

    def _close_period(self) -> list[LiveRow]:
        row, self._period = self._period, None
        return list(self._with_held(row)) if row else []

    def _end_of(self, time: int) -> int:
        if self._offset is None:
            self._offset = utc_offset(pd.Timestamp(time, tz=self._options.timezone))
        return int(period_ends(time, self._options.period, self._offset))

    def _with_held(self, row: LiveRow) -> Iterator[LiveRow]:
        """The row with its gaps filled, after a row for each empty period that can be filled."""
        period, limit = self._options.period, self._options.limit
        if limit is None or row.time is None:
            yield row
            return
        old = self._held
        if old and old.time is not None and period is not None:
            end = min(row.time, max(self._held_at) + limit.value + 1)
            for time in range(old.time + period.value, end, period.value):
                yield from self._still_valid(replace(old, time=time, after_skip=False), limit)
        fresh = ~np.isnan(row.values)
        self._held_at = np.where(fresh, row.time, self._held_at or row.time).tolist()
        self._held = replace(_combined(old, row, "last"), after_skip=row.after_skip) if old else row
        yield from self._still_valid(self._held, limit)

    def _still_valid(self, row: LiveRow, limit: pd.Timedelta) -> Iterator[LiveRow]:
        age = (row.time or 0) - np.array(self._held_at)
        values = np.where((age >= 0) & (age <= limit.value), row.values, np.nan)
        if self._options.period is None or not np.isnan(values).all():
            yield replace(row, values=values.tolist())

    def _check_aligned(self) -> None:
        if self._aligned < _ALIGNED * self._partial:
            raise ValueError(
                "Hardly any time has readings of most of the model's columns. If they are logged "
                "at different times, give the model's period, such as resample='1min', and for "
                "those logged on change only, hold='1h' or alike. If the rows are grouped by "
                "tag, use `skfd predict`."
            )


def _combined(old: LiveRow, new: LiveRow, how: str) -> LiveRow:
    """Each sensor's first, last or mean reading, where NaN is none."""
    before, after, counts = np.array(old.values), np.array(new.values), None
    if how == "mean":
        weights = np.array(old.counts or ~np.isnan(before), dtype=np.int64)
        counts = weights + ~np.isnan(after)
        both = before + (after - before) / np.maximum(counts, 1)
    else:
        both = before if how == "first" else after
    values = np.where(np.isnan(before), after, np.where(np.isnan(after), before, both))
    whole = old.given is None or new.given is None
    return replace(
        new,
        values=values.tolist(),
        after_skip=old.after_skip or new.after_skip,
        counts=None if counts is None else counts.tolist(),
        given=None if whole else sorted({*(old.given or ()), *(new.given or ())}),
    )


def _grouped_by_tag() -> ValueError:
    return ValueError(
        "The time goes back for each tag, and a live log must be in the order of time. "
        "`skfd predict` reads such a file."
    )
