"""Reading logs. `load` and `save` are those of `skfd.saving`."""

from ..saving import load, save
from ._events import label_rows
from ._parquet import stored_columns as stored_columns
from ._read import read_log

__all__ = ["label_rows", "load", "read_log", "save"]
