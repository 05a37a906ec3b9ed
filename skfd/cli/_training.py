"""The logs that `skfd fit` learns from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from .._words import count, listed
from ..diagnosis import habits
from ._console import progress, warn
from ._logs import EmptyRangeError, Log, Reader

_LABEL_LIKE = ("label", "fault", "class", "anomaly", "target")
_FEW_CLASSES = 30  # the largest public benchmarks have about 20 faults


class Logs:
    """A survey of the files, which holds the rows of the first only.

    The first file with rows in the time range settles the columns and the label.
    """

    def __init__(self, paths: Sequence[Path], reader: Reader, jobs: int | None) -> None:
        paths = list(paths)
        with progress("reading"):
            self._first = _first_in_range(paths, replace(reader, ignore=()))
        self.columns = self._first.names
        self.label = None if self._first.y is None else str(self._first.y.name)
        ignored = self.named("--ignore", reader.ignore)
        self._first.X = self._first.X.set_axis(self.columns, axis=1).drop(columns=ignored)
        self.columns = list(self._first.X.columns)
        if not self.columns:
            raise ValueError("--ignore leaves no column.")
        for name in self.columns:
            if name.casefold() in _LABEL_LIKE and self.label is None:
                warn(f"{name!r} is used as a sensor. If it holds the labels, pass label={name!r}.")
            if _counts_rows(self._first.X[name]):
                warn(
                    f"{name!r} counts the rows, but is used as a sensor. Pass --ignore "
                    f"{quote(name)}."
                )
        if self.label in self.columns:
            raise ValueError(
                f"The column {self.label!r} clashes with --events. Pass --ignore {self.label}."
            )
        self.conventions, self.guessed = self._first.conventions, self._first.guessed
        reader = replace(reader, columns=self.columns, ignore=ignored, known=self.conventions)
        self.table = _Table(reader, self.label)

        surveys: list[_Survey | None] = [self.table.survey(paths[0], self._first)]
        calls = (delayed(self.table.survey)(path.absolute()) for path in paths[1:])
        with progress("reading", len(paths), lambda: len(surveys)):
            for survey in Parallel(jobs, return_as="generator")(calls) if paths[1:] else ():
                surveys.append(survey)
        self._gather(paths, surveys)
        if reader.events:
            reader.events.warn_of_others({k for each in surveys if each for k in each.matched})

    def named(self, flag: str, given: Sequence[str]) -> list[str]:
        """The columns that a flag lists. Commas separate names, unless a name has them."""
        split = ([text] if text in self.columns else text.split(",") for text in given)
        names = [name if name in self.columns else name.strip() for part in split for name in part]
        if unknown := [repr(name) for name in names if name not in self.columns]:
            raise ValueError(
                f"{flag} names {listed(unknown)}, but the columns are {listed(self.columns, 12)}."
            )
        return names

    def as_label(self, text: str | None) -> Any:
        """A flag's value, in the type of the labels."""
        numbered = self.label and not any(isinstance(label, str) for label in self.counts)
        return int(text) if numbered and text and text.lstrip("-").isdecimal() else text

    def joined(self) -> tuple[pd.DataFrame, Any]:
        """All readings and labels at once; each file is a run of its own."""
        tables = [self.table.of(self._first), *map(self.table, self.paths[1:])]
        X = pd.concat(tables, keys=range(len(tables))) if tables[1:] else tables[0]
        return (X.drop(columns=self.label), X[self.label].to_numpy()) if self.label else (X, None)

    def _gather(self, paths: list[Path], surveys: "list[_Survey | None]") -> None:
        self.paths: list[Path] = []
        self.counts: Counter[Any] = Counter()
        self.habits: dict[Any, list[pd.DataFrame]] = {}
        times = []
        for path, survey in zip(paths, surveys, strict=True):
            for note in survey.notes if survey else ["no rows in the time range, so left out."]:
                warn(f"{path.name}: {note}")
            if survey:
                self.paths.append(path.absolute())
                self.counts.update(survey.counts)
                for label, part in survey.habits.items():
                    self.habits.setdefault(label, []).append(part)
                times += [survey.start, survey.end]
        try:
            self.start, self.end = min(times), max(times)
        except TypeError:  # the logs tell time in different ways
            self.start, self.end = times[0], times[-1]


@dataclass(frozen=True)
class _Survey:
    counts: dict[Any, int]
    habits: dict[Any, pd.DataFrame]
    start: Any
    end: Any
    notes: list[str]
    matched: set[int]  # the events that have rows in this log


@dataclass(frozen=True)
class _Table:
    """Reads a file as `fit_logs` wants it: the readings, and the label under one name."""

    reader: Reader
    label: str | None

    def __call__(self, path: Path) -> pd.DataFrame:
        return self.of(self.reader.read(path))

    def of(self, log: Log) -> pd.DataFrame:
        if self.label is None or log.y is None:
            return log.X
        known = log.y.notna().to_numpy()
        table = log.X[known].copy()
        table[self.label] = log.y[known].tolist()
        return table

    def survey(self, path: Path, log: Log | None = None) -> _Survey | None:
        try:
            log = log or self.reader.read(path)
        except EmptyRangeError:
            return None
        if (log.y is None) != (self.label is None):
            raise ValueError(
                f"{path} has {'no labels' if self.label else 'labels'}, unlike the first log. "
                "Label all of them, or pass label=False to take every row as healthy."
            )
        if log.y is not None:
            _require_classes(log.y.dropna())
        table = self.of(log)
        if table.empty:
            raise ValueError(f"{path} has no labelled row.")
        notes = list(log.notes)
        if (dropped := len(log.X) - len(table)) and not self.reader.events:
            notes.append(f"left out {count(dropped, 'row')} without a label.")
        counts = table[self.label].value_counts().to_dict() if self.label else {None: len(table)}
        parts = table[log.X.columns].groupby(table[self.label]) if self.label else [(None, table)]
        seen = {label: habits(part) for label, part in parts}
        times, events = table.index.get_level_values(-1), self.reader.events
        matched = events.matching(log.X.index) if events else set()
        return _Survey(counts, seen, times.min(), times.max(), notes, matched)


def _counts_rows(column: pd.Series) -> bool:
    """A scan number only grows, so every later row would look like a fault."""
    return len(column) > 2 and bool((np.diff(column.to_numpy()) == 1).all())


def _require_classes(labels: pd.Series) -> None:
    """Labels are a few classes that last, and readings are many values that keep changing."""
    if labels.dtype.kind not in "iuf":
        return
    values, distinct = labels.to_numpy(np.float64), labels.nunique()
    if (values % 1).any() or (distinct > _FEW_CLASSES and np.mean(np.diff(values) != 0) > 0.5):
        raise ValueError(
            f"label={labels.name!r} names a column of measurements: it has {distinct:,} values "
            f"such as {listed(labels.unique()[:3])}. A label is the condition of each row, as a "
            "word or a whole number. Name such a column, or none if all rows are healthy."
        )


def _first_in_range(paths: list[Path], reader: Reader) -> Log:
    """Drop leading paths until one has rows in the time range, and read that."""
    while True:
        try:
            return reader.read(paths[0])
        except EmptyRangeError:
            if len(paths) == 1:
                raise
            warn(f"{paths.pop(0).name}: no rows in the time range, so left out.")
