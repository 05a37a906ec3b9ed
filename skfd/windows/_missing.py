"""Missing values: least squares around them in prediction, and filling them in for a fit."""

from collections.abc import Iterator

import numpy as np

from .._linalg import invert_lower
from .._typing import Bools, Floats, Ints
from ._blocks import window_law
from ._runs import row_ages, spread_sample

_BATCH_VALUES = 2**21
_SWEEPS = 8


def solve_missing(residuals: Floats, effects: Floats, missing: Bools) -> tuple[Floats, Ints]:
    """Choose each row's missing values to make its residual shortest.

    A unit of value i adds `effects[:, i]` to a residual. Returns the amounts to add, shaped like
    `missing`, and how many dimensions of each residual that uses up.
    """
    norms = np.linalg.norm(effects, axis=0)
    norms[norms == 0] = np.inf
    units = effects / norms
    amounts, lost = np.zeros(missing.shape), np.zeros(len(missing), dtype=np.intp)
    for rows, columns, values, vectors in _factor_patterns(units, missing):
        kept = values > 1e-13
        lost[rows] = kept.sum(axis=-1)
        inverse = vectors * (kept / np.where(kept, values, 1))[:, None] @ vectors.transpose(0, 2, 1)
        for _ in range(2):  # the second pass mends what nearly collinear columns round away
            along = (residuals[rows] + amounts[rows] @ units.T) @ units
            pull = np.take_along_axis(along, columns, axis=1)[..., None]
            amounts[rows[:, None], columns] -= (inverse @ pull)[..., 0]
    return amounts / norms, lost


def _factor_patterns(
    effects: Floats, missing: Bools
) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
    """Batches of rows that miss equally many values, which those are, and the eigenvalues and
    eigenvectors of their effects' Gram matrix: for each row, or once if all rows are alike."""
    used = np.flatnonzero(missing.any(axis=0))
    gram, counts = effects[:, used].T @ effects[:, used], missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        at = np.nonzero(missing[np.ix_(rows, used)])[1].reshape(len(rows), count)
        alike = (at == at[0]).all()
        size = len(rows) if alike else max(_BATCH_VALUES // count**2, 1)
        for first in range(0, len(rows), size):
            part = at[:1] if alike else at[first : first + size]
            values, vectors = np.linalg.eigh(gram[part[:, :, None], part[:, None]])
            yield rows[first : first + size], used[part], values, vectors


def fill_in(values: Floats, starts: Bools) -> Floats:
    """A copy of `values` with NaN replaced by plausible draws. Each column must have some value.

    This is stochastic EM: starting from interpolation, it estimates the law of short windows and
    redraws each row's missing values given its neighbours, in turn. Draws keep the covariances
    right, where best guesses would shrink them.
    """
    filled, missing, m = np.array(values, dtype=np.float64), np.isnan(values), values.shape[1]
    # Runs are set far apart in time, so that a value at a run's edge comes from its own run.
    time = np.arange(len(values)) + 1e6 * np.cumsum(starts)
    for column, holes in zip(filled.T, missing.T, strict=True):
        column[holes] = np.interp(time[holes], time[~holes], column[~holes])

    ages = row_ages(starts, np.ones_like(starts))
    fitting = (n for n in (9, 5, 3) if n * m <= 1500 and np.sum(ages >= n) >= 3 * n * m + 20)
    length = next(fitting, 1)
    ends, half = np.flatnonzero(ages >= length), length // 2
    if len(ends) < 2 * m + 10:
        return filled
    sample, patchy = spread_sample(ends, 20_000), ends[missing[ends - half].any(axis=1)]
    rng = np.random.default_rng(0)  # fixed, since the same data must give the same fit
    for _ in range(_SWEEPS):
        law = window_law(filled, sample, length)
        whitener = invert_lower(law.root)
        # Rotated, the part of the whitened window that its middle row can move has m dimensions.
        axes, effects = np.linalg.qr(whitener[:, half * m : (half + 1) * m])
        reading = whitener.T @ axes
        for phase in range(half + 1):  # rows in one phase are not each other's neighbours
            turn = patchy[patchy % (half + 1) == phase]
            for last in np.array_split(turn, len(turn) * length * m // _BATCH_VALUES + 1):
                windows = filled[last[:, None] + np.arange(1 - length, 1)].reshape(
                    len(last), length * m
                )
                residuals = (windows - law.mean) @ reading - rng.standard_normal((len(last), m))
                filled[last - half] += solve_missing(residuals, effects, missing[last - half])[0]
    return filled
