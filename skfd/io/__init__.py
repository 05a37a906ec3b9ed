"""Logs and detectors in files."""

from ._read import read_log
from ._saving import load, save

__all__ = ["load", "read_log", "save"]
