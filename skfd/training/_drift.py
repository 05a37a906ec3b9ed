"""How far a healthy plant's levels may move beyond what its log has shown.

A level that differed from one part of the log to the next will go on to new values. The larger
the share of its variance that lies between the parts, the fewer independent looks the log has
given of it, and the wider its margin must be.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._linalg import invert_lower
from .._typing import Bools, Floats
from ..windows import FEW_ROWS, N_BLOCKS, block_edges, by_columns, quantile
from ._student import StudentLaw, weighted_scatter

_DRIFTING = 0.4  # of the variance; a level with less between the parts holds still
_WIDEST = 20.0  # the variance allowed for a pure trend, in units of the variance it had in the log
# The share of a relation's error that is drift: what chance gives, and where all trust ends.
_LOOSE = (0.03, 0.2)
_FREE = 1e8  # the same for a random walk, which may end up anywhere
# How much a random walk's moves grow in variance over ten times as many rows: 10, give or take.
_WALK = (3, 30)
_MOST_VALUES = 10**6  # that are sorted; the blocks' medians are sure long before that
_SMOOTH = 0.8  # of the medians' variance, not in their steps: 0.95 for a line, about 0 for noise
_STRAIGHT = 0.999  # the share of its variance that a straight column's line explains


class Drift(NamedTuple):
    """Offsets, as columns, that may each come with a factor of about 1; `walks` with any.

    `shares` is how much of the variance along each offset is drift.
    """

    offsets: Floats
    shares: Floats
    walks: Floats

    @classmethod
    def of(cls, errors: Floats, floor: Floats) -> "Drift":
        """Find the combinations of the columns that drift together, and each one's own drift.

        Any few slow columns seem related. So a drifting column may also go its own way, unless
        the others have foretold its level in every part of the log.
        """
        n, size = errors.shape
        if n < 10 * N_BLOCKS:
            return cls(np.empty((size, 0)), np.empty(0), np.empty((size, 0)))
        law = StudentLaw.of(errors, floor, steps=2)
        mean, weights = law.mean, law.weights
        root = np.linalg.cholesky(weighted_scatter(errors, weights, mean) + np.diag(floor))
        whitener, blocks = invert_lower(root).T, [slice(*at) for at in pairwise(block_edges(n))]
        sums = [weights[at] @ (errors[at] - mean) / weights[at].sum() ** 0.5 for at in blocks]
        axes = np.linalg.svd(np.array(sums) @ whitener, full_matrices=False)[2].T
        courses, directions = errors @ (whitener @ axes), root @ axes
        shares, variances, noise = _shares(courses)
        walking = (shares > _DRIFTING) & _is_walk(courses)
        # White noise must not narrow the margin, since the tests average it away.
        between = shares * variances
        quiet = np.maximum(variances - noise, between) + noise * N_BLOCKS**2 / n
        margins = np.maximum(variances * _margin(shares), quiet * _margin(between / quiet))
        together = directions * np.sqrt(margins)

        own_shares, own_variances, _ = _shares(errors)
        loose = np.zeros(size)
        if own_shares.max(initial=0) > _LOOSE[0]:
            unexplained = _shares(_unexplained(errors - mean, weights, floor), floor)[0]
            loose = np.interp(unexplained, _LOOSE, [0, 1]) ** 2
        alone = np.diag(np.sqrt(own_variances * _margin(own_shares) * loose))
        return cls(
            np.hstack([together[:, ~walking], alone]),
            np.r_[shares[~walking], own_shares * loose],
            _without_strays(directions[:, walking], root),
        )

    @property
    def notable(self) -> Floats:
        """The offsets of levels that do not hold still."""
        return self.offsets[:, self.shares > _DRIFTING]

    @property
    def covariance(self) -> Floats:
        return self.offsets @ self.offsets.T + _FREE * self.walks @ self.walks.T

    def draw(self, rng: np.random.Generator) -> Floats:
        """An offset that may come. A walk counts as a trend here, so that it passes near faults."""
        root = np.hstack([self.offsets, np.sqrt(_WIDEST) * self.walks])
        return root @ rng.standard_normal(root.shape[1])


def _margin(share: Floats) -> Floats:
    """The variance to allow, in units of a level's own, if `share` of that is drift.

    It is next to nothing for the shares that chance gives, and grows to `_WIDEST` for a trend.
    """
    return share**3 / (1 - share + 1 / _WIDEST)


def _without_strays(walks: Floats, root: Floats) -> Floats:
    """Take a walk out of the columns that follow it only by chance, if that breaks no relation.

    A walk goes far, and any error in its direction grows with it. `root` is the errors' scatter's.
    """
    strays = walks * (walks**2 < _LOOSE[0] * np.square(root).sum(axis=1, keepdims=True))
    return walks - strays * (np.square(invert_lower(root) @ strays).sum(axis=0) < _LOOSE[0])


def _shares(courses: Floats, floor: Floats | float = 1e-300) -> tuple[Floats, Floats, Floats]:
    """The share of each column's variance that lies between the blocks, that variance, and the
    part of it that is white noise.

    The extremes are cut off first, and each block gives its median: a transient is no drift.
    A trend far below the noise will still outgrow it. So where the medians follow a smooth course,
    they may stand in for the rows.
    """
    courses = courses[:: max(courses.size // _MOST_VALUES, 1)]
    variances, between, scatter, noise = by_columns(_spreads, courses)
    variances += floor
    shares = (between / variances).clip(max=1)
    smooth = 1 - (scatter + floor) / (between + floor)
    wider = (smooth > _SMOOTH) & (between * _margin(smooth) > variances * _margin(shares))
    return np.where(wider, smooth, shares), np.where(wider, between, variances), noise * ~wider


def _spreads(courses: Floats) -> Floats:
    """The variances of the rows and of the blocks' medians, then the white noise in the medians
    and in the rows."""
    courses = courses.clip(quantile(courses, 0.05), quantile(courses, 0.95))
    medians = np.array([quantile(block, 0.5) for block in np.array_split(courses, N_BLOCKS)])
    scatter = np.square(np.diff(medians, axis=0)).sum(axis=0) / (2 * N_BLOCKS)
    noise = np.square(np.diff(courses, axis=0)).mean(axis=0) / 2
    return np.array([courses.var(axis=0), medians.var(axis=0), scatter, noise])


def _unexplained(rows: Floats, weights: Floats, floor: Floats) -> Floats:
    """What the other columns leave of each one, by a regression on the other blocks."""
    blocks = [slice(*pair) for pair in pairwise(block_edges(len(rows)))]
    extended = np.c_[rows, np.ones(len(rows))]
    grams = np.array([extended[at].T * weights[at] @ extended[at] for at in blocks]) / weights.sum()
    precisions = np.linalg.inv(grams.sum(axis=0) - grams + np.diag(np.r_[floor, 0]))
    errors = [extended[at] @ P / np.diag(P) for at, P in zip(blocks, precisions, strict=True)]
    return np.vstack(errors)[:, :-1]


def _is_walk(courses: Floats) -> Bools:
    """Mark the columns whose moves grow as a random walk's do, over two decades of time."""
    lags = np.maximum(len(courses) // np.array([1000, 100, 10]), 1)
    spreads = np.array([np.var(courses[lag:] - courses[:-lag], axis=0) for lag in lags]) + 1e-300
    growth = spreads[1:] / spreads[:-1] * (10 * lags[:-1] / lags[1:])[:, None]
    return np.asarray(((growth > _WALK[0]) & (growth < _WALK[1])).all(axis=0))


def straight_columns(values: Floats, starts: Bools) -> Bools:
    """Mark the columns that only count along: a clock, or a historian's line between two readings.

    Such a column has shown nothing of how its sensor moves.
    """
    moved, marked = np.flatnonzero(~starts[1:]), np.zeros(values.shape[1], dtype=bool)
    if len(moved) < FEW_ROWS:
        return marked
    rises, falls = (
        compare(values[1:], values[:-1])[moved].all(axis=0)
        for compare in (np.greater_equal, np.less_equal)
    )
    for column in np.flatnonzero(rises != falls):
        own = np.diff(values[:, column])[moved]
        own /= np.abs(own).max()
        line = np.corrcoef(own.cumsum(), np.arange(len(own)))[0, 1] ** 2 > _STRAIGHT
        even = len(np.unique(own.round(3))) <= 3  # its steps differ by rounding only
        marked[column] = line and even and np.count_nonzero(own) > 2 * starts.sum()
    return marked
