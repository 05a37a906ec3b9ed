"""The steps of a fit that are the same for every detector: the faults, and the threshold."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._typing import Floats
from ..decisions import (
    MIN_WINDOWS,
    Accumulator,
    AngleIsolator,
    Chain,
    Isolator,
    LikelihoodIsolator,
    SensorWatch,
    calibrate_accumulator,
    tail_quantile,
    tame,
)
from ._training import Training


@dataclass(frozen=True)
class Design:
    """What a detector contributes: a chain without a threshold, and the means to find one.

    `healthy_statistics(rate, accumulated)` returns enough held-out or simulated statistics for
    that false-alarm rate: a column in time order, then one for each of the chain's `sensors` if
    they are to be accumulated. `exact` means that the statistic follows its textbook law. If the
    faults come from a model, `chain` holds their isolator and `fault_names` their names.
    """

    chain: Chain
    healthy_statistics: Callable[[float, bool], Floats]
    exact: bool = False
    fault_names: Sequence[str] = ()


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
    if len(healthy) < 300 and given == "auto":
        warnings.warn(
            f"Too few healthy rows ({len(healthy)}) to calibrate an accumulator, so "
            "false_alarm_rate may not hold. Give at least 300, and preferably thousands.",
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


def learn_faults(training: Training, chain: Chain, faults: list[Any], isolation: str) -> Isolator:
    """Learn each labelled fault from its rows' residuals."""
    moments = training.fault_moments(replace(chain, accumulator=None, watch=None))
    length = chain.generator.length
    for k, (fault, blocks) in enumerate(zip(faults, moments, strict=True)):
        if (count := sum(block.count for block in blocks)) < MIN_WINDOWS:
            message = (
                f"The fault {fault!r} has too few rows: {training.rows[:, k + 1].sum()}, "
                f"with {count} windows of {length} in them. Learning a fault takes at least "
                f"{MIN_WINDOWS + length - 1} consecutive rows."
            )
            if not count:
                raise ValueError(f"{message} Add rows, drop that fault or shorten the window.")
            warnings.warn(f"{message} Its label will be unreliable.", stacklevel=4)
    isolator = LikelihoodIsolator.fit(moments, any_size=isolation == "auto")
    return AngleIsolator.of_vectors(isolator.vectors) if isolation == "angle" else isolator
