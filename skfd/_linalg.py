"""Triangular factors, which keep twice the digits that covariances do."""

import numpy as np
from scipy import linalg

from ._typing import Floats


def lower_root(rows: Floats) -> Floats:
    """The lower-triangular L with L Lᵀ = rows rowsᵀ, without forming that product."""
    root = np.asarray(np.linalg.qr(rows.T, mode="r")).T
    return root * np.where(np.diag(root) < 0, -1, 1)


def invert_lower(lower: Floats) -> Floats:
    """The inverse of a lower-triangular matrix."""
    return linalg.lapack.dtrtri(lower, lower=1)[0] if lower.size else lower
