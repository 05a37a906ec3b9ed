"""Setting a chain's threshold, so that its false-alarm rate holds."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ..decisions import (
    EWMA_CEILING,
    SHORT_LOG,
    Accumulator,
    Chain,
    Cusum,
    FaultRatios,
    FaultWatch,
    LevelWatch,
    SensorWatch,
    calibrate_accumulator,
    tail_quantile,
    tame,
)
from ..residuals import LevelSymptoms
from ..windows import N_BLOCKS, spread_sample
from ._design import Design
from ._faults import LearnedFaults


class _Budget(NamedTuple):
    """Each test's share of the false alarms, and the limits that one row of a sensor counts for.

    Without a watch on the sensors, the window's energy gets their share too.
    """

    energy: float
    sensors: float
    levels: float
    ceiling: float


_FAULTS = 0.4  # the most of the false alarms that the known faults' own tests may take
_KEPT = 40_000  # healthy statistics kept of each test, which fix rates down to about 1 in 10,000
_SLOW_TO_CLEAR = 1000  # rows; under Gaussian noise a cumulative sum takes under a tenth of that
_LINEAR = _Budget(0.5, 0.5, 0.0, EWMA_CEILING)
# A real plant's next month is less like its log than a held-out block is, so a third is spare.
_REAL = _Budget(0.2, 0.1, 0.37, 3)


@dataclass(frozen=True)
class Tail:
    """A sample of one test's healthy statistics, and its `share` of the false alarms."""

    sample: Floats
    share: float

    @classmethod
    def of(cls, healthy: Floats, share: float) -> "Tail":
        kept = healthy[spread_sample(np.arange(len(healthy)), _KEPT)]
        return cls(kept.clip(max=1e30).astype(np.float32), share)

    def rise(self, before: float, after: float) -> float:
        """The factor by which the test's limit changes from one false-alarm rate to another."""
        sample = self.sample.astype(np.float64)
        return tail_quantile(sample, self.share * after) / tail_quantile(
            sample, self.share * before
        )


@dataclass(frozen=True)
class Calibration:
    """What it takes to set a chain to another false-alarm rate than `rate`.

    Without an `energy` sample, the statistic follows its textbook law.
    """

    rate: float
    accumulator: Accumulator | None = None
    energy: Tail | None = None
    sensors: Tail | None = None
    levels: Tail | None = None
    faults: Tail | None = None

    def retune(self, chain: Chain, rate: float) -> tuple[Chain, "Calibration"]:
        """The chain and its calibration at another rate."""
        if rate == self.rate:
            return chain, self
        if self.energy is None:
            tuned = replace(chain, threshold=float(chain.test.law(chain.generator.size).isf(rate)))
        else:
            healthy = self.energy.sample.astype(np.float64)
            tuned = _with_threshold(chain, healthy, self.energy.share * rate, self.accumulator)
        gain = tuned.threshold / chain.threshold
        tuned = replace(tuned, frozen=chain.frozen.above(tuned.threshold, chain.threshold))
        if chain.watch and self.sensors:
            tuned = replace(
                tuned, watch=chain.watch.scaled(self.sensors.rise(self.rate, rate), gain)
            )
        if chain.levels and self.levels:
            tuned = replace(tuned, levels=chain.levels.scaled(self.levels.rise(self.rate, rate)))
        if chain.faults and self.faults:
            tuned = replace(tuned, faults=chain.faults.scaled(self.faults.rise(self.rate, rate)))
        if chain.rare:
            tuned = replace(tuned, rare=chain.rare.at_rate(rate))
        return tuned, replace(self, rate=rate)


def calibrate(
    design: Design,
    rate: float,
    given: float | str,
    accumulator: Accumulator | None,
    learn: Callable[[Chain, LevelSymptoms | None], LearnedFaults] | None,
) -> tuple[Chain, Calibration | None, LearnedFaults | None]:
    """Give the design's chain its tests and their one threshold, and `learn` the faults.

    There is no calibration if the threshold is `given` as a number.
    """
    chain = design.chain
    if accumulator is None and (given != "auto" or design.exact):
        textbook = isinstance(given, str)
        threshold = chain.test.law(chain.generator.size).isf(rate) if textbook else given
        faults = learn(chain, None) if learn else None
        return (
            replace(chain, threshold=float(threshold)),
            Calibration(rate) if textbook else None,
            faults,
        )

    healthy = design.healthy_statistics(rate, accumulator is not None)
    if levels := design.levels(healthy[:, 0]) if design.levels else None:
        chain = replace(chain, operating=levels.operating)
        healthy = healthy if chain.allowance else _without_one_offs(healthy, rate)
    if accumulator:
        _check_length(healthy, given)
        healthy = tame(healthy, rate * (_REAL.sensors if levels else 1))
    memory = accumulator._fit(healthy[:, 0], 1.0).memory if accumulator else None
    faults = learn(chain, levels.symptoms if levels else None) if learn else None
    left, kept = 1.0, Calibration(rate, accumulator)
    if faults and design.healthy_ratios and given == "auto":
        ratios = FaultRatios.of(faults.laws)
        if levels and faults.symptoms:
            found = np.vstack([ratios(faults.symptoms(run.settled)) for run in levels.held_out])
        else:
            found = design.healthy_ratios(replace(chain, operating=None), ratios)
        drifted = levels.drifted(None if faults.symptoms else chain.generator) if levels else ()
        watch, sample = FaultWatch.fit(ratios, found, drifted, memory, _FAULTS * rate)
        chain, kept = (
            replace(chain, faults=watch, symptoms=faults.symptoms),
            replace(kept, faults=Tail.of(sample, _FAULTS)),
        )
        # A plain fault's test raises no false alarm, and so takes none from the other tests.
        left -= min(float(np.mean(sample > 1)) / rate, _FAULTS)

    budget, watched = _REAL if levels else _LINEAR, memory and chain.sensors is not None
    share = left * (budget.energy + (0 if watched else budget.sensors))
    chain = _with_threshold(chain, healthy[:, 0], share * rate, accumulator)
    if isinstance(accumulator, Cusum) and given == "auto":
        _check_clearing(chain.threshold / (2 * accumulator.drift))
    kept = replace(kept, energy=Tail.of(healthy[:, 0], share))
    if watched and memory:
        share = left * budget.sensors
        sensors = SensorWatch.fit(
            healthy[:, 1:], memory, share * rate, chain.threshold, budget.ceiling
        )
        chain = replace(chain, watch=sensors)
        kept = replace(kept, sensors=Tail.of(sensors(healthy[:, 1:], None)[0], share))
    if levels:
        share = left * budget.levels
        tests, sample = LevelWatch.fit(
            levels.held_out, levels.drifts, memory, share * rate, levels.survey.in_order
        )
        chain = replace(chain, levels=tests, allowance=levels.allowance, baseline=levels.baseline)
        kept = replace(kept, levels=Tail.of(sample, share))
    if accumulator and not isinstance(given, str):
        fitted = accumulator._fit(healthy[:, 0], given)
        return replace(chain, accumulator=fitted, threshold=float(given)), None, faults
    return chain, kept, faults


def _without_one_offs(healthy: Floats, rate: float) -> Floats:
    """Cut off a tail that one event made, so that the level tests cost a linear plant nothing."""
    blocks = np.array_split(healthy[:, 0] > np.quantile(healthy[:, 0], 1 - rate), N_BLOCKS)
    if sum(map(np.any, blocks)) > 2:
        return healthy
    return np.c_[healthy[:, 0].clip(max=tail_quantile(healthy[:, 0], rate)), healthy[:, 1:]]


def _with_threshold(
    chain: Chain, healthy: Floats, rate: float, accumulator: Accumulator | None
) -> Chain:
    if accumulator is None:
        return replace(chain, threshold=tail_quantile(healthy, rate))
    fitted, threshold = calibrate_accumulator(accumulator, healthy, rate)
    return replace(chain, accumulator=fitted, threshold=threshold)


def _check_length(healthy: Floats, given: float | str) -> None:
    if len(healthy) < SHORT_LOG and given == "auto":
        warnings.warn(
            f"Too few healthy rows ({len(healthy)}) to calibrate an accumulator, so "
            f"false_alarm_rate may not hold. Give at least {SHORT_LOG}, and preferably "
            "thousands.",
            stacklevel=5,
        )


def _check_clearing(rows: float) -> None:
    if rows > _SLOW_TO_CLEAR:
        warnings.warn(
            "Transients in the healthy rows drive Cusum so high that an alarm can outlast its "
            f"fault by {rows:,.0f} rows. Use Ewma, which clears in about two half-lives.",
            stacklevel=5,
        )
