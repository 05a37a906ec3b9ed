"""Training data that lies in many files, which workers or threads take one at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._threads import in_turn, threads_for
from .._typing import Floats, Ints
from ..logs import Clock, Log, Targets, as_table
from ._cleaned_log import COPIES, CleanedLog, Cleaning
from ._data import Task, Training
from ._parsed import Outline, Parsed
from ._preview import Answer, Guess
from ._spool import Spool
from ._workers import Workers

_Counts = dict[Any, tuple[int, Ints]]  # each label's rows, and how many of them each column covers


@dataclass
class LogFiles:
    """Runs tasks on log files, each of which must have the first one's columns and period.

    A parsed file waits in the `spool`, less its values if they can be had as they are `stored`.
    """

    paths: Sequence[Any]
    label: str | None
    read: Callable[[Any], pd.DataFrame]
    workers: Workers
    columns: list[Any] | None = None
    clock: Clock | None = None
    ordered: bool = True
    classes: dict[Any, int] | None = None
    spool: Spool | None = None
    stored: Callable[[Any, Sequence[str], int], Floats | None] | None = None

    def training(
        self, first: Log, normal_label: Any, guess: Guess | None
    ) -> tuple[Training, Targets]:
        """Read every file for its labels and missing values, and for what the `guess` wants."""
        n_files, n_columns = len(self.paths), first.values.shape[1]
        guess = guess and guess.for_files(n_files, n_columns)
        with threads_for(n_columns):
            surveys, answers = zip(*self._first_pass(guess), strict=True)
        labels = list(dict.fromkeys(name for survey in surveys for name in survey))
        y = None if self.label is None else pd.Series(labels).to_numpy()
        targets = Targets.of(y, len(labels), normal_label)
        self.classes = dict(zip(labels, targets.classes.tolist(), strict=True))
        rows = np.zeros((n_files, len(targets.faults) + 1), dtype=np.intp)
        seen = np.zeros(n_columns, dtype=np.intp)
        for i, survey in enumerate(surveys):
            for name, (count, covered) in survey.items():
                rows[i, self.classes[name]] = count
                seen += covered * (self.classes[name] == 0)
        preview = guess.preview(answers, self.classes) if guess else None
        return Training(first, rows, seen, self, preview), targets

    def __call__(
        self, tasks: Iterable[Task], cleaning: Cleaning, glitches: list[Ints] | None, size: int
    ) -> Iterator[Any]:
        jobs = (
            (i, partial(self._work, i, job, cleaning, glitches and glitches[i])) for i, job in tasks
        )
        if size and self._shares_threads:
            return chain.from_iterable(in_turn(self._attempt, jobs, lambda _: size))
        return self.workers.map(jobs)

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

    def parse(self, i: int) -> Parsed:
        """Read file i anew."""
        X, y = self.table(i)
        with _naming(self.paths[i]):
            log = replace(Log.of(X, None, self.clock), index=None)
            if self.ordered:
                log.require_order()
        if y is None:
            return Parsed(log, np.zeros(len(log.values), dtype=np.uint8), [None])
        codes, labels = pd.factorize(y)
        codes = codes.astype(np.min_scalar_type(len(labels)))
        return Parsed(log, log.layout.spread(codes), labels.tolist())

    @property
    def _shares_threads(self) -> bool:
        return len(self.paths) > 1 and self.workers.is_serial

    def _first_pass(self, guess: Guess | None) -> Iterator[tuple[_Counts, Answer | None]]:
        numbers = range(len(self.paths))
        if not self._shares_threads:
            return self.workers.map((i, partial(self._survey, i, guess)) for i in numbers)
        logs = self.workers.map((i, partial(self.parse, i)) for i in numbers)
        return in_turn(
            lambda each: self._survey(each[0], guess, each[1]),
            enumerate(logs),
            lambda each: COPIES * each[1].log.values.size,
        )

    def _survey(
        self, i: int, guess: Guess | None, parsed: Parsed | None = None
    ) -> tuple[_Counts, Answer | None]:
        log, codes, labels = parsed = parsed or self.parse(i)
        if self.spool and self.stored:
            self.spool.put(f"{i}-outline", Outline.of(parsed))
        elif self.spool:
            self.spool.put(str(i), parsed)
        counts = {
            name: (int(np.sum(codes == k)), log.count_values(codes == k))
            for k, name in enumerate(labels)
        }
        return counts, guess.answer(parsed) if guess else None

    def _attempt(self, numbered: tuple[int, Callable[..., Any]]) -> Iterable[Any]:
        """The job's one result. A thread cannot name the file in a warning, nor safely call the
        user's reader, so a job that needs either runs only when its result is asked for."""
        i, job = numbered
        if parsed := self._recall(i):
            with suppress(FloatingPointError), np.errstate(all="raise", under="ignore"):
                return [job(parsed=parsed)]
        return self.workers.map([numbered])

    def _recall(self, i: int) -> Parsed | None:
        """File i without a call of the reader, if it can be had so."""
        if not self.spool:
            return None
        copy: Parsed | None = self.spool.get(str(i))
        outline: Outline | None = self.spool.get(f"{i}-outline")
        if copy or not (outline and self.stored):
            return copy
        return outline.filled(partial(self.stored, self.paths[i]))

    def _reparse(self, i: int) -> Parsed:
        parsed = self.parse(i)
        if self.spool:
            outline = self.spool.get(f"{i}-outline")
            if outline and outline.checksum != Outline.of(parsed).checksum:
                raise ValueError(f"{self.paths[i]} has changed since the fit began. Fit on a copy.")
            self.spool.put(str(i), parsed)
        return parsed

    def _work(
        self,
        i: int,
        job: Callable[[CleanedLog], Any],
        cleaning: Cleaning,
        glitches: Any,
        parsed: Parsed | None = None,
    ) -> Any:
        assert self.classes is not None
        log, codes, labels = parsed or self._recall(i) or self._reparse(i)
        classes = np.array([self.classes[name] for name in labels])[codes]
        return job(CleanedLog(log, classes, cleaning, glitches))


@contextmanager
def _naming(path: Any) -> Iterator[None]:
    """Put the file's name in any error."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"Cannot use {path}: {error}") from error
