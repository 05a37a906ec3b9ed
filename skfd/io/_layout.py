"""Finding the table in delimited text: its delimiter, its header and its first row.

A table is known by its typical rows, and its header is among the lines above the first such row.
Metadata can hold tables too. So if the last rows have a header of their own, that table competes
with the first.
"""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from ._cells import TIME_NAME, is_value, kind_of
from ._headers import best_header, is_above_units, may_name
from ._limits import check_columns
from ._notes import few
from ._options import Options
from ._rows import (
    DELIMITERS,
    Kinds,
    Row,
    align,
    column_kinds,
    declared_delimiter,
    fields_of,
    filled_width,
    find_delimiter,
    is_data,
    is_patchy_data,
    is_units,
    key_column,
    split,
    typical,
    units_of,
)

SAMPLE_LINES = 400  # from the top of a table, which show what its rows are like
_LAST_LINES = 9  # which show the same of the last table; enough to outvote a short footer
_COMPARED_ROWS = 20
_CLEARLY_MORE = 0.1  # a difference in the share of cells that hold values
_LIKE_VALUE = re.compile(r"[-+]?\d(.*\d)?( ?[A-Z]+)?")
_DIGIT = re.compile(r"\d")


@dataclass
class Layout:
    """Where a table lies. `at` and `start` are the positions of its header and its first row."""

    delimiter: str
    names: Row
    at: int | None
    start: int
    kinds: Kinds
    units: dict[str, str] = field(default_factory=dict)
    skipped: list[int] = field(default_factory=list)  # positions between the two


def find_layout(lines: list[str], options: Options, sensors: Collection[str]) -> Layout:
    """The layout that a file's first lines show. `sensors` are names to expect, if any."""
    if not any(map(str.strip, lines)):
        raise ValueError("The file is empty.")
    if declared := declared_delimiter(lines[0]):
        options, lines[0] = replace(options, delimiter=options.delimiter or declared), ""
    if options.header and options.header > len(lines):
        raise ValueError(f"header={options.header}, but the file has {len(lines)} lines.")
    _refuse_packed_rows(lines)
    if options.header is not None:
        return _table_from(max(options.header - 1, 0), lines, options, sensors)
    later = _last_tables(lines, options, sensors)
    try:
        best = _table_from(0, lines, options, sensors)
    except ValueError:
        if not later:
            raise
        best = later.pop(min(later))
    for top, table in sorted(later.items()):
        best = table if _outdoes(table, best, top, lines) else best
    return best


def _table_from(top: int, lines: list[str], options: Options, sensors: Collection[str]) -> Layout:
    """The table whose rows are typical of the lines from `top` on."""
    lines = lines[top : top + SAMPLE_LINES]
    sample = typical([line for line in lines if _DIGIT.search(line)])
    delimiter = options.delimiter or find_delimiter(sample)
    try:
        return _split_by(delimiter, top, lines, options, sensors)
    except ValueError:
        # Blanks also occur within cells, so a header that fits another delimiter overrules them.
        if delimiter == " " and not options.delimiter:
            with suppress(ValueError):
                other = find_delimiter(sample, DELIMITERS.strip(" "))
                if len((layout := _split_by(other, top, lines, options, sensors)).names) > 1:
                    return layout
        raise


def _split_by(
    delimiter: str, top: int, lines: list[str], options: Options, sensors: Collection[str]
) -> Layout:
    """The table in these lines, which begin at position `top` of the file."""
    numbered = [line for line in lines if _DIGIT.search(line)]
    sample = _sample(typical(numbered), delimiter) or _sample(numbered, delimiter)
    if not sample:
        raise ValueError(
            f"There are no rows of numbers; the file starts with {few(lines[:1])}. If its fields "
            "are split by another character, name it, such as delimiter=':'."
        )
    used, kinds = max(map(filled_width, sample)), column_kinds(sample)
    above = _rows_above_data(lines, delimiter, kinds)
    if options.header is None:
        header = best_header(above, used, key_column(kinds), sensors)
    else:
        header = (0, split(lines[0], delimiter)) if options.header else None
    if header is None:
        start = next((i for i, row in enumerate(above) if is_patchy_data(row, kinds)), len(above))
        if options.header is None and (titles := [line for line in lines[:start] if line.strip()]):
            raise ValueError(
                f"No line above the data names its {used} columns; the nearest is "
                f"{few(titles[-1:])}. Give the line of names (header=1), or "
                "header=False if there is none, or the delimiter (delimiter=';')."
            )
        width = max((len(fields_of(line, delimiter)) for line in lines[start:]), default=used)
        check_columns(width)
        return Layout(delimiter, [""] * width, None, top + start, kinds)
    at, cells = header
    check_columns(len(cells))
    layout = Layout(delimiter, align(cells, sample[0], used, delimiter), top + at, 0, kinds)
    start = at + 1
    while start < len(above) and not is_patchy_data(above[start], kinds):
        if not layout.units and is_units(above[start]):
            layout.units = units_of(layout.names, above[start])
        elif any(above[start]):
            layout.skipped.append(top + start)
        start += 1
    layout.start = top + start
    return layout


def _sample(lines: list[str], delimiter: str) -> list[Row]:
    """The rows with values that have the most usual number of fields."""
    rows = []
    for line in lines:
        check_columns(len(fields_of(line, delimiter)))
        if any(map(is_value, row := split(line, delimiter))):
            rows.append(row)
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    return [row for row in rows if len(row) == width]


def _rows_above_data(lines: list[str], delimiter: str, kinds: Kinds) -> list[Row]:
    rows = []
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        row = split(line, delimiter)
        if is_data(row, kinds) and not is_above_units(row, split(following, delimiter)):
            break
        rows.append(row)
    return rows


def _last_tables(lines: list[str], options: Options, sensors: Collection[str]) -> dict[int, Layout]:
    """The tables that the last rows belong to, by where their headers begin, if not at the top."""
    ends = list(islice(filter(_DIGIT.search, reversed(lines)), _LAST_LINES))
    found, tried = {}, set()
    # A table of a few rows is outnumbered by the lines above it.
    for rows in (ends, ends[:2]):
        delimiter = options.delimiter or find_delimiter(rows)
        sample = _sample(rows, delimiter)
        shape = (delimiter, *map(len, sample[:1]), *column_kinds(sample).items())
        if shape not in tried and (top := _top_of_header(lines, delimiter, sample)):
            with suppress(ValueError):
                layout = _table_from(top, lines, options, sensors)
                if layout.at is not None and not _continues(lines[:top], layout):
                    found[top] = layout
        tried.add(shape)
    return found


def _top_of_header(lines: list[str], delimiter: str, sample: list[Row]) -> int:
    """Where the last header begins that suits the sample's rows; 0 if there is none."""
    kinds = column_kinds(sample)
    if (key := key_column(kinds)) is None:
        return 0
    used, seen_data = max(map(filled_width, sample)), False
    for line in reversed(lines):
        plain = delimiter != " " and '"' not in line
        fields = line.split(delimiter, key + 1) if plain else fields_of(line, delimiter)
        cell = "".join(fields[key : key + 1]).strip()
        if seen_data and _LIKE_VALUE.fullmatch(cell):
            continue  # the quick way past most rows of data
        row = split(line, delimiter)
        if is_data(row, kinds):
            seen_data = True
        elif seen_data and may_name(row, used, []) and not is_patchy_data(row, kinds):
            break
    else:
        return 0
    top = lines.index(line)  # joined files repeat their header
    while top and len(above := split(lines[top - 1], delimiter)) == len(row):
        values = is_data(above, kinds) or 2 * sum(map(is_value, above)) > sum(map(bool, above))
        if values and not is_above_units(above, row):
            break
        top, row = top - 1, above
    return top


def _continues(above: list[str], layout: Layout) -> bool:
    """Whether an earlier header has much the same names, as in logs joined end to end."""
    names = set(filter(None, layout.names))
    for line in above:
        if layout.names[0] in line:
            shared = names.intersection(row := split(line, layout.delimiter))
            if shared == names or (2 * len(shared) >= len(names) and row[:1] == layout.names[:1]):
                return True
    return False


def _outdoes(last: Layout, first: Layout, top: int, lines: list[str]) -> bool:
    """Whether the last table is the log: it gets a vote for a time, for values and for length."""
    if first.start >= top:
        return first.at != last.at and first.start != last.start
    (timed, share), (was_timed, old_share) = _traits(last, lines), _traits(first, lines[:top])
    # A remark among the rows is no header: a new table has other columns, or is set apart.
    other = len(first.names) != len(last.names) or first.delimiter != last.delimiter
    apart = filled_width(split(lines[top - 1], last.delimiter)) < 2 and not was_timed
    longer = len(lines) - last.start > top - first.start
    votes = timed - was_timed + (share > old_share + _CLEARLY_MORE)
    votes += -(share < old_share - _CLEARLY_MORE) + ((other or apart) if longer else -1)
    return votes > 0 or (votes == 0 and timed > was_timed)


def _traits(layout: Layout, lines: list[str]) -> tuple[bool, float]:
    """Whether a table has numbers and a time, and the share of its cells that are values."""
    rows = [split(line, layout.delimiter) for line in lines[layout.start :][:_COMPARED_ROWS]]
    kinds = Counter(kind_of(cell) for row in rows for cell in row if cell)
    named = any(map(TIME_NAME.fullmatch, layout.names))
    timed = kinds["number"] > 0 and (named or 2 * kinds["time"] > sum(map(any, rows)))
    return timed, 1 - kinds["text"] / max(kinds.total(), 1)


def _refuse_packed_rows(lines: list[str]) -> None:
    """A spreadsheet that expects another delimiter puts each row in one cell, and saves it so."""
    quoted = re.match(r'"((?:[^"]|"")+)"', next(filter(str.strip, reversed(lines)), ""))
    packed = quoted[1].replace('""', '"') if quoted else ""
    for delimiter in "\t;," if kind_of(packed) == "text" else "":
        row = split(packed, delimiter)
        headed = any(
            line.count(delimiter) >= len(row) - 1 and not any(map(is_value, split(line, delimiter)))
            for line in lines[:3]
        )
        if len(row) > 2 and sum(map(is_value, row)) >= 2 and headed and delimiter in packed:
            raise ValueError(
                f"The first column holds whole {delimiter!r}-separated rows, such as "
                f"{few([packed])}. A spreadsheet has saved the file with another delimiter, which "
                "can cut numbers in two. Use the original export."
            )
