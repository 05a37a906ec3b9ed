"""From cells to numbers: decimal marks, truth values, status text, sentinels and overloads."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from .._typing import Bools, Floats
from ._cells import LONGEST_VALUE, NUMBER, STATUS, UNIT, WITH_UNIT, clean
from ._json import Number
from ._notes import AmbiguousError, Notes
from ._options import Conventions, Options

MISSING = ["", "NaN", "nan", "NAN"]
TRUTH = {
    **dict.fromkeys(["true", "on", "yes", "open", "wahr", "vrai"], 1.0),
    **dict.fromkeys(["false", "off", "no", "closed", "falsch", "faux"], 0.0),
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_ONES = str.maketrans("23456789", "1" * 8)  # leaves few distinct cells, each in its own form
_HUGE = 1e30  # no plant reads so much, but an instrument's codes do
_LARGEST = (float(np.finfo(np.float32).max), float(np.finfo(np.float64).max))
_TELLING = 1000  # readings that show whether a column has more states than 0 and 1


def find_decimal(cells: Iterable[str], default: str | None = None) -> str | None:
    """The decimal mark that most cells prove; `default` if none does and none has a comma."""
    votes: Counter[str] = Counter()
    for cell, count in Counter(cell.translate(_ONES) for cell in cells).items():
        if cell.isdigit() or len(cell) > LONGEST_VALUE or not NUMBER.fullmatch(cell):
            continue
        marks = [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(_plain(cell))]
        if len(marks) == 1:
            votes[marks[0]] += count
        if "," in cell:
            default = None
    return votes.most_common(1)[0][0] if votes else default


def is_overload(values: Floats) -> Bools:
    """Which values are an instrument's codes: huge, and like 9.9E+37, 1E+38 or a type's largest."""
    size = np.abs(values)
    found = (size >= 0.99 * _HUGE) & (size < np.inf)
    if found.any():
        huge = size[found]
        leading = 10 ** (np.log10(huge) % 1)
        largest = np.abs(huge[:, None] / _LARGEST - 1).min(axis=1) < 1e-2  # as rounded in print
        found[found] = (leading > 9.899) | (leading < 1.000001) | largest
    return found


class NumberReader:
    """Converts the columns of one log, or the cells of one row. They share a decimal mark.

    `switches` and `measured` are as in `Conventions`, and grow with what is read.
    """

    def __init__(self, options: Options, known: Conventions, notes: Notes) -> None:
        self.notes, self.known, self.decimal_given = notes, known, options.decimal is not None
        self.words = {clean(value).casefold() for value in options.sentinels}
        spelled = [word.replace(",", ".").replace("−", "-") for word in self.words]
        self.sentinels = [float(word) for word in spelled if _WRITTEN_WITH["."].fullmatch(word)]
        self.switches, self.measured = set(known.switches), set(known.measured)
        self._suffixes: dict[str, str] = {}
        self.numbered: set[str] = set()  # columns in which `number` has met a plain number

    def learn_decimal(self, table: pd.DataFrame) -> None:
        """Search the whole table, if its first rows did not show the decimal mark."""
        for _, column in table.items():
            if self.notes.decimal is None and column.dtype.kind == "O":
                cells = column.dropna().unique()
                self.notes.decimal = find_decimal(c.strip() for c in cells if isinstance(c, str))

    def readings(self, name: str, column: pd.Series) -> Floats | None:
        """A sensor's values, with the losses recorded; None for a column of text."""
        values, text = self.parse(name, column)
        dead = all(STATUS.fullmatch(cell) or cell.casefold() in self.words for cell in text)
        new = name not in self.measured and name not in self.switches
        if not dead and new and np.isnan(values).all():
            return None
        for cell, count in text.items():
            self._count_text(name, cell, count)
        values = self._without_codes(name, values, single=column.dtype in ("float32", "Float32"))
        top = values[:_TELLING]
        if new and (top := top[~np.isnan(top)]).size:
            worded = any(cell.casefold() in TRUTH for cell in text)
            two_states = not worded and not (top * (top != 1)).any()
            two_states = two_states and not np.nan_to_num(values * (values != 1)).any()
            (self.switches if two_states else self.measured).add(name)
        return values

    def reading(self, name: str, cell: str) -> float:
        """What `readings` makes of one cleaned cell, as far as the rows before it can tell."""
        try:
            value = self.number(name, cell)
        except AmbiguousError:  # it has the other decimal mark
            value = math.nan
        if math.isnan(value) and cell not in MISSING:
            self._count_text(name, cell, 1)
        if abs(value) > _HUGE / 2 or any(abs(value - s) <= abs(s) / 1e6 for s in self.sentinels):
            return float(self._without_codes(name, np.array([value]), single=False)[0])
        return value

    def number(self, name: str, cell: str) -> float:
        """What `parse` makes of one cleaned cell."""
        mark = "." if isinstance(cell, Number) else self.notes.decimal
        if "_" not in cell and (mark == "." or "." not in cell):
            with suppress(ValueError):
                value = float(cell.replace(",", ".") if mark == "," else cell)
                if math.isfinite(value):
                    self.numbered.add(name)
                return value
        value = self._spelled_numbers(name, [cell], name not in self.numbered, live=True)[0]
        if math.isfinite(value) and NUMBER.fullmatch(cell):
            self.numbered.add(name)
        return value

    def parse(self, name: str, column: pd.Series) -> tuple[Floats, Counter[str]]:
        """The numbers in a column, and a count of the cells that hold something else."""
        if column.dtype.kind in "biuf":
            return column.to_numpy(np.float64, na_value=np.nan), Counter()
        cells = column.to_numpy(object)
        values = self._plain_numbers(cells)
        rest = np.flatnonzero(np.isnan(values))
        codes, distinct = pd.factorize(cells[rest])
        texts = [clean(cell) for cell in distinct]
        numbers = self._spelled_numbers(name, texts, alone=not np.isfinite(values).any())
        values[rest] = np.array([*numbers, np.nan])[codes]
        unread: Counter[str] = Counter()
        for text, number, count in zip(texts, numbers, np.bincount(codes + 1)[1:], strict=True):
            if text and np.isnan(number):
                unread[text] += int(count)
        return values, unread

    def _count_text(self, name: str, cell: str, count: int) -> None:
        if cell.casefold() in self.words:
            self._count_sentinels(name, count)
        else:
            self.notes.count_status(name, cell[:LONGEST_VALUE], count)

    def _without_codes(self, name: str, values: Floats, single: bool) -> Floats:
        """NaN for sentinels, overloads and infinities. `single` says that they were float32."""
        for sentinel in self.sentinels:
            found = np.isclose(values, sentinel, rtol=1e-14, atol=0)
            # What was once a float32 is no longer the number that the manual gives. But the
            # nearest float32 to a long whole number can be a counter's true reading.
            if abs(sentinel) < _LARGEST[0] and (single or sentinel % 1 or abs(sentinel) > 2**53):
                found |= np.isclose(values, float(np.float32(sentinel)), rtol=1e-8, atol=0)
            if found.any():
                self._count_sentinels(name, found.sum())
                values = np.where(found, np.nan, values)
        if not (np.abs(values) > _HUGE / 2).any():
            return values
        infinite, overload = np.isinf(values), is_overload(values)
        if infinite.any():
            self.notes.count_status(name, "inf", infinite.sum())
        if overload.any():
            self.notes.overloads[name] = self.notes.overloads.get(name, 0) + int(overload.sum())
        return np.where(infinite | overload, np.nan, values)

    def _open_mark(self, name: str, either: str, live: bool) -> str:
        """The decimal mark for a cell such as 1,234, where no other has shown it."""
        commas = self.notes.delimiter == "," and self.known.delimiter != ","
        if commas and "." in either and live:
            return "."
        if self.known.decimal and self.known.suits(self.notes.delimiter):
            return self.known.decimal
        if not live:
            raise AmbiguousError(
                f"Column {name!r} holds {either!r}, and no cell shows whether that mark is decimal "
                "or groups thousands. Pass decimal='.' or decimal=','."
            )
        if "," in either:  # a live log cannot wait for a cell that shows it
            self.notes.warn("a comma was read as the decimal mark; if it is not, pass decimal='.'")
        return "," if "," in either else "."

    def _count_sentinels(self, name: str, count: int) -> None:
        self.notes.sentinels[name] = self.notes.sentinels.get(name, 0) + int(count)

    def _plain_numbers(self, cells: np.ndarray) -> Floats:
        """Convert in bulk the cells that need no thought, and leave NaN for the others."""
        if self.notes.decimal != ".":
            comma = "." if self.notes.decimal else "?"
            cells = np.array(
                [c.replace(".", "?").replace(",", comma) if type(c) is str else c for c in cells],
                dtype=object,
            )
        try:
            return np.array(pd.to_numeric(cells, errors="coerce"), dtype=np.float64)
        except OverflowError:  # a whole number of hundreds of digits
            return np.array(pd.to_numeric(list(map(str, cells)), errors="coerce"), dtype=np.float64)

    def _spelled_numbers(
        self, name: str, texts: list[str], alone: bool, live: bool = False
    ) -> list[float]:
        """Read distinct cells one by one.

        `alone` says that the column has no plain number, and `live` that more rows are to come.
        """
        if alone:
            texts = self._without_unit(name, texts)
        plain = [_plain(text[:LONGEST_VALUE]) for text in texts]
        either = next(filter(_EITHER.fullmatch, plain), None)
        mark = self.notes.decimal
        if either and mark is None:
            mark = self._open_mark(name, either, live)
        form = _WRITTEN_WITH[mark or "."]
        other = _WRITTEN_WITH["." if mark == "," else ","]
        foreign = next((c for c in plain if other.fullmatch(c) and not form.fullmatch(c)), None)
        if foreign and not self.decimal_given:
            raise AmbiguousError(
                f"Column {name!r} holds {foreign!r}, but the decimal mark seems to be "
                f"{mark or '.'!r}. Pass decimal='.' or decimal=','; the other kind becomes NaN."
            )
        group = "." if mark == "," else ","
        if either and group in either and not self.decimal_given:
            self.notes.warn(f"{group!r} was taken to group thousands, going by decimal={mark!r}")
        digits = str.maketrans({group: None, " ": None, "'": None, "’": None, mark or ".": "."})
        numbers = [
            float(cell.translate(digits))
            if form.fullmatch(cell) and not (foreign and group in cell)
            else np.nan
            for cell in plain
        ]
        # Among readings, or among other words, "Off" is a status and not a zero.
        words = [cell for cell in plain if cell and not STATUS.fullmatch(cell)]
        switch = alone and name not in self.measured and all(word in TRUTH for word in words)
        truth = TRUTH if switch or name in self.switches else {"true": 1.0, "false": 0.0}
        return [truth.get(cell, number) for cell, number in zip(plain, numbers, strict=True)]

    def _without_unit(self, name: str, texts: list[str]) -> list[str]:
        """Strip a unit that follows every number in the column."""
        found = [WITH_UNIT.fullmatch(text[:LONGEST_VALUE]) for text in texts]
        units = {match[2] for match in found if match}
        if len(units) != 1 or (unit := units.pop()) == "-" or not UNIT.fullmatch(unit):
            return texts
        if self._suffixes.setdefault(name, unit) != unit:
            return texts
        self.notes.units[name] = unit
        texts = [match[1] if match else text for match, text in zip(found, texts, strict=True)]
        self.notes.decimal = self.notes.decimal or find_decimal(texts)
        return texts


def _plain(cell: str) -> str:
    """Respell full-width digits, Fortran's exponent and the other ways to write a minus."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").lower()
    if negative := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell):
        return "-" + (negative[1] or negative[2])
    return re.sub(r"(?<=\d)d(?=[-+]\d+$)", "e", cell)
