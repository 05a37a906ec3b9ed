"""Setting a chain's threshold, so that its false-alarm rate holds."""

import warnings
from dataclasses import replace
from typing import NamedTuple

from .._typing import Floats
from ..decisions import (
    EWMA_CEILING,
    Accumulator,
    Chain,
    LevelWatch,
    SensorWatch,
    calibrate_accumulator,
    tail_quantile,
    tame,
)
from ._design import Design

_FEWEST_TO_ACCUMULATE = 300  # fewer healthy rows hold too few of an accumulator's excursions


class _Budget(NamedTuple):
    """Each test's share of the false alarms, and the limits that one row of a sensor counts for.

    Without a watch on the sensors, the window's energy gets their share too.
    """

    energy: float
    sensors: float
    levels: float
    ceiling: float


_LINEAR = _Budget(0.5, 0.5, 0.0, EWMA_CEILING)
# A real plant's next month is less like its log than a held-out block is, so a third is spare.
_REAL = _Budget(0.2, 0.1, 0.37, 3)


def calibrate(
    design: Design, rate: float, given: float | str, accumulator: Accumulator | None
) -> Chain:
    """Give the design's chain its threshold, its accumulator and the tests of its levels."""
    chain = design.chain
    if accumulator is None:
        if not isinstance(given, str):
            return replace(chain, threshold=float(given))
        if given == "chi2" or design.exact:
            return replace(chain, threshold=float(chain.test.law(chain.generator.size).isf(rate)))
    healthy = design.healthy_statistics(rate, accumulator is not None)
    levels = design.levels(healthy[:, 0]) if design.levels else None
    budget = _REAL if levels else _LINEAR
    if accumulator is None:
        share = budget.energy + budget.sensors
        chain = replace(chain, threshold=tail_quantile(healthy[:, 0], share * rate))
    else:
        chain = _with_accumulator(chain, tame(healthy, rate), rate, budget, given, accumulator)
    if levels is None:
        return chain
    memory = chain.accumulator.memory if chain.accumulator else None
    watch = LevelWatch.fit(
        levels.held_out, levels.drifts, memory, budget.levels * rate, levels.in_order
    )
    return replace(chain, operating=levels.operating, levels=watch, allowance=levels.allowance)


def _with_accumulator(
    chain: Chain,
    healthy: Floats,
    rate: float,
    budget: _Budget,
    given: float | str,
    accumulator: Accumulator,
) -> Chain:
    if len(healthy) < _FEWEST_TO_ACCUMULATE and given == "auto":
        warnings.warn(
            f"Too few healthy rows ({len(healthy)}) to calibrate an accumulator, so "
            f"false_alarm_rate may not hold. Give at least {_FEWEST_TO_ACCUMULATE}, and preferably "
            "thousands.",
            stacklevel=5,
        )
    share = budget.energy + (budget.sensors if chain.sensors is None else 0)
    fitted, threshold = calibrate_accumulator(accumulator, healthy[:, 0], share * rate)
    if chain.sensors is not None:
        watch = SensorWatch.fit(
            healthy[:, 1:], fitted.memory, budget.sensors * rate, threshold, budget.ceiling
        )
        chain = replace(chain, watch=watch)
    if not isinstance(given, str):
        fitted, threshold = accumulator._fit(healthy[:, 0], given), float(given)
    return replace(chain, accumulator=fitted, threshold=threshold)
