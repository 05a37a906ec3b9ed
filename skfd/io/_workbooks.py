"""Excel workbooks. A sheet has the same titles and text cells as a CSV file, so it is read as one.

calamine reads .xlsx several times faster than openpyxl. But it sets aside memory for every cell up
to the farthest, and ends the process if there is none. So a sheet that is mostly empty goes to
openpyxl, which reads row by row, and .xls, whose extent cannot be seen beforehand, goes to xlrd.
"""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice, pairwise
from typing import Any

import pandas as pd

from .._extras import require
from ._cells import kind_of
from ._formats import damage_as_error
from ._limits import MAX_WORKBOOK, check_cells, check_columns, check_unpacked
from ._notes import Notes, few

Rows = Iterable[Sequence[object]]

_EMPTY_CELLS = 5_000_000  # that calamine may set aside, at 32 bytes each
_STRAY_ROWS, _STRAY_COLUMNS = 10_000, 200  # no table has so many empty ones within it
_MOST_STRAYS = 100  # cells beyond such a gap; more would be a table of their own
_TOP_ROWS = 100  # in which a sheet with a log shows a number
_LAST_ROW = 2**20  # of a sheet in Excel
_MOST_SPARSE = 30_000_000  # cells, empty ones included, that openpyxl passes within seconds
_ERROR = "#ERROR"  # stands for #DIV/0! and its like
_ERROR_CELL = re.compile(rb"""\bt=["']e["']([^<>]*(?<!/)>(?:<f[^<]*(?:</f>)?)?<v>)[^<]*""")
_FIRST_DATE = 1000  # days after 1900; a smaller number in a time format is a length of time
_CHUNK = 2**24


def sheet_as_csv(data: bytes, sheet: str | int | None, notes: Notes) -> bytes:
    """The chosen sheet, or the only one with numbers, as CSV."""
    open_book = _open_old
    if data.startswith(b"PK"):
        with damage_as_error("workbook"):
            data, compact = _inspect(data)
        open_book = _open_compact if compact else _open_sparse
    with _errors_as_damage():
        names, rows_of = open_book(data)
        filled = [name for name in names if sheet is None and _has_numbers(rows_of(name))]
    if len(filled) > 1:
        raise ValueError(
            f"The workbook has the sheets {few(filled, 10)}. Choose one, such as "
            f"sheet={filled[0]!r}."
        )
    sheet = next(iter(filled), 0) if sheet is None else sheet
    if sheet not in names and sheet not in range(len(names)):
        raise ValueError(f"sheet={sheet!r} is not among the sheets {few(names, 10)}.")
    with _errors_as_damage():
        rows = [_texts(row) for row in rows_of(sheet if isinstance(sheet, str) else names[sheet])]
    rows = _without_strays(rows, notes)
    width = max(map(len, rows), default=0)
    check_columns(width)
    check_cells(len(rows), width, "Save the table as CSV.")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(r + [""] * (width - len(r)) for r in rows)
    return text.getvalue().encode()


def _inspect(data: bytes) -> tuple[bytes, bool]:
    """The workbook with its error cells as text, and whether its sheets are compact.

    calamine would give an error cell as an empty one, and its loss would go unreported.
    """
    compact, copy = True, io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as book, zipfile.ZipFile(copy, "w") as plain:
        size = sum(member.file_size for member in book.infolist())
        check_unpacked(size, MAX_WORKBOOK, "Save the sheet as CSV.")
        for name in dict.fromkeys(book.namelist()):
            with book.open(name) as member:
                xml = member.read(MAX_WORKBOOK)
            if b"sheetData" in xml:
                compact = compact and _is_compact(xml)
                if b't="e"' in xml or b"t='e'" in xml:
                    xml = _ERROR_CELL.sub(rb't="str"\1' + _ERROR.encode(), xml)
            plain.writestr(name or "_", xml)
    return copy.getvalue(), compact


def _is_compact(xml: bytes) -> bool:
    """Whether all cells give their place, and nearly fill the rectangle from A1 to the farthest."""
    height = width = cells = 0
    for start in range(0, len(xml), _CHUNK):
        part = xml[start : start + _CHUNK + 32]  # with any reference that the cut would split
        letters = re.findall(rb"""r=["']([A-Za-z]+)\d""", part)
        digits = set(re.findall(rb"""r=["'][A-Za-z]*(\d{1,18})""", part))
        height = max([height, *map(int, digits)])
        width = max([width, *map(_column_number, set(letters))])
        cells += len(letters)
    placed = cells >= xml.count(b"</c>") + xml.count(b":c>")
    return placed and height * width - cells <= _EMPTY_CELLS


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((code - 64) * 26**place for place, code in enumerate(letters.upper()[:9][::-1]))


def _open_compact(data: bytes) -> tuple[list[str], Callable[[str], Rows]]:
    calamine = require("python_calamine", "cli")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    load = lru_cache(maxsize=1)(book.get_sheet_by_name)

    def rows_of(name: str) -> Rows:
        sheet = load(name)
        if sheet.start is not None:  # rows come from the first on, but without empty left columns
            yield from ([""] * sheet.start[1] + row for row in sheet.iter_rows())

    sheets = book.sheets_metadata
    return [
        sheet.name for sheet in sheets if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ], rows_of


def _open_sparse(data: bytes) -> tuple[list[str], Callable[[str], Rows]]:
    book = require("openpyxl", "cli").load_workbook(
        io.BytesIO(data), read_only=True, data_only=True
    )

    def rows_of(name: str) -> Rows:
        book[name].reset_dimensions()  # or each row is padded to the farthest cell
        cells = 0
        for number, row in enumerate(book[name].iter_rows(values_only=True), 1):
            cells += len(row)
            if number > _LAST_ROW or cells > _MOST_SPARSE:
                raise ValueError("its cells are scattered too far")
            yield row

    return [sheet.title for sheet in book.worksheets], rows_of


def _open_old(data: bytes) -> tuple[list[str], Callable[[str], Rows]]:
    xlrd = require("xlrd", "cli")
    book = xlrd.open_workbook(file_contents=data, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value < _FIRST_DATE:
                return datetime.timedelta(milliseconds=round(cell.value * 86_400_000))
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return _ERROR if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows_of(name: str) -> Rows:
        return (list(map(value, row)) for row in book.sheet_by_name(name).get_rows())

    return book.sheet_names(), rows_of


@contextmanager
def _errors_as_damage() -> Iterator[None]:
    """The libraries raise errors of any class on a broken file, and Rust's panic is none."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            yield
    except (KeyboardInterrupt, SystemExit, MemoryError, ImportError):
        raise
    except BaseException as error:
        raise ValueError(
            "The workbook is damaged or encrypted, or is another Office file. Save it as .xlsx or "
            "CSV."
        ) from error


def _has_numbers(rows: Rows) -> bool:
    return any(kind_of(c.strip()) == "number" for r in islice(rows, _TOP_ROWS) for c in _texts(r))


def _texts(row: Sequence[object]) -> list[str]:
    """A row's cells as text, up to the last that holds anything."""
    end = len(row)
    while end and (row[end - 1] is None or not str(row[end - 1]).strip()):
        end -= 1
    return [_text(cell) for cell in row[:end]]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell) if cell.is_integer() else cell)
    if isinstance(cell, datetime.timedelta):
        return str(pd.Timedelta(cell))
    if type(cell) is datetime.date:
        return f"{cell} 00:00:00"
    return "" if cell is None else str(cell)


def _without_strays(rows: list[list[str]], notes: Notes) -> list[list[str]]:
    """Leave out the odd cell far below or to the right of all others."""
    height = _before_gap([number for number, row in enumerate(rows) if row], _STRAY_ROWS)
    longest = {len(row): row for row in rows[:height]}.values()
    used = {column for row in longest for column, cell in enumerate(row) if cell}
    width = _before_gap(sorted(used), _STRAY_COLUMNS)
    beyond = (row[width if number < height else 0 :] for number, row in enumerate(rows) if row)
    strays = [cell for part in beyond for cell in part if cell]
    if len(strays) > _MOST_STRAYS:
        return rows
    if strays:
        notes.warn(f"left out cells that lie far from the table ({few(strays)})")
    return [row if len(row) <= width else _texts(row[:width]) for row in rows[:height]]


def _before_gap(filled: list[int], gap: int) -> int:
    """The position after the last of `filled` that comes before a wide gap."""
    last = next((a for a, b in pairwise(filled) if b - a > gap), filled[-1] if filled else -1)
    return last + 1
