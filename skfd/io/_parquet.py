"""Reading Parquet files, as a table or as bare columns of numbers."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from json import JSONDecodeError
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._extras import require
from .._typing import Floats
from ._cells import unique_names
from ._formats import format_of_file
from ._limits import check_cells, check_columns

_LONG = 50_000  # rows, from which a call for each column pays
_BUFFER = 2**16  # bytes; without one, a column is read whole even if only its start is unpacked
_SLOW_CODECS = {"GZIP", "BROTLI"}  # unpacking takes several times as long as writing a plain copy


def read_parquet(source: Path | bytes) -> pd.DataFrame:
    """The file's table, with any index but the rows' numbers among its columns."""
    with _opened(source) as file:
        n_rows = file.metadata.num_rows
        floats = _float_columns(file) if n_rows >= _LONG else {}
        others = [name for name in file.schema_arrow.names if name not in floats]
        table = _as_frame(file.read(others if floats else None, use_threads=False))
        if floats:
            values = _columns(file, list(floats), n_rows)
            block = pd.DataFrame(values, table.index, floats, copy=False)
            table = pd.concat([block, table], axis=1)
            places = [*floats.values(), *np.delete(range(table.shape[1]), list(floats.values()))]
            table = table.iloc[:, np.argsort(places)]  # in the file's order again
    counts_rows = table.index.names == [None] and table.index.dtype.kind in "iu"
    table = table.reset_index(drop=counts_rows, allow_duplicates=True)
    return table.set_axis(unique_names(table.columns), axis=1)


def stored_columns(path: Any, names: Sequence[str], n_rows: int, stop: int) -> Floats | None:
    """The named columns as they lie in a Parquet file of `n_rows`, down to the row before `stop`,
    if they can be had quickly."""
    try:
        if not (path := Path(path).expanduser()).is_file() or format_of_file(path) != "Parquet":
            return None
        with _opened(path, _BUFFER if stop < n_rows else 0) as file:
            quick = file.metadata.row_group(0).column(0).compression not in _SLOW_CODECS
            unchanged = file.metadata.num_rows == n_rows
            return _columns(file, names, stop) if quick and unchanged else None
    except (ImportError, OSError, TypeError, ValueError):
        return None


def _float_columns(file: Any) -> dict[str, int]:
    """The position of each column that pandas makes plain doubles of, under its own name."""
    names, types = file.schema_arrow.names, _as_frame(file.schema_arrow.empty_table()).dtypes
    if len(set(names)) < len(names) or not set(types.index) <= set(names):
        return {}
    return {name: k for k, (name, kind) in enumerate(types.items()) if kind == np.float64}


def _columns(file: Any, names: Sequence[str], stop: int) -> Floats:
    """Each is moved while it is still in the cache, which halves the time of reading them all."""
    values = np.empty((stop, len(names)), order="F")
    for k, name in enumerate(names):
        batch = next(file.iter_batches(stop, columns=[name], use_threads=False), None)
        if batch is None or len(batch) < stop:
            raise OSError(f"the column {name!r} has too few values.")
        values[:, k] = batch.column(name).to_numpy(zero_copy_only=False)
    return values


def _as_frame(table: Any) -> pd.DataFrame:
    """Arrow's own allocator would keep several files' worth of freed memory, and its threads can
    crash the process where none can be started."""
    pool = require("pyarrow", "cli").system_memory_pool()
    return table.to_pandas(pool, use_threads=False, self_destruct=True)


@contextmanager
def _opened(source: Path | bytes, buffer: int = 0) -> Iterator[Any]:
    arrow, parquet = require("pyarrow", "cli"), require("pyarrow.parquet", "cli")
    # A damaged description of the pandas index raises Python's own errors.
    damage = (arrow.ArrowException, OSError, UnicodeError, JSONDecodeError, LookupError, TypeError)
    try:
        with (
            arrow.OSFile(os.fsencode(source))
            if isinstance(source, Path)
            else arrow.BufferReader(source)
        ) as opened:
            file = parquet.ParquetFile(opened, pre_buffer=False, buffer_size=buffer)
            check_columns(file.metadata.num_columns)
            check_cells(file.metadata.num_rows, file.metadata.num_columns, "Split the file.")
            yield file
    except MemoryError:
        raise
    except damage as error:
        raise ValueError(f"The Parquet file is damaged: {error}") from error
