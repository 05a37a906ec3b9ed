"""Mergeable means and covariances of windows.

Moments are kept of a window's first row and its row-to-row differences, not of its rows.
The two hold the same information, but an integrator's level can be 1e7 times its noise, and the
covariance of raw rows would then lose the noise to rounding.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._typing import Floats, Ints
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
