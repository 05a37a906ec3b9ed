"""Filling in missing values for a fit."""

from typing import NamedTuple

import numpy as np

from .._linalg import invert_lower
from .._threads import side_by_side
from .._typing import Bools, Floats, Ints
from ._blocks import window_law
from ._chunks import chunks
from ._missing import patterns
from ._moments import WindowLaw
from ._runs import row_ages, spread_sample
from ._views import stack_windows

_RIDGE = 1e-12  # so that sensors that copy each other can be drawn together
_BATCH = 10_000  # values that are drawn at once
_SAMPLE = 10_000  # windows that suffice for their law
# Shares of missing values, and the sweeps for each. A sweep leaves about that share of the error.
_SWEEPS = ((0.01, 0.05), (3, 8))


def fill_in(values: Floats, starts: Bools) -> Floats:
    """`values`, which may be overwritten, with plausible draws for NaN. Each column needs a value.

    This is stochastic EM: starting from interpolation, it estimates the law of short windows and
    redraws each row's missing values given its neighbours, in turn. Draws keep the covariances
    right, where best guesses would shrink them.
    """
    filled, m = np.ascontiguousarray(values, float), values.shape[1]
    missing = np.isnan(filled)
    _interpolate(filled, missing, starts)
    ages = row_ages(starts, np.ones_like(starts))
    fitting = (n for n in (9, 5, 3) if n * m <= 1500 and np.sum(ages >= n) >= 3 * n * m + 20)
    length = next(fitting, 1)
    ends, half = np.flatnonzero(ages >= length), length // 2
    if len(ends) < 2 * m + 10:
        return filled
    sample = spread_sample(ends, max(_SAMPLE, 10 * length * m))
    patchy = ends[missing.any(axis=1)[ends - half]]
    turns = [
        _Turn(missing, patchy[patchy % (half + 1) == phase] - half) for phase in range(half + 1)
    ]
    rng = np.random.default_rng(0)  # fixed, since the same data must give the same fit
    for _ in range(round(np.interp(np.count_nonzero(missing) / missing.size, *_SWEEPS))):
        law = _MiddleLaw.of(window_law(filled, sample, length))
        for turn in turns:
            turn.redraw(filled, law, rng)
    return filled


def _interpolate(values: Floats, missing: Bools, starts: Bools) -> None:
    # Runs are set far apart in time, so that a value at a run's edge comes from its own run.
    time = np.arange(len(values)) + 1e6 * np.cumsum(starts)
    for column, holes in zip(values.T, missing.T.copy(), strict=True):
        if len(at := np.flatnonzero(holes)):
            near = np.flatnonzero((np.r_[holes[1:], False] | np.r_[False, holes[:-1]]) & ~holes)
            column[at] = np.interp(time[at], time[near], column[near])


class _MiddleLaw(NamedTuple):
    """The law of a window's middle row, given the others.

    Measured in `spreads`, its inverse covariance is `precision`, which has ones on its diagonal,
    and the slopes of its misfit are `pulls` · window - `centres`.
    """

    length: int
    spreads: Floats
    precision: Floats
    pulls: Floats
    centres: Floats

    @classmethod
    def of(cls, law: WindowLaw) -> "_MiddleLaw":
        whitener = invert_lower(law.root)
        effects = whitener[:, law.positions([law.length // 2])]
        spreads = 1 / np.linalg.norm(effects, axis=0)
        units = effects * spreads
        precision, pulls = units.T @ units + _RIDGE * np.eye(len(spreads)), units.T @ whitener
        return cls(law.length, spreads, precision, pulls, pulls @ law.mean)


class _Turn:
    """The missing values of some `rows`, which are too far apart to be in each other's windows."""

    def __init__(self, missing: Bools, rows: Ints) -> None:
        holes = missing[rows]
        self._rows, self._patterns = rows, list(patterns(holes, _BATCH))
        self._by_column = [np.flatnonzero(column) for column in holes.T.copy()]

    def redraw(self, values: Floats, law: _MiddleLaw, rng: np.random.Generator) -> None:
        windows, firsts = stack_windows(values, law.length), self._rows - law.length // 2
        slopes, width = np.empty((values.shape[1], len(firsts))), windows.shape[1]

        def find_slopes(j: int) -> None:
            for chunk in chunks(0, len(holes := self._by_column[j]), width):
                at = holes[chunk]
                slopes[j, at] = windows[firsts[at]] @ law.pulls[j] - law.centres[j]

        size = width * np.mean([len(holes) for holes in self._by_column])
        side_by_side(find_slopes, range(len(slopes)), size)
        for own, at in self._patterns:
            steps = _draw(law.precision[at[..., None], at[:, None]], slopes[at, own[:, None]], rng)
            values[self._rows[own, None], at] += steps * law.spreads[at]


def _draw(precisions: Floats, slopes: Floats, rng: np.random.Generator) -> Floats:
    """A step for each row of `slopes`, to a draw from the law of its own or the only precision."""
    noise = rng.standard_normal(slopes.shape)
    if slopes.shape[1] == 1:
        return noise - slopes
    shape = (len(precisions), -1, slopes.shape[1])
    noises, pulls = (each.reshape(shape).swapaxes(1, 2) for each in (noise, slopes))
    steps = np.linalg.solve(precisions, np.linalg.cholesky(precisions) @ noises - pulls)
    return steps.swapaxes(1, 2).reshape(slopes.shape)
