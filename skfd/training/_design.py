"""What a detector hands to the steps of a fit that all detectors share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._typing import Floats
from ..decisions import Chain, FaultRatios
from ._levels import Levels


@dataclass(frozen=True)
class Design:
    """What a detector contributes: a chain without a threshold, and the means to find one.

    `healthy_statistics(rate, accumulated)` returns enough held-out or simulated statistics for
    that false-alarm rate: a column in time order, then one for each of the chain's `sensors` if
    they are to be accumulated. `exact` means that the statistic follows its textbook law. If the
    faults come from a model, `chain` holds their isolator and `fault_names` their names.
    `levels`, given those healthy statistics, returns the operating points if the plant needs them.
    `healthy_ratios` gives the faults' ratios on the same rows, if each is to have its own test.
    """

    chain: Chain
    healthy_statistics: Callable[[float, bool], Floats]
    exact: bool = False
    fault_names: Sequence[str] = ()
    levels: Callable[[Floats], Levels | None] | None = None
    healthy_ratios: Callable[[Chain, FaultRatios], Floats] | None = None
