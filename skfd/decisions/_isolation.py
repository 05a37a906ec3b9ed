"""Naming the fault behind a whitened residual.

An isolator scores each row against each fault. With `unknown=True` it adds a last column, for a
fault that is none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import optimize, special

from .._typing import Floats
from ..residuals import MISFIT_RATE, unknown_energy
from ..windows import Moments
from ._statistics import Subspaces

MIN_WINDOWS = 10  # fewer say nothing about a fault's covariance
_SIZES = np.array([1.0, 4.0, 16.0, 64.0, 256.0])  # of a fault, relative to training
_STRICTNESS = 0.7  # higher calls more new faults unknown, and more rows of the known ones too
_WORSE = 2  # a fault's later rows may fit this many times worse than its worst block did
_HANDICAP = 0.4  # per residual, for a free size: it also soaks up errors in the learned law
_NOISIEST = 2  # the most that a fault may raise the noise that does not scale with its size
_LEAST_VARIANCE = 1e-3  # of the healthy noise; below that one stuck sensor would decide alone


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

    def scores(self, residuals: Floats, unknown: bool) -> Floats:
        fits = np.array([self._fit_of(residuals, k) for k in range(len(self.vectors))])
        scores, distances = fits[:, 0].T, fits[:, 1].T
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
    def _precisions(self) -> Floats:
        """The inverse variances at each size, shape (n_faults, n_residuals, n_sizes)."""
        noise = np.median(self.variances, axis=1, keepdims=True).clip(1, _NOISIEST)
        noise = np.minimum(self.variances, noise)[..., None]
        return 1 / (noise + (self.variances[..., None] - noise) * _SIZES**2)

    def _fit_of(self, residuals: Floats, k: int) -> tuple[Floats, Floats]:
        """Log-likelihood and squared distance for fault k, at the size that fits best."""
        z, mean = residuals @ self.axes[k], self.vectors[k] @ self.axes[k]
        cost = np.log(self.variances[k]).sum(keepdims=True)
        if not self.any_size:
            z -= mean
            distance = np.square(z, out=z) @ (1 / self.variances[k])
            return -(distance + cost) / 2, distance
        distance = (z - mean) ** 2 @ (1 / self.variances[k, :, None])
        # A size drawn from N(0, s²) adds s² mean meanᵀ to the covariance: a rank-one update.
        precision = self._precisions[k]
        spread = 1 + _SIZES**2 * (mean**2 @ precision)
        along = _SIZES**2 * (z @ (mean[:, None] * precision)) ** 2 / spread
        distance = np.c_[distance, z**2 @ precision - along]
        handicap = _HANDICAP * len(mean)
        cost = np.r_[cost, np.log(spread) - np.log(precision).sum(axis=0) + handicap]
        best = (distance + cost).argmin(axis=1)
        distance = distance[np.arange(len(z)), best]
        return -(distance + cost[best]) / 2, distance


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
