"""Reading logs. `load` and `save` are those of `skfd.saving`."""

from ..saving import load, save
from ._read import read_log

__all__ = ["load", "read_log", "save"]
