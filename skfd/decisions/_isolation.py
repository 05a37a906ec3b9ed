"""Naming the fault behind a whitened residual."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from .._typing import Floats
from ..windows import Moments

MIN_WINDOWS = 10  # fewer say nothing about a fault's covariance
_SIZES = np.array([0.25, 1.0, 4.0, 16.0, 64.0, 256.0])  # of a fault, relative to training


@dataclass(frozen=True)
class AngleIsolator:
    """The smallest angle to the fault vectors (n_faults, n_residuals), whatever the sign."""

    vectors: Floats

    def scores(self, residuals: Floats) -> Floats:
        """Each fault's log-likelihood at its best size, up to a constant per row."""
        norms = np.linalg.norm(self.vectors, axis=1)
        visible = norms > 1e-9 * norms.max()
        return 0.5 * (residuals @ self.vectors.T / np.where(visible, norms, np.inf)) ** 2

    def unknown_score(self, residuals: Floats, threshold: float) -> Floats:
        """The score of a fault that leaves as much unexplained as noise and a 10° error may."""
        energy = np.sum(residuals**2, axis=1)
        return 0.5 * (0.97 * energy - threshold)


@dataclass(frozen=True)
class LikelihoodIsolator:
    """A Gaussian law per fault: mean `vectors[k]`, and `variances[k]` along the columns `axes[k]`.

    With `any_size`, the fault may also be another size or sign than in training. The part of its
    covariance that exceeds the noise then scales along with its mean.
    """

    vectors: Floats
    axes: Floats
    variances: Floats
    any_size: bool

    @classmethod
    def fit(cls, faults: Sequence[Sequence[Moments]], any_size: bool) -> "LikelihoodIsolator":
        """Learn from the residuals' moments over contiguous blocks of each fault."""
        vectors, axes, variances = zip(*map(_fault_law, faults), strict=True)
        return cls(np.array(vectors), np.array(axes), np.array(variances), any_size)

    @cached_property
    def _scaled(self) -> Floats:
        """The variances at each size, shape (n_faults, n_residuals, n_sizes)."""
        noise = np.maximum(np.median(self.variances, axis=1, keepdims=True), 1)
        noise = np.minimum(self.variances, np.minimum(noise, 2))[..., None]
        return noise + (self.variances[..., None] - noise) * _SIZES**2

    def scores(self, residuals: Floats) -> Floats:
        """Each fault's log-likelihood, up to a constant."""
        return np.column_stack([self._score(residuals, k) for k in range(len(self.vectors))])

    def unknown_score(self, residuals: Floats, threshold: float) -> Floats:
        """The log-likelihood of a fault that favours no direction."""
        size = residuals.shape[1]
        return -0.5 * size * (1 + np.log(np.mean(residuals**2, axis=1).clip(min=1)))

    def _score(self, residuals: Floats, k: int) -> Floats:
        z, mean = residuals @ self.axes[k], self.vectors[k] @ self.axes[k]
        variances = self.variances[k]
        as_trained = -0.5 * ((z - mean) ** 2 @ (1 / variances) + np.log(variances).sum())
        if not self.any_size:
            return as_trained
        # A size drawn from N(0, s²) adds s² mean meanᵀ to the covariance: a rank-one update.
        precision = 1 / self._scaled[k]
        spread = 1 + _SIZES**2 * (mean**2 @ precision)
        distance = z**2 @ precision - _SIZES**2 * (z @ (mean[:, None] * precision)) ** 2 / spread
        resized = -0.5 * (distance + np.log(spread) - np.log(precision).sum(axis=0))
        return np.logaddexp(as_trained, special.logsumexp(resized, axis=1) - np.log(len(_SIZES)))


Isolator = AngleIsolator | LikelihoodIsolator


def _fault_law(blocks: Sequence[Moments]) -> tuple[Floats, Floats, Floats]:
    """A fault's mean, principal axes, and the variances that unseen rows have along them.

    A sample covariance overstates its large eigenvalues and understates its small ones. Measuring
    each on blocks that took no part in finding its axis removes that bias, with nothing to tune.
    """
    size = len(blocks[0].mean)
    total = Moments.merge(blocks, size)
    filled = [block for block in blocks if block.count]
    if total.count < MIN_WINDOWS or len(filled) < 2:
        return total.mean, np.eye(size), np.ones(size)
    variances = np.zeros(size)
    for block in filled:
        rest = Moments.merge((other for other in filled if other is not block), size)
        axes = np.linalg.eigh(rest.scatter)[1]
        variances += block.count * np.sum(block.mean_square_about(rest.mean) @ axes * axes, axis=0)
    variances /= total.count
    if rest.count <= size:  # the axes that the rows do not reach are arbitrary: pool them
        unreached = size - (total.count - max(block.count for block in filled)) + 1
        variances[:unreached] = variances[:unreached].mean()
    variances = optimize.isotonic_regression(variances).x
    floor = max(1e-3, 1e-13 * variances[-1])
    return total.mean, np.linalg.eigh(total.scatter)[1], variances.clip(min=floor)
