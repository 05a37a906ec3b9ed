"""Triangular factors, which keep twice the digits that covariances do.

All of it is numpy's. scipy brings a second BLAS, and on few cores the two libraries' threads wait
for each other, which makes code that alternates between them several times slower.
"""

import numpy as np

from ._products import triangular_product
from ._typing import Floats

_BLOCK = 64  # rows, up to which LAPACK is quicker than products of smaller blocks


def lower_root(rows: Floats) -> Floats:
    """The lower-triangular L with L Lᵀ = rows rowsᵀ, also where that product loses its digits."""
    if len(rows) > 200:  # worth trying the faster way
        gram = rows @ rows.T
        try:
            root = np.linalg.cholesky(gram.T)  # as LAPACK lays it out
            if np.all(np.diag(root) ** 2 > 1e-6 * np.diag(gram)):
                return root
        except np.linalg.LinAlgError:
            pass
    root = np.asarray(np.linalg.qr(rows.T, mode="r")).T
    return root * np.where(np.diag(root) < 0, -1, 1)


def invert_lower(lower: Floats) -> Floats:
    """The inverse of a lower-triangular matrix."""
    return _invert_into(np.zeros(lower.shape), lower)


def _invert_into(inverse: Floats, lower: Floats) -> Floats:
    if len(lower) <= _BLOCK:  # an upper-triangular system needs no pivoting, so zeros stay zeros
        inverse[:] = np.linalg.inv(lower.T).T
        return inverse
    half = len(lower) // 2
    first = _invert_into(inverse[:half, :half], lower[:half, :half])
    second = _invert_into(inverse[half:, half:], lower[half:, half:])
    below = triangular_product(lower[half:, :half], first)
    inverse[half:, :half] -= triangular_product(second, below)
    return inverse


def triangular_basis(rows: Floats) -> Floats:
    """Orthonormal `rows`, turned so that each ends a column later than the one before."""
    return np.asarray(np.linalg.qr(rows[:, ::-1], mode="r"))[::-1, ::-1]


def triangular_complement(columns: Floats, lower: Floats) -> Floats:
    """Q @ `lower`, where Q's orthonormal rows span all that is orthogonal to k `columns`.

    Row i of Q ends at i + k, and so does that of the product with a lower-triangular matrix. It
    goes down the columns in blocks, carrying k rows that span them so far.
    """
    n, k = columns.shape
    rows, spanned, carried = np.zeros((n - k, n)), columns[:k], lower[:k].copy()
    for first in range(k, n, _BLOCK):
        stop = min(first + _BLOCK, n)
        turn, spanned = np.linalg.qr(np.vstack([spanned[:k], columns[first:stop]]), mode="complete")
        turn = np.vstack([turn.T[:k], triangular_basis(turn.T[k:])])
        turned = turn @ np.vstack([carried[:, :stop], lower[first:stop, :stop]])
        carried[:, :stop], rows[first - k : stop - k, :stop] = np.vsplit(turned, [k])
    return rows


def symmetric_whitener(covariance: Floats) -> Floats:
    """The W with W covariance Wᵀ = I that mixes the standardised variables least."""
    scales = np.sqrt(np.diag(covariance))
    values, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    return axes / np.sqrt(values.clip(min=1e-15)) @ axes.T / scales
