"""What each sensor should have read, given all the others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple, Protocol

import numpy as np

from .._typing import Bools, Floats, Ints
from ..decisions import Chain, ChainState, Decisions, RareWatch
from ..residuals import BaselineState, Deviations, LinearGenerator, OperatingPoints
from ..windows import spread_ranges
from ._idle import JUMPS, Stretch
from ._reconstruction import WILD, Reconstruction

_SETTLING = 120  # rows before a stretch that filters and accumulators get to run
N_SAMPLED, _SAMPLED_ROWS = 60, 9000  # stretches, and their rows, that show a fault's course
OUTSIDE = 0.1  # of an input's standard deviation, from which it is outside its training range
_MARKS = 1024  # rows between the kept states of a baseline


class Runs(Protocol):
    """Rows, with the first of each run marked."""

    @property
    def values(self) -> Floats: ...
    @property
    def starts(self) -> Bools: ...


class Reading(NamedTuple):
    """Some rows as the chain sees them. All but the first two have a column per sensor.

    `band` is the standard deviation of a healthy reading about `expected`. `shares` is how much of
    the row's misfit each sensor alone explains.
    """

    rows: Ints
    alarm: Bools
    expected: Floats
    band: Floats
    shares: Floats

    @classmethod
    def join(cls, parts: Sequence["Reading"]) -> "Reading":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Expectation:
    """Reads a log through a chain whose residuals are linear in the readings.

    A baseline depends on all of a run, so `baselines` keeps its state before some rows of one log.
    At an operating point, sensors that are taken `alone` say nothing of each other.
    """

    chain: Chain
    baselines: Mapping[int, BaselineState | None] = field(default_factory=dict)
    alone: bool = False

    def on(self, log: Runs) -> "Expectation":
        """This one, prepared to read any part of `log`."""
        operating, baseline, state = self.chain.operating, self.chain.baseline, None
        if not (operating and baseline):
            return self
        states: dict[int, BaselineState | None] = {}
        firsts = np.union1d(np.flatnonzero(log.starts), range(0, len(log.starts), _MARKS))
        for first, stop in pairwise([*firsts.tolist(), len(log.starts)]):
            states[first] = state = None if log.starts[first] else state
            state = baseline(operating(log.values[first:stop], None)[0], state)[1]
        return replace(self, baselines=states)

    @property
    def suspects(self) -> Ints:
        """The columns that can be found wrong. At an operating point, the inputs are a given."""
        if self.chain.operating:
            told = self.chain.operating.outputs
        else:
            told = np.flatnonzero(np.isfinite(self._corrections).all(axis=1))
        frozen = self.chain.frozen
        return np.union1d(told, frozen.columns[frozen.moves > 0])

    def read(
        self,
        log: Runs,
        first: int,
        stop: int,
        blanks: Iterable[Stretch] = (),
        wrong: int | None = None,
    ) -> Reading:
        """The rows `first:stop`, with no regard to the readings in the `blanks`.

        The column that is `wrong` gets an expected value there too, which does not lean on them.
        """
        lead = max(first - self.chain.generator.length - _SETTLING * self._remembers, 0)
        lead = max(lead - (int(self.chain.delays.lags.max()) if self.chain.delays else 0), 0)
        lead -= lead % _MARKS if self.baselines else 0
        values = log.values[lead:stop].astype(np.float64)
        for j, kind, a, b in blanks:
            rows = slice(max(a - lead, 0), max(b + 1 - lead, 0))
            if j != wrong:
                values[rows, j] = np.nan
            elif kind in ("stuck", *JUMPS) and not np.isnan(held := log.values[max(a - 1, 0), j]):
                values[rows, j] = held  # a code such as -9999 is wilder than `_corrections` allow
        starts = log.starts[lead:stop]
        decided = (
            self._plain.resume(values, starts, ChainState(baseline=self.baselines[lead]))
            if self.baselines
            else self._plain.scan(values, starts)
        )
        parts = [
            Reading(
                np.arange(rows.start, rows.stop) + lead,
                found.alarm,
                *self._judge(values[rows], found, wrong),
            )
            for rows, found, *_ in decided
        ]
        reading = Reading.join(parts)
        if self.chain.rare:
            self._expect_rare(self.chain.rare, reading, values, starts)
        return Reading._make(each[first - lead :] for each in reading)

    def _expect_rare(
        self, rare: RareWatch, reading: Reading, values: Floats, starts: Bools
    ) -> None:
        """Put in what the soft sensors expect, also between the readings."""
        rows = self.chain.delays.align(values, starts)[0] if self.chain.delays else values
        runs = np.split(np.arange(len(rows)), 1 + np.flatnonzero(starts[1:]))
        for run, (j, sensor) in product(runs, zip(rare.columns, rare.sensors, strict=True)):
            features, missing = sensor.basis(rows[run], None)[0], np.isnan(rows[run])
            reading.expected[run, j] = features.values @ sensor.coefficients
            reading.band[run, j] = (
                sensor.variances(features, missing[:, sensor.basis.columns]) ** 0.5
            )

    def trusting(self, log: Runs, first: int, stop: int, faults: Sequence[Stretch]) -> Reading:
        """As `read`, but with an expected value for the readings in the `faults` too."""
        faults = [each for each in faults if each.first < stop and each.last >= first]
        found = self.read(log, first, stop, faults)
        for fault in () if self.chain.operating else faults:
            a, b = max(fault.first, first), min(fault.last + 1, stop)
            own = self.read(log, a, b, faults, wrong=fault.column)
            for whole, part in (found.expected, own.expected), (found.band, own.band):
                whole[a - first : b - first, fault.column] = part[:, fault.column]
        return found

    def sample(self, log: Runs, first: int, stop: int, faults: Sequence[Stretch]) -> Reading:
        """As `trusting`, but of many rows only some evenly spread stretches."""
        ranges = spread_ranges(stop - first, _SAMPLED_ROWS, N_SAMPLED)
        return Reading.join([self.trusting(log, first + a, first + b, faults) for a, b in ranges])

    def out_of_range(self, log: Runs, first: int, stop: int) -> tuple[int, ...]:
        """The inputs that lie outside their training range in most of these rows."""
        if self.chain.operating is None:
            return ()
        basis = self.chain.operating.basis
        u = (log.values[first:stop, basis.columns] - basis.means) / basis.scales
        outside = np.abs(u - u.clip(basis.low, basis.high)) > OUTSIDE
        return tuple(basis.columns[outside.mean(axis=0) > 0.5].tolist())

    def _judge(
        self, values: Floats, found: Decisions, wrong: int | None
    ) -> tuple[Floats, Floats, Floats]:
        chain, frozen = self.chain, self.chain.frozen
        if chain.operating and found.deviations:
            expected, band, shares = self._at_operating_point(
                chain.operating, values, found.deviations
            )
        else:
            errors = found.residuals.values @ self._corrections.T
            band = np.tile(np.linalg.norm(self._corrections, axis=1), (len(values), 1))
            fixed = not chain.generator.is_filtered  # a filter's gains change at every gap
            if fixed and wrong is not None and found.residuals.missing is not None:
                rows = found.decided & found.residuals.missing.any(axis=1)
                sensor = self._sensors[wrong]
                errors[rows, wrong], band[rows, wrong] = sensor.errors(found.residuals[rows])
            expected = values - errors
            expected[~found.decided] = np.nan
            shares = chain.contributions(found.residuals)
        if len(at := frozen.columns):  # any move of theirs raises an alarm
            expected[:, at], band[:, at] = np.where(frozen.moves > 0, frozen.levels, np.nan), 0
            moved = frozen(values)[:, at] != frozen.levels
            shares[:, at] = moved * (shares.max(axis=1, keepdims=True) + chain.threshold)
        return expected, band, shares

    def _at_operating_point(
        self, operating: OperatingPoints, values: Floats, found: Deviations
    ) -> tuple[Floats, Floats, Floats]:
        """Each output's mean and spread given the inputs and the other outputs, and its share.

        A level that may be anywhere is expected at its baseline.
        """
        errors, spreads = np.empty((2, *found.settled.shape))
        for k, mode in enumerate(operating.modes):
            rows, covariance = found.mode == k, mode.covariance
            precision = mode.whitener.T @ mode.whitener
            precision = np.diag(1 / np.diag(covariance)) if self.alone else precision
            own, widened = found.settled[rows], found.beyond[rows, None] * mode.variances
            errors[rows] = own - own @ precision / np.diag(precision)
            spreads[rows] = np.sqrt(1 / np.diag(precision) + widened)
        errors[free := spreads >= WILD] = np.nan
        if self.chain.baseline:
            errors = np.where(free, found.baseline, errors)
            spreads = np.where(free, np.sqrt(np.diag(self.chain.baseline.covariance)), spreads)
        root, at = np.sqrt(found.doubt)[:, None], operating.outputs
        expected, band, shares = values.copy(), np.zeros_like(values), np.zeros_like(values)
        expected[:, at] = operating.means + operating.scales * (found.predicted + root * errors)
        band[:, at], shares[:, at] = operating.scales * root * spreads, found.offsets**2
        return expected, band, shares

    @cached_property
    def _plain(self) -> Chain:
        return replace(self.chain, isolator=None, faults=None, symptoms=None)

    @property
    def _remembers(self) -> bool:
        chain = self.chain
        return bool(
            chain.generator.is_filtered or chain.accumulator or chain.operating or chain.rare
        )

    @cached_property
    def _sensors(self) -> list[Reconstruction]:
        assert isinstance(self.chain.generator, LinearGenerator)
        effects = zip(*self.chain.generator.column_effects(), strict=True)
        return [Reconstruction(np.c_[course, offset]) for course, offset in effects]

    @cached_property
    def _corrections(self) -> Floats:
        """For each column, the map from the residuals to the error in its latest reading."""
        corrections = np.array([sensor.correction for sensor in self._sensors])
        corrections[self.chain.frozen.columns] = np.nan
        return corrections
