"""Mergeable means and covariances of windows.

Moments are kept of a window's first row and its row-to-row differences, not of its rows.
The two hold the same information, but an integrator's level can be 1e7 times its noise, and the
covariance of raw rows would then lose the noise to rounding.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._typing import Bools, Floats, Ints
from ._views import chunks, stack_windows


@dataclass(frozen=True)
class Moments:
    """Count, mean and centred scatter matrix of some vectors."""

    count: int
    mean: Floats
    scatter: Floats

    @classmethod
    def of(cls, vectors: Floats) -> "Moments":
        """Summarise the rows of `vectors`."""
        if not len(vectors):
            return cls.merge([], vectors.shape[1])
        return cls.about(vectors[0], vectors - vectors[0])  # a constant column becomes exactly zero

    @classmethod
    def about(cls, origin: Floats, offsets: Floats) -> "Moments":
        """Summarise vectors given as their offsets from one of them."""
        shift = np.ones(len(offsets)) @ offsets / len(offsets)
        scatter = offsets.T @ offsets
        scatter -= np.outer(len(offsets) * shift, shift)
        return cls(len(offsets), origin + shift, scatter)

    @classmethod
    def merge(cls, parts: Iterable["Moments"], width: int) -> "Moments":
        """The moments of all the parts' vectors together."""
        scatter = np.zeros((width, width))
        counts, means = [], []
        for part in parts:
            if part.count:
                scatter += part.scatter
                counts.append(part.count)
                means.append(part.mean)
        if not counts:
            return cls(0, np.zeros(width), scatter)
        shifts = np.array(means) - means[0]
        shift = np.average(shifts, axis=0, weights=counts)
        between = (shifts - shift) * np.sqrt(counts)[:, None]
        scatter += between.T @ between
        return cls(sum(counts), means[0] + shift, scatter)

    @property
    def covariance(self) -> Floats:
        return self.scatter / max(self.count, 1)

    def mean_square_about(self, centre: Floats) -> Floats:
        """The mean of (v - centre)(v - centre)ᵀ."""
        return self.covariance + np.outer(self.mean - centre, self.mean - centre)


def window_moments(values: Floats, ends: Ints, length: int) -> Moments:
    """Moments of the windows of `length` rows that end at the sorted rows `ends`."""
    m = values.shape[1]

    def parts() -> Iterator[Moments]:
        for chunk in chunks(0, len(ends), length * m):
            last = ends[chunk]
            if last[-1] - last[0] + 1 > len(last):
                rows = values[last[:, None] + np.arange(1 - length, 1)].astype(np.float64)
                yield Moments.of(np.c_[rows[:, 0], np.diff(rows, axis=1).reshape(len(last), -1)])
                continue
            # Neighbouring windows share their steps, so each is formed and centred only once.
            rows = np.ascontiguousarray(values[last[0] - length + 1 : last[-1] + 1], np.float64)
            steps, offsets = np.diff(rows, axis=0), np.empty((len(last), length * m))
            np.subtract(rows[: len(last)], rows[0], out=offsets[:, :m])
            offsets[:, m:] = stack_windows(steps - steps[:1], length - 1)
            yield Moments.about(np.r_[rows[0], np.tile(steps[:1].ravel(), length - 1)], offsets)

    return Moments.merge(parts(), length * m)


@dataclass(frozen=True)
class WindowLaw:
    """Mean (L·m,) and lower-triangular covariance root (L·m, L·m) of `count` stacked windows."""

    count: int
    length: int
    mean: Floats
    root: Floats

    @classmethod
    def of(cls, moments: Moments, length: int, noise: Floats, shifts: Floats | None) -> "WindowLaw":
        """Turn window moments into a law, with white noise of variances `noise` added.

        Whole windows are also shifted at random along each row of `shifts`.
        """
        m = len(noise)
        covariance, at = moments.covariance, np.arange(length * m)
        # A row's noise is in its own step and, with the other sign, in the next.
        covariance[at, at] += np.r_[noise, np.tile(2 * noise, length - 1)]
        covariance[at[m:], at[:-m]] -= np.tile(noise, length - 1)
        if shifts is not None:
            covariance[:m, :m] += shifts.T @ shifts
        root = _cholesky(covariance).reshape(length, m, -1).cumsum(axis=0)
        mean = moments.mean.reshape(length, m).cumsum(axis=0)
        return cls(moments.count, length, mean.ravel(), root.reshape(length * m, -1))

    @property
    def n_columns(self) -> int:
        return len(self.mean) // self.length

    def head(self, length: int) -> "WindowLaw":
        """The law of the first `length` rows of the windows."""
        width = length * self.n_columns
        return WindowLaw(self.count, length, self.mean[:width], self.root[:width, :width])

    def positions(self, rows: Iterable[int], columns: Iterable[int] | None = None) -> Ints:
        """Where the given rows and columns of a window lie in the stacked vector."""
        m = self.n_columns
        chosen = np.fromiter(range(m) if columns is None else columns, np.intp)
        return (m * np.fromiter(rows, np.intp)[:, None] + chosen).ravel()


def _cholesky(covariance: Floats) -> Floats:
    """Cholesky factor from the lower triangle, with the least ridge that rounding calls for."""
    variances = np.diag(covariance).copy()
    for ridge in (0.0, 1e-14, 1e-12, 1e-10, 1e-8):
        np.fill_diagonal(covariance, (1 + ridge) * variances)
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(covariance)
    raise ValueError("The covariance of the windows is not positive definite.")


@dataclass(frozen=True)
class BlockMoments:
    """Window moments of a log in pieces, so that each calibration fold is a sum of pieces.

    `held_out[k]` marks the pieces whose windows end in block k; `purged[k]` marks these and all
    others that share a row with them. The laws are made so wide along the rows of `free` that
    whatever is fitted to them ignores a shift of level in those directions.
    """

    length: int
    pieces: tuple[Moments, ...]
    held_out: Bools
    purged: Bools
    free: Floats | None = None

    @classmethod
    def of(cls, values: Floats, ends: Ints, length: int, edges: Ints) -> "BlockMoments":
        """Summarise the windows that end at `ends`, for blocks of rows cut at `edges`."""
        reach = length - 1
        cuts = np.unique(np.r_[edges - reach, edges, edges + reach])
        bounds = np.searchsorted(ends, cuts)
        filled = np.diff(bounds) > 0
        pieces = [window_moments(values, ends[a:b], length) for a, b in pairwise(bounds) if b > a]
        first, low, high = cuts[:-1][filled], edges[:-1, None], edges[1:, None]
        held_out = (first >= low) & (first < high)
        purged = (first >= low - reach) & (first < high + reach)
        return cls(length, tuple(pieces), held_out, purged)

    @property
    def n_blocks(self) -> int:
        return len(self.held_out)

    @cached_property
    def total(self) -> Moments:
        return self._sum(np.ones(len(self.pieces), dtype=bool))

    def block(self, k: int) -> Moments:
        """Moments of the windows that end in block k."""
        return self._sum(self.held_out[k])

    @cached_property
    def frozen(self) -> Bools:
        """The columns that never move."""
        return np.diag(self.total.scatter).reshape(self.length, -1).max(axis=0) == 0

    @cached_property
    def noise_floor(self) -> Floats:
        """A variance per column, far below its own, that makes collinear columns harmless."""
        variances = self._variances(self.total)
        size = np.abs(self.total.mean[: variances.shape[1]])
        floor = 1e-9 * variances.min(axis=0) + 1e-22 * variances[0] + (1e-15 * size) ** 2
        return np.where(self.frozen, (1e-6 * np.maximum(size, 1)) ** 2, floor)

    @cached_property
    def law(self) -> WindowLaw:
        """The law of all the windows."""
        return WindowLaw.of(self.total, self.length, self.noise_floor, self._shifts)

    def fold(self, k: int) -> WindowLaw:
        """The law of the windows that share no row with block k.

        A column that moves in block k alone would look infinitely surprising there, though the
        final fit has seen it move. Such a column gets back, as noise, part of the variance it lost.
        """
        moments = self._sum(~self.purged[k])
        lost = 0.25 * self._variances(self.total) - self._variances(moments)
        return WindowLaw.of(
            moments, self.length, self.noise_floor + lost.max(axis=0).clip(min=0), self._shifts
        )

    @property
    def _shifts(self) -> Floats | None:
        return None if self.free is None else 100 * self.free

    def _sum(self, chosen: Bools) -> Moments:
        parts = (self.pieces[i] for i in np.flatnonzero(chosen))
        return Moments.merge(parts, len(self.pieces[0].mean))

    def _variances(self, moments: Moments) -> Floats:
        """Each column's variance and, in a second row if windows have one, that of its steps."""
        return np.diag(moments.scatter).reshape(self.length, -1)[:2] / max(moments.count, 1)
