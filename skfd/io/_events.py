"""Labels for a log's rows, from a table of periods such as a maintenance log."""

import datetime
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from .._typing import Bools
from .._words import listed, moment
from ..logs import as_table, as_times, with_time_index
from ._cells import clean, machine_name
from ._files import read_table
from ._notes import Notes, few
from ._numbers import NumberReader
from ._options import Conventions, Options
from ._times import TimeReader

IGNORE = "ignore"
_NAMES = {
    "start": r"start|begin|from|since|onset",
    "end": r"end|stop|finish|to|until",
    "label": r"label|fault|failure|event|class|cause|description",
}
_ZONED = re.compile(r"\d:\d\d.*(Z|[+-]\d\d:?\d\d|[+-]\d\d|\b[A-Z]{3,4})\s*$")
_DAY = pd.Timedelta(days=1) - pd.Timedelta(1, "us")


def label_rows(
    X: pd.DataFrame,
    events: pd.DataFrame | str | os.PathLike[str],
    *,
    normal_label: Any = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
) -> pd.Series:
    """Return a label for each row of X, from a table of the periods in which something was wrong.

    Parameters
    ----------
    X : DataFrame
        A log, with its time as the index or as the index's last level.
    events : DataFrame, or the path of a file that `read_log` could open
        Its columns are `start`, `end` and `label`, and for a fleet perhaps one named as the index's
        first level. Both ends count, and an end that is only a date takes in that day. An empty end
        has not come yet. The label "ignore" marks a period as neither healthy nor faulty.
    normal_label : optional
        For the rows outside all events. By default "normal", or 0 if the labels are numbers.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    timezone : str, optional
        The zone of whichever times name none, the events' or the log's.

    Returns
    -------
    Series
        On X's index, and NaN in the periods to ignore: drop those rows before `fit`.

    Examples
    --------
    >>> X = pd.DataFrame({"flow": range(4)}, pd.date_range("2024-03-01", periods=4))
    >>> events = pd.DataFrame({"start": ["2024-03-02"], "end": ["2024-03-03"], "label": "clog"})
    >>> label_rows(X, events).tolist()
    ['normal', 'clog', 'clog', 'normal']
    """
    table = as_table(X)
    index = (
        with_time_index(table).index if isinstance(table, pd.DataFrame) else pd.RangeIndex(len(X))
    )
    periods = Events.of(events, normal_label, dayfirst, timezone)
    labels = periods.label(index)
    periods.warn_of_others(periods.matching(index))
    return labels.set_axis(getattr(table, "index", index))


@dataclass(frozen=True)
class Events:
    """A `table` with the columns start, end and label, and whatever others it came with."""

    table: pd.DataFrame
    normal: Any
    dayfirst: bool | None
    timezone: str | None

    @classmethod
    def of(cls, events: Any, normal: Any, dayfirst: bool | None, timezone: str | None) -> Self:
        """Read a table or a file, and find its three columns."""
        if isinstance(events, str | os.PathLike):
            path = Path(events).expanduser()
            events = read_table(path, Options(), list(_NAMES), Notes())
        table = pd.DataFrame(as_table(events)).dropna(how="all").reset_index(drop=True)
        table = table.rename(columns={_column(table, role): role for role in _NAMES})
        for role in "start", "label":
            if (empty := table[role].isna()).any():
                raise ValueError(f"Event {empty.argmax() + 1} has no {role}.")
        labels = [clean(label) if isinstance(label, str) else label for label in table["label"]]
        faults = [label for label in labels if str(label).casefold() != IGNORE]
        numbered = bool(faults) and all(re.fullmatch(r"-?\d+(\.0)?", str(each)) for each in faults)
        numbered &= normal is None or bool(re.fullmatch(r"-?\d+", str(normal)))
        convert = (lambda label: int(float(label))) if numbered else str
        labels = [convert(label) if label in faults else None for label in labels]
        normal = (
            (0 if numbered else "normal")
            if normal is None
            else convert(normal)
            if numbered
            else normal
        )
        return cls(table.assign(label=pd.Series(labels, dtype=object)), normal, dayfirst, timezone)

    def label(self, index: pd.Index) -> pd.Series:
        """A label per row. Where one event ends as the next starts, the row is the later one's."""
        labels = np.full(len(index), self.normal, dtype=object)
        periods = self.periods(index)
        self._check_overlaps(periods, index)
        for k in periods.assign(last=periods["label"].isna()).sort_values(["last", "start"]).index:
            labels[self.rows(periods, k, index)] = periods["label"][k]
        return pd.Series(labels.tolist(), index, name="label")

    def matching(self, index: pd.Index) -> set[int]:
        """The events that have any of these rows."""
        periods = self.periods(index)
        return {k for k in periods.index if self.rows(periods, k, index).any()}

    def warn_of_others(self, matched: set[int]) -> None:
        """Name the events that are not among the `matched`."""
        if others := [self._name(k) for k in self.table.index if k not in matched]:
            warnings.warn(f"No row lies in {listed(others, 5)}.", stacklevel=3)

    def periods(self, index: pd.Index) -> pd.DataFrame:
        """The table with its starts and ends as values of the index's last level."""
        times, n = as_times(index.get_level_values(-1)), len(self.table)
        cells = pd.Series([*self.table["start"], *self.table["end"]], dtype=object)
        given = cells.dropna()
        if not n:
            return self.table
        read = self._stamps if isinstance(times, pd.DatetimeIndex) else _elapsed
        found = pd.Series(read(given, times), given.index).reindex(cells.index)
        if (unread := found.isna() & cells.notna()).any():
            raise ValueError(
                f"Event {unread.argmax() % n + 1} has the time {cells[unread.argmax()]!r}, which "
                f"is not like those in the log, such as {moment(times[0])!r}."
            )
        start, end = found[:n], found[n:].set_axis(self.table.index)
        if isinstance(times, pd.DatetimeIndex):
            end = end.mask(self.table["end"].map(_is_date), end + _DAY)
        if (backwards := end < start).any():
            raise ValueError(f"The end lies before the start in {self._name(backwards.argmax())}.")
        return self.table.assign(start=start, end=end.fillna(start.clip(lower=times.max())))

    def rows(self, periods: pd.DataFrame, k: int, index: pd.Index) -> Bools:
        """Mark the rows of event k."""
        times = as_times(index.get_level_values(-1))
        inside = (times >= periods["start"][k]) & (times <= periods["end"][k])
        if (machine := self._machine(k, index)) is not None:
            codes, names = pd.factorize(index.get_level_values(0))
            inside &= (names.map(machine_name) == machine)[codes]
        return np.asarray(inside)

    def _machine(self, k: int, index: pd.Index) -> str | None:
        """The machine that event k is about, or None if it is about all."""
        column = next((c for c in (index.names[0], "machine") if c in self.table), None)
        named = index.nlevels > 1 and column is not None and pd.notna(self.table[column][k])
        return machine_name(self.table[column][k]) if named else None

    def _stamps(self, cells: pd.Series, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        texts = cells.map(
            lambda cell: cell.isoformat() if hasattr(cell, "isoformat") else str(cell)
        )
        if (words := ~texts.str.contains(r"\d")).any():
            return pd.DatetimeIndex([times[0]] * len(texts)).where(~words)
        zoned = texts.map(lambda text: bool(_ZONED.search(text)))
        if self.timezone is None and zoned.nunique() > 1:
            raise ValueError(
                f"The events mix times with a zone, such as {texts[zoned].iloc[0]!r}, and without, "
                f"such as {texts[~zoned].iloc[0]!r}. Name the latter's, as in "
                "timezone='Europe/Berlin'."
            )
        if self.timezone is None and zoned.any() != (times.tz is not None):
            first, second = ("events'", "log's")[:: 1 if zoned.any() else -1]
            raise ValueError(
                f"The {first} times have a time zone, and the {second} have none. Name the "
                "latter's, as in timezone='Europe/Berlin'."
            )
        options, notes = (
            Options(dayfirst=self.dayfirst, timezone=self.timezone),
            Notes(dayfirst=self.dayfirst),
        )
        parts = []
        for has_zone, own in texts.groupby(zoned):
            reader = TimeReader(
                options, Conventions(), notes, NumberReader(options, Conventions(), notes)
            )
            stamps = reader.read(own.to_frame("start and end"), ["start and end"])
            if not isinstance(stamps, pd.DatetimeIndex):
                stamps = pd.DatetimeIndex([pd.NaT] * len(own))
            if stamps.tz is None and (has_zone or times.tz is not None):
                stamps = stamps.tz_localize(
                    "UTC" if has_zone else self.timezone, True, "shift_forward"
                )
            if stamps.tz is not None:
                stamps = (
                    stamps.tz_convert(times.tz)
                    if times.tz
                    else stamps.tz_convert(self.timezone).tz_localize(None)
                )
            parts.append(pd.Series(stamps, own.index))
        return pd.DatetimeIndex(pd.concat(parts).sort_index())

    def _check_overlaps(self, periods: pd.DataFrame, index: pd.Index) -> None:
        """Refuse two faults at once, since a row has one label, and name any other overlap."""
        start, end = (periods[column].to_numpy() for column in ("start", "end"))
        for i, j in np.argwhere(np.triu((start[:, None] < end) & (start < end[:, None]), 1)):
            machines = {self._machine(k, index) for k in (i, j)} - {None}
            if len(machines) > 1:
                continue
            message = f"The periods of {self._name(i)} and {self._name(j)} overlap"
            if len({*periods["label"][[i, j]]} - {None}) > 1:
                raise ValueError(
                    f"{message}, and a row has only one label. Shorten one, or give the shared "
                    f"period a label of its own, such as {IGNORE!r}."
                )
            warnings.warn(f"{message}.", stacklevel=4)

    def _name(self, k: int) -> str:
        start, end, label = self.table.loc[k, ["start", "end", "label"]]
        span = f"from {start} on" if pd.isna(end) else f"{start} to {end}"
        return f"event {k + 1} ({IGNORE if label is None else label}, {span})"


def _column(table: pd.DataFrame, role: str) -> Any:
    """The column named for `role`: exactly, or else by its first word."""
    names = {column: clean(column).casefold() for column in table.columns}
    for pattern in role, *(rf"{word}(?:[\W_].*|time|date)?" for word in _NAMES[role].split("|")):
        if found := [column for column, name in names.items() if re.fullmatch(pattern, name)]:
            if len(found) > 1:
                raise ValueError(f"The events have several {role} columns: {few(found)}. Keep one.")
            return found[0]
    raise ValueError(
        f"The events need the columns start, end and label, but have {few(table.columns, 8)}."
    )


def _is_date(cell: Any) -> bool:
    """Whether a cell names a day, and no time of it."""
    if isinstance(cell, str):
        return ":" not in cell and not re.search(r"\dT\d|\d{9}", cell)
    return type(cell) is datetime.date


def _elapsed(cells: pd.Series, times: pd.Index) -> pd.Index:
    """Plain numbers or, for a log that counts its time from a start, seconds or lengths of time."""
    numbers = pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce")
    if not isinstance(times, pd.TimedeltaIndex):
        return pd.Index(numbers)
    lengths = pd.to_timedelta(cells.astype(str).where(numbers.isna()), errors="coerce")
    return pd.Index(lengths.astype("m8[ns]").fillna(pd.to_timedelta(numbers, "s")))
