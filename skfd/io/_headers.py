"""Choosing the line of column names among the lines above the data."""

import re
from collections.abc import Collection

from ._cells import STATUS, TIME_NAME, is_value, kind_of, unique_names
from ._rows import Row, is_numbered, is_units, names_of

#: Says what sort of signal a column holds, and not which.
_KIND = re.compile(
    r"(?i)analog(ue)?|digital|discrete|counter|status|binary|bool(ean)?|u?int(eger)?\d*|long|real"
    r"|float\d*|double|single|string|text|number|numeric|avg|average|mean|smp|min|max|tot|inst"
)
#: Stands above the times, in a line that names the other columns.
_CAPTION = re.compile(r"(?i)((tag|channel|signal|sensor|point)?[ _]?(name|id)?|description)s?:?")


def best_header(
    rows: list[Row], width: int, key: int | None, sensors: Collection[str]
) -> tuple[int, Row] | None:
    """The position and cells of the row most like the names of `width` columns.

    That is one with the expected `sensors`, full, with a time, not of units, and distinct.
    The first column may lack a name, and so may the `key` column, which has the times.
    """
    ranks = {}
    for position, row in enumerate(rows):
        below = rows[position + 1] if position + 1 < len(rows) else []
        if may_name(row, width, below):
            cells = [cell for cell in row if cell]
            spare = not row[0] or not "".join(row[key or 0 :][:1])
            ranks[position] = (
                names_sensors(row, sensors),
                len(cells) + spare >= width,
                any(TIME_NAME.fullmatch(cell) for cell in cells),
                not is_units(row),
                min(len(set(cells)) + spare, width),
                not _is_kinds(row),
                position,
            )
    if not ranks:
        return None
    at = max(ranks, key=ranks.__getitem__)
    block = _block(ranks, at)
    if not ranks[at][0] and _repeats(rows[at]):
        apart = [i for i in block if ranks[i][1] and _tells_apart(rows[i])]
        at = min(apart, key=lambda i: abs(i - at), default=at)
    # The time may be named in another line of the same header.
    first = next((rows[i][0] for i in [at, *block] if TIME_NAME.fullmatch(rows[i][0])), None)
    borrows = first and _CAPTION.fullmatch(rows[at][0]) and first not in rows[at]
    return at, [str(first), *rows[at][1:]] if borrows else rows[at]


def may_name(row: Row, width: int, below: Row) -> bool:
    """Whether a row can be the names of `width` columns. Numbers can, above a row of units."""
    cells = [cell for cell in row if cell]
    if not cells or len(row) < width - 1 or 2 * len(cells) < width:
        return False
    if any(kind_of(cell) == "time" for cell in cells):
        return False
    numbers = all(is_value(cell) or STATUS.fullmatch(cell.lstrip("#")) for cell in cells)
    return not numbers or is_numbered(row) or is_above_units(row, below)


def is_above_units(row: Row, below: Row) -> bool:
    """Whether distinct cells have nothing but units under them, which makes them names."""
    units = [cell for cell in below if cell.strip("-")]
    if len(below) != len(row) or not is_units(units) or _repeats(row):
        return False
    return not any(is_value(cell) or STATUS.fullmatch(cell) for cell in units) and not any(
        kind_of(cell) == "time" for cell in row
    )


def names_sensors(row: Row, sensors: Collection[str]) -> int:
    """How many of the expected columns a row names; 0 if that is under half."""
    if not sensors:
        return 0
    given = names_of(row)
    named = {name for name, cell in zip(unique_names(given), given, strict=True) if cell}
    count = len(named.intersection(sensors))
    return count if 2 * count >= len(sensors) else 0


def _block(positions: Collection[int], at: int) -> list[int]:
    """The positions that run on from `at`, both ways."""
    top = bottom = at
    while top - 1 in positions:
        top -= 1
    while bottom + 1 in positions:
        bottom += 1
    return list(range(top, bottom + 1))


def _repeats(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    return len(set(cells)) < len(cells)


def _is_kinds(row: Row) -> bool:
    cells = [cell for cell in row if cell and not TIME_NAME.fullmatch(cell)]
    return 2 * sum(bool(_KIND.fullmatch(cell)) for cell in cells) > len(cells)


def _tells_apart(row: Row) -> bool:
    captioned = _CAPTION.fullmatch(row[0]) or TIME_NAME.fullmatch(row[0])
    return bool(captioned) and not (_repeats(row) or is_units(row) or _is_kinds(row))
