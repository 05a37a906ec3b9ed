"""From the columns that tell the time to an index, or to the time of one row."""

import re
from collections.abc import Sequence
from functools import cache
from operator import add
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ._cells import TIME_NAME, is_unnamed
from ._dates import DAY, NAT, SECOND, DateReader, from_parts
from ._notes import AmbiguousError, Notes, few
from ._numbers import NumberReader
from ._options import NANOSECONDS, Conventions, Options
from ._stamps import StampReader, parse_uniform
from ._time_columns import PARTS, clock_digits, is_compact, kind, part_named

Cells: TypeAlias = pd.Series | list[str]

_EXCEL_START = pd.Timestamp("1899-12-30").value
_EXCEL_DAYS = (30_000, 60_000)  # 1982 to 2064
_UNIX_TIMES = (9e17, 4e18)  # nanoseconds; 1998 to 2096
_LONGEST_LOG = 6e17  # nanoseconds; nobody logs for 19 years on end
_DIGITS = ("hhmmss", "hhmm")
_ASSUMED = "s (assumed)"


class TimeReader:
    """Reads the times of one log. `settle` gives each column its role, and `ticks` reads cells."""

    def __init__(
        self, options: Options, known: Conventions, notes: Notes, numbers: NumberReader
    ) -> None:
        self.options, self.known, self.notes, self.numbers = options, known, notes, numbers
        self.text = StampReader(DateReader(notes, options.dayfirst), options.timezone)
        self.roles: dict[str, str] = {}
        self.elapsed = False

    def read(self, table: pd.DataFrame, names: Sequence[str]) -> pd.Index:
        """One time for each row; NaT for a row that has none."""
        index = self._index(table, names)
        if (unread := index.isna()).any():
            example = " ".join(map(str, table[list(names)].iloc[unread.argmax()]))
            if unread.mean() > 0.5:
                raise ValueError(self.complaint(example))
            self.notes.dropped_rows += int(unread.sum())
            self.notes.warn(
                f"dropped {unread.sum()} rows with no readable time, such as {few([example])}"
            )
        unnamed = is_unnamed(names[0]) or len(names) > 1
        return index.as_unit("ns").rename("time" if unnamed else names[0])

    def complaint(self, example: str) -> str:
        """Why a time cannot be read, and the cure."""
        names, pattern = few(self.roles), self.options.time_format
        if pattern:
            return (
                f"time_format={pattern!r} does not fit the times in {names}, such as "
                f"{few([example])}. Correct the pattern, or leave it out."
            )
        return (
            f"Column {names} holds {few([example])}, which is no known form of time. Give the "
            "form, such as time_format='%d.%m.%Y %H:%M', or another column (time='name'), or "
            "time=False."
        )

    def settle(self, table: pd.DataFrame, names: Sequence[str]) -> None:
        """Decide from some rows what each column holds."""
        self.roles, unit = {}, self.options.time_unit
        self.text.zoned = None
        self.text.dates.usual = (
            self.known.dayfirst if self.known.suits(self.notes.delimiter) else None
        )
        self.notes.time_unit = None
        kinds = {name: kind(table[name]) for name in names}
        numbered = len(names) > 2 and set(kinds.values()) == {"other"}
        for position, name in enumerate(names):
            column, part = table[name], part_named(name) if len(names) > 1 else None
            if kinds[name] != "other" and not (part and position and kinds[name] == "yearless"):
                role = "clock" if kinds[name] == "clock" else "date"
            elif not position and not (unit and len(names) == 1) and is_compact(column):
                role = "compact"
            elif part or (numbered and position < len(PARTS)):
                role = part or list(PARTS)[position]
            elif len(names) == 1:
                role = "number"
            else:
                usual = self.known.time_unit if self.known.time_unit in _DIGITS else None
                role = usual or clock_digits(column, table[names[0]]) or "clock"
                role = role if position else "date"
                self.notes.time_unit = role if role in _DIGITS else None
            self.roles[name] = role
        dated = {"date", "compact", "year"} & {*self.roles.values()}
        self.elapsed = not (dated or self.options.time_format)

    def ticks(self, columns: Sequence[Cells]) -> Ints:
        """Nanoseconds since 1970, or since the start if `elapsed`; `NAT` where there is no time."""
        by_role = dict(zip(self.roles.values(), zip(self.roles, columns, strict=True), strict=True))
        if pattern := self.options.time_format:
            return self.text.by_pattern(
                _joined(_padded(list(map(_texts, columns)), pattern)), pattern
            )
        if "number" in by_role:
            return self._from_numbers(*by_role["number"])
        texts = [
            list(map(cache(_spell_out), _texts(cells))) if role == "compact" else _texts(cells)
            for role, cells in zip(self.roles.values(), columns, strict=True)
            if role in ("date", "compact", "clock")
        ]
        values = {
            role: self._values(*column)
            for role, column in by_role.items()
            if role in PARTS or role in _DIGITS
        }
        terms = []
        if {"year", "month", "day"} <= values.keys():
            terms.append(from_parts(*map(values.pop, ("year", "month", "day"))))
        if texts:
            dated = by_role.keys() & {"date", "compact"}
            terms.append((self.text.stamps if dated else self.text.clocks)(_joined(texts)))
        terms += [_clock_part(role, numbers) for role, numbers in values.items()]
        total = terms[0] if len(terms) == 1 else _sum(terms)
        return self.text.past_midnight(total) if self.elapsed else total

    def state(self) -> dict[str, Any]:
        """What the rows so far have shown, for `resume`."""
        text, dates = self.text, self.text.dates
        return {"days": text.days, "clock": text.last, "year": dates.year, "day": dates.last}

    def resume(self, state: dict[str, Any]) -> None:
        """Count days and years on from where an earlier reader stopped."""
        self.text.days, self.text.last = state["days"], state["clock"]
        self.text.dates.year, self.text.dates.last = state["year"], state["day"]

    def _index(self, table: pd.DataFrame, names: Sequence[str]) -> pd.Index:
        first, plain = table[names[0]], len(names) == 1 and not self.options.time_format
        self.roles = dict.fromkeys(names, "date")
        if len(names) == 1 and first.dtype.kind in "mM":
            return pd.Index(first)
        if plain and (quick := parse_uniform(first)) is not None:
            return quick
        self.settle(table, names)
        columns = [table[name] for name in names]
        paired = list(self.roles.values()) == ["date", "clock"] and not self.options.time_format
        if not paired or (ticks := self._from_pair(*columns)) is None:
            ticks = self.ticks(columns)
        if plain and self.roles[names[0]] == "clock":
            cells = _texts(first)
            if all(re.fullmatch(r"(\d+:\d\d)?", cell.strip()) for cell in cells):
                self.notes.warn(
                    f"times such as {cells[0]!r} in {names[0]!r} were read as hours:minutes"
                )
        if self.elapsed:
            return pd.TimedeltaIndex(ticks.view("m8[ns]"))
        index = pd.DatetimeIndex(ticks.view("M8[ns]"))
        return index.tz_localize("UTC") if self.text.zoned else index

    def _from_pair(self, dates: pd.Series, clocks: pd.Series) -> Ints | None:
        """The quick way for plain times of day beside dates: each date is read where it changes."""
        clock_codes, distinct = pd.factorize(clocks, use_na_sentinel=False)
        times = self.text.clocks(_texts(pd.Series(distinct)))
        if ((times == NAT) | (times > DAY)).any():
            return None
        changes = np.diff(pd.factorize(dates)[0], prepend=-2) != 0
        days = self.ticks([dates[changes], ["0:00"] * int(changes.sum())])
        return _sum([days[changes.cumsum() - 1], times[clock_codes]])

    def _values(self, name: str, cells: Cells) -> Floats:
        if isinstance(cells, list):
            return np.array([self.numbers.number(name, cell) for cell in cells])
        return self.numbers.parse(name, cells)[0]

    def _from_numbers(self, name: str, cells: Cells) -> Ints:
        """Elapsed time, Unix time, or a spreadsheet's count of days."""
        values = self._values(name, cells)
        valid = np.isfinite(values)
        if not valid.any():
            return np.full(len(values), NAT)
        if self.notes.time_unit is None:
            self._settle_unit(name, values[valid], whole_log=not isinstance(cells, list))
        unit = str(self.notes.time_unit)
        size, start = NANOSECONDS[unit], _EXCEL_START * (unit == "excel")
        valid &= np.abs(values) < (9e18 + start) / size
        values = np.where(valid, values, 0)
        exact = isinstance(cells, pd.Series) and cells.dtype == np.int64
        whole = np.asarray(cells if exact else np.floor(values)).astype(np.int64)
        ticks = whole * size + np.rint(values % 1 * size).astype(np.int64)
        # A float64 holds a whole date to the microsecond at best.
        grain = 1 if self.elapsed or size == 1 else 10**6 if start else 10**3
        return np.where(valid, (ticks + grain // 2) // grain * grain + start, NAT)

    def _settle_unit(self, name: str, values: Floats, whole_log: bool) -> None:
        typical = float(np.sort(values)[len(values) // 2])
        match = TIME_NAME.fullmatch(name) or re.search(r"[(\[](.*)[)\]]", name)
        stated = [*(reversed(match.groups()) if match else ()), self.notes.units.get(name)]
        units = [unit.lower() for unit in stated if unit and unit.lower() not in ("utc", _ASSUMED)]
        low, high = _UNIX_TIMES
        units += [u for u in ("s", "ms", "us", "ns") if low < typical * NANOSECONDS[u] < high]
        if self.known.time == [name] and self.known.time_unit in NANOSECONDS:
            units.append(str(self.known.time_unit))
        unit = self.options.time_unit or next(iter(units), None)
        if unit is None:
            if whole_log and _EXCEL_DAYS[0] < values.min() <= values.max() < _EXCEL_DAYS[1]:
                raise AmbiguousError(
                    f"Column {name!r} holds {values[0]}, which can be a spreadsheet's date or "
                    "elapsed time. Pass time_unit='excel' or time_unit='s'."
                )
            unit, self.notes.units[name] = "s", _ASSUMED
        if unit not in NANOSECONDS:
            raise AmbiguousError(
                f"The unit {unit!r} of column {name!r} is no unit of time. Pass time_unit='s' (or "
                "'ns', 'us', 'ms', 'min', 'h', 'd', 'excel'), or time=False."
            )
        self.notes.time_unit = unit
        self.text.zoned = unit != "excel" and typical * NANOSECONDS[unit] > _LONGEST_LOG
        self.elapsed = unit != "excel" and not self.text.zoned


def _texts(cells: Cells) -> list[str]:
    if isinstance(cells, list):
        return cells
    if isinstance(cells.dtype, pd.StringDtype):
        return cells.to_numpy(object, na_value="").tolist()
    texts = cells.astype(object).to_numpy(na_value="").tolist()
    if pd.api.types.infer_dtype(texts) == "string":
        return texts
    return [cell if type(cell) is str else str(cell).removesuffix(".0") for cell in texts]


def _joined(columns: list[list[str]]) -> list[str]:
    """Dates and times of day, side by side. A workbook's date has a midnight of its own."""
    cells = columns[0]
    for column in columns[1:]:
        starts = {cell: cell.strip().removesuffix(" 00:00:00") + " " for cell in set(cells)}
        ends = list(map(str.strip, column))
        ends = ends if all(ends) else [end or "?" for end in ends]  # no time is not midnight
        cells = list(map(add, map(starts.__getitem__, cells), ends))
    return cells


def _padded(columns: list[list[str]], pattern: str) -> list[list[str]]:
    """Give back to 930, meant as %H%M, the zero that it lost by being read as a number."""
    words = pattern.split(" ")
    for position, word in enumerate(words if len(words) == len(columns) else ()):
        if re.fullmatch(r"(%[YymdHMS]){2,}", word):
            width = len(word) + 2 * word.count("%Y")
            columns[position] = [c.zfill(width) if c.isdigit() else c for c in columns[position]]
    return columns


def _spell_out(cell: str) -> str:
    """20240131T235959 with its marks."""
    cell = cell.strip()
    day, clock = f"{cell[:4]}-{cell[4:6]}-{cell[6:8]}", cell[8:].lstrip("T _")
    clock = re.sub(r"(\d\d)(?=\d)", r"\1:", clock[:6]) + re.sub(r"^(?=\d)", ".", clock[6:])
    return f"{day} {clock}" if clock else day


def _clock_part(role: str, values: Floats) -> Ints:
    """The time that a column of hours, of seconds or of clock digits adds to a date."""
    values = np.where(np.abs(values) < 1e9, values, np.nan)
    if role in _DIGITS:
        values = values * (100 if role == "hhmm" else 1)
        values = values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100
    ticks = values * (SECOND if role in _DIGITS else NANOSECONDS.get(role, np.nan))
    valid = np.abs(ticks) < 1000 * DAY
    return np.where(valid, np.rint(np.where(valid, ticks, 0)).astype(np.int64), NAT)


def _sum(terms: list[Ints]) -> Ints:
    stacked = np.array(terms)
    return np.where((stacked == NAT).any(axis=0), NAT, stacked.sum(axis=0))
