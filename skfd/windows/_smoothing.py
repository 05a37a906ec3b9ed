"""Exponential means down the rows."""

from scipy import signal

from .._typing import Floats


def low_pass(values: Floats, keep: float, start: Floats) -> Floats:
    """m[t] = keep · m[t-1] + (1 - keep) · values[t], from m[-1] = start.

    >>> import numpy as np
    >>> low_pass(np.ones((3, 1)), 0.5, np.zeros(1)).ravel()
    array([0.5  , 0.75 , 0.875])
    """
    if len(values) == 1 or not keep:
        return keep * start + (1 - keep) * values
    return signal.lfilter([1 - keep], [1, -keep], values, axis=0, zi=keep * start[None])[0]
