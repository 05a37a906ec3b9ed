"""A mean and a covariance that transients and outliers do not set."""

from typing import NamedTuple

import numpy as np

from .._linalg import invert_lower
from .._products import Banded
from .._threads import total
from .._typing import Floats
from ..residuals import TAIL_DOF
from ..windows import chunk_rows, chunks, in_chunks


class StudentLaw(NamedTuple):
    """The centre and scatter of a Student law, and the weight that each fitted row got."""

    mean: Floats
    scatter: Floats
    weights: Floats

    @classmethod
    def of(cls, rows: Floats, floor: Floats, steps: int = 3) -> "StudentLaw":
        """Fit by reweighted least squares. `floor` is added to each column's variance."""
        weights = np.ones(len(rows))
        for _ in range(steps):
            mean = weights @ rows / weights.sum()
            law = cls(mean, weighted_scatter(rows, weights, mean) + np.diag(floor), weights)
            weights = (TAIL_DOF + len(mean)) / (TAIL_DOF + law.distances(rows))
        return law._replace(weights=weights)

    def distances(self, rows: Floats) -> Floats:
        """Each row's squared Mahalanobis distance."""
        whitener = Banded(invert_lower(np.linalg.cholesky(self.scatter)).T)

        def distances(at: slice) -> Floats:
            white = whitener.after(rows[at] - self.mean)
            return np.einsum("ij,ij->i", white, white)

        return np.concatenate([[], *in_chunks(distances, len(rows), 2 * len(self.mean))])

    def gaussian_density(self, rows: Floats) -> Floats:
        """As `log_density`, for the Gaussian law of this centre and scatter."""
        return -(self.distances(rows) + np.linalg.slogdet(self.scatter)[1]) / 2

    def log_density(self, rows: Floats) -> Floats:
        """Up to a constant that depends on the number of columns alone."""
        misfit = (TAIL_DOF + len(self.mean)) * np.log1p(self.distances(rows) / TAIL_DOF)
        return -(misfit + np.linalg.slogdet(self.scatter)[1]) / 2


def weighted_scatter(rows: Floats, weights: Floats, centre: Floats | float = 0) -> Floats:
    """The weighted mean of (row - centre)(row - centre)ᵀ."""
    roots, m = np.sqrt(weights / weights.sum())[:, None], rows.shape[1]

    def scatter(at: slice) -> Floats:
        scaled = rows[at] - centre
        scaled *= roots[at]
        return scaled.T @ scaled

    return total(scatter, list(chunks(0, len(rows), m)) or [slice(0)], chunk_rows(m) * m)
