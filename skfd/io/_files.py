"""From a file of any format to a table of named columns, whose cells may still be text."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Collection
from datetime import timedelta
from pathlib import Path

import pandas as pd

from .._extras import require
from ._cells import clean, kind_of
from ._layout import read_text, unique_names
from ._notes import Notes, few

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_table(
    path: Path,
    notes: Notes,
    *,
    encoding: str | None,
    delimiter: str | None,
    header: int | None,
    sheet: str | int | None,
    spared: Collection[str],
) -> pd.DataFrame:
    """Read a file by its content, whatever its name."""
    data = path.read_bytes()
    if zipped := data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"The gzip file is damaged: {error}.") from error
    if data.startswith(b"PAR1") and b"\0" in data:
        return _parquet(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old or encrypted Excel workbook. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        table = read_text(_sheet_as_csv(data, sheet), notes, ",", header, spared)
        notes.delimiter = None
        return table
    text = _as_utf8(data, encoding, notes)
    # pandas is fastest on a path, which will do if at most the line ends were changed.
    plain = notes.encoding == "utf-8" and not zipped and path.is_file()
    plain = plain and (text is data or len(data) - len(text) == text.count(b"\n"))
    return read_text(text, notes, delimiter, header, spared, path if plain else None)


def _parquet(data: bytes) -> pd.DataFrame:
    arrow = require("pyarrow", "cli")
    try:
        # Arrow's own allocator would keep several files' worth of freed memory.
        pool = arrow.system_memory_pool()
        file = require("pyarrow.parquet", "cli").ParquetFile(
            arrow.BufferReader(data), pre_buffer=False
        )
        table = file.read(use_threads=False).to_pandas(pool, use_threads=False, self_destruct=True)
        arrow.default_memory_pool().release_unused()
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"The Parquet file is damaged: {error}") from error
    counts_rows = table.index.names == [None] and table.index.dtype.kind in "iu"
    table = table.reset_index(drop=counts_rows, allow_duplicates=True)
    return table.set_axis(unique_names(table.columns), axis=1)


def _sheet_as_csv(data: bytes, sheet: str | int | None) -> bytes:
    """A sheet has the same titles, unit rows and text cells as a CSV file, so it is read as one."""
    require("openpyxl", "cli")
    try:
        book = pd.ExcelFile(io.BytesIO(data), engine="openpyxl")
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise ValueError("This is a zip archive or a damaged workbook. Unpack it first.") from error
    with book:
        names = book.sheet_names
        if sheet is None:
            filled = [name for name in names if _has_numbers(book, name)]
            if len(filled) > 1:
                raise ValueError(
                    f"The workbook has the sheets {few(filled, 10)}. Choose one, such as "
                    f"sheet={filled[0]!r}."
                )
            sheet = (filled or names)[0]
        if sheet not in names and sheet not in range(len(names)):
            raise ValueError(f"sheet={sheet!r} is not among the sheets {few(names, 10)}.")
        cells = pd.read_excel(book, sheet, header=None, dtype=object, keep_default_na=False)
    cells = cells.map(_cell_text)
    return cells.to_csv(header=False, index=False, lineterminator="\n").encode()


def _has_numbers(book: pd.ExcelFile, sheet: str) -> bool:
    top = pd.read_excel(book, sheet, header=None, nrows=100, dtype=object, keep_default_na=False)
    return any(kind_of(clean(cell)) == "number" for cell in top.to_numpy().flat)


def _cell_text(cell: object) -> str:
    if pd.isna(cell):
        return "#ERROR"  # pandas gives NaN for #DIV/0! and its like, and "" for an empty cell
    return str(pd.Timedelta(cell) if isinstance(cell, timedelta) else cell)


def _as_utf8(data: bytes, encoding: str | None, notes: Notes) -> bytes:
    """The text in UTF-8, with one kind of line end and no padding."""
    notes.encoding = encoding = encoding or _find_encoding(data, notes)
    if encoding != "utf-8" or not data.isascii():
        try:
            data = data.decode(encoding).removeprefix("\ufeff").encode()
        except LookupError:
            raise ValueError(f"encoding={encoding!r} is not a known encoding.") from None
        except UnicodeDecodeError as error:
            raise _wrong_encoding(data, error.start, encoding) from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise ValueError("This is not a text, Excel or Parquet file.")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b"").removesuffix(b"\x1a")


def _find_encoding(data: bytes, notes: Notes) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > min(len(data), 400) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        # Western text has an accent here and there; other scripts have whole words of high bytes.
        if re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", data[: error.start + 100_000]):
            raise _wrong_encoding(data, error.start, "utf-8") from None
        notes.warn("not UTF-8, so read as encoding='cp1252'")
        return "cp1252"
    return "utf-8"


def _wrong_encoding(data: bytes, position: int, encoding: str) -> ValueError:
    line = data.count(b"\n", 0, position) + 1
    return ValueError(
        f"Line {line} holds {data[position : position + 8]!r}, which is not {encoding} text. Name "
        "the code page, such as encoding='cp1252' (Western), 'cp1251' (Cyrillic), 'gbk' (Chinese), "
        "'cp932' (Japanese) or 'cp949' (Korean)."
    )
