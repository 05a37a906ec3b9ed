"""What a line of delimited text looks like: its fields, and whether they are names or data."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from typing import TypeVar

from ._cells import (
    DURATION,
    STATUS,
    TIME_NAME,
    UNIT,
    clean,
    has_unit,
    is_value,
    kind_of,
    unique_names,
)
from ._notes import few

Row = list[str]
Kinds = dict[int, str]  # the columns that hold values: "number" or "time"
T = TypeVar("T")

DELIMITERS = "\t;|, "  # a space stands for any run of blanks
_SCORED = 4_000  # characters of a line that are enough to tell its delimiter
_UNIT_WORD = re.compile(
    r"(?i)(milli|kilo)?(volt|amp(ere)?|watt|ohm|hertz|newton|pascal|met(er|re)|degree|percent"
    r"|celsius|fahrenheit|kelvin|(?P<time>second|minute|hour))s?"
)


def fields_of(line: str, delimiter: str) -> Row:
    """A line's fields as they are written, but for quotes."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def split(line: str, delimiter: str) -> Row:
    """A line's cleaned cells."""
    return [clean(cell) for cell in fields_of(line, delimiter)]


def declared_delimiter(line: str) -> str | None:
    """The delimiter that a line such as ``sep=;`` gives to Excel."""
    declared = re.match(r'"?sep=([ -~\t])', line)
    return declared[1] if declared and declared[1] != '"' else None


def filled_width(row: Row) -> int:
    """The number of fields up to the last that is not empty."""
    return max((column + 1 for column, cell in enumerate(row) if cell), default=0)


def typical(items: list[T]) -> list[T]:
    """Some of the later items, which are past any preamble."""
    later = items[len(items) // 2 :]
    return later[:: 1 + len(later) // 20]


def find_delimiter(sample: list[str], choices: str = DELIMITERS) -> str:
    """The delimiter that leaves the most digits in cells that are numbers or times."""

    def score(delimiter: str) -> int:
        rows = [row for line in sample if len(row := split(line[:_SCORED], delimiter)) > 1]
        if 2 * len(rows) <= len(sample):
            return 0
        cells = (cell for row in rows for cell in row if is_value(cell) or has_unit(cell))
        return sum(sum(map(str.isdigit, cell)) for cell in cells)

    scores = {delimiter: score(delimiter) for delimiter in choices}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else next((d for d in "\t;" if d in "".join(sample)), ",")


def column_kinds(sample: list[Row]) -> Kinds:
    """The columns that mostly hold numbers or times, in rows of one length."""
    kinds = {}
    for column, cells in enumerate(zip(*sample, strict=True)):
        kind = Counter(map(kind_of, cells)).most_common(1)[0][0]
        if kind in ("number", "time"):
            kinds[column] = kind
    return kinds


def key_column(kinds: Kinds) -> int | None:
    """The column that every row of data fills: its time, or else its first number."""
    return next((i for i, kind in kinds.items() if kind == "time"), next(iter(kinds), None))


def is_data(row: Row, kinds: Kinds) -> bool:
    """Whether most cells are of their column's kind."""
    matches = _matches(row, kinds)
    if "time" in kinds.values() and key_column(kinds) not in matches:
        return False
    named = any(TIME_NAME.fullmatch(row[i]) for i in kinds if i < len(row))
    return 2 * len(matches) > len(kinds) and not named and not (len(row) > 2 and is_numbered(row))


def is_patchy_data(row: Row, kinds: Kinds) -> bool:
    """Whether each cell that should hold a value has one, or a reason not to."""
    matches = _matches(row, kinds)
    if len(row) > 1 and key_column(kinds) in matches:
        return True
    others = [row[i] for i in kinds.keys() - matches if i < len(row) and row[i]]
    return bool(others) and all(cell != "-" and STATUS.fullmatch(cell) for cell in others)


def is_numbered(row: Row) -> bool:
    """Whether the cells count from 0, as pandas names columns."""
    return row == [str(i) for i in range(len(row))]


def is_units(row: Row) -> bool:
    """Whether most cells are units. "Volt, Ampere" alone is as likely a line of names."""
    cells = [cell for cell in row if cell]
    units = sum(bool(UNIT.fullmatch(cell)) for cell in cells)
    words = [word for cell in cells if (word := _UNIT_WORD.fullmatch(cell))]
    if len({word[0] for word in words}) < len(words) or any(word["time"] for word in words[:1]):
        units += len(words) if len(words) + units >= len(cells) - 1 and len(cells) > 1 else 0
    return bool(cells) and 2 * units >= len(cells)


def units_of(names: Row, row: Row) -> dict[str, str]:
    """A row of units, by column."""
    units = zip(unique_names(names), row, strict=False)
    return {name: unit.strip("[]()") for name, unit in units if unit.strip("[]()-")}


def names_of(row: Row) -> Row:
    """A header's cells, without the sign that makes the line a comment."""
    return [row[0].lstrip("#% "), *row[1:]] if row else []


def align(header: Row, example: Row, width: int, delimiter: str) -> Row:
    """One name for each field of the data, which has `width` of them."""
    names = names_of(header)
    if delimiter == " ":
        if len(names) > width and not names[0]:
            names = names[1:]
        if len(names) == width - 1 and len(example) > 1 and DURATION.fullmatch(example[1]):
            names = ["", *names]  # the blank inside the time stamp split it in two
    if len(names) < width or (delimiter == " " and len(names) > width):
        raise ValueError(
            f"The header has {len(names)} names ({few(names)}), but rows such as {few(example)} "
            f"have {width} fields. Give the delimiter (delimiter=';') or the line of names "
            "(header=1), or do without names (header=False)."
        )
    return names[: max(width, filled_width(names))]


def stated_clock(above: Iterable[Row]) -> tuple[float, float] | None:
    """The first time and the step in seconds, as LabVIEW gives them in place of a time column."""
    stated = {row[0]: row[1].replace(",", ".") for row in above if len(row) > 1}
    try:
        return float(stated.get("X0", 0)), float(stated["Delta_X"])
    except (KeyError, ValueError):
        return None


def _matches(row: Row, kinds: Kinds) -> set[int]:
    return {i for i, kind in kinds.items() if i < len(row) and kind_of(row[i]) == kind}
