"""Putting rows in time order: direction, clock changes, steps back, repeats and resampling."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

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
        if np.sum(steps < 0) <= 3 * np.sum(steps > 0):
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
            raise ValueError(
                f"The time {index[skipped][0]} does not exist in timezone={self.timezone!r}. If "
                "the logger ignores daylight saving, give its offset, such as timezone='+01:00'."
            )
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
        merged = frame.groupby(np.cumsum(~again)).agg(_reducers(frame, self.repeated))
        return merged.set_axis(frame.index[~again])


def resample_rows(frame: pd.DataFrame, period: pd.Timedelta) -> pd.DataFrame:
    """Average over each period, stamped at its end so that no row knows the future."""
    if (_steps(frame) < 0).any():
        raise ValueError("resample cannot keep apart the logs that unordered='keep' leaves joined.")
    index = frame.index
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None and len(index):
        # Whole periods on the local clock, as it stood when the log began.
        offset = index[0].utcoffset()
        ends = ((index.tz_convert("UTC") + offset).ceil(period) - offset).tz_convert(index.tz)
    else:
        ends = index.ceil(period)
    return frame.groupby(ends).agg(_reducers(frame, "mean"))


def hold_values(
    frame: pd.DataFrame, limit: pd.Timedelta, period: pd.Timedelta | None
) -> pd.DataFrame:
    """Carry each reading forward for at most `limit`, also into periods that have no row."""
    index = frame.index
    if period is not None:
        n_rows = (index[-1] - index[0]) // period + 1
        if n_rows * frame.shape[1] > 5e8:
            raise ValueError(f"Resampling would make {n_rows:,} rows. Choose a longer period.")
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


def _steps(frame: pd.DataFrame) -> np.ndarray:
    return np.diff(frame.index.asi8)


def _is_copy(frame: pd.DataFrame) -> np.ndarray:
    return pd.util.hash_pandas_object(frame).duplicated().to_numpy()


def _reducers(frame: pd.DataFrame, how: str) -> dict[str, str]:
    """Text has no mean, so a label takes its last value."""
    text = "last" if how == "mean" else how
    return {name: how if dtype.kind == "f" else text for name, dtype in frame.dtypes.items()}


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
