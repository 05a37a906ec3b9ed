"""Training data that lies in many files, which joblib's workers read one at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.utils import check_array

from .._typing import Ints
from ._base import BaseDetector
from ._classes import Targets
from ._log import ARRAY_CHECKS, Log, check_numeric
from ._part import Cleaning, Part
from ._time import Clock
from ._training import Task, Training

_KEPT_ROWS = 5000
_Reader = Callable[[Any], pd.DataFrame]


def fit_files(
    detector: BaseDetector,
    paths: Sequence[Any],
    label: str | None,
    read: _Reader,
    n_jobs: int | None,
) -> None:
    """Survey the files for their labels and missing values, then fit as on one log."""
    files = _Files(paths, label, read, n_jobs)
    with detector._fitting():
        X, _ = files.table(0)
        first = detector._read(X, None, reset=True)
        first.warn_of_clocks()
        if len(paths) > 1:  # only a few rows are needed here, so let the others go
            X = X.iloc[:_KEPT_ROWS].copy()
            first = replace(detector._read(X, None, reset=True), clock=first.clock)
        files = replace(files, columns=list(X.columns), ordered=detector._needs_order())
        if len(X) <= 10:  # too short to tell the period, so ask the first file that is not
            logs = (files.open(i)[0] for i in range(len(paths)))
            first = replace(
                first, clock=next((log.clock for log in logs if len(log.values) > 10), None)
            )
        files.clock = first.clock
        surveys = list(files.map(delayed(files.survey)(i) for i in range(len(files.paths))))

        labels = list(dict.fromkeys(name for survey in surveys for name in survey))
        y = None if label is None else pd.Series(labels).to_numpy()
        targets = Targets.of(y, len(labels), detector.normal_label)
        files.classes = dict(zip(labels, targets.classes.tolist(), strict=True))
        rows = np.zeros((len(surveys), len(targets.faults) + 1), dtype=np.intp)
        seen = np.zeros(X.shape[1], dtype=np.intp)
        for i, survey in enumerate(surveys):
            for name, (count, values) in survey.items():
                rows[i, files.classes[name]] = count
                seen += values * (files.classes[name] == 0)
        detector._fit(Training(first, rows, seen, files), targets)


@dataclass
class _Files:
    """Runs tasks on log files, each of which must have the first one's columns and period."""

    paths: Sequence[Any]
    label: str | None
    read: _Reader
    n_jobs: int | None
    columns: list[Any] | None = None
    clock: Clock | None = None
    ordered: bool = True
    classes: dict[Any, int] | None = None

    def __call__(
        self, tasks: Iterable[Task], cleaning: Cleaning, glitches: list[Ints] | None
    ) -> Iterator[Any]:
        return self.map(
            delayed(self._work)(i, job, cleaning, glitches and glitches[i]) for i, job in tasks
        )

    def map(self, calls: Iterable[Any]) -> Iterator[Any]:
        return iter(Parallel(self.n_jobs, return_as="generator")(calls))

    def table(self, i: int) -> tuple[pd.DataFrame, pd.Series | None]:
        """File i's readings and labels."""
        with _naming(self.paths[i]):
            X = self.read(self.paths[i])
            if self.label is not None and self.label not in X:
                raise ValueError(f"It has no label column {self.label!r}, only {list(X.columns)}.")
            y = None if self.label is None else X[self.label]
            if y is not None and y.isna().any():
                raise ValueError(f"{y.isna().sum()} of its rows have no label.")
            X = X if y is None else X.drop(columns=self.label)
            if self.columns is not None and list(X.columns) != self.columns:
                if odd := set(X.columns) ^ set(self.columns):
                    raise ValueError(
                        f"It differs from {self.paths[0]} in the columns {sorted(odd)}."
                    )
                X = X[self.columns]
            return X, y

    def survey(self, i: int) -> dict[Any, tuple[int, Ints]]:
        """For each label in file i: its rows, and how many of them each column covers."""
        log, codes, labels = self.open(i)
        return {
            name: (int(np.sum(codes == k)), log.count_values(codes == k))
            for k, name in enumerate(labels)
        }

    def open(self, i: int) -> tuple[Log, Ints, list[Any]]:
        X, y = self.table(i)
        with _naming(self.paths[i]):
            check_numeric(X)
            log = Log.of(X, check_array(X, input_name="X", **ARRAY_CHECKS), None, self.clock)
            if self.ordered:
                log.require_order()
        if y is None:
            return log, np.zeros(len(X), dtype=np.intp), [None]
        codes, labels = pd.factorize(y)
        return log, codes, labels.tolist()

    def _work(self, i: int, job: Callable[[Part], Any], cleaning: Cleaning, glitches: Any) -> Any:
        assert self.classes is not None
        log, codes, labels = self.open(i)
        return job(
            Part(log, np.array([self.classes[name] for name in labels])[codes], cleaning, glitches)
        )


@contextmanager
def _naming(path: Any) -> Iterator[None]:
    """Put the file's name in any error."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"Cannot use {path}: {error}") from error
