"""The header of a live log. It is known by naming the sensors, since no later rows can be seen."""

from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd

from ._cells import is_unnamed, is_value, unique_names
from ._headers import names_sensors
from ._options import Conventions, Options
from ._rows import DELIMITERS, Row, align, filled_width, find_delimiter, names_of, split
from ._tags import named_long_form
from ._time_columns import find_time


@dataclass
class Header:
    """`line` is None if the log has no header. `score` is the number of sensors that it names."""

    line: str | None
    cells: Row
    delimiter: str
    score: int = 0
    units: Row = field(default_factory=list)


@dataclass(frozen=True)
class Columns:
    """What the fields of a row hold. `long` has the columns of tags and of values, if any."""

    names: list[str]
    times: list[str]
    long: tuple[list[str], str] | None


@dataclass
class HeaderFinder:
    """`sensors` are the columns wanted, or empty if only their number, `width`, is known."""

    sensors: list[str]
    width: int
    options: Options
    known: Conventions
    delimiter: str | None

    def header(self, line: str) -> Header | None:
        """The header that this line is, if it is one."""
        found = []
        for delimiter in self.delimiter or DELIMITERS:
            cells = split(line, delimiter)
            if self.sensors:
                score = names_sensors(cells, self.sensors)
                values = sum(is_value(cell) and cell not in self.sensors for cell in cells)
                # A row of the long form names a sensor too, beside its time and its value.
                score = score if score > 1 or not values else 0
                score = score or bool(not values and self._long(names_of(cells)))
            else:
                score = len(cells) >= self.width and not any(map(is_value, cells))
            found.append(Header(line, cells, delimiter, int(score)))
        return max((h for h in found if h.score), key=lambda header: header.score, default=None)

    def without_header(self, line: str) -> Header | None:
        """The columns of a log that has no header, if that is known to be so, from a row."""
        numbered = bool(self.sensors) and all(map(is_unnamed, self.sensors))
        if not numbered and self.options.header is not False:
            return None
        delimiter = self.delimiter or find_delimiter([line])
        count = len(split(line, delimiter))
        if numbered or self._long(unique_names([""] * count)):
            return Header(None, [""] * count, delimiter)
        for mark in self.delimiter or delimiter + DELIMITERS:
            if (extra := len(split(line, mark)) - self.width) in (0, 1):
                names = self.sensors or [f"column {k}" for k in range(self.width)]
                return Header(None, [""] * extra + names, mark)
        raise ValueError(f"it does not hold {self.width} readings, after a time if any")

    def names(self, header: Header, row: Row) -> list[str]:
        """A name for each field of the first row."""
        if header.line is None:
            return unique_names(header.cells)
        return unique_names(align(header.cells, row, filled_width(row), header.delimiter))

    def columns(self, row: dict[str, str], units: dict[str, str]) -> Columns:
        """The parts that the named cells of a first row play."""
        options, known, names = self.options, self.known, list(row)
        long = None if names_sensors(names, self.sensors) else self._long(names)
        if options.time is not None:
            return Columns(names, options.times, long)
        if known.time and {*known.time} <= {*names}:
            return Columns(names, known.time, long)
        taken = {*self.sensors, *known.measured, *known.switches}
        taken |= {*long[0], long[1]} if long else set()
        others = {name: [cell] for name, cell in row.items() if name not in taken}
        times = find_time(pd.DataFrame(others, dtype=object), units, alone=True)
        first = [name for name in names[:1] if is_unnamed(name) and name in others]
        return Columns(names, times or first or [name for name in others if name == "ts"], long)

    def _long(self, cells: Row) -> tuple[list[str], str] | None:
        if len(cells) > 2 and self.sensors and self.options.tag is not False:
            names = unique_names(cells)
            table = pd.DataFrame(columns=names, index=pd.TimedeltaIndex([]), dtype=object)
            with suppress(ValueError):
                long = named_long_form(table, self.options, self.known)
                return long if long and {*long[0], long[1]} <= {*names} else None
        return None
