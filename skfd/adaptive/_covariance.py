"""The steps that RLS and the Kalman filter share.

`State.gain` is a root S of the covariance P = S Sᵀ, in units of the noise variance. That keeps P
positive semidefinite when the columns differ by many orders of magnitude.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dgeqrf

from .._typing import Floats
from ..systems._checks import as_covariance
from ._loop import State


@dataclass(frozen=True)
class CovarianceSteps:
    """All of a `Recursion` but the passing of time."""

    initial_root: Floats
    ceiling: Floats  # variances this large mean "unknown"; more would end in overflow

    def start(self, coef: Floats) -> State:
        return State(coef, self.initial_root)

    def update(self, state: State, x: Floats, y: float, error: float) -> tuple[State, float]:
        """Potter's form of the measurement update."""
        projected = x.dot(state.gain)
        inflation = 1 + float(projected @ projected)
        direction = state.gain.dot(projected)
        root = state.gain - direction[:, None] * (projected / (inflation + math.sqrt(inflation)))
        return State(state.coef + direction * (error / inflation), root), inflation

    def boost(self, state: State, factors: Floats) -> State:
        """P + D P D with D² = factors - 1, which is factor × P if all are equal."""
        extra = np.sqrt(factors - 1) * (variances(state.gain) < self.ceiling)
        return State(state.coef, add_roots(state.gain, extra[:, None] * state.gain))

    def restart(self, state: State) -> State:
        return self.start(state.coef)


def as_root(name: str, value: ArrayLike, size: int) -> Floats:
    """A root of a covariance given as a number, a diagonal or a matrix."""
    covariance = as_covariance(name, value, size, f"X has {size} columns")
    scale = np.sqrt(np.diag(covariance))
    divisor = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    return scale[:, None] * vectors * np.sqrt(values.clip(0))


def variances(root: Floats) -> Floats:
    return (root * root).sum(axis=1)


def add_roots(first: Floats, second: Floats) -> Floats:
    """A root of the sum of two covariances, by QR factorisation."""
    factored = dgeqrf(np.concatenate((first.T, second.T)))[0]
    return factored[: len(first)].T * _lower_triangle(len(first))


@cache
def _lower_triangle(size: int) -> Floats:
    return np.tri(size)
