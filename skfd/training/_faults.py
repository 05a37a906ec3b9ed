"""Learning the labelled faults."""

import warnings
from dataclasses import replace
from typing import Any

from ..decisions import MIN_WINDOWS, AngleIsolator, Chain, Isolator, LikelihoodIsolator
from ._data import Training


def learn_faults(training: Training, chain: Chain, faults: list[Any], isolation: str) -> Isolator:
    """Learn each labelled fault from its rows' residuals."""
    moments = training.fault_moments(
        replace(chain, accumulator=None, watch=None, levels=None, allowance=None)
    )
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
