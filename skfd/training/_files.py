"""Training data that lies in many files, which workers or threads take one at a time."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._threads import in_turn, threads_for
from .._typing import Ints
from ..logs import Log, Targets
from ._cleaned_log import COPIES, CleanedLog
from ._cleaning import Cleaning
from ._copies import Copies
from ._data import Task, Training
from ._parser import Parsed, Parser
from ._preview import Answer, Guess
from ._workers import Workers

_Counts = dict[Any, tuple[int, Ints]]  # each label's rows, and how many of them each column covers


class _Visit(NamedTuple):
    """A `Task` whose `work` begins from the parsed file."""

    number: int
    stop: int | None
    work: Callable[[Parsed], Any]


@dataclass
class LogFiles:
    """Runs tasks on log files. `classes` numbers their labels, once all have been read."""

    copies: Copies
    workers: Workers
    classes: dict[Any, int] = field(default_factory=dict)

    @property
    def parser(self) -> Parser:
        return self.copies.parser

    def training(
        self, first: Log, normal_label: Any, guess: Guess | None
    ) -> tuple[Training, Targets]:
        """Read every file for its labels and missing values, and for what the `guess` wants."""
        n_files, n_columns = len(self.parser.paths), first.values.shape[1]
        guess = guess and guess.for_files(n_files, n_columns)
        with threads_for(n_columns):
            surveys, answers = zip(*self._first_pass(guess), strict=True)
        labels = list(dict.fromkeys(name for survey in surveys for name in survey))
        y = None if self.parser.label is None else pd.Series(labels).to_numpy()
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
        visits = (
            _Visit(i, stop, partial(self._work, job, cleaning, glitches and glitches[i]))
            for i, job, stop in tasks
        )
        if size and self._shares_threads:
            return chain.from_iterable(in_turn(self._attempt, visits, lambda _: size))
        return self.workers.map((each.number, partial(self._visit, each)) for each in visits)

    @property
    def _shares_threads(self) -> bool:
        return len(self.parser.paths) > 1 and self.workers.is_serial

    def _first_pass(self, guess: Guess | None) -> Iterator[tuple[_Counts, Answer | None]]:
        numbers = range(len(self.parser.paths))
        if not self._shares_threads:
            return self.workers.map((i, partial(self._survey, i, guess)) for i in numbers)
        logs = self.workers.map((i, partial(self.parser.parse, i)) for i in numbers)
        return in_turn(
            lambda each: self._survey(each[0], guess, each[1]),
            enumerate(logs),
            lambda each: COPIES * each[1].log.values.size,
        )

    def _survey(
        self, i: int, guess: Guess | None, parsed: Parsed | None = None
    ) -> tuple[_Counts, Answer | None]:
        parsed = parsed or self.parser.parse(i)
        log, codes, labels = parsed
        self.copies.keep(i, parsed)
        counts = {
            name: (int(np.sum(codes == k)), log.count_values(codes == k))
            for k, name in enumerate(labels)
        }
        return counts, guess.answer(parsed) if guess else None

    def _visit(self, visit: _Visit, parsed: Parsed | None = None) -> Any:
        i, stop, work = visit
        return work(parsed or self.copies.recall(i, stop) or self.copies.reparse(i))

    def _attempt(self, visit: _Visit) -> Iterable[Any]:
        """The visit's one result. A thread cannot name the file in a warning, nor safely call the
        user's reader, so work that needs either is done only when its result is asked for."""
        if parsed := self.copies.recall(visit.number, visit.stop):
            with suppress(FloatingPointError), np.errstate(all="raise", under="ignore"):
                return [visit.work(parsed)]
        return self.workers.map([(visit.number, partial(self._visit, visit, parsed))])

    def _work(
        self, job: Callable[[CleanedLog], Any], cleaning: Cleaning, glitches: Any, parsed: Parsed
    ) -> Any:
        log, codes, labels = parsed
        classes = np.array([self.classes[name] for name in labels])[codes]
        return job(CleanedLog(log, classes, cleaning, glitches))
