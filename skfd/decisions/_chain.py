"""The path from rows to decisions, the same for every detector, in batch and in a stream."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from .._typing import Bools, Floats, Ints
from ..windows import BlockMoments, chunks
from ._isolation import Isolator
from ._residuals import WindowResiduals


@dataclass(frozen=True)
class FrozenColumns:
    """Columns that never moved in training, and so have no scale to measure a move by.

    Any move, in any unit, is replaced by one of the same sign and 100 times the noise floor.
    """

    columns: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    levels: Floats = field(default_factory=lambda: np.empty(0))
    moves: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, blocks: BlockMoments, outputs: Ints) -> "FrozenColumns":
        columns = outputs[blocks.frozen[outputs]]
        return cls(columns, blocks.total.mean[columns], 100 * np.sqrt(blocks.noise_floor[columns]))

    def __call__(self, rows: Floats) -> Floats:
        if not len(self.columns):
            return rows
        change = rows[:, self.columns] - self.levels
        change[np.abs(change) <= 1e-14 * np.abs(self.levels)] = 0
        rows = rows.copy()
        rows[:, self.columns] = self.levels + np.sign(change) * self.moves
        return rows


@dataclass
class Decisions:
    """What a chain finds for some rows. `scores` has a row per alarm and a column per fault."""

    residuals: Floats
    decided: Bools
    statistic: Floats
    alarm: Bools
    scores: Floats | None = None


@dataclass(frozen=True)
class Chain:
    """rows → whitened residuals → statistic → alarm → fault scores."""

    generator: WindowResiduals
    frozen: FrozenColumns = field(default_factory=FrozenColumns)
    threshold: float = np.inf
    isolator: Isolator | None = None
    allow_unknown: bool = False

    def step(self, rows: Floats, state: Any) -> tuple[Decisions, Any]:
        """Decide the next rows of a run. `state` is None at its start, and is never changed."""
        rows = self.frozen(np.asarray(rows, dtype=np.float64))
        residuals, state = self.generator(rows, state)
        statistic = np.einsum("ij,ij->i", residuals, residuals)
        decided = ~np.isnan(statistic)
        if not decided.all():
            residuals[~decided], statistic[~decided] = 0, 0
        found = Decisions(residuals, decided, statistic, decided & (statistic > self.threshold))
        if self.isolator is not None and found.alarm.any():
            found.scores = self.fault_scores(residuals[found.alarm])
        return found, state

    def fault_scores(self, residuals: Floats) -> Floats:
        """Each fault's log-likelihood and, if allowed, in a last column that of an unknown one."""
        assert self.isolator is not None
        scores = self.isolator.scores(residuals)
        if not self.allow_unknown:
            return scores
        return np.column_stack([scores, self.isolator.unknown_score(residuals, self.threshold)])

    def scan(
        self, values: Floats, starts: Bools, first: int = 0, stop: int | None = None
    ) -> Iterator[tuple[slice, Decisions]]:
        """Decide the rows `first:stop` of a log, a chunk at a time, afresh in each run."""
        stop = len(values) if stop is None else stop
        seams = first + 1 + np.flatnonzero(starts[first + 1 : stop])
        for begin, end in pairwise([first, *seams.tolist(), stop]):
            state = None
            for chunk in chunks(begin, end, self.generator.length * values.shape[1]):
                found, state = self.step(values[chunk], state)
                yield chunk, found
