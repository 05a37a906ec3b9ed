"""Setting a chain's threshold, so that its false-alarm rate holds."""

import warnings
from dataclasses import replace

from ..decisions import Accumulator, Chain, SensorWatch, calibrate_accumulator, tail_quantile, tame
from ._design import Design

_FEWEST_TO_ACCUMULATE = 300  # fewer healthy rows hold too few of an accumulator's excursions


def calibrate(
    design: Design, rate: float, given: float | str, accumulator: Accumulator | None
) -> Chain:
    """Give the design's chain its threshold and its accumulator."""
    chain = design.chain
    if accumulator is None:
        if not isinstance(given, str):
            return replace(chain, threshold=float(given))
        if given == "chi2" or design.exact:
            return replace(chain, threshold=float(chain.test.law(chain.generator.size).isf(rate)))
        return replace(
            chain, threshold=tail_quantile(design.healthy_statistics(rate, False)[:, 0], rate)
        )

    healthy = tame(design.healthy_statistics(rate, True), rate)
    if len(healthy) < _FEWEST_TO_ACCUMULATE and given == "auto":
        warnings.warn(
            f"Too few healthy rows ({len(healthy)}) to calibrate an accumulator, so "
            f"false_alarm_rate may not hold. Give at least {_FEWEST_TO_ACCUMULATE}, and preferably "
            "thousands.",
            stacklevel=4,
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
