"""Noticing a part of the healthy log that is unlike all the rest."""

import warnings

import numpy as np

from .._typing import Bools, Floats
from ..windows import N_BLOCKS

_ODD = 10  # a block is unlike the others if its median statistic is this many times theirs


def odd_block(statistic: Floats) -> int | None:
    """The number of the block whose statistic stands out through and through, if there is one."""
    if len(statistic) < 20 * N_BLOCKS:
        return None
    blocks = np.array_split(statistic, N_BLOCKS)
    odd = int(np.argmax([np.median(block) for block in blocks]))
    level, others = np.median(blocks.pop(odd)), np.concatenate(blocks)
    return odd if level > max(np.quantile(others, 0.99), _ODD * np.median(others)) else None


def usual_rows(statistic: Floats) -> Bools:
    """Mark held-out rows, less any odd block.

    It holds a way of running that only its own fold has not seen. The final fit has, and a
    threshold high enough to allow for that block would hide most faults.
    """
    usual = np.ones(len(statistic), dtype=bool)
    if (odd := odd_block(statistic)) is not None:
        np.array_split(usual, N_BLOCKS)[odd][:] = False
        warn_of_stretch(
            odd / N_BLOCKS,
            (odd + 1) / N_BLOCKS,
            "They are learned, but left out of the calibration, so ways of running as new as "
            "theirs will raise alarms.",
        )
    return usual


def warn_of_stretch(start: float, end: float, consequence: str) -> None:
    warnings.warn(
        f"The healthy rows from {start:.0%} to {end:.0%} of the log are unlike all the others. "
        f"{consequence} Check that they are healthy.",
        stacklevel=3,
    )
