"""From one line of CSV to a time and the detector's readings."""

import codecs
import csv
import datetime
import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

import pandas as pd

from .._words import listed
from ..detectors import BaseDetector
from ..io._cells import STATUS, TIME_NAME
from ..io._dates import parse_stamps
from ..report import sensors_of
from ._console import warn
from ._follow import MAX_LINE
from ._logs import match_count, match_names

_WORDS = {"": math.nan, "true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
_SECONDS |= {"excel": 86400, "days": 86400, "hours": 3600, "minutes": 60, "µs": 1e-6}
_SECONDS |= {"millis": 1e-3, "milliseconds": 1e-3}


class MalformedError(ValueError):
    """A line that is to be skipped."""


class Row(NamedTuple):
    """`stamp` is the time as the line gives it."""

    stamp: str | None
    time: pd.Timestamp | pd.Timedelta | None
    values: list[float]


class RowParser:
    """Parses the lines of one stream. `options` are those of read_log that suit a single line."""

    def __init__(self, detector: BaseDetector, options: dict[str, Any]) -> None:
        self.header: str | None = None
        self.dayfirst: bool | None = options.get("dayfirst")
        self._names, self._width = sensors_of(detector), detector.n_features_in_
        self._options = options
        self._encoding = options.get("encoding", "utf-8")
        given = options.get("delimiter")
        self._delimiters = "\t" if given in ("tab", "\\t") else given or ",;\t| "
        self._sentinels = {self._number(str(v)) for v in options.get("na_values", ())} - {None}
        self._fields: list[str] = []
        self._told: set[str] = set()
        self._check_options(given)

    def parse(self, line: bytes) -> Row | None:
        """The line's row; None for an empty line or a header."""
        if len(line) >= MAX_LINE:
            raise MalformedError("it is too long")
        text = line.decode(self._encoding, "replace").lstrip("\ufeff").strip("\r\n")
        if not text.strip() or text == self.header:
            return None
        if not self._fields and self._options.get("header") is False:
            self._do_without_header(text)
        if not self._fields:
            self._expect_header(text)
            return None
        try:
            return self._row(_split(text, self._delimiter))
        except MalformedError:
            if self._names and self.take_header(text):
                return None
            raise

    def take_header(self, text: str) -> bool:
        """If this line names the detector's columns, read the next lines by it."""
        for delimiter in self._delimiters:
            with suppress(MalformedError):
                fields = _split(text, delimiter)
                if self._is_header(fields):
                    self._arrange(fields, delimiter, self._time_columns(fields))
                    self.header = text
                    return True
        return False

    def _is_header(self, fields: list[str]) -> bool:
        if self._names:
            return len({*fields} & {*self._names}) >= len(self._names) / 2
        return len(fields) >= self._width and not self._numbers_in(fields)

    def _expect_header(self, text: str) -> None:
        if self.take_header(text):
            return
        if max(self._numbers_in(text.split(mark)) for mark in self._delimiters) > self._width / 2:
            raise ValueError(
                f"Rows came before any header with the model's columns ({listed(self._names)}). If "
                "the rows hold just these in order, after a time if any, pass header=False."
            )
        raise MalformedError("it is not a header with the model's columns")

    def _do_without_header(self, text: str) -> None:
        names = self._names or [f"column {k}" for k in range(self._width)]
        for delimiter in self._delimiters:
            if (extra := len(_split(text, delimiter)) - self._width) in (0, 1):
                timed = extra and self._options.get("time") is not False
                self._arrange([""] * extra + names, delimiter, [0] if timed else [])
                return
        raise MalformedError(f"it does not hold {self._width} readings, after a time if any")

    def _time_columns(self, fields: list[str]) -> list[int]:
        given = self._options.get("time")
        if given is not None:
            if unknown := [name for name in given or () if name not in fields]:
                raise ValueError(f"time={unknown[0]!r} is not among the columns {listed(fields)}.")
            return [fields.index(name) for name in given or ()]
        folded = [name.casefold() for name in fields]
        if "date" in folded and "time" in folded:
            return [folded.index("date"), folded.index("time")]
        named = [k for k, name in enumerate(fields) if TIME_NAME.fullmatch(name) or not (name or k)]
        return [k for k in named if fields[k] not in self._names][:1]

    def _arrange(self, fields: list[str], delimiter: str, times: list[int]) -> None:
        columns = [k for k, name in enumerate(fields) if k not in times and name]
        found = [fields[k] for k in columns]
        self._columns: list[int | None]
        if self._names:
            notes = match_names(found, self._names, "The header")
            self._columns = [fields.index(name) if name in found else None for name in self._names]
        else:
            notes, self._columns = [match_count(found, self._width, "the header")], [*columns]
        if not times and self._options.get("time") is not False:
            notes.append("has no time column (time='name'), so gaps will go unnoticed.")
        for note in notes:
            self._tell(f"input: {note}")
        self._fields, self._delimiter, self._times = fields, delimiter, times
        named = TIME_NAME.fullmatch(fields[times[0]].lower()) if times else None
        stated = next(filter(None, named.groups()), None) if named else None
        self._seconds = _SECONDS.get(self._options.get("time_unit") or stated or "s", 1)

    def _row(self, cells: list[str]) -> Row:
        expected = len(self._fields)
        if len(cells) < expected - (not self._fields[-1]) or any(cells[expected:]):
            raise MalformedError(f"it has {len(cells)} fields, not {expected}")
        values = [math.nan if k is None else self._reading(k, cells[k]) for k in self._columns]
        stamp = " ".join(cells[k] for k in self._times) if self._times else None
        return Row(stamp, None if stamp is None else self._time(stamp), values)

    def _reading(self, column: int, cell: str) -> float:
        name, value = self._fields[column], self._number(cell)
        if value is None:
            value = _WORDS.get(cell.casefold())
        if value is None:
            if not STATUS.fullmatch(cell) and cell not in self._options.get("na_values", ()):
                raise MalformedError(f"{name} is {cell[:40]!r}, which is not a number")
            self._tell(f"input: {name} holds status text, which is read as missing.")
            return math.nan
        if math.isinf(value):
            raise MalformedError(f"{name} is infinite")
        return math.nan if value in self._sentinels else value

    def _time(self, stamp: str) -> pd.Timestamp | pd.Timedelta:
        """The time that a stamp stands for."""
        pattern, number = self._options.get("time_format"), self._number(stamp)
        with suppress(ValueError, OverflowError):
            if pattern is not None:
                return pd.Timestamp(datetime.datetime.strptime(stamp, pattern)).as_unit("ns")
            if number is not None:
                return pd.Timedelta(round(number * self._seconds * 1e9))
            return pd.Timestamp(datetime.datetime.fromisoformat(stamp)).as_unit("ns")
        if pattern is None and (time := self._date(stamp)) is not pd.NaT:
            return time
        form = pattern or "in a known form; give --time-format"
        raise MalformedError(f"the time {stamp[:40]!r} is not {form}")

    def _date(self, stamp: str) -> pd.Timestamp:
        """A date as read_log reads it, or NaT. The first day past the 12th settles the order."""
        try:
            time = parse_stamps([stamp], self.dayfirst, self._options.get("timezone"))[0]
        except ValueError as error:
            if "dayfirst" not in str(error):
                return pd.NaT
            if self.dayfirst is None:  # the rest of the day would be skipped too
                raise
            raise MalformedError(str(error).rstrip(".")) from None
        found = re.search(r"(?<!\d)(\d\d?)[-./](\d\d?)[-./]\d{4}", stamp)
        if found and self.dayfirst is None and time is not pd.NaT:
            first, second = map(int, found.groups())
            self.dayfirst = None if first == second else first > 12
        return time

    def _number(self, cell: str) -> float | None:
        try:
            return float(cell if self._options.get("decimal") == "." else cell.replace(",", "."))
        except ValueError:
            return None

    def _numbers_in(self, cells: list[str]) -> int:
        return sum(self._number(cell) is not None for cell in cells)

    def _tell(self, note: str) -> None:
        if note not in self._told:
            self._told.add(note)
            warn(note)

    def _check_options(self, delimiter: str | None) -> None:
        if delimiter is not None and len(self._delimiters) != 1:
            raise ValueError(f"delimiter={delimiter!r} must be one character.")
        if (unit := self._options.get("time_unit", "s")) not in _SECONDS:
            raise ValueError(f"time_unit={unit!r} is not one of {listed(_SECONDS, 8)}.")
        try:
            lined = codecs.decode(b"\n", self._encoding, "replace") == "\n"
        except (LookupError, TypeError, ValueError):
            lined = False
        if not lined:
            raise ValueError(f"encoding={self._encoding!r} is unknown, or cannot be read by line.")


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return text.split()
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter))]
    except csv.Error:
        raise MalformedError("it is not a line of CSV") from None
