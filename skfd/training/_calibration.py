"""Setting a chain's threshold, so that its false-alarm rate holds."""

import warnings
from dataclasses import replace

from .._typing import Floats
from ..decisions import (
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
    if levels:
        rate /= 2  # the window's tests and those of the levels share the false alarms
    if accumulator is None:
        chain = replace(chain, threshold=tail_quantile(healthy[:, 0], rate))
    else:
        chain = _with_accumulator(chain, tame(healthy, rate), rate, given, accumulator)
    if levels is None:
        return chain
    memory = chain.accumulator.memory if chain.accumulator else None
    watch = LevelWatch.fit(levels.held_out, levels.drifts, memory, rate)
    return replace(chain, operating=levels.operating, levels=watch, allowance=levels.allowance)


def _with_accumulator(
    chain: Chain, healthy: Floats, rate: float, given: float | str, accumulator: Accumulator
) -> Chain:
    if len(healthy) < _FEWEST_TO_ACCUMULATE and given == "auto":
        warnings.warn(
            f"Too few healthy rows ({len(healthy)}) to calibrate an accumulator, so "
            f"false_alarm_rate may not hold. Give at least {_FEWEST_TO_ACCUMULATE}, and preferably "
            "thousands.",
            stacklevel=5,
        )
    if chain.sensors is not None:
        rate /= 2  # the statistic and the sensors share the false alarms
    fitted, threshold = calibrate_accumulator(accumulator, healthy[:, 0], rate)
    if chain.sensors is not None:
        chain = replace(
            chain, watch=SensorWatch.fit(healthy[:, 1:], fitted.memory, rate, threshold)
        )
    if not isinstance(given, str):
        fitted, threshold = accumulator._fit(healthy[:, 0], given), float(given)
    return replace(chain, accumulator=fitted, threshold=threshold)
