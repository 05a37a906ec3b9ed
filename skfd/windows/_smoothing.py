"""Exponential means down the rows."""

import numpy as np
from scipy import signal

from .._typing import Floats, Ints
from ._runs import ages_in


def low_pass(values: Floats, keep: float, start: Floats, runs: Ints | None = None) -> Floats:
    """m[t] = keep · m[t-1] + (1 - keep) · values[t], from m[-1] = start in each of the `runs`.

    >>> low_pass(np.ones((3, 1)), 0.5, np.zeros(1)).ravel()
    array([0.5  , 0.75 , 0.875])
    """
    if len(values) == 1 or not keep:
        return keep * start + (1 - keep) * values
    if runs is not None:
        means, ages = (1 - keep) * values, ages_in(runs)
        at = np.flatnonzero(ages == 0)
        means[at] += keep * start
        follows = np.r_[ages[1:] > 0, False]
        while len(at := at[follows[at]] + 1):
            means[at] += keep * means[at - 1]
        return means
    return signal.lfilter([1 - keep], [1, -keep], values, axis=0, zi=keep * start[None])[0]
