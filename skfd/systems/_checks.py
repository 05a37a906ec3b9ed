"""Turning what a user passes as a matrix or a list of names into a checked one."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats


def as_array(name: str, value: ArrayLike) -> Floats:
    """A finite, real copy of `value`."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values.")
    return array


def as_matrix(name: str, value: ArrayLike | None, rows: int, columns: int, why: str) -> Floats:
    """`value` as a (rows, columns) matrix. None and 0 are zeros; a vector fills a thin matrix."""
    array = as_array(name, 0 if value is None else value)
    if array.ndim == 0 and array == 0:
        return np.zeros((rows, columns))
    if array.ndim < 2 and array.size == rows * columns and min(rows, columns) <= 1:
        return array.reshape(rows, columns)
    if array.shape != (rows, columns):
        raise ValueError(f"{name} has shape {array.shape}, but must be {(rows, columns)}: {why}.")
    return array


def count_columns(*candidates: tuple[ArrayLike | None, int]) -> int:
    """The width of the first given matrix among (matrix, its number of rows) pairs, else 0."""
    for value, rows in candidates:
        if value is None or (np.ndim(value) == 0 and value == 0):
            continue
        shape = np.shape(value)
        if len(shape) >= 2:
            return shape[1]
        return shape[0] if shape and rows == 1 else 1
    return 0


def as_covariance(name: str, value: ArrayLike | None, size: int, why: str) -> Floats:
    """`value` as a covariance matrix. A number or a vector gives the diagonal."""
    array = as_array(name, 0 if value is None else value)
    if array.ndim == 0 or array.shape == (size,):
        array = np.eye(size) * array
    array = as_matrix(name, array, size, size, why)
    check_semidefinite(name, array)
    return (array + array.T) / 2


def check_semidefinite(name: str, matrix: Floats) -> None:
    """Refuse a matrix that is no covariance, whatever the units of its rows."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    correlation = matrix / np.outer(scale, scale)
    if not np.allclose(correlation, correlation.T, atol=1e-8):
        raise ValueError(f"{name} is a covariance and must be symmetric.")
    if len(matrix) and np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise ValueError(
            f"{name} is a covariance and must be positive semidefinite, but it is indefinite: "
            f"its smallest eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}."
        )


def as_names(name: str, value: Sequence[str] | None, size: int, prefix: str) -> tuple[str, ...]:
    """`size` distinct names; by default the prefix, numbered from 1."""
    if value is None:
        return tuple(f"{prefix}{i + 1}" for i in range(size))
    names = (value,) if isinstance(value, str) else tuple(map(str, value))
    if len(names) != size or len(set(names)) != size:
        raise ValueError(f"{name} must hold {size} distinct names, but is {list(names)}.")
    return names
