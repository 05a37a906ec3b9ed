"""Logs as the commands use them: cut to the time range, with the detector's columns."""

import argparse
import datetime
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from .._words import count, listed, moment
from ..detectors import BaseDetector
from ..io._columns import GUESSED_LABEL
from ..io._events import Events
from ..io._options import Conventions, Options
from ..io._read import read_file
from ..report import Readings, sensors_of
from ._console import as_flags, warn
from ._options import mentioning, reading_options, remembered_conventions, remembered_options


class EmptyRangeError(ValueError):
    """A log has no rows in the time range."""


@dataclass
class Log(Readings):
    """What a command has read from a file. `guessed` says that no one named its label as such."""

    conventions: Conventions = field(default_factory=Conventions)
    guessed: bool = False

    def tell(self, path: str | os.PathLike[str]) -> Self:
        """Warn of whatever reading left out or made up."""
        for note in self.notes:
            warn(f"{Path(path).name}: {note}")
        return self


@dataclass(frozen=True)
class Reader:
    """Reads logs, here or on a worker. `columns` are those wanted: their names, or how many."""

    options: dict[str, Any]
    start: str | None
    end: str | None
    columns: list[str] | int | None = None
    ignore: Sequence[str] = ()
    remembered: dict[str, Any] = field(default_factory=dict)
    known: Conventions = field(default_factory=Conventions)
    labelled: bool = True  # whether the command uses the labels
    events: Events | None = None  # these label the rows, in place of a column

    @classmethod
    def of(cls, args: argparse.Namespace, detector: BaseDetector | None = None) -> Self:
        """A reader as the flags ask, for the columns of `detector`."""
        options = reading_options(args)
        events = None
        if path := getattr(args, "events", None):
            if options.get("label"):
                raise ValueError("Give the labels by --events or by --label, not both.")
            hints = (
                getattr(detector, "reading_", {}) | getattr(detector, "conventions_", {}) | options
            )
            normal = getattr(detector, "normal_label_", getattr(args, "normal_label", None))
            events = Events.of(path, normal, hints.get("dayfirst"), hints.get("timezone"))
        if detector is None:
            return cls(options, args.start, args.end, events=events)
        columns = sensors_of(detector) or detector.n_features_in_
        remembered, known = (
            remembered_options(args, detector),
            remembered_conventions(args, detector),
        )
        return cls(options, args.start, args.end, columns, (), remembered, known, False, events)

    def __call__(self, path: str | os.PathLike[str]) -> pd.DataFrame:
        return self.read(path).tell(path).X

    def read(self, path: str | os.PathLike[str]) -> Log:
        """Read one log, in silence."""
        with mentioning(self.remembered):
            X, conventions = self._read(path)
        guesses = [note for note in X.attrs["warnings"] if note.startswith(GUESSED_LABEL)]
        wanted = self.labelled and not self.events
        told = [note for note in X.attrs["warnings"] if wanted or note not in guesses]
        notes = [f"{as_flags(note)}." for note in told]
        label, units, X.attrs = X.attrs["label"], X.attrs["units"], {}
        X = self._in_range(X, path)
        y = None if label is None else _whole(X[label])
        X = X.drop(columns=[name for name in (label, *self.ignore) if name in X])
        if self.events:
            y, guesses = _whole(self.events.label(X.index)), []
        names = list(X.columns)
        if isinstance(self.columns, int):
            notes.append(match_count(names, self.columns, path))
            X = X.set_axis(range(self.columns), axis=1)
        elif self.columns is not None:
            notes += match_names(names, self.columns, path)
            X, names = X.reindex(columns=self.columns), self.columns
        return Log(X, y, names, notes, units, conventions, bool(guesses))

    def _read(self, path: str | os.PathLike[str]) -> tuple[pd.DataFrame, Conventions]:
        """A remembered decimal comma would turn another file's 1.234 into 1234: it comes last."""
        options = Options(**self.remembered | self.options)
        sensors = set(self.columns) if isinstance(self.columns, list) else set()
        if "decimal" in self.remembered:
            with suppress(ValueError):
                unmarked = replace(self.known, decimal=None)
                return read_file(path, replace(options, decimal=None), unmarked, sensors)
        return read_file(path, options, self.known, sensors)

    def _in_range(self, X: pd.DataFrame, path: object) -> pd.DataFrame:
        keep, times = np.ones(len(X), dtype=bool), X.index.get_level_values(-1)
        if self.start is not None:
            keep &= times >= _bound("--start", self.start, times)
        if self.end is not None:
            keep &= times < _bound("--end", self.end, times)
        if not keep.any():
            raise EmptyRangeError(
                f"{path} has no rows between --start and --end: it runs from "
                f"{moment(times.min())} to {moment(times.max())}."
            )
        return X if keep.all() else X[keep]


def match_names(found: list[str], wanted: list[str], source: object) -> list[str]:
    """Say how a log's columns differ from those wanted. Refuse what looks like another plant's."""
    lacking = [name for name in wanted if name not in found]
    extra = [name for name in found if name not in wanted]
    if len(lacking) > len(wanted) / 2:
        raise ValueError(
            f"{source} lacks {len(lacking)} of the model's {len(wanted)} columns "
            f"({listed(lacking)}); it has {listed(found)}. Is it a log of the same plant?"
        )
    notes = []
    if lacking:
        notes.append(f"lacks {count(len(lacking), 'column')}, read as missing: {listed(lacking)}.")
    if extra:
        notes.append(f"has {count(len(extra), 'extra column')}, ignored: {listed(extra)}.")
    if [name for name in found if name in wanted] != [name for name in wanted if name in found]:
        notes.append("has its columns in another order; they were matched by name.")
    return notes


def match_count(found: list[str], wanted: int, source: object) -> str:
    """The same, for a detector that knows its columns only by position."""
    if len(found) != wanted:
        raise ValueError(
            f"The model has {wanted} columns without names, so a log needs just as many, but "
            f"{source} has {len(found)}: {listed(found)}."
        )
    return f"the model has no column names, so these were taken in order: {listed(found)}."


def _whole(labels: pd.Series) -> pd.Series:
    """Numbered classes as integers, which read_log gives as floats."""
    if labels.dtype.kind == "f" and (labels.dropna() % 1 == 0).all():
        return labels.astype("Int64" if labels.hasnans else np.int64)
    return labels


def _bound(flag: str, text: str, index: pd.Index) -> Any:
    """The flag's value, as a value of the index."""
    try:
        if isinstance(index, pd.DatetimeIndex):
            time = pd.Timestamp(datetime.datetime.fromisoformat(text))
            if time.tz is None:
                return time.tz_localize(index.tz, ambiguous=True, nonexistent="shift_forward")
            if index.tz is not None:
                return time
        elif isinstance(index, pd.TimedeltaIndex):
            span = pd.Timedelta(text + "s" if text[-1:].isdigit() and ":" not in text else text)
            if span is not pd.NaT and "-" not in text[1:]:
                return span
        else:
            return int(text)
    except (ValueError, OverflowError):
        pass
    example = moment(index[len(index) // 2]).removeprefix("row ")
    raise ValueError(f"{flag} {text!r} is not a time like those in this log, such as {example!r}.")
