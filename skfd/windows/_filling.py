"""Filling in missing values for a fit."""

import numpy as np

from .._linalg import invert_lower
from .._typing import Bools, Floats
from ._blocks import window_law
from ._missing import solve_missing
from ._runs import row_ages, spread_sample
from ._views import chunks, stack_windows

_SAMPLE = 10_000  # windows that suffice for their law
# Shares of missing values, and the sweeps for each. A sweep leaves about that share of the error.
_SWEEPS = ((0.01, 0.05), (3, 8))


def fill_in(values: Floats, starts: Bools) -> Floats:
    """`values`, which may be overwritten, with plausible draws for NaN. Each column needs a value.

    This is stochastic EM: starting from interpolation, it estimates the law of short windows and
    redraws each row's missing values given its neighbours, in turn. Draws keep the covariances
    right, where best guesses would shrink them.
    """
    filled, missing, m = np.ascontiguousarray(values, float), np.isnan(values), values.shape[1]
    # Runs are set far apart in time, so that a value at a run's edge comes from its own run.
    time = np.arange(len(values)) + 1e6 * np.cumsum(starts)
    for column, holes in zip(filled.T, missing.T.copy(), strict=True):
        near = (np.r_[holes[1:], False] | np.r_[False, holes[:-1]]) & ~holes
        if holes.any():
            column[holes] = np.interp(time[holes], time[near], column[near])

    ages = row_ages(starts, np.ones_like(starts))
    fitting = (n for n in (9, 5, 3) if n * m <= 1500 and np.sum(ages >= n) >= 3 * n * m + 20)
    length = next(fitting, 1)
    ends, half = np.flatnonzero(ages >= length), length // 2
    if len(ends) < 2 * m + 10:
        return filled
    sample, patchy = (
        spread_sample(ends, max(_SAMPLE, 10 * length * m)),
        ends[missing[ends - half].any(axis=1)],
    )
    rng = np.random.default_rng(0)  # fixed, since the same data must give the same fit
    windows, sweeps = stack_windows(filled, length), np.interp(missing.mean(), *_SWEEPS)
    for _ in range(round(sweeps)):
        law = window_law(filled, sample, length)
        whitener = invert_lower(law.root)
        # Rotated, the part of the whitened window that its middle row can move has m dimensions.
        effects = np.asarray(np.linalg.qr(middle := whitener[:, half * m : (half + 1) * m], "r"))
        pulls = middle.T @ whitener
        centres, into_axes = pulls @ law.mean, invert_lower(effects.T).T
        for phase in range(half + 1):  # rows in one phase are not each other's neighbours
            turn = patchy[patchy % (half + 1) == phase]
            slopes = np.zeros((m, len(turn)))  # of the misfit; only a missing value's matters
            for j, holes in enumerate(missing[turn - half].T):
                rows = np.flatnonzero(holes)
                for at in (rows[chunk] for chunk in chunks(0, len(rows), length * m)):
                    slopes[j, at] = windows[turn[at] - length + 1] @ pulls[j] - centres[j]
            residuals = slopes.T @ into_axes - rng.standard_normal((len(turn), m))
            filled[turn - half] += solve_missing(residuals, effects, missing[turn - half])[0]
    return filled
