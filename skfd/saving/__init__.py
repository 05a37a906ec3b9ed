"""Saved detectors: the file format, and its migrations."""

from ._archive import load, save

__all__ = ["load", "save"]
