"""Mergeable means and covariances of windows.

Moments are kept of a window's first row and its row-to-row differences, not of its rows.
The two hold the same information, but an integrator's level can be 1e7 times its noise, and the
covariance of raw rows would then lose the noise to rounding.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from .._products import cross_product
from .._threads import total
from .._typing import Floats, Ints
from ._chunks import chunks
from ._runs import SHORT_RUN

_FEW_WINDOWS = 100  # that are quicker to multiply out whole
_CACHED = 4  # arrays of a chunk's rows that are in use at once


@dataclass(frozen=True)
class Moments:
    """Count, mean and centred scatter matrix of some vectors.

    `spread` is that matrix or, where the vectors are fewer than their values, the centred vectors.
    """

    count: int
    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, vectors: Floats) -> "Moments":
        """Summarise the rows of `vectors`."""
        count, width = vectors.shape
        if not count:
            return cls.merge([], width)
        offsets = vectors - vectors[0]  # a constant column becomes exactly zero
        offsets -= (shift := offsets.mean(axis=0))
        return cls(count, vectors[0] + shift, offsets if count < width else offsets.T @ offsets)

    @classmethod
    def merge(cls, parts: Iterable["Moments"], width: int) -> "Moments":
        """The moments of all the parts' vectors together."""
        if not (parts := [part for part in parts if part.count]):
            return cls(0, np.zeros(width), np.zeros((0, width)))
        counts, means = [part.count for part in parts], np.array([part.mean for part in parts])
        shift = np.average(means - means[0], axis=0, weights=counts)
        between = (means - means[0] - shift) * np.sqrt(counts)[:, None]
        loose = np.vstack([between, *(part.spread for part in parts if part._is_loose)])
        scatter = loose.T @ loose
        for part in parts:
            if not part._is_loose:
                scatter += part.spread
        return cls(sum(counts), means[0] + shift, scatter)

    @property
    def _is_loose(self) -> bool:
        return len(self.spread) < len(self.mean)

    @property
    def scatter(self) -> Floats:
        return self.spread.T @ self.spread if self._is_loose else self.spread

    @property
    def variances(self) -> Floats:
        squares = np.square(self.spread).sum(axis=0) if self._is_loose else np.diag(self.spread)
        return squares / max(self.count, 1)

    @property
    def covariance(self) -> Floats:
        return self.scatter / max(self.count, 1)

    def mean_square_about(self, centre: Floats) -> Floats:
        """The mean of (v - centre)(v - centre)ᵀ."""
        squares = self.covariance
        squares += np.outer(self.mean - centre, self.mean - centre)
        return squares


def window_moments(values: Floats, ends: Ints, length: int) -> Moments:
    """Moments of the windows of `length` rows that end at the sorted rows `ends`.

    Neighbouring windows share their steps. So only the products with a window's first step are
    summed, and the others follow from those and the ends of each run: L products, not L² / 2.
    """
    m, firsts = values.shape[1], ends - length + 1
    if len(ends) <= _FEW_WINDOWS:
        return Moments.of(np.hstack(_terms(values, firsts, length, np.zeros((2, m)))))
    origin = np.zeros((2, m))
    origin[: min(length, 2)] = np.vstack(_terms(values, firsts[:1], min(length, 2), origin))

    pairs = [(0, k) for k in range(min(length, 2))] + [(1, k) for k in range(1, length)]

    def multiply(chunk: slice) -> Floats:
        terms = _terms(values, firsts[chunk], length, origin)
        sums = [np.dot(np.ones(len(term)), term) for term in terms]
        return np.vstack([*sums, *(cross_product(terms[j], terms[k]) for j, k in pairs)])

    stretches, products = _stretches(firsts, m), np.zeros((length, m, length, m))
    size = _CACHED * m * len(ends) / len(stretches)
    sums, *blocks = np.vsplit(total(multiply, stretches, size), length + m * np.arange(len(pairs)))
    for (j, k), block in zip(pairs, blocks, strict=True):
        products[j, :, k] = block
    if length > 2:
        _shift_products(products, _edge_products(values, firsts, length - 1, origin))
        # A level is the next one less the step between them.
        products[0, :, 2:] -= (products[1, :, 2:] + origin[1, :, None, None] * sums[2:]).cumsum(1)
    scatter, shift = products.reshape(length * m, -1), sums.ravel() / len(ends)
    for k, own in zip(range(0, length * m, m), sums, strict=True):
        scatter[k : k + m, k:] -= np.outer(own, shift[k:])
        scatter[k : k + m, :k] = scatter[:k, k : k + m].T
    return Moments(len(ends), np.r_[origin[0], np.tile(origin[1], length - 1)] + shift, scatter)


def _stretches(firsts: Ints, m: int) -> list[slice]:
    """Chunks of the windows: unbroken ones, which need no gathering, unless breaks are many."""
    breaks = np.flatnonzero(np.diff(firsts) > 1) + 1
    edges = [0, *(breaks.tolist() if len(breaks) * SHORT_RUN < len(firsts) else []), len(firsts)]
    return [chunk for edge in pairwise(edges) for chunk in chunks(*edge, _CACHED * m)]


def _terms(values: Floats, firsts: Ints, length: int, origin: Floats) -> list[Floats]:
    """The windows' first rows and then each of their steps, less the `origin` of either kind."""
    n = len(firsts)
    if n and firsts[-1] - firsts[0] + 1 == n:
        # In one layout, so that a DataFrame and an array give the same bits.
        rows = np.ascontiguousarray(values[firsts[0] : firsts[-1] + length], np.float64)
        steps = np.diff(rows, axis=0)
        steps -= origin[1]
        return [rows[:n] - origin[0], *(steps[k : k + n] for k in range(length - 1))]
    rows = values[firsts + np.arange(length)[:, None]].astype(np.float64, copy=False)
    return [rows[0] - origin[0], *(np.diff(rows, axis=0) - origin[1])]


def _edge_products(values: Floats, firsts: Ints, length: int, origin: Floats) -> Floats:
    """What the windows' products gain if each window starts a row later."""
    breaks, m = np.flatnonzero(np.diff(firsts) > 1), values.shape[1]
    dropped, added = firsts[np.r_[0, breaks + 1]], firsts[np.r_[breaks, -1]] + 1

    def gain(chunk: slice) -> Floats:
        old, new = (np.hstack(_terms(values, at[chunk], length, origin)) for at in (dropped, added))
        return np.vstack([new, -old]).T @ np.vstack([new, old])

    return reduce(np.add, map(gain, chunks(0, len(added), length * m))).reshape(length, m, -1, m)


def _shift_products(products: Floats, gains: Floats) -> None:
    """Fill in the upper blocks, each from the one a row earlier and its gain."""
    products[0, :, 2:] = products[0, :, 1:2] + gains[0, :, 1:].cumsum(axis=1)
    for k in range(1, len(gains)):
        products[k + 1, :, k + 1 :] = products[k, :, k:-1] + gains[k, :, k:]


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
        covariance[at[:-m], at[m:]] -= np.tile(noise, length - 1)
        if shifts is not None:
            covariance[:m, :m] += shifts.T @ shifts
        root, mean = _cholesky(covariance), moments.mean.reshape(length, m).cumsum(axis=0)
        for k in range(m, length * m, m):
            root[k : k + m, :k] += root[k - m : k, :k]
        return cls(moments.count, length, mean.ravel(), root)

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
    """Cholesky factor from the upper triangle, with the least ridge that rounding calls for."""
    variances = np.diag(covariance).copy()
    for ridge in (0.0, 1e-14, 1e-12, 1e-10, 1e-8):
        np.fill_diagonal(covariance, (1 + ridge) * variances)
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(covariance.T)
    raise ValueError("The covariance of the windows is not positive definite.")
