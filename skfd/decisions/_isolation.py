"""Naming the fault behind a whitened residual.

An isolator scores each row against each fault. With `unknown=True` it adds a last column, for a
fault that is none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize, special

from .._typing import Floats
from ..residuals import MISFIT_RATE, unknown_energy
from ..windows import Moments
from ._screen import Screen
from ._statistics import Subspaces

MIN_WINDOWS = 10  # fewer say nothing about a fault's covariance
_SIZES = np.array([1.0, 4.0, 16.0, 64.0, 256.0])  # of a fault, relative to training
_STRICTNESS = 0.7  # higher calls more new faults unknown, and more rows of the known ones too
_WORSE = 2  # a fault's later rows may fit this many times worse than its worst block did
_HANDICAP = 0.4  # per residual, for a free size: it also soaks up errors in the learned law
_NOISIEST = 2  # the most that a fault may raise the noise that does not scale with its size
_LEAST_VARIANCE = 1e-3  # of the healthy noise; below that one stuck sensor would decide alone
_WORTH_SCREENING = (5, 50, 40)  # faults, rows and residuals


class Isolator(Protocol):
    """`vectors` (n_faults, n_residuals) are the residuals' means under faults of size 1."""

    @property
    def vectors(self) -> Floats: ...

    def scores(self, residuals: Floats, unknown: bool) -> Floats:
        """Each fault's log-likelihood, up to a constant per row."""

    def magnitudes(self, residuals: Floats, fault: int) -> Floats:
        """The fault's signed size in each row."""


@dataclass(frozen=True)
class AngleIsolator:
    """The smallest angle to a subspace per fault: for a step, the line along its vector.

    `sizes[k]` takes the parameters of fault k to its size.
    """

    vectors: Floats
    subspaces: Subspaces
    sizes: Floats

    @classmethod
    def of_vectors(cls, vectors: Floats) -> "AngleIsolator":
        return cls(vectors, Subspaces.of(vectors[..., None]), np.ones((len(vectors), 1)))

    def scores(self, residuals: Floats, unknown: bool) -> Floats:
        explained = self.subspaces.on_one_scale(self.subspaces.energies(residuals))
        if unknown:
            explained = np.c_[explained, unknown_energy(residuals)]
        return explained / 2

    def magnitudes(self, residuals: Floats, fault: int) -> Floats:
        return (
            self.subspaces.estimate(residuals, np.full(len(residuals), fault)) @ self.sizes[fault]
        )


@dataclass(frozen=True)
class SignalIsolator:
    """For a generator that weighs the faults itself, since their vectors change with time.

    It takes that generator's signals in place of residuals: for each row, a score and a size for
    each fault and then for an unknown one.
    """

    vectors: Floats

    def scores(self, residuals: Floats, unknown: bool) -> Floats:
        return residuals[:, : len(self.vectors) + unknown, 0]

    def magnitudes(self, residuals: Floats, fault: int) -> Floats:
        return residuals[:, fault, 1]


class _Sized(NamedTuple):
    """Each fault's law along its own axes: as it was trained, and then at each free size.

    A free size takes (pulls · z)² off the squared distance. `costs` are log-determinants.
    """

    means: Floats
    precisions: Floats
    pulls: Floats
    costs: Floats


@dataclass(frozen=True)
class LikelihoodIsolator:
    """A Gaussian law per fault: mean `vectors[k]`, and `variances[k]` along the columns `axes[k]`.

    `misfits[k]` is the squared distance beyond which a row does not fit that law. With
    `any_size`, a fault may also be another size or sign than in training. The part of its
    covariance that exceeds the noise then scales along with its mean. `strictness` is how much of
    a law's advantage over white noise on its own rows it must show on a row, to explain it.
    """

    vectors: Floats
    axes: Floats
    variances: Floats
    misfits: Floats
    any_size: bool
    strictness: float = _STRICTNESS

    @classmethod
    def fit(
        cls, faults: Sequence[Sequence[Moments]], any_size: bool, least: float = _LEAST_VARIANCE
    ) -> tuple["LikelihoodIsolator", list["LikelihoodIsolator"]]:
        """Learn from the residuals' moments over contiguous blocks of each fault.

        No variance is below `least`. Also returns, for each block, the isolator that has not seen
        that block of any fault.
        """
        vectors, axes, variances, misfits = map(
            np.array, zip(*(_fault_law(blocks, least) for blocks in faults), strict=True)
        )
        whole, *folds = (
            cls(vectors[:, k].copy(), axes[:, k].copy(), variances, misfits, any_size)
            for k in range(vectors.shape[1])
        )
        return whole, folds

    def scores(self, residuals: Floats, unknown: bool, best_only: bool = False) -> Floats:
        """With `best_only`, a fault that is surely not a row's best may score minus infinity."""
        if best_only and np.all(np.r_[len(self.vectors), residuals.shape] >= _WORTH_SCREENING):
            scores, distances = self._contenders(residuals)
        else:
            fits = [self._fit_of(residuals, k) for k in range(len(self.vectors))]
            scores, distances = np.transpose(fits, (1, 2, 0))
        if not unknown:
            return scores
        rows, best, size = np.arange(len(scores)), scores.argmax(axis=1), residuals.shape[1]
        far = scores[rows, best] + (distances[rows, best] - self.misfits[best]) / 2
        # A fault with a wide covariance gives any row a small distance. So its likelihood must
        # also beat that of white noise of the row's power, by most of the margin of its own rows.
        log_power = np.log(np.mean(residuals**2, axis=1).clip(min=1))
        share = 1 - self.strictness * (1 - self._breadth[best])
        vague = -size / 2 * (1 + share * log_power) - np.sqrt(2 * size)
        return np.c_[scores, np.maximum(far, vague)]

    def magnitudes(self, residuals: Floats, fault: int) -> Floats:
        vector = self.vectors[fault]
        return residuals @ vector / max(vector @ vector, 1e-300)

    @cached_property
    def _breadth(self) -> Floats:
        """Per fault, from 0 if its power lies in one direction to 1 if it is spread evenly."""
        power = np.mean(self.variances + self.vectors**2, axis=1).clip(min=1 + 1e-9)
        return (np.log(self.variances).mean(axis=1) / np.log(power)).clip(0, 1)

    @cached_property
    def _sized(self) -> _Sized:
        means = np.einsum("fr,frk->fk", self.vectors, self.axes)
        sizes, variances = _SIZES[: len(_SIZES) * self.any_size], self.variances[..., None]
        noise = np.minimum(
            variances, np.median(variances, axis=1, keepdims=True).clip(1, _NOISIEST)
        )
        precisions = 1 / (noise + (variances - noise) * np.r_[1, sizes] ** 2)
        # A size drawn from N(0, s²) adds s² mean meanᵀ to the covariance: a rank-one update.
        pulls = means[..., None] * precisions[..., 1:]
        spreads = 1 + sizes**2 * np.sum(means[..., None] * pulls, axis=1)
        costs = -np.log(precisions).sum(axis=1)
        costs[:, 1:] += np.log(spreads) + _HANDICAP * means.shape[1]
        return _Sized(means, precisions, pulls * (sizes / np.sqrt(spreads))[:, None], costs)

    @cached_property
    def _screen(self) -> Screen:
        means, precisions, _, costs = self._sized
        sizes = np.r_[np.inf, _SIZES][: costs.shape[1]]  # any size bounds the trained one
        return Screen.of(self.axes, means, precisions, sizes, costs)

    def _fit_of(self, residuals: Floats, k: int) -> Floats:
        """Log-likelihood and squared distance for fault k, at the size that fits best."""
        mean, precisions, pulls, costs = (each[k] for each in self._sized)
        z, distances = residuals @ self.axes[k], np.empty((len(costs), len(residuals)))
        if self.any_size:
            distances[1:] = precisions[:, 1:].T @ np.square(z).T - np.square(pulls.T @ z.T)
        z -= mean
        distances[0] = np.square(z, out=z) @ precisions[:, 0]
        best = (distances + costs[:, None]).argmin(axis=0)
        distance = distances[best, np.arange(len(z))]
        return np.array([-(distance + costs[best]) / 2, distance])

    def _contenders(self, residuals: Floats) -> Floats:
        """As `_fit_of`, for each row's most promising fault and then for all that may beat it."""
        bounds = self._screen(residuals)
        fits = np.full((2, *bounds.shape), -np.inf)
        wanted = bounds == bounds.max(axis=0)
        for _ in range(2):
            for k in np.flatnonzero(wanted.any(axis=1)).tolist():
                fits[:, k, wanted[k]] = self._fit_of(residuals[wanted[k]], k)
            wanted = ~wanted & (bounds > fits[0].max(axis=0))
        return fits.transpose(0, 2, 1)


def _fault_law(blocks: Sequence[Moments], least: float) -> tuple[Floats, Floats, Floats, float]:
    """A fault's mean, principal axes, the variances of unseen rows along them, and its misfit.

    The mean and the axes come first from all blocks, and then from all but each one.
    A sample covariance overstates its large eigenvalues and understates its small ones. Measuring
    each on blocks that took no part in finding its axis removes that bias, with nothing to tune.
    """
    size = len(blocks[0].mean)
    total, misfit = Moments.merge(blocks, size), special.chdtri(size, MISFIT_RATE)
    if total.count < MIN_WINDOWS:
        count = len(blocks) + 1
        means, axes = np.tile(total.mean, (count, 1)), np.tile(np.eye(size), (count, 1, 1))
        return means, axes, np.ones(size), 2 * misfit
    all_means, all_axes = [total.mean], [np.linalg.eigh(total.scatter)[1]]
    held_out = np.empty((len(blocks), size))
    for k, block in enumerate(blocks):
        rest = Moments.merge([*blocks[:k], *blocks[k + 1 :]], size)
        values, axes = np.linalg.eigh(rest.scatter)
        all_means.append(rest.mean)
        all_axes.append(axes)
        held_out[k] = np.sum(block.mean_square_about(rest.mean) @ axes * axes, axis=0)
        if (unreached := values < 1e-12 * values[-1]).any():  # these axes are arbitrary
            held_out[k, unreached] = held_out[k, unreached].mean()
    variances = optimize.isotonic_regression(held_out.mean(axis=0)).x
    variances = variances.clip(min=max(least, 1e-13 * variances[-1]))
    worst_block = max(np.mean(held_out / variances, axis=1).max(), 1)
    return np.array(all_means), np.array(all_axes), variances, _WORSE * worst_block * misfit
