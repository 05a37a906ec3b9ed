"""Logs and detectors in files."""

from ._read import read_log

__all__ = ["read_log"]
