"""Reading a live log line by line, with the rules for names, cells and times of `read_log`."""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import pandas as pd

from ._cells import COMMENT_NAME, STATUS, is_unnamed, is_value, kind_of, machine_name
from ._dates import DAY, NAT
from ._headers import names_sensors
from ._json import cells_of, is_json
from ._live_header import Columns, Header, HeaderFinder
from ._long import BAD_QUALITY, quality_column
from ._notes import AmbiguousError, Notes, few
from ._numbers import TRUTH, NumberReader, find_decimal
from ._options import Conventions, Options
from ._order import localize_next
from ._rows import declared_delimiter, is_units, split, stated_clock, units_of
from ._times import TimeReader

_HOUR = DAY // 24
_COMMON_KEYS = ("time", "timestamp", "ts", "tag", "name", "value")  # also looked for when nested


class MalformedError(ValueError):
    """A line that is to be skipped."""


class Reading(NamedTuple):
    """One line's readings. `stamp` is its time as written, and `time` the same in nanoseconds.

    A line that holds only some of the sensors has their positions in `given`.
    """

    stamp: str | None
    time: int | None
    values: list[float]
    given: tuple[int, ...] | None = None
    machine: str | None = None


class RowReader:
    """Reads the lines of one stream, as delimited text or as JSON.

    `check` is told the columns of each new header, and may refuse them. `preamble` holds lines that
    are known to be no rows. Whatever is lost goes into `notes`.
    """

    def __init__(
        self,
        sensors: list[str],
        width: int,
        options: Options,
        known: Conventions,
        check: Callable[[list[str], bool], None],
        preamble: Collection[str] = (),
    ) -> None:
        self.notes = Notes(decimal=options.decimal, dayfirst=options.dayfirst)
        self.header: Header | None = None
        self.last: int | None = None
        self._step = 0  # that led up to the last time
        self._options, self._known, self._check, self._preamble = options, known, check, preamble
        self._finder = HeaderFinder(sensors, width, options, known, options.delimiter)
        self._numbers = NumberReader(options, known, self.notes)
        self._times = TimeReader(options, known, self.notes, self._numbers)
        self._columns: Columns | None = None  # once a row has been read by them
        self._position = {name: k for k, name in enumerate(sensors)}
        self._keys = {*sensors, *options.times, *known.time, *known.tag, *_COMMON_KEYS}
        self._keys |= {options.machine} if options.machine else set()
        self._stated: dict[str, str] = {}  # lines such as "Delta_X 0.5" above the rows
        self._clock: list[float] | None = None  # the time and step that they imply

    @property
    def counts(self) -> bool:
        """Whether the times are plain numbers or lengths of time, and not written dates."""
        return self._times.elapsed or "number" in self._times.roles.values() or bool(self._clock)

    def read(self, line: str) -> Reading | None:
        """The line's readings; None for an empty line or a part of the header."""
        if not line.strip() or (self.header and line == self.header.line):
            return None
        if self._columns is None and not self._may_be_row(line):
            return None
        try:
            return self._from_json(line) if is_json(line) else self._from_text(line)
        except MalformedError:
            named = self._finder.sensors or self._columns is None
            if named and not is_json(line) and self.take_header(line):
                return None
            raise

    def take_header(self, line: str) -> bool:
        """If this line names the sensors, read the next lines by it."""
        header, old = self._finder.header(line), self.header
        if header is None:
            return False
        if self._columns is None and old and header.score < old.score:
            return True  # another line of the same header
        if self._columns is not None:  # another file begins
            self.notes.decimal = self._options.decimal
        self.header, self._columns = header, None
        return True

    def state(self) -> dict[str, Any]:
        """What the lines so far have shown, for `resume`."""
        return {
            "header": self.header and self.header.line,
            "dayfirst": self.notes.dayfirst,
            "decimal": self.notes.decimal,
            "units": self.header.units if self.header else [],
            "calendar": self._times.state(),
            "clock": self._clock,
            "newest": self.last,
            "numbered": sorted(self._numbers.numbered),
        }

    def resume(self, state: dict[str, Any]) -> None:
        """Carry on from a `state`. Older ones hold only the header and the order of dates."""
        if state["header"] is not None and self.take_header(state["header"]) and self.header:
            self.header.units = list(state.get("units", ()))
        if self.notes.dayfirst is None:
            self.notes.dayfirst = state.get("dayfirst")
        self.notes.decimal = self.notes.decimal or state.get("decimal")
        self._clock, self.last = state.get("clock"), state.get("newest")
        self._numbers.numbered.update(state.get("numbered", ()))
        if "calendar" in state:
            self._times.resume(state["calendar"])

    def _may_be_row(self, line: str) -> bool:
        """Take what a line above the first row declares."""
        if line.startswith(("X0", "Delta_X")):
            key, *cells = split(line, "\t" if "\t" in line else ",")
            if key in ("X0", "Delta_X") and cells and is_value(cells[0]):
                self._stated[key] = cells[0]
                return False
        if declared := declared_delimiter(line):
            self._finder.delimiter = self._options.delimiter or declared
            return False
        if line in self._preamble:
            return False
        if is_json(line) or self._options.header is False:
            return True
        if self.header and self.header.line is not None:
            cells = split(line, self.header.delimiter)
            units = is_units(cells) and not any(map(is_value, cells))
            if units and not names_sensors(cells, self._finder.sensors):
                self.header.units = self.header.units or cells
                return False
            return True
        return not self.take_header(line)

    def _from_text(self, line: str) -> Reading:
        columns, header = self._columns, self.header
        try:
            if header is None or (header.line is None and columns is None):
                header = self.header = self._finder.without_header(line)
            if header is None:
                raise ValueError("it is not a header with the model's columns")
            cells = split(line, header.delimiter)
            names = columns.names if columns else self._finder.names(header, cells)
        except ValueError as error:
            raise MalformedError(str(error).rstrip(".")) from None
        count = f"it has {len(cells)} fields, not {len(names)}"
        short = len(cells) < len(names) - bool(COMMENT_NAME.fullmatch(names[-1]))
        if any(cells[len(names) :]) or (short and (header.delimiter == " " or not columns)):
            raise MalformedError(count)
        row = dict(zip(names, cells + [""] * (len(names) - len(cells)), strict=False))
        if columns is None:
            self.notes.delimiter = header.delimiter
            self.notes.units = units_of(names, header.units)
        reading = self._reading(row, columns or self._arrange(row), count if short else None)
        if short:
            self.notes.warn("lines with too few fields were padded with NaN")
        return reading

    def _from_json(self, line: str) -> Reading:
        try:
            row = cells_of(line, self._keys)
        except ValueError as error:
            raise MalformedError(str(error)) from None
        columns = self._columns if self.header is None else None
        if columns is None:
            self.header, self._columns, columns = None, None, self._arrange(row)
        held = tuple(k for name, k in self._position.items() if name in row)
        if self._position and not held and not (columns.long and columns.long[1] in row):
            raise MalformedError(f"it has none of the model's columns, but {few(row)}")
        reading = self._reading(row, columns, None)
        partial = not columns.long and len(held) < len(self._position)
        return reading._replace(given=held) if partial else reading

    def _arrange(self, row: dict[str, str]) -> Columns:
        columns = self._finder.columns(row, self.notes.units)
        if unknown := [name for name in columns.times if name not in row]:
            error = AmbiguousError if self.header else MalformedError
            raise error(f"time={unknown[0]!r} is not among the columns {few(row, 12)}.")
        if columns.long and not columns.times:
            raise MalformedError("it has a tag and a value, but no time")
        if not self._clock and not any(row[name] for name in columns.times):
            clock = stated_clock([key, value] for key, value in self._stated.items())
            self._clock = [clock[0] - clock[1], clock[1]] if clock else None
        if columns.times:
            table = pd.DataFrame({name: [row[name]] for name in columns.times}, dtype=object)
            self._times.settle(table, columns.times)
        return columns

    def _reading(self, row: dict[str, str], columns: Columns, damage: str | None) -> Reading:
        if (column := self._options.machine) is None:
            return self._values(row, columns, damage)
        if not row.get(column):
            raise MalformedError(f"it has no name in machine={column!r}")
        machine = machine_name(row.pop(column))
        return self._values(row, columns, damage)._replace(machine=machine)

    def _values(self, row: dict[str, str], columns: Columns, damage: str | None) -> Reading:
        cells = self._cells(row, columns)
        if not columns.times and any(cells.values()) and not any(map(_is_reading, cells.values())):
            raise MalformedError("it holds no reading")
        if self.notes.decimal is None:
            self.notes.decimal = find_decimal(c for c in row.values() if type(c) is str)
        stamp, time = self._time(row, columns.times)
        if time is not None and self.last is not None and time < self.last:
            odd = (f"{n} is {c[:40]!r}" for n, c in cells.items() if c and not _is_reading(c))
            if damage := damage or next(odd, None):
                raise MalformedError(f"{damage}, and its time is out of order")
        if self._columns is None:
            others = [name for name in row if name not in columns.times]
            named = [name for name in others if name in cells or not is_unnamed(name)]
            partial = columns.long or (self.header is None and self._position)
            self._check(self._finder.sensors if partial else named, bool(columns.times))
            self._columns = columns
        if time is not None and self.last is not None and time != self.last:
            self._step = time - self.last
        self.last = time
        values = {name: self._numbers.reading(name, cell) for name, cell in cells.items()}
        if not self._position:
            return Reading(stamp, time, list(values.values()))
        given = tuple(self._position[name] for name in values) if columns.long else None
        return Reading(stamp, time, [values.get(name, math.nan) for name in self._position], given)

    def _cells(self, row: dict[str, str], columns: Columns) -> dict[str, str]:
        """The cells of the wanted sensors."""
        if not self._position:
            wanted = (n for n in columns.names if n not in columns.times and not is_unnamed(n))
            return {name: row.get(name, "") for name in wanted}
        if not columns.long:
            return {name: row[name] for name in self._position if name in row}
        tags, value = columns.long
        name = " ".join(row.get(tag, "") for tag in tags)
        if name not in self._position:
            return {}
        bad = BAD_QUALITY.match(row.get(quality_column(row, value) or "", ""))
        return {name: "bad quality" if bad else row.get(value, "")}

    def _time(self, row: dict[str, str], names: list[str]) -> tuple[str | None, int | None]:
        if not names:
            return None, None
        stamp = " ".join(row.get(name, "") for name in names)
        if self._clock and not stamp:
            self._clock = [self._clock[0] + self._clock[1], self._clock[1]]
            return f"{self._clock[0]:.10g}", round(self._clock[0] * 1e9)
        try:
            time = int(self._times.ticks([[row.get(name, "")] for name in names])[0])
            local = not (self._times.elapsed or self._times.text.zoned)
            if time != NAT and local and self._options.timezone:
                hourly = self._step >= _HOUR and not self._known.repeats and not self._known.tag
                time = localize_next(time, self._options.timezone, self.last, hourly)
        except ValueError as error:
            # Without the option, every later line would be skipped too.
            lasting = self._columns is None or "dayfirst" in str(error)
            if isinstance(error, AmbiguousError) and lasting:
                raise
            raise MalformedError(str(error).rstrip(".")) from None
        if time == NAT:
            raise MalformedError(self._times.complaint(stamp).rstrip("."))
        return stamp, time


def _is_reading(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit, or a word that stands in for one."""
    numeric = cell[:1].isdigit() or kind_of(cell) == "number" or cell[1:2].isdigit()
    return numeric or cell.casefold() in TRUTH or bool(STATUS.fullmatch(cell))
