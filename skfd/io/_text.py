"""Parsing delimited text: the layout comes from the first lines, and pandas reads the rest."""

import io
import re
import warnings
from collections.abc import Collection
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ._cells import COMMENT_NAME, STATUS, clean, kind_of, unique_names
from ._columns import LABEL_NAMES
from ._layout import SAMPLE_LINES, Layout, find_layout
from ._limits import MAX_HEAD, check_cells, check_columns, check_lines
from ._notes import Notes, few
from ._numbers import MISSING, find_decimal
from ._options import Options
from ._rows import Row, fields_of, is_patchy_data, split, stated_clock
from ._status import count_status_words

_HEAD_BYTES = 2**23  # of lines to search for the table; very long lines need not be many
_WIDE = 100  # columns, from which the padding of short lines can outgrow the memory
_NARROW = 5  # columns of readings; the long form has no more, and counts its words by tag


def read_text(
    data: bytes, path: Path | None, options: Options, sensors: Collection[str], notes: Notes
) -> pd.DataFrame:
    """The table in UTF-8 text. `path` is a file with the same content, if there is one."""
    check_lines(data)
    raw = _head(data, options.header or 0)
    lines = [line.decode().rstrip("\n") for line in raw]
    layout = find_layout(lines, options, sensors)
    _note_layout(layout, lines, notes)
    names, start, delimiter = layout.names, layout.start, layout.delimiter
    body = [line for line in lines[start : start + SAMPLE_LINES] if line.strip(f"{delimiter} ")]
    cells = [cell for line in body[:: 1 + len(body) // 40] for cell in split(line, delimiter)]
    notes.decimal = notes.decimal or find_decimal(cells, default="." if delimiter == "," else None)
    offset, final = sum(map(len, raw[:start])), unique_names(names)
    width = max([len(names), *(len(fields_of(line, delimiter)) for line in body)])
    check_columns(width)
    if width > _WIDE and (rows := data.count(b"\n")) * width > len(data):
        check_cells(rows, width, "Most of its lines have too few fields.")
    missing = {column: [*MISSING] for column in range(width)}
    padded = any(f"{delimiter} " in line for line in body)
    if not padded:
        spared = {clean(w).casefold() for w in (*options.sentinels, *LABEL_NAMES, options.label)}
        top = [split(line, delimiter)[: len(names)] for line in body[:5]]
        readings = {i for row in top for i, cell in enumerate(row) if _is_reading(cell)}
        if len(readings) > _NARROW:
            readings = {column for column in readings if final[column].casefold() not in spared}
            for (column, word), n in count_status_words(data, offset, delimiter, spared).items():
                if column in readings and word not in MISSING:
                    missing[column].append(word)
                    notes.count_status(final[column], word, n)
    stream = io.BytesIO(data)
    stream.seek(offset)
    quoted = any('"' in line for line in lines[:start])  # pandas might skip other lines
    table = _parse(stream if path is None or quoted else path, start, missing, padded, notes)
    table = _without_surplus(table, len(names))
    last = len(names) - 1 - bool(names[1:] and COMMENT_NAME.fullmatch(names[-1]))
    words = sum(notes.status_text.get(final[last], {}).values())
    if table[last].isna().sum() > words or (table[last].dtype.kind == "O" and delimiter == " "):
        stream.seek(offset)
        _check_short_rows(stream, last + 1, start, notes)
    table = _without_repeated_header(table, names)
    table = _with_stated_clock(table, [split(line, delimiter) for line in lines[:start]])
    kept = [
        column
        for column, name in enumerate(names)
        if name or not _says_nothing(table[column], bool(column == 0 and any(names)))
    ]
    table = table if len(kept) == len(names) else table[kept]
    return table.set_axis([final[column] for column in kept], axis=1)


def _head(data: bytes, header: int) -> list[bytes]:
    stream = io.BytesIO(data)
    lines = list(islice(stream, header))
    end = stream.tell() + _HEAD_BYTES
    while len(lines) < header + MAX_HEAD and stream.tell() < end and (line := stream.readline()):
        lines.append(line)
    return lines


def _note_layout(layout: Layout, lines: list[str], notes: Notes) -> None:
    notes.delimiter, notes.units = layout.delimiter, layout.units
    if layout.at is None:
        notes.skipped_lines = [line for line in lines[: layout.start] if line.strip()]
        return
    above = [split(line, layout.delimiter) for line in lines[: layout.at]]
    notes.skipped_lines = [line for line, row in zip(lines, above, strict=False) if any(row)]
    if any(is_patchy_data(row, layout.kinds) for row in above):
        notes.warn(f"skipped the {layout.at} lines above the header")
    for position in layout.skipped:
        notes.skipped_lines.append(lines[position])
        notes.warn(f"skipped line {position + 1} ({few([lines[position]])})")


def _is_reading(cell: str) -> bool:
    return kind_of(cell) == "number" or bool(STATUS.fullmatch(cell))


def _without_surplus(table: pd.DataFrame, width: int) -> pd.DataFrame:
    """Fields beyond the header's must be empty."""
    for column in table.columns[width:]:
        if table[column].notna().any():
            raise ValueError(
                f"A row has more than the {width} fields of the header, and ends in "
                f"{few(table[column].dropna().tolist()[:1])}. Mend it, or name the delimiter "
                "(delimiter=';') or the line of column names (header=1)."
            )
    return table.drop(columns=table.columns[width:]) if table.shape[1] > width else table


def _with_stated_clock(table: pd.DataFrame, above: list[Row]) -> pd.DataFrame:
    """Fill an empty first column with the times that the lines above the table give."""
    if (clock := stated_clock(above)) and table[0].iloc[:1].isna().all():
        # A row with anything in that column belongs to the next segment's header.
        data = (table[0].isna() & table.notna().any(axis=1)).to_numpy()
        table = table.copy()
        table[0] = np.where(data, clock[0] + clock[1] * (np.cumsum(data) - 1), np.nan)
    return table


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
