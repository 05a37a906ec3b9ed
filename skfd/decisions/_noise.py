"""Non-Gaussian noise: its law, and how much more it tells than a Gaussian of its variance."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.mixture import GaussianMixture

from .._random import make_generator
from .._typing import Floats, Seed


class MixtureNoise:
    """Scalar noise with the density Σ weights[k] N(means[k], variances[k]).

    Parameters
    ----------
    weights, variances : array-like of shape (n_components,)
    means : array-like of shape (n_components,), default zero

    Examples
    --------
    One reading in ten is an outlier with ten times the spread:

    >>> noise = MixtureNoise([0.9, 0.1], [1, 100])
    >>> round(noise.var(), 3), round(relative_accuracy(noise), 3)
    (10.9, 9.019)
    """

    def __init__(
        self, weights: ArrayLike, variances: ArrayLike, means: ArrayLike | None = None
    ) -> None:
        self.weights: Floats = np.array(weights, dtype=float, ndmin=1)
        self.variances: Floats = np.array(variances, dtype=float, ndmin=1)
        self.means: Floats = np.array(0 * self.weights if means is None else means, float, ndmin=1)
        shapes = [array.shape for array in (self.weights, self.variances, self.means)]
        if len(set(shapes)) > 1 or self.weights.ndim > 1:
            raise ValueError(f"weights, variances and means must be equally long lists: {shapes}.")
        if not (np.all(self.weights > 0) and np.isclose(self.weights.sum(), 1)):
            raise ValueError(f"weights must be positive and sum to 1, not {self.weights.tolist()}.")
        if not (np.all(self.variances > 0) and np.isfinite(self.variances + self.means).all()):
            raise ValueError("variances must be positive and finite, and means finite.")

    def __repr__(self) -> str:
        return f"MixtureNoise{self.weights.tolist(), self.variances.tolist(), self.means.tolist()}"

    @classmethod
    def from_samples(
        cls, samples: ArrayLike, n_components: int = 2, random_state: Seed = 0
    ) -> "MixtureNoise":
        """Fit by maximum likelihood to samples of the noise, such as a still sensor's errors."""
        values = np.ravel(samples).astype(float)
        values = values[~np.isnan(values)]
        if len(values) < 10 * n_components or not values.std() > 0:
            raise ValueError(f"Fitting takes at least {10 * n_components} samples that differ.")
        centre, scale = np.median(values), values.std()
        column = (values[:, None] - centre) / scale
        common: dict[str, Any] = {"tol": 1e-6, "max_iter": 2000, "reg_covar": 1e-8}
        common["random_state"] = int(make_generator(random_state).integers(2**31))
        # k-means finds separate modes, but not outliers around the same mean: start from both.
        nested = {
            "means_init": np.zeros((n_components, 1)),
            "precisions_init": np.geomspace(10, 0.2, n_components)[:, None, None],
            "weights_init": np.full(n_components, 1 / n_components),
        }
        fits = [
            GaussianMixture(n_components, **common, **start).fit(column) for start in ({}, nested)
        ]
        best = max(fits, key=lambda fit: fit.score(column))
        order = np.argsort(-best.weights_)
        variances, means = (
            best.covariances_.ravel() * scale**2,
            best.means_.ravel() * scale + centre,
        )
        return cls(best.weights_[order], variances[order], means[order])

    def mean(self) -> float:
        """The mean."""
        return float(self.weights @ self.means)

    def var(self) -> float:
        """The variance."""
        return float(self.weights @ (self.variances + (self.means - self.mean()) ** 2))

    def logpdf(self, x: ArrayLike) -> Floats:
        """The logarithm of the density."""
        logs = np.log(self.weights) - np.log(2 * np.pi * self.variances) / 2
        parts = zip(logs, self.means, self.variances, strict=True)
        terms = [
            log - (np.asarray(x) - mean) ** 2 / (2 * variance) for log, mean, variance in parts
        ]
        top = reduce(np.maximum, terms)
        return top + np.log(sum(np.exp(np.fmax(term - top, -50)) for term in terms))

    def pdf(self, x: ArrayLike) -> Floats:
        """The density."""
        return np.exp(self.logpdf(x))

    def rvs(self, size: int | tuple[int, ...] = 1, random_state: Seed = None) -> Floats:
        """Random samples."""
        rng = make_generator(random_state)
        chosen = rng.choice(len(self.weights), size, p=self.weights / self.weights.sum())
        return rng.normal(self.means[chosen], np.sqrt(self.variances[chosen]))


def intrinsic_accuracy(noise: Any) -> float:
    """The Fisher information about a shift of the noise: I = ∫ p'(x)² / p(x) dx.

    `noise` is a `MixtureNoise`, a frozen distribution of scipy.stats, or a function that gives
    the density. For Gaussian noise, I is one over the variance.
    """
    return _integrals(noise)[0]


def relative_accuracy(noise: Any) -> float:
    """Variance times intrinsic accuracy: 1 for Gaussian noise, and more for any other."""
    information, variance = _integrals(noise)
    variance = float(noise.var()) if hasattr(noise, "var") else variance
    return np.inf if np.isnan(variance) else information * variance  # as for Cauchy's law


def _integrals(noise: Any) -> tuple[float, float]:
    """Intrinsic accuracy and variance, on a grid that is refined until they settle."""
    density: Callable[[Floats], Floats] = getattr(noise, "pdf", noise)
    if not callable(density):
        raise TypeError(f"noise must have a pdf method or be a density function, not {noise!r}.")
    if not hasattr(noise, "pdf"):
        density = np.vectorize(density, otypes=[float])
    centres = np.atleast_1d(
        getattr(noise, "means", noise.median() if hasattr(noise, "median") else 0)
    )
    reach = np.geomspace(1e-12, 1e12, 2000)
    x = np.unique(centres[:, None] + np.r_[-reach, 0, reach])
    for _ in range(30):
        parts, mass, middles = _cells(density, x)
        coarse = (parts > 2e-4 * parts.sum()) | (mass > 2e-4)
        if not coarse.any() or len(x) > 300_000:
            break
        x = np.unique(np.r_[x, middles[coarse]])
    if abs(mass.sum() - 1) > 1e-3:
        raise ValueError(
            f"The density integrates to {mass.sum():.4g}, not 1. Normalise it and centre it."
        )
    jumps = parts.max() > 0.2 * parts.sum()  # a step in the density never stops adding
    rough, fine = (
        np.array([parts.sum(), mass @ (at - mass @ at / mass.sum()) ** 2])
        for parts, mass, at in (_cells(density, x), _cells(density, np.unique(np.r_[x, middles])))
    )
    information, variance = (4 * fine - rough) / 3  # halving the cells quarters the error
    return np.inf if jumps else float(information), float(variance)


def _cells(density: Callable[[Floats], Floats], x: Floats) -> tuple[Floats, Floats, Floats]:
    """Each cell's share of I = 4 ∫ ((√p)')², its probability, and its middle."""
    with np.errstate(all="ignore"):
        p = np.nan_to_num(density(x))
    widths = np.diff(x)
    return 4 * np.diff(np.sqrt(p)) ** 2 / widths, (p[1:] + p[:-1]) / 2 * widths, x[:-1] + widths / 2
