"""The state recursion behind simulation and filtering, without a loop over rows."""

import numpy as np

from .._typing import Floats

_BLOCK = 4096  # rows per scan: bounds the powers of A, and stays in the cache


def linear_recursion(A: Floats, drive: Floats, start: Floats) -> Floats:
    """Return x[0..n] for x[t+1] = A x[t] + drive[t] and x[0] = start.

    Each pass of a doubling scan adds the effect of twice as many earlier rows, so a block takes
    at most log₂ of its length in matrix products, and fewer once the powers of A have died out.

    >>> linear_recursion(np.array([[0.5]]), np.ones((3, 1)), np.zeros(1)).ravel()
    array([0.  , 1.  , 1.5 , 1.75])
    """
    states = np.vstack([start, drive])
    powers = [A.T.copy()]
    while 2 ** len(powers) <= min(len(drive), _BLOCK - 1):
        size = np.abs(powers[-1]).max(initial=0)
        if not 1e-30 < size < 1e30:
            break
        powers.append(powers[-1] @ powers[-1])
    died_out = np.abs(powers[-1]).max(initial=0) <= 1e-30
    step = (_BLOCK if died_out else 2 ** len(powers)) - 1
    for first in range(0, len(drive), step):
        block = states[first : first + step + 1]
        for k, power in enumerate(powers):
            block[2**k :] += block[: -(2**k)] @ power
    return states
