"""A model over a window of L rows: Y = O x + H_u U + H_d D + H_f F + H_v V + E."""

import numpy as np

from .._typing import Floats
from ._model import StateSpaceModel


def observability(A: Floats, C: Floats, length: int) -> Floats:
    """O = [C; CA; ...; CA^(L-1)]."""
    blocks = [C]
    for _ in range(length - 1):
        blocks.append(blocks[-1] @ A)
    return np.vstack(blocks)


def toeplitz(A: Floats, B: Floats, C: Floats, D: Floats, length: int) -> Floats:
    """H: lower block Toeplitz, with D on the diagonal and C A^(i-j-1) B below it."""
    p, m = D.shape
    response = np.vstack([D, observability(A, C, length) @ B])
    H = np.zeros((length * p, length * m))
    for j in range(length):
        H[j * p :, j * m : (j + 1) * m] = response[: (length - j) * p]
    return H


def noise_covariance(model: StateSpaceModel, length: int) -> Floats:
    """S = Cov(H_v V + E)."""
    H = toeplitz(model.A, model.Bv, model.C, np.zeros_like(model.N.T), length)
    each_row = np.eye(length)
    cross = H @ np.kron(each_row, model.N)
    return H @ np.kron(each_row, model.Q) @ H.T + cross + cross.T + np.kron(each_row, model.R)


def parity_basis(model: StateSpaceModel, length: int) -> Floats:
    """Wᵀ, shape (n_residuals, L·n_outputs): a basis of all rows with Wᵀ [O H_d] = 0."""
    unknown = np.hstack(
        [
            observability(model.A, model.C, length),
            toeplitz(model.A, model.Bd, model.C, model.Dd, length),
        ]
    )
    # The rank must not depend on units, so outputs and unknowns are brought to one scale first.
    scale = np.sqrt(np.diag(model.R))
    if not scale.all():
        scale = np.linalg.norm(unknown.reshape(length, model.n_outputs, -1), axis=(0, 2))
    scale = np.tile(np.where(scale > 0, scale, 1), length)
    unknown = unknown / scale[:, None]
    norms = np.linalg.norm(unknown, axis=0)
    if not norms.any():
        return np.diag(1 / scale)
    left, values, _ = np.linalg.svd(unknown[:, norms > 0] / norms[norms > 0])
    return left[:, np.sum(values > 1e-11 * values[0]) :].T / scale
