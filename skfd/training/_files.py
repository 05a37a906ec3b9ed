"""Training data that lies in many files, which joblib's workers read one at a time."""

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs

from .._threads import in_batches
from .._typing import Ints
from ..logs import Clock, Log, as_table
from ._cleaned_log import CleanedLog, Cleaning
from ._data import Task
from ._spool import Spool

_Reader = Callable[[Any], pd.DataFrame]
_Opened = tuple[Log, Ints, list[Any]]


@dataclass
class Workers:
    """Runs a job for each of some files as if in the caller's process: in its folder, and with
    its warnings. Each of those is given once, with the file's name."""

    paths: Sequence[Any]
    n_jobs: int | None
    relative: bool = False  # whether any job writes to a relative path
    told: frozenset[str] = frozenset()

    def map(self, jobs: Iterable[tuple[int, Callable[[], Any]]]) -> Iterator[Any]:
        """Yield the results in order. Each job comes with the number of its file."""
        relative = self.relative or not all(os.path.isabs(str(path)) for path in self.paths)
        folder = os.getcwd() if relative else None
        calls = (delayed(_run)(job, str(self.paths[i]), folder, os.getpid()) for i, job in jobs)
        for result, caught in Parallel(self.n_jobs, return_as="generator")(calls):
            for message, category in caught:
                if message not in self.told:
                    self.told |= {message}
                    warnings.warn(message, category, stacklevel=3)
            yield result


def _run(
    job: Callable[[], Any], path: str, folder: str | None, caller: int
) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    """The job's result and its warnings."""
    if caller != os.getpid():
        if folder is not None:  # joblib reuses its workers, which stay where they were started
            with suppress(FileNotFoundError):  # another machine may have its own copy of the files
                os.chdir(folder)
    elif threading.current_thread() is not threading.main_thread():
        return job(), []  # the caller sees these warnings anyway, and threads cannot record them
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = job()
    told = [(str(each.message), each.category) for each in caught]
    return result, [(text if path in text else f"{path}: {text}", kind) for text, kind in told]


@dataclass
class LogFiles:
    """Runs tasks on log files, each of which must have the first one's columns and period."""

    paths: Sequence[Any]
    label: str | None
    read: _Reader
    workers: Workers
    columns: list[Any] | None = None
    clock: Clock | None = None
    ordered: bool = True
    classes: dict[Any, int] | None = None
    spool: Spool | None = None

    def __call__(
        self, tasks: Iterable[Task], cleaning: Cleaning, glitches: list[Ints] | None, size: int
    ) -> Iterator[Any]:
        jobs = (
            (i, partial(self._work, i, job, cleaning, glitches and glitches[i])) for i, job in tasks
        )
        if size and self.spool and effective_n_jobs(self.workers.n_jobs) == 1:
            return chain.from_iterable(in_batches(self._attempt, jobs, size))
        return self.workers.map(jobs)

    def _attempt(self, numbered: tuple[int, Callable[..., Any]]) -> Iterable[Any]:
        """The job's one result. A thread cannot name the file in a warning, nor safely call the
        user's reader, so a job that needs either runs only when its result is asked for."""
        assert self.spool is not None
        i, job = numbered
        with suppress(OSError, FloatingPointError), np.errstate(all="raise", under="ignore"):
            return [job(opened=self.spool.load(i))]
        return self.workers.map([numbered])

    def table(self, i: int) -> tuple[pd.DataFrame, pd.Series | None]:
        """File i's readings and labels."""
        with _naming(self.paths[i]):
            X = as_table(self.read(self.paths[i]))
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

    def open(self, i: int) -> _Opened:
        """File i's log, the number of each row's label, and those labels."""
        return self.spool.get(i, self._parse) if self.spool else self._parse(i)

    def _parse(self, i: int) -> _Opened:
        X, y = self.table(i)
        with _naming(self.paths[i]):
            log = replace(Log.of(X, None, self.clock), index=None)
            if self.ordered:
                log.require_order()
        if y is None:
            return log, np.zeros(len(log.values), dtype=np.intp), [None]
        codes, labels = pd.factorize(y)
        return log, log.layout.spread(codes), labels.tolist()

    def _work(
        self,
        i: int,
        job: Callable[[CleanedLog], Any],
        cleaning: Cleaning,
        glitches: Any,
        opened: _Opened | None = None,
    ) -> Any:
        assert self.classes is not None
        log, codes, labels = opened or self.open(i)
        classes = np.array([self.classes[name] for name in labels])[codes]
        return job(CleanedLog(log, classes, cleaning, glitches))


@contextmanager
def _naming(path: Any) -> Iterator[None]:
    """Put the file's name in any error."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"Cannot use {path}: {error}") from error
