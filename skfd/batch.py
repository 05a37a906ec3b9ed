"""Fitting and predicting over more log files than memory holds.

The work goes through joblib, so it runs on local cores, or on a Dask cluster under
`joblib.parallel_config(backend="dask")`. Every worker must be able to read the paths.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.utils import check_array

from ._typing import Ints
from .detectors import BaseDetector, Clock
from .detectors._classes import Targets
from .detectors._log import ARRAY_CHECKS, Log, check_numeric
from .detectors._part import Cleaning, Part
from .detectors._training import Task, Training
from .io import read_log

_Path = str | os.PathLike[str]
_Reader = Callable[[Any], pd.DataFrame]
_Detector = TypeVar("_Detector", bound=BaseDetector)


def fit_logs(
    detector: _Detector,
    paths: Iterable[_Path],
    *,
    label: str | None = None,
    read: _Reader = read_log,
    n_jobs: int | None = None,
) -> _Detector:
    """Fit `detector` on many log files, as `fit` would on the logs joined in the order given.

    Workers read one file at a time, a few times over, and return only moments and held-out
    statistics. Each file is a run of its own.

    Parameters
    ----------
    detector : a detector of skfd
        It is fitted in place, and returned.
    paths : iterable of str or Path
    label : str, optional
        The column that holds the labels. Without it, all rows are healthy.
    read : callable, default `skfd.read_log`
        Turns a path into a DataFrame. Use `functools.partial` to set its options.
    n_jobs : int, optional
        As in scikit-learn.
    """
    files = _Files(_listed(paths), label, read, n_jobs)
    with detector._fitting():
        X, _ = files.table(0)
        first = detector._read(X, None, reset=True)
        first.warn_of_clocks()
        files = _Files(files.paths, label, read, n_jobs, list(X.columns), first.clock)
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
    return detector


def _listed(paths: Iterable[_Path]) -> list[_Path]:
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not listed:
        raise ValueError("paths is empty: there is no log to read.")
    return listed


@dataclass
class _Files:
    """Runs tasks on log files, each of which must have the first one's columns and period."""

    paths: Sequence[_Path]
    label: str | None
    read: _Reader
    n_jobs: int | None
    columns: list[Any] | None = None
    clock: Clock | None = None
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
        """For each label in file i: its rows, and how many of them have a value in each column."""
        log, codes, labels = self._open(i)
        return {
            name: (int(np.sum(codes == k)), log.count_values(codes == k))
            for k, name in enumerate(labels)
        }

    def _open(self, i: int) -> tuple[Log, Ints, list[Any]]:
        X, y = self.table(i)
        with _naming(self.paths[i]):
            check_numeric(X)
            log = Log.of(X, check_array(X, input_name="X", **ARRAY_CHECKS), None, self.clock)
            log.require_order()
        if y is None:
            return log, np.zeros(len(X), dtype=np.intp), [None]
        codes, labels = pd.factorize(y)
        return log, codes, labels.tolist()

    def _work(self, i: int, job: Callable[[Part], Any], cleaning: Cleaning, glitches: Any) -> Any:
        assert self.classes is not None
        log, codes, labels = self._open(i)
        return job(
            Part(log, np.array([self.classes[name] for name in labels])[codes], cleaning, glitches)
        )


@contextmanager
def _naming(path: _Path) -> Iterator[None]:
    """Put the file's name in any error."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"Cannot use {path}: {error}") from error
