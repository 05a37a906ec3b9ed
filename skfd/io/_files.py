"""From a file of any format to a table of named columns, whose cells may still be text."""

import os
from collections.abc import Collection
from dataclasses import replace
from json import JSONDecodeError
from pathlib import Path

import pandas as pd

from .._extras import require
from ._cells import unique_names
from ._encodings import as_utf8
from ._formats import format_of_file, refuse_markup, unpack
from ._limits import check_cells, check_columns
from ._notes import Notes
from ._options import Options
from ._text import read_text
from ._workbooks import sheet_as_csv


def read_table(
    source: Path | bytes, options: Options, sensors: Collection[str], notes: Notes
) -> pd.DataFrame:
    """Read a file by its content, whatever its name. `sensors` are names to expect, if any."""
    path = source if isinstance(source, Path) and source.is_file() else None  # a pipe is read once
    if path and format_of_file(path) == "Parquet":
        return _parquet(path)
    content = source.read_bytes() if isinstance(source, Path) else source
    data, form = unpack(content)
    if form == "Parquet":
        return _parquet(data)
    if form == "Excel":
        text = sheet_as_csv(data, options.sheet, notes)
        table = read_text(text, None, replace(options, delimiter=","), sensors, notes)
        notes.delimiter = None
        return table
    text = as_utf8(data, options.encoding, notes)
    refuse_markup(text)
    # pandas is fastest on a path, which will do if at most the line ends were changed.
    plain = notes.encoding == "utf-8" and data is content
    plain = plain and (text is data or len(data) - len(text) == text.count(b"\n"))
    return read_text(text, path if plain else None, options, sensors, notes)


def _parquet(source: Path | bytes) -> pd.DataFrame:
    arrow, parquet = require("pyarrow", "cli"), require("pyarrow.parquet", "cli")
    # A damaged description of the pandas index raises Python's own errors.
    damage = (arrow.ArrowException, OSError, UnicodeError, JSONDecodeError, LookupError, TypeError)
    try:
        with (
            arrow.OSFile(os.fsencode(source))
            if isinstance(source, Path)
            else arrow.BufferReader(source)
        ) as opened:
            file = parquet.ParquetFile(opened, pre_buffer=False)
            check_columns(file.metadata.num_columns)
            check_cells(file.metadata.num_rows, file.metadata.num_columns, "Split the file.")
            # Arrow's own allocator would keep several files' worth of freed memory, and its
            # threads can crash the process where none can be started.
            pool = arrow.system_memory_pool()
            table = file.read(use_threads=False).to_pandas(
                pool, use_threads=False, self_destruct=True
            )
    except MemoryError:
        raise
    except damage as error:
        raise ValueError(f"The Parquet file is damaged: {error}") from error
    counts_rows = table.index.names == [None] and table.index.dtype.kind in "iu"
    table = table.reset_index(drop=counts_rows, allow_duplicates=True)
    return table.set_axis(unique_names(table.columns), axis=1)
