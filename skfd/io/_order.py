"""Putting rows in time order: direction, clock changes, steps back, repeats and resampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._limits import check_cells
from ._notes import Notes


@dataclass(frozen=True)
class Orderer:
    """The options that say what to do with rows out of order."""

    notes: Notes
    timezone: str | None
    unordered: str
    repeated: str

    def tidy(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows oldest first, one for each time."""
        frame = self.localize(self.oldest_first(frame))
        if (_steps(frame) < 0).any() and self.unordered != "keep":
            frame = self._sort(frame)
        return self._merge_repeats(frame)

    def oldest_first(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Reverse a log that has its newest row first."""
        steps = _steps(frame)
        if not runs_backwards(int(np.sum(steps < 0)), int(np.sum(steps > 0))):
            return frame
        self.notes.reversed = True
        return frame.iloc[::-1]

    def localize(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Apply the time zone. The order of the rows tells the two passes of a repeated hour."""
        index = frame.index
        if not self.timezone or not isinstance(index, pd.DatetimeIndex):
            return frame
        if index.tz is not None:
            return frame.tz_convert(self.timezone)
        summer = np.ones(len(index), dtype=bool)
        skipped = index.tz_localize(self.timezone, ambiguous=summer, nonexistent="NaT").isna()
        if skipped.any():
            raise _no_such_time(index[skipped][0], self.timezone)
        twice = np.flatnonzero(index.tz_localize(self.timezone, ambiguous="NaT").isna())
        placed = np.ones(len(index), dtype=bool)
        for year in index[twice].year.unique():
            rows = twice[index[twice].year == year]
            steps = np.diff(index.asi8[rows])
            turns = np.flatnonzero(steps < 0 if steps.any() else steps == 0)
            if len(turns) == 1:
                summer[rows[turns[0] + 1 :]] = False
            else:
                placed[rows] = False
                self.notes.dropped_rows += len(rows)
                self.notes.warn("dropped rows that can lie in either pass of a repeated hour")
        return frame[placed].tz_localize(self.timezone, ambiguous=summer[placed])

    def _sort(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Sort, unless that would shuffle two logs into each other."""
        if self.unordered != "sort":
            distinct = frame[~_is_copy(frame)]  # exports often overlap
            times, back = distinct.index.asi8, np.flatnonzero(_steps(distinct) < 0)
            firsts, lasts = times[np.r_[0, back + 1]], times[np.r_[back, -1]]
            order = np.argsort(firsts)
            if (firsts[order][1:] <= lasts[order][:-1]).any():
                raise ValueError(_steps_back(distinct.index, back))
        self.notes.sorted = True
        return frame.sort_index(kind="stable")

    def _merge_repeats(self, frame: pd.DataFrame) -> pd.DataFrame:
        again = np.r_[False, _steps(frame) == 0]
        if not again.any():
            return frame
        self.notes.repeated_times += int(again.sum())
        if self.repeated == "keep":
            return frame
        if self.repeated == "error":
            raise ValueError(
                f"{again.sum()} rows repeat a time, such as {frame.index[again][0]}. Pass "
                "repeated='last' (or 'first', 'mean', 'keep')."
            )
        self.notes.warn(f"rows that share a time were merged (repeated={self.repeated!r})")
        merged = _reduced(frame, np.cumsum(~again), self.repeated)
        return merged.set_axis(frame.index[~again])


def localize_next(local: int, timezone: str, last: int | None, hourly: bool) -> int:
    """A live log's next time in UTC. In a repeated hour it is the first to follow the `last`."""
    time = pd.Timestamp(local)
    passes = [time.tz_localize(timezone, summer, nonexistent="NaT") for summer in (True, False)]
    if passes[0] is pd.NaT:
        raise _no_such_time(time, timezone)
    early, late = sorted(int(candidate.value) for candidate in passes)
    # Rows may share a time, but in an hourly log the same hour comes once in each pass.
    repeats = early == last and not hourly
    return early if last is None or early > last or repeats else late


def runs_backwards(back: int, forward: int) -> bool:
    """Whether so many steps back and forward are those of a log with its newest row first."""
    return back > 3 * forward


def resample_rows(frame: pd.DataFrame, period: pd.Timedelta) -> pd.DataFrame:
    """Average over each period, stamped at its end so that no row knows the future."""
    if (_steps(frame) < 0).any():
        raise ValueError("resample cannot keep apart the logs that unordered='keep' leaves joined.")
    index = frame.index
    ticks = period_ends(index.asi8, period, utc_offset(index[0]) if len(index) else 0)
    ends = index + pd.to_timedelta(ticks - index.asi8, unit="ns")
    return _reduced(frame, ends.rename(index.name), "mean")


def period_ends(ticks: Any, period: pd.Timedelta, offset: int) -> Any:
    """Round nanoseconds up to whole periods on the local clock, as it stood when the log began."""
    return ticks + -(ticks + offset) % period.value


def utc_offset(time: pd.Timestamp | pd.Timedelta) -> int:
    """The nanoseconds by which a time's zone is ahead of UTC."""
    zoned = isinstance(time, pd.Timestamp) and time.tz is not None
    return pd.Timedelta(time.utcoffset()).value if zoned else 0


def hold_values(
    frame: pd.DataFrame, limit: pd.Timedelta, period: pd.Timedelta | None
) -> pd.DataFrame:
    """Carry each reading forward for at most `limit`, also into periods that have no row."""
    index = frame.index
    if period is not None:
        n_rows = (index[-1] - index[0]) // period + 1
        check_cells(n_rows, frame.shape[1] + 1, "Resample with a longer period.")
        grid = index[0] + pd.timedelta_range(0, periods=n_rows, freq=period)
        frame = frame.reindex(grid.rename(index.name))
    times, rows, held = frame.index.asi8, np.arange(len(frame)), {}
    for name, column in frame.items():
        last = np.maximum.accumulate(np.where(column.notna(), rows, 0))
        age = times - times[last]
        held[name] = (
            column.iloc[last].set_axis(frame.index).where((age >= 0) & (age <= limit.value))
        )
    frame = pd.DataFrame(held)
    return frame if period is None else frame.dropna(how="all")


def _no_such_time(time: pd.Timestamp, timezone: str) -> ValueError:
    return ValueError(
        f"The time {time} does not exist in timezone={timezone!r}. If the logger ignores daylight "
        "saving, give its offset, such as timezone='+01:00'."
    )


def _steps(frame: pd.DataFrame) -> np.ndarray:
    return np.diff(frame.index.asi8)


def _is_copy(frame: pd.DataFrame) -> np.ndarray:
    return pd.util.hash_pandas_object(frame).duplicated().to_numpy()


def _reduced(frame: pd.DataFrame, groups: Any, how: str) -> pd.DataFrame:
    """One row for each group. Text has no mean, so a label takes its last value."""
    text = [name for name, dtype in frame.dtypes.items() if dtype.kind != "f" and how == "mean"]
    reduced = frame.drop(columns=text).groupby(groups).agg(how)
    for name in text:
        reduced[name] = frame[name].groupby(groups).last()
    return reduced[frame.columns]


def _steps_back(index: pd.Index, back: np.ndarray) -> str:
    before, after = index[back[0]], index[back[0] + 1]
    local = isinstance(index, pd.DatetimeIndex) and index.tz is None
    clock_change = local and before - after <= pd.Timedelta(hours=1)
    return (
        f"The time steps back from {before} to {after} ({len(back)} such steps). "
        + ("If daylight saving ended, pass timezone='Europe/Berlin' or alike. " * clock_change)
        + "If logs were joined end to end, pass unordered='keep'; if the rows of one log are out "
        "of order, unordered='sort'."
    )
