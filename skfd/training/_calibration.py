"""Setting a chain's threshold, so that its false-alarm rate holds."""

import warnings
from dataclasses import replace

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

# On a linear plant, and on a real one: the energy's share of the window's false alarms beside the
# sensors, and the limits that one row of a sensor may count for, so that a burst is no fault.
_ENERGY_SHARE, _SENSOR_CEILING = (0.5, 0.25), (EWMA_CEILING, 2)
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
        chain = _with_accumulator(
            chain, tame(healthy, rate), rate, given, accumulator, bool(levels)
        )
    if levels is None:
        return chain
    memory = chain.accumulator.memory if chain.accumulator else None
    watch = LevelWatch.fit(levels.held_out, levels.drifts, memory, rate, levels.in_order)
    return replace(chain, operating=levels.operating, levels=watch, allowance=levels.allowance)


def _with_accumulator(
    chain: Chain,
    healthy: Floats,
    rate: float,
    given: float | str,
    accumulator: Accumulator,
    real: bool,
) -> Chain:
    """`real` means that the plant has transients and heavy tails, which the window's energy is
    most exposed to."""
    if len(healthy) < _FEWEST_TO_ACCUMULATE and given == "auto":
        warnings.warn(
            f"Too few healthy rows ({len(healthy)}) to calibrate an accumulator, so "
            f"false_alarm_rate may not hold. Give at least {_FEWEST_TO_ACCUMULATE}, and preferably "
            "thousands.",
            stacklevel=5,
        )
    share = 1 if chain.sensors is None else _ENERGY_SHARE[real]
    fitted, threshold = calibrate_accumulator(accumulator, healthy[:, 0], share * rate)
    if chain.sensors is not None:
        watch = SensorWatch.fit(
            healthy[:, 1:], fitted.memory, (1 - share) * rate, threshold, _SENSOR_CEILING[real]
        )
        chain = replace(chain, watch=watch)
    if not isinstance(given, str):
        fitted, threshold = accumulator._fit(healthy[:, 0], given), float(given)
    return replace(chain, accumulator=fitted, threshold=threshold)
