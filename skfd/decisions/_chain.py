"""The path from rows to decisions, the same for every detector, in batch and in a stream."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .._threads import side_by_side
from .._typing import Bools, Floats, Ints
from ..residuals import (
    Allowance,
    Baseline,
    BaselineState,
    BasisState,
    Delays,
    DerivedColumns,
    Deviations,
    Discount,
    FrozenColumns,
    Generator,
    InnovationResiduals,
    LevelSymptoms,
    LinearGenerator,
    OperatingPoints,
    Residuals,
    WindowResiduals,
)
from ..windows import Piece, ages_in, chunk_rows, chunks, cut_log
from ._accumulators import FittedAccumulator
from ._contributions import Reconstruction
from ._fault_tests import FaultWatch
from ._isolation import Isolator
from ._levels import LevelState, LevelWatch
from ._naming import Naming
from ._rare import RareWatch
from ._sensors import SensorWatch, sensor_surprise
from ._statistics import Energy, Test


@dataclass
class Decisions:
    """What a chain finds for some rows. `scores` has a row per alarm and a column per fault."""

    residuals: Residuals
    decided: Bools
    statistic: Floats
    alarm: Bools
    scores: Floats | None = None
    deviations: Deviations | None = None


@dataclass
class ChainState:
    """What each step of a chain carries from one row of a run to the next."""

    generator: Any = None  # of the generator's own type
    accumulator: Any = None  # a float, or a SumsState
    watch: Floats | None = None
    evidence: Floats | None = None
    operating: BasisState | None = None
    levels: LevelState | None = None
    faults: Floats | None = None
    delays: Floats | None = None
    rare: tuple[BasisState, ...] | None = None
    baseline: BaselineState | None = None


_T = TypeVar("_T")
_LONGEST = 0.6  # share of a log in one piece, beyond which other threads have little to do
_ALL, _ONE_ROW = slice(None), np.broadcast_to(True, 1)


@dataclass(frozen=True)
class Chain:
    """rows → whitened residuals → statistic → accumulated → alarm → fault scores.

    First the rounding of `derived` columns is put right, and inputs are moved by their `delays`.
    The statistic is the largest of the accumulated `test`, the `watch` on each of `sensors`, the
    tests of the `levels` against the `operating` point and their `baseline`, and those of the known
    `faults` and the `rare` sensors. The first two see the residuals less the `allowance`. Faults
    are told by the residuals or, if there are any, by the `symptoms` in the levels. `patience` and
    `sharpness` are those of `Naming`.
    """

    generator: Generator
    test: Test = field(default_factory=Energy)
    frozen: FrozenColumns = field(default_factory=FrozenColumns)
    accumulator: FittedAccumulator | None = None
    sensors: Ints | None = None
    watch: SensorWatch | None = None
    threshold: float = np.inf
    isolator: Isolator | None = None
    allow_unknown: bool = False
    operating: OperatingPoints | None = None
    levels: LevelWatch | None = None
    allowance: Allowance | None = None
    symptoms: LevelSymptoms | None = None
    faults: FaultWatch | None = None
    patience: float = 2.0
    sharpness: float | None = None
    derived: DerivedColumns | None = None
    delays: Delays | None = None
    rare: RareWatch | None = None
    baseline: Baseline | None = None

    def step(
        self, rows: Floats, state: ChainState | None, runs: Ints | None = None
    ) -> tuple[Decisions, ChainState]:
        """Decide the next rows of a run. `state` is None at its start, and is never changed.

        If the chain `_takes_many`, the rows may instead be several whole `runs`, numbered in order.
        """
        state = ChainState(**vars(state)) if state else ChainState()  # a copy, for the steps to set
        logged = np.asarray(rows, dtype=np.float64)
        rows, residuals = self._generate(logged, state, runs)
        decided, at = self._decidable(logged, residuals)
        deviations = self._locate(rows, residuals, state)
        statistic = self._statistic(residuals, at, state, None if runs is None else runs[at])
        if self.levels and deviations:
            worst, state.levels = self.levels(deviations.at(at), state.levels)
            statistic[at] = np.maximum(statistic[at], self.threshold * worst)
        if self.rare:
            residuals.rare, state.rare = self.rare(rows, state.rare)
            residuals.rare[~decided] = 0
            worst = np.max(residuals.rare / self.rare.limits, axis=1)
            statistic[at] = np.maximum(statistic[at], self.threshold * worst[at])
        alarm, scores = statistic > self.threshold, None
        if self.naming:
            scores, state.evidence = self.naming(residuals, alarm, state.evidence, runs)
        return Decisions(residuals, decided, statistic, alarm, scores, deviations), state

    def _generate(
        self, rows: Floats, state: ChainState, runs: Ints | None
    ) -> tuple[Floats, Residuals]:
        """The rows, with derived columns put right and inputs moved, and their residuals."""
        if self.derived:
            rows = self.derived(rows)
        if self.delays:
            rows, state.delays = self.delays(rows, state.delays)
        if runs is not None:
            assert isinstance(self.generator, LinearGenerator)
            return rows, self.generator.many(self.frozen(rows), ages_in(runs))
        residuals, state.generator = self.generator(self.frozen(rows), state.generator)
        return rows, residuals

    def _locate(self, rows: Floats, residuals: Residuals, state: ChainState) -> Deviations | None:
        """How the rows lie off their operating point, which their `residuals` are told too."""
        if self.operating is None:
            return None
        deviations, state.operating = self.operating(rows, state.operating)
        if self.baseline:
            deviations, state.baseline = self.baseline(deviations, state.baseline)
        residuals.offsets, residuals.beyond = deviations.offsets, deviations.beyond
        residuals.levels = self.symptoms(deviations.settled) if self.symptoms else None
        return deviations

    def _statistic(
        self, residuals: Residuals, at: Bools | slice, state: ChainState, runs: Ints | None
    ) -> Floats:
        """The largest of the tests of the residuals in the rows `at`, and zero elsewhere."""
        tested = self._discount(residuals) if self._discount else residuals
        statistic = self._test(tested, at)
        if self.accumulator and runs is not None:
            statistic[at] = self.accumulator.many(statistic[at], runs)
        elif self.accumulator:
            statistic[at], state.accumulator = self.accumulator(statistic[at], state.accumulator)
        if self.watch:
            worst, state.watch = self.watch(self._surprise(tested.values[at]), state.watch, runs)
            statistic[at] = np.maximum(statistic[at], worst)
        if self.faults:
            kept = residuals if isinstance(at, slice) else residuals[at]
            worst, state.faults = self.faults(kept, state.faults, runs)
            statistic[at] = np.maximum(statistic[at], self.threshold * worst)
        return statistic

    def alarms(self, residuals: Floats) -> Bools:
        """What a chain that `is_windowed` makes of the residuals of one run's whole windows."""
        return self._statistic(Residuals(residuals), _ALL, ChainState(), None) > self.threshold

    def for_aligned_rows(self) -> "Chain":
        """The steps that training calibrates, on rows whose inputs it has moved already."""
        if self.derived or self.delays or self.rare:
            return replace(self, derived=None, delays=None, rare=None)
        return self

    @property
    def n_symptoms(self) -> int:
        """How many values a fault is told by."""
        return len(self.symptoms.scales) if self.symptoms else self.generator.size

    @cached_property
    def _discount(self) -> Discount | None:
        if self.allowance is None:
            return None
        assert isinstance(self.generator, LinearGenerator)
        return Discount(self.allowance, self.generator)

    def _decidable(self, rows: Floats, residuals: Residuals) -> tuple[Bools, Bools | slice]:
        """Mark the rows that have a residual left to test, and give the fastest index to them."""
        if len(rows) == 1 and residuals.lost is None and not math.isnan(residuals.values[0, 0]):
            return _ONE_ROW, _ALL  # a monitor's usual case
        decided = ~np.isnan(residuals.values[:, 0])
        if residuals.lost is not None:
            idle = self.test.idle if isinstance(self.test, Energy) else 0
            decided &= residuals.lost < max(self.generator.size - idle, 1)
            blank = np.flatnonzero(np.isnan(rows[:, 0]) & np.isnan(rows[:, -1]))
            decided[blank] &= ~np.isnan(rows[blank]).all(axis=1)
        if np.count_nonzero(decided) == len(rows):
            return decided, _ALL
        residuals.values[~decided] = 0
        return decided, decided

    def _test(self, residuals: Residuals, at: Bools | slice) -> Floats:
        """The statistic of the rows `at`, and zero elsewhere."""
        if isinstance(at, slice):
            return self.test(residuals)
        if residuals.lost is None and isinstance(self.test, Energy):
            return self.test(residuals)  # the other rows' residuals are zero
        statistic = np.zeros(len(at))
        if at.any():
            statistic[at] = self.test(residuals[at])
        return statistic

    @cached_property
    def naming(self) -> Naming | None:
        """The step from alarms to fault scores, if any fault is known."""
        if self.isolator is None:
            return None
        halflife = self.memory and self.patience * self.memory + self.generator.length
        return Naming(self.isolator, self.allow_unknown, halflife, self.sharpness)

    @property
    def memory(self) -> float | None:
        """About how many rows the accumulator takes to make up its mind, if there is one."""
        return self.accumulator.memory if self.accumulator else None

    def contributions(self, residuals: Residuals) -> Floats:
        """How much of each residual each column of the log explains."""
        if residuals.shares is not None:
            return residuals.shares
        tested = self._discount(residuals) if self._discount else residuals
        shares = self._reconstruction(tested.values)
        if self.operating and residuals.offsets is not None:
            outputs = self.operating.outputs
            shares[:, outputs] = np.maximum(shares[:, outputs], residuals.offsets**2)
        if self.rare and residuals.rare is not None:
            shares[:, self.rare.columns] = residuals.rare
        return shares

    @cached_property
    def _reconstruction(self) -> Reconstruction:
        assert isinstance(self.generator, LinearGenerator)
        return Reconstruction.of(*(self._discount or self.generator).column_effects())

    def surprise(self, residuals: Residuals) -> Floats:
        """The energy that the latest reading of each of `sensors` explains."""
        return self._surprise((self._discount(residuals) if self._discount else residuals).values)

    def _surprise(self, tested: Floats) -> Floats:
        assert isinstance(self.generator, LinearGenerator)
        return sensor_surprise(tested, (self._discount or self.generator).latest[:, self.sensors])

    def scan(
        self, values: Floats, starts: Bools, first: int = 0, stop: int | None = None
    ) -> Iterator[tuple[slice, Decisions]]:
        """Decide the rows `first:stop` of a log, a chunk at a time, afresh in each run."""
        values, starts = values[first:stop], starts[first:stop]
        for piece in cut_log(starts, self.generator.length * values.shape[1], None):
            for rows, found in self._decide(values, starts, piece):
                yield slice(first + rows.start, first + rows.stop), found

    def gather(
        self, use: Callable[[slice, Decisions], _T], values: Floats, starts: Bools
    ) -> list[_T]:
        """What `use` makes of each chunk that `scan` would give. It may run on several threads."""
        width, lead = self.generator.length * values.shape[1], self.generator.length - 1
        pieces = list(cut_log(starts, width, lead if self._forgets else None))
        sizes = [piece.size for piece in pieces]

        def work(piece: Piece) -> list[_T]:
            return [use(*chunk) for chunk in self._decide(values, starts, piece)]

        # Other steps spend their time in Python, and a user's functions may not be safe on threads.
        if self.is_windowed and max(sizes) <= _LONGEST * len(values):
            found = side_by_side(work, pieces, width * min(np.mean(sizes), chunk_rows(width)))
        else:
            found = list(map(work, pieces))
        return [result for own in found for result in own]

    def _decide(
        self, values: Floats, starts: Bools, piece: Piece
    ) -> Iterator[tuple[slice, Decisions]]:
        rows = piece.rows
        if piece.many and self._takes_many(values[rows]):
            yield rows, self.step(values[rows], None, starts[rows].cumsum())[0]
            return
        state = self._state_after(values[piece.before]) if piece.lead else None
        for chunk, found, _ in self.resume(values[rows], starts[rows], state):
            yield slice(rows.start + chunk.start, rows.start + chunk.stop), found

    @property
    def _goes_run_by_run(self) -> bool:
        return bool(self.operating or self.delays or self.rare)

    @property
    def is_windowed(self) -> bool:
        """Whether the tests see nothing but a linear map of each window."""
        return isinstance(self.generator, WindowResiduals) and not self._goes_run_by_run

    @property
    def _forgets(self) -> bool:
        """Whether a row's decision depends on its window alone."""
        smoothed = self.faults and self.faults.keep
        return self.is_windowed and not (self.accumulator or self.watch or smoothed)

    def _state_after(self, rows: Floats) -> ChainState:
        """The state of a chain that `_forgets`, after fewer rows than a window holds."""
        rows = np.asarray(rows, np.float64)
        return ChainState(self.frozen(self.derived(rows) if self.derived else rows))

    def _takes_many(self, rows: Floats) -> bool:
        """Whether every step can take several runs of these rows at once."""
        if isinstance(self.generator, InnovationResiduals) and not self._goes_run_by_run:
            return self.generator.is_plain and not np.isnan(rows).any()
        return self.is_windowed

    def resume(
        self, values: Floats, starts: Bools, state: ChainState | None
    ) -> Iterator[tuple[slice, Decisions, ChainState]]:
        """Decide rows that follow `state`, and give the state after each chunk as well."""
        for begin, end in pairwise([0, *(1 + np.flatnonzero(starts[1:])).tolist(), len(values)]):
            state = None if starts[begin] else state
            for chunk in chunks(begin, end, self.generator.length * values.shape[1]):
                found, state = self.step(values[chunk], state)
                yield chunk, found, state
