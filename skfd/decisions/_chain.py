"""The path from rows to decisions, the same for every detector, in batch and in a stream."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import signal

from .._linalg import invert_lower, lower_root
from .._typing import Bools, Floats, Ints
from ..residuals import FrozenColumns, Generator, LinearGenerator, Residuals
from ..windows import chunks, solve_missing
from ._accumulators import FittedAccumulator
from ._contributions import Reconstruction
from ._isolation import Isolator, LikelihoodIsolator, SignalIsolator
from ._sensors import SensorWatch, sensor_surprise
from ._statistics import Energy, Test

_PATIENCE = 2  # a label may take this many times longer than an alarm
_SOFT = 10  # a log-likelihood ratio beyond this counts only by its logarithm


@dataclass
class Decisions:
    """What a chain finds for some rows. `scores` has a row per alarm and a column per fault."""

    residuals: Residuals
    decided: Bools
    statistic: Floats
    alarm: Bools
    scores: Floats | None = None


@dataclass(frozen=True)
class Chain:
    """rows → whitened residuals → statistic → accumulated → alarm → fault scores."""

    generator: Generator
    test: Test = field(default_factory=Energy)
    frozen: FrozenColumns = field(default_factory=FrozenColumns)
    accumulator: FittedAccumulator | None = None
    sensors: Ints | None = None
    watch: SensorWatch | None = None
    threshold: float = np.inf
    isolator: Isolator | None = None
    allow_unknown: bool = False

    def step(self, rows: Floats, state: Any) -> tuple[Decisions, Any]:
        """Decide the next rows of a run. `state` is None at its start, and is never changed."""
        window, accumulated, watched, evidence = state or (None,) * 4
        rows = np.asarray(rows, dtype=np.float64)
        residuals, window = self.generator(self.frozen(rows), window)
        decided = ~np.isnan(residuals.values[:, 0])
        if residuals.lost is not None:
            idle = self.test.idle if isinstance(self.test, Energy) else 0
            decided &= (residuals.lost < max(self.generator.size - idle, 1)) & ~np.isnan(rows).all(
                axis=1
            )
        if everywhere := np.count_nonzero(decided) == len(rows):
            statistic = self.test(residuals)
        else:
            residuals.values[~decided], statistic = 0, np.zeros(len(rows))
            if decided.any():
                statistic[decided] = self.test(residuals[decided])
        if self.accumulator:
            at: Any = slice(None) if everywhere else decided
            statistic[at], accumulated = self.accumulator(statistic[at], accumulated)
        if self.watch:
            worst, watched = self.watch(self.surprise(residuals.values[decided]), watched)
            statistic[decided] = np.maximum(statistic[decided], worst)
        found = Decisions(residuals, decided, statistic, statistic > self.threshold)
        if self.isolator and np.count_nonzero(found.alarm):
            found.scores = self.fault_scores(residuals[found.alarm])
        if self.accumulator and (found.scores is not None or evidence is not None):
            evidence = self._gather(found, evidence, self.accumulator.memory)
        return found, (window, accumulated, watched, evidence)

    def fault_scores(self, residuals: Residuals) -> Floats:
        """Each fault's log-likelihood and, if allowed, in a last column that of an unknown one."""
        assert self.isolator is not None
        return self.isolator.scores(self._for_isolator(residuals), self.allow_unknown)

    def magnitudes(self, residuals: Residuals, fault: int) -> Floats:
        """The signed size of a fault in each row."""
        assert self.isolator is not None
        return self.isolator.magnitudes(self._for_isolator(residuals), fault)

    def contributions(self, residuals: Residuals) -> Floats:
        """How much of each residual each column of the log explains."""
        return (
            self._reconstruction(residuals.values) if residuals.shares is None else residuals.shares
        )

    @cached_property
    def _reconstruction(self) -> Reconstruction:
        assert isinstance(self.generator, LinearGenerator)
        return Reconstruction.of(self.generator)

    def _for_isolator(self, residuals: Residuals) -> Floats:
        """The residuals with missing values chosen as under a fault, not as under health."""
        if isinstance(self.isolator, SignalIsolator) and residuals.signals is not None:
            return residuals.signals
        if residuals.missing is None or residuals.effects is None:
            return residuals.values
        effects, whitener = residuals.effects, self._fault_whitener
        amounts = solve_missing(
            residuals.values @ whitener.T, whitener @ effects, residuals.missing
        )[0]
        return residuals.values + amounts @ effects.T

    @cached_property
    def _fault_whitener(self) -> Floats:
        """Whitens the residuals of all the faults taken together."""
        assert self.isolator is not None
        spread = [np.eye(self.generator.size), self.isolator.vectors.T]
        if isinstance(self.isolator, LikelihoodIsolator):
            excess = np.sqrt((self.isolator.variances - 1).clip(min=0) / len(self.isolator.axes))
            spread.extend(self.isolator.axes * excess[:, None])
        return invert_lower(lower_root(np.hstack(spread)))

    def surprise(self, residuals: Floats) -> Floats:
        """The energy that the latest reading of each of `sensors` explains."""
        assert isinstance(self.generator, LinearGenerator)
        return sensor_surprise(residuals, self.generator.latest[:, self.sensors])

    def _gather(self, found: Decisions, evidence: Floats | None, memory: float) -> Floats:
        """Add to each alarm's scores those of the earlier alarms, which fade with time."""
        keep = 0.5 ** (1 / (_PATIENCE * memory + self.generator.length))
        if found.scores is None:
            assert evidence is not None
            return evidence * keep ** len(found.alarm)
        news = np.zeros((len(found.alarm), found.scores.shape[1]))
        # No single row may outweigh the others, or a large fault's label would outlast it.
        deficits = found.scores.max(axis=1, keepdims=True) - found.scores
        news[found.alarm] = -np.log1p(deficits / _SOFT).clip(max=2.5)
        start = np.zeros_like(news[0]) if evidence is None else evidence
        sums = signal.lfilter([1], [1, -keep], news, axis=0, zi=keep * start[None])[0]
        found.scores = sums[found.alarm]
        return sums[-1]

    def scan(
        self, values: Floats, starts: Bools, first: int = 0, stop: int | None = None
    ) -> Iterator[tuple[slice, Decisions]]:
        """Decide the rows `first:stop` of a log, a chunk at a time, afresh in each run."""
        for chunk, found, _ in self.resume(values[first:stop], starts[first:stop], None):
            yield slice(first + chunk.start, first + chunk.stop), found

    def resume(
        self, values: Floats, starts: Bools, state: Any
    ) -> Iterator[tuple[slice, Decisions, Any]]:
        """Decide rows that follow `state`, and give the state after each chunk as well."""
        for begin, end in pairwise([0, *(1 + np.flatnonzero(starts[1:])).tolist(), len(values)]):
            state = None if starts[begin] else state
            for chunk in chunks(begin, end, self.generator.length * values.shape[1]):
                found, state = self.step(values[chunk], state)
                yield chunk, found, state
