"""The layout of delimited text: the delimiter, the header, and the rows around it."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from ._cells import DURATION, STATUS, TIME_NAME, UNIT, clean, kind_of
from ._notes import Notes, few
from ._numbers import find_decimal
from ._status import count_status_words

Row = list[str]
T = TypeVar("T")

_DELIMITERS = "\t;|, "  # a space stands for any run of blanks
_SAMPLE_LINES = 400
_MISSING = ["", "NaN", "nan", "NAN"]


def read_text(
    data: bytes,
    notes: Notes,
    delimiter: str | None,
    header: int | None,
    spared: Collection[str],
    path: Path | None = None,
) -> pd.DataFrame:
    """Learn the layout from the first lines, and let pandas parse the rest.

    `spared` holds, in lower case, the columns and words that must reach the caller as they are.
    `path` is a file with the same content as `data`, if there is one.
    """
    raw = list(islice(io.BytesIO(data), _SAMPLE_LINES + (header or 0)))
    lines = [line.decode().rstrip("\n") for line in raw]
    if not any(map(str.strip, lines)):
        raise ValueError("The file is empty.")
    if declared := re.match(r'"?sep=(.)', lines[0]):
        delimiter, lines[0] = delimiter or declared[1], ""
    notes.delimiter = delimiter = delimiter or _find_delimiter(lines)
    rows = [_split(line, delimiter) for line in lines]
    names, start = _find_header(rows, lines, header, notes)
    body = [row for row in rows[start:] if any(row)]
    cells = [cell for row in body[:: 1 + len(body) // 40] for cell in row]
    notes.decimal = notes.decimal or find_decimal(cells, default="." if delimiter == "," else None)
    offset, final = sum(map(len, raw[:start])), unique_names(names)
    missing = {column: [*_MISSING] for column in range(max([len(names), *map(len, body)]))}
    padded = any(f"{delimiter} " in line for line in lines[start:])
    sensors = {i for row in body[:5] for i, c in enumerate(row[: len(names)]) if _is_reading(c)}
    if len(sensors) > 5 and not padded:  # the long form is narrow, and counts its words by tag
        sensors = {column for column in sensors if final[column].casefold() not in spared}
        for (column, word), count in count_status_words(data, offset, delimiter, spared).items():
            if column in sensors and word not in _MISSING:
                missing[column].append(word)
                notes.count_status(final[column], word, count)
    stream = io.BytesIO(data)
    stream.seek(offset)
    quoted = any(line.count('"') % 2 for line in lines[:start])  # pandas would skip other lines
    table = _parse(stream if path is None or quoted else path, start, missing, padded, notes)
    for column in table.columns[len(names) :]:
        if table[column].notna().any():
            raise ValueError(
                f"A row has more than the {len(names)} fields of the header, and ends in "
                f"{table[column].dropna().tolist()[0]!r}. Mend it, or name the delimiter "
                "(delimiter=';') or the line of column names (header=1)."
            )
        del table[column]
    words = sum(notes.status_text.get(final[-1], {}).values())
    if table.iloc[:, -1].isna().sum() > words or (
        table.dtypes.iloc[-1].kind == "O" and delimiter == " "
    ):
        stream.seek(offset)
        _check_short_rows(stream, len(names), start, notes)
    table = _without_repeated_header(table, names)
    for column, name in enumerate(names):
        if not name and _says_nothing(table[column], bool(column == 0 and any(names))):
            del table[column]
    return table.set_axis([final[column] for column in table.columns], axis=1)


def unique_names(names: Iterable[object]) -> list[str]:
    """Number the columns that have no name, and those that share one."""
    unique: dict[str, None] = {}
    for position, given in enumerate(names, 1):
        name = base = clean(given) or f"column_{position}"
        copy = 1
        while name in unique:
            copy += 1
            name = f"{base}_{copy}"
        unique[name] = None
    return list(unique)


def _split(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [clean(cell) for cell in cells]


def _is_reading(cell: str) -> bool:
    return kind_of(cell) == "number" or bool(STATUS.fullmatch(cell))


def _filled_width(row: Row) -> int:
    return max((column + 1 for column, cell in enumerate(row) if cell), default=0)


def _typical(items: list[T]) -> list[T]:
    """Some of the later items, which are past any preamble."""
    later = items[len(items) // 2 :]
    return later[:: 1 + len(later) // 20]


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most digits in cells that are numbers or times."""
    sample = _typical([line for line in lines if re.search(r"\d", line)])

    def score(delimiter: str) -> int:
        rows = [row for line in sample if len(row := _split(line, delimiter)) > 1]
        if 2 * len(rows) <= len(sample):
            return 0
        cells = (cell for row in rows for cell in row if kind_of(cell) in ("number", "time"))
        return sum(sum(map(str.isdigit, cell)) for cell in cells)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else next((d for d in "\t;" if d in "".join(sample)), ",")


def _find_header(
    rows: list[Row], lines: list[str], header: int | None, notes: Notes
) -> tuple[Row, int]:
    """The column names, and the position of the first row of data."""
    sample = _typical([row for row in rows if {"number", "time"} & set(map(kind_of, row[:8]))])
    sample = sample or _typical([row for row in rows if "number" in map(kind_of, row)])
    if not sample:
        raise ValueError(
            f"There are no rows of numbers; the file starts with {few(lines[:1])}. If its fields "
            "are split by another character, name it, such as delimiter=':'."
        )
    width = Counter(map(len, sample)).most_common(1)[0][0]
    sample = [row for row in sample if len(row) == width]
    used, kinds = max(map(_filled_width, sample)), _column_kinds(sample)
    first = next((i for i, row in enumerate(rows) if _is_data(row, kinds)), len(rows))
    if header is None:
        at = _best_header(rows[:first], used)
    elif header > len(rows):
        raise ValueError(f"header={header}, but the file has {len(rows)} lines.")
    else:
        at = header - 1 if header else None
    if at is None:
        first = next((i for i in range(first) if _is_patchy_data(rows[i], kinds)), first)
        notes.skipped_lines = [line for line in lines[:first] if line.strip()]
        if header is None and notes.skipped_lines:
            raise ValueError(
                f"No line above the data names its {used} columns; the nearest is "
                f"{few(notes.skipped_lines[-1:])}. Give the line of names (header=1), or "
                "header=False if there is none, or the delimiter (delimiter=';')."
            )
        return [""] * max(map(len, rows[first:]), default=width), first
    names = _align(rows[at], sample[0], used, notes)
    notes.skipped_lines = [lines[i] for i in range(at) if any(rows[i])]
    if at and any(_is_patchy_data(row, kinds) for row in rows[:at]):
        notes.warn(f"skipped the {at} lines above the header")
    start = at + 1
    while start < first and not _is_patchy_data(rows[start], kinds):
        if not notes.units and _is_units(rows[start]):
            units = zip(unique_names(names), rows[start], strict=False)
            notes.units = {name: unit.strip("[]()") for name, unit in units if unit.strip("[]()-")}
        elif any(rows[start]):
            notes.skipped_lines.append(lines[start])
            notes.warn(f"skipped line {start + 1} ({few([lines[start]])})")
        start += 1
    return names, start


def _column_kinds(sample: list[Row]) -> dict[int, str]:
    """The columns that mostly hold numbers or times."""
    kinds = {}
    for column, cells in enumerate(zip(*sample, strict=True)):
        kind = Counter(map(kind_of, cells)).most_common(1)[0][0]
        if kind in ("number", "time"):
            kinds[column] = kind
    return kinds


def _matches(row: Row, kinds: dict[int, str]) -> list[int]:
    return [i for i, kind in kinds.items() if i < len(row) and kind_of(row[i]) == kind]


def _is_data(row: Row, kinds: dict[int, str]) -> bool:
    matches = _matches(row, kinds)
    times = [column for column, kind in kinds.items() if kind == "time"]
    if times and times[0] not in matches:
        return False
    named = any(TIME_NAME.fullmatch(row[i]) for i in kinds if i < len(row))
    numbered = len(row) > 2 and row == [str(i) for i in range(len(row))]  # as pandas names columns
    return 2 * len(matches) > len(kinds) and not named and not numbered


def _is_patchy_data(row: Row, kinds: dict[int, str]) -> bool:
    """Whether each cell that should hold a value has one, or a reason not to."""
    others = [row[i] for i in kinds.keys() - set(_matches(row, kinds)) if i < len(row) and row[i]]
    keys = [column for column, kind in kinds.items() if kind == "time"][:1] or list(kinds)[:1]
    if len(row) > 1 and set(keys) & set(_matches(row, kinds)):
        return True
    return bool(others) and all(cell != "-" and STATUS.fullmatch(cell) for cell in others)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return bool(cells) and 2 * sum(bool(UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def _best_header(rows: list[Row], width: int) -> int | None:
    """The row most like column names: full, distinct, not units, with a time among them."""
    ranked = []
    for position, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        values = any(kind_of(cell) == "time" for cell in cells) or all(
            kind_of(cell) == "number" or STATUS.fullmatch(cell.lstrip("#")) for cell in cells
        )
        numbered = row == [str(i) for i in range(len(row))]
        if cells and len(row) >= width - 1 and 2 * len(cells) >= width and (numbered or not values):
            timed = any(TIME_NAME.fullmatch(cell) for cell in cells)
            distinct = min(len(set(cells)) + (not row[0]), width)
            full = len(cells) + (not row[0]) >= width
            ranked.append((full, timed, not _is_units(row), distinct, position))
    return max(ranked)[-1] if ranked else None


def _align(names: Row, example: Row, width: int, notes: Notes) -> Row:
    """One name for each field of the data."""
    names = [names[0].lstrip("#% "), *names[1:]] if names else []
    if notes.delimiter == " ":
        if len(names) > width and not names[0]:
            names = names[1:]
        if len(names) == width - 1 and DURATION.fullmatch(example[1]):
            names = ["", *names]  # the blank inside the time stamp split it in two
    if len(names) < width or (notes.delimiter == " " and len(names) > width):
        raise ValueError(
            f"The header has {len(names)} names ({few(names)}), but rows such as {few(example)} "
            f"have {width} fields. Give the delimiter (delimiter=';') or the line of names "
            "(header=1), or do without names (header=False)."
        )
    return names[: max(width, _filled_width(names))]


def _parse(
    source: io.BytesIO | Path, start: int, missing: dict[int, list[str]], padded: bool, notes: Notes
) -> pd.DataFrame:
    skip = start if isinstance(source, Path) else 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            return pd.read_csv(
                source,
                skiprows=skip,
                compression=None,
                sep=r"\s+" if notes.delimiter == " " else notes.delimiter,
                header=None,
                names=list(missing),
                index_col=False,
                decimal=notes.decimal or "\x01",  # while it is unknown, fractions stay text
                skipinitialspace=padded,
                keep_default_na=False,
                na_values=missing,
            )
        except pd.errors.ParserError as error:
            cause = str(error).rpartition("error: ")[2].strip()
            cause = re.sub(r"(?<=line )\d+", lambda line: str(int(line[0]) + start - skip), cause)
            raise ValueError(
                f"The rows do not form a table: {cause}. Mend that line, or name the delimiter, "
                "such as delimiter=';'."
            ) from None


def _check_short_rows(stream: io.BytesIO, width: int, start: int, notes: Notes) -> None:
    """pandas pads a short row at its end, which is not always where a field is missing."""
    mark = None if notes.delimiter == " " else str(notes.delimiter).encode()
    short = [
        number
        for number, line in enumerate(stream, start + 1)
        if (line.count(mark) + 1 if mark else len(line.split())) < width
        and re.match(rb"\s*[-+.]?\d", line)
    ]
    if short and not mark:
        raise ValueError(
            f"Line {short[0]} has fewer than {width} fields, and blanks do not show which is "
            "missing. Mend it, or if tabs split the fields, pass delimiter='\\t'."
        )
    if short:
        notes.warn(f"lines with too few fields were padded with NaN ({few(short)})")


def _without_repeated_header(table: pd.DataFrame, names: Row) -> pd.DataFrame:
    """Files joined end to end repeat their header, and must agree on it."""
    named = [column for column, name in enumerate(names) if name]
    if not named or any(table[column].dtype.kind != "O" for column in named):
        return table
    suspects = table[table[named[0]].isin([names[column] for column in named])]
    repeats = []
    for position, *cells in suspects[named].itertuples():
        row = [clean(cell) for cell in cells]
        if row == [names[column] for column in named]:
            repeats.append(position)
        elif all(kind_of(cell) == "text" for cell in row):
            raise ValueError(
                f"A second header names other columns ({few(row)}). Split the file there."
            )
    return table.drop(index=repeats) if repeats else table


def _says_nothing(column: pd.Series, may_count_rows: bool) -> bool:
    """Whether an unnamed column is left by a trailing delimiter, or by pandas' row numbers."""
    counts = may_count_rows and column.dtype.kind == "i"
    return bool(column.isna().all() or (counts and (np.diff(column) == 1).all()))
