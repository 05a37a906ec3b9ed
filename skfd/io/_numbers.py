"""From cells to numbers: decimal marks, truth values, status text and sentinels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._typing import Floats
from ._cells import NUMBER, STATUS, UNIT, clean
from ._notes import Notes

_TRUTH = {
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


def find_decimal(cells: Iterable[str], default: str | None = None) -> str | None:
    """The decimal mark that most cells prove; `default` if none does and none has a comma."""
    votes: Counter[str] = Counter()
    for cell in filter(NUMBER.fullmatch, cells):
        marks = [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(_plain(cell))]
        if len(marks) == 1:
            votes[marks[0]] += 1
        if "," in cell:
            default = None
    return votes.most_common(1)[0][0] if votes else default


class NumberReader:
    """Converts the columns of one file, which share a decimal mark."""

    def __init__(self, notes: Notes, decimal_given: bool, na_values: Sequence[str | float]) -> None:
        self.notes, self.decimal_given = notes, decimal_given
        self.words = {clean(value).casefold() for value in na_values}
        spelled = [word.replace(",", ".") for word in self.words]
        self.sentinels = [float(word) for word in spelled if _WRITTEN_WITH["."].fullmatch(word)]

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
        if not dead and np.isnan(values).all():
            return None
        for cell, count in text.items():
            if cell.casefold() in self.words:
                self._count_sentinels(name, count)
            else:
                self.notes.count_status(name, cell, count)
        if (infinite := np.isinf(values)).any():
            self.notes.count_status(name, "inf", infinite.sum())
            values = np.where(infinite, np.nan, values)
        for sentinel in self.sentinels:
            if (found := np.isclose(values, sentinel, rtol=1e-14, atol=0)).any():
                self._count_sentinels(name, found.sum())
                values = np.where(found, np.nan, values)
        return values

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
        return np.array(pd.to_numeric(cells, errors="coerce"), dtype=np.float64)

    def _spelled_numbers(self, name: str, texts: list[str], alone: bool) -> list[float]:
        """Read distinct cells one by one. `alone` says that the column has no plain number."""
        if alone:
            texts = self._without_unit(name, texts)
        mark = self.notes.decimal
        plain = [_plain(text) for text in texts]
        form = _WRITTEN_WITH[mark or "."]
        other = _WRITTEN_WITH["." if mark == "," else ","]
        either = next(filter(_EITHER.fullmatch, plain), None)
        foreign = next((c for c in plain if other.fullmatch(c) and not form.fullmatch(c)), None)
        if either and mark is None:
            raise ValueError(
                f"Column {name!r} holds {either!r}, and no cell shows whether that mark is decimal "
                "or groups thousands. Pass decimal='.' or decimal=','."
            )
        if foreign and not self.decimal_given:
            raise ValueError(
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
        if alone and all(word in _TRUTH for word in words):
            return [_TRUTH.get(cell, np.nan) for cell in plain]
        return [
            float(cell == "true") if cell in ("true", "false") else number
            for cell, number in zip(plain, numbers, strict=True)
        ]

    def _without_unit(self, name: str, texts: list[str]) -> list[str]:
        """Strip a unit that follows every number in the column."""
        found = [re.fullmatch(r"([-+]?[\d.,]+) ?([^\d.,].*)", text) for text in texts]
        units = {match[2] for match in found if match}
        if len(units) != 1 or (unit := units.pop()) == "-" or not UNIT.fullmatch(unit):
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
