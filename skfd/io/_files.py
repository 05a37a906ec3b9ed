"""From a file of any format to a table of named columns, whose cells may still be text."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ._encodings import as_utf8
from ._formats import format_of_file, refuse_markup, unpack
from ._notes import Notes
from ._options import Options
from ._parquet import read_parquet
from ._text import read_text
from ._workbooks import sheet_as_csv


def read_table(
    source: Path | bytes, options: Options, sensors: Collection[str], notes: Notes
) -> pd.DataFrame:
    """Read a file by its content, whatever its name. `sensors` are names to expect, if any."""
    path = source if isinstance(source, Path) and source.is_file() else None  # a pipe is read once
    if path and format_of_file(path) == "Parquet":
        return read_parquet(path)
    content = source.read_bytes() if isinstance(source, Path) else source
    data, form = unpack(content)
    if form == "Parquet":
        return read_parquet(data)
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
