"""Ruling out most faults for a row, at a fraction of the cost of their likelihoods."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats

_NARROW, _WIDE = 1 / 12, 1 / 6  # shares of a law's axes; between these the variances are much alike
_ROUNDING = 1e-5  # of a squared length, well above what single precision loses
_ROWS = 512  # screened at once, which keeps all faults' coordinates in the cache


@dataclass(frozen=True)
class Screen:
    """Upper bounds on the faults' log-likelihoods, each a mixture over sizes of Gaussian laws.

    All but a law's extreme axes are given the widest variance among them, which can only shorten a
    row's distance. For fault k at size s, it is then bulk[k, s] rᵀr + weights[k, s] · (maps[k] r)².
    """

    maps: Floats
    weights: Floats
    bulk: Floats
    costs: Floats

    @classmethod
    def of(
        cls, axes: Floats, means: Floats, precisions: Floats, sizes: Floats, costs: Floats
    ) -> "Screen":
        """`precisions` (n_faults, n_residuals, n_sizes) fall from one of the `axes` to the next.

        `means` lie along those axes, and come with a factor drawn from N(0, size²).
        """
        count = axes.shape[1]
        middle = np.arange(int(_NARROW * count), count - int(_WIDE * count))
        bulk, precisions = precisions[:, middle].min(axis=1), precisions.copy()
        precisions[:, middle] = bulk[:, None]
        pulls = means[..., None] * precisions
        pulls /= np.sqrt(sizes**-2.0 + np.sum(means[..., None] * pulls, axis=1) + 1e-300)[:, None]
        maps = np.concatenate([np.delete(axes, middle, axis=2), axes @ pulls], axis=2)
        less = np.broadcast_to(-np.eye(len(sizes)), (len(axes), len(sizes), len(sizes)))
        weights = np.hstack([np.delete(precisions - bulk[:, None], middle, axis=1), less])
        maps, weights = (
            each.transpose(0, 2, 1).astype(np.float32, "C") for each in (maps, weights)
        )
        return cls(maps, weights, bulk - _ROUNDING * precisions.max(axis=1), costs)

    def __call__(self, residuals: Floats) -> Floats:
        """The bounds, shape (n_faults, n_rows)."""
        bounds = np.empty((len(self.maps), len(residuals)))
        joined = self.maps.reshape(-1, residuals.shape[1])
        for first in range(0, len(residuals), _ROWS):
            rows = residuals[first : first + _ROWS]
            squares = np.einsum("ij,ij->i", rows, rows) + 1e-300
            along = joined @ (rows / np.sqrt(squares)[:, None]).astype(np.float32).T
            along = np.square(along, out=along).reshape(*self.maps.shape[:2], -1)
            distances = self.weights @ along + self.bulk[..., None]
            distances *= squares
            distances += self.costs[..., None]
            bounds[:, first : first + _ROWS] = distances.min(axis=1) / -2
        return bounds
