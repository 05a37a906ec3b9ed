"""Triangular factors, which keep twice the digits that covariances do.

All of it is numpy's. scipy brings a second BLAS, and on few cores the two libraries' threads wait
for each other, which makes code that alternates between them several times slower.
"""

import numpy as np

from ._typing import Floats


def lower_root(rows: Floats) -> Floats:
    """The lower-triangular L with L Lᵀ = rows rowsᵀ, also where that product loses its digits."""
    if len(rows) > 200:  # worth trying the faster way
        gram = rows @ rows.T
        try:
            root = np.linalg.cholesky(gram)
            if np.all(np.diag(root) ** 2 > 1e-6 * np.diag(gram)):
                return root
        except np.linalg.LinAlgError:
            pass
    root = np.asarray(np.linalg.qr(rows.T, mode="r")).T
    return root * np.where(np.diag(root) < 0, -1, 1)


def invert_lower(lower: Floats) -> Floats:
    """The inverse of a lower-triangular matrix."""
    if len(lower) <= 64:  # an upper-triangular system needs no pivoting, so zeros stay zeros
        return np.linalg.inv(lower.T).T
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    first = inverse[:half, :half] = invert_lower(lower[:half, :half])
    second = inverse[half:, half:] = invert_lower(lower[half:, half:])
    inverse[half:, :half] = -second @ (lower[half:, :half] @ first)
    return inverse


def symmetric_whitener(covariance: Floats) -> Floats:
    """The W with W covariance Wᵀ = I that mixes the standardised variables least."""
    scales = np.sqrt(np.diag(covariance))
    values, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    return axes / np.sqrt(values.clip(min=1e-15)) @ axes.T / scales
