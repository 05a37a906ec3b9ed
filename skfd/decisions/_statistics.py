"""Gaussian test statistics of whitened residuals. Each is twice a log-likelihood ratio, or F."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import stats

from .._typing import Floats, Ints
from ..residuals import Residuals
from ..windows import solve_missing


class Test(Protocol):
    """A statistic, larger the less healthy the residuals look."""

    def __call__(self, residuals: Residuals) -> Floats: ...

    def law(self, size: int) -> Any:
        """The textbook law of the statistic of `size` healthy residuals, from scipy.stats."""


@dataclass(frozen=True)
class Energy:
    """rᵀr: the test for a fault in any direction.

    `idle` of the residuals come from columns that never move, and are zero while all is well.
    """

    idle: int = 0

    def __call__(self, residuals: Residuals) -> Floats:
        energy = _squared_norms(residuals.values)
        if residuals.lost is None:
            return energy
        size = max(residuals.values.shape[1] - self.idle, 1)
        return match_chi2(energy, size - residuals.lost, size)

    def law(self, size: int) -> Any:
        return stats.chi2(max(size - self.idle, 1))


@dataclass(frozen=True)
class Subspaces:
    """Hypotheses r = M θ + noise, one per matrix M, each with any θ.

    `bases[k]` (n_residuals, width) has orthonormal columns that span M_k, then zero columns.
    `coordinates[k]` takes the coordinates in that basis to the shortest θ.
    """

    bases: Floats
    coordinates: Floats

    @classmethod
    def of(cls, matrices: Floats, negligible: Floats | float = 0.0) -> "Subspaces":
        """Factor `matrices` (n_hypotheses, n_residuals, n_parameters)."""
        left, values, right = np.linalg.svd(matrices, full_matrices=False)
        kept = values > np.maximum(1e-9 * values[:, :1], np.reshape(negligible, (-1, 1)))
        inverse = kept / np.where(kept, values, 1)
        return cls(left * kept[:, None], right.transpose(0, 2, 1) * inverse[:, None])

    @cached_property
    def ranks(self) -> Ints:
        return np.count_nonzero(np.abs(self.bases).max(axis=1), axis=1)

    @cached_property
    def _one_rank(self) -> bool:
        return len(set(self.ranks[self.ranks > 0])) <= 1

    @cached_property
    def _joined(self) -> Floats:
        return np.hstack(list(self.bases))

    def energies(self, residuals: Floats) -> Floats:
        """rᵀ P_M r for each row and hypothesis."""
        if self.bases.shape[2] == 1:
            return np.square(residuals.dot(self._joined))
        inside = (residuals @ self._joined).reshape(len(residuals), *self.bases.shape[::2])
        return np.einsum("nkw,nkw->nk", inside, inside)

    def explained(self, residuals: Residuals) -> Floats:
        """As `energies`, but where values are missing, with those free under each hypothesis."""
        energies = self.energies(residuals.values)
        if residuals.missing is None or residuals.effects is None:
            return energies
        patchy = residuals.missing.any(axis=1)
        values, missing = residuals.values[patchy], residuals.missing[patchy]
        free = np.c_[missing, np.ones((len(values), self.bases.shape[2]), dtype=bool)]
        for k, basis in enumerate(self.bases):
            effects = np.c_[residuals.effects, basis]
            energies[patchy, k] = np.sum(
                (solve_missing(values, effects, free)[0] @ effects.T) ** 2, axis=1
            )
        return energies

    def on_one_scale(self, energies: Floats) -> Floats:
        """The energies as χ² values of the largest rank, with the same p-values."""
        if self._one_rank:
            return energies
        most = self.ranks.max()
        return np.where(self.ranks > 0, match_chi2(energies, self.ranks.clip(min=1), most), 0)

    def estimate(self, residuals: Floats, chosen: Ints) -> Floats:
        """θ for each row, under the hypothesis chosen for it."""
        estimates = np.zeros((len(residuals), self.coordinates.shape[1]))
        for k in np.unique(chosen):
            estimates[chosen == k] = residuals[chosen == k] @ self.bases[k] @ self.coordinates[k].T
        return estimates


@dataclass(frozen=True)
class BestSubspace:
    """The largest generalised likelihood ratio among some hypotheses.

    With `by_p_value`, those with fewer parameters are not at a disadvantage.
    """

    subspaces: Subspaces
    by_p_value: bool = True

    def each(self, residuals: Residuals) -> Floats:
        energies = self.subspaces.explained(residuals)
        return self.subspaces.on_one_scale(energies) if self.by_p_value else energies

    def __call__(self, residuals: Residuals) -> Floats:
        return self.each(residuals).max(axis=1)

    def law(self, size: int) -> Any:
        return stats.chi2(self.subspaces.ranks.max())


@dataclass(frozen=True)
class BestF:
    """The largest F = (t / ν) / ((rᵀr - t) / (n_r - ν)), which no scale of the noise changes."""

    subspaces: Subspaces

    def __call__(self, residuals: Residuals) -> Floats:
        inside, ranks = self.subspaces.explained(residuals), self.subspaces.ranks
        total = np.sum(residuals.values**2, axis=1, keepdims=True)
        lost = 0 if residuals.lost is None else residuals.lost[:, None]
        outside = np.maximum(total - inside, 1e-15 * total + 1e-300)
        return (
            inside
            / outside
            * (residuals.values.shape[1] - ranks - lost).clip(min=0)
            / ranks.clip(min=1)
        ).max(axis=1)

    def law(self, size: int) -> Any:
        rank = self.subspaces.ranks.max()
        return stats.f(rank, size - rank)


@dataclass(frozen=True)
class TrackingSubspace:
    """The likelihood ratio for a fault that is a combination of the signals, in any direction.

    `responses` (n_directions, n_residuals, L) filter a window of a signal into a basis function.
    `per_signal` keeps for each signal only so many dominant directions, and `n_components` only
    so many dominant combinations of all the functions.
    """

    responses: Floats
    n_signals: int
    per_signal: int | None = None
    n_components: int | None = None

    def __call__(self, residuals: Residuals) -> Floats:
        return self.fit(residuals)[0]

    def law(self, size: int) -> Any:
        count = self.n_signals * (self.per_signal or len(self.responses))
        return stats.chi2(min(count, self.n_components or count, size))

    def fit(self, residuals: Residuals) -> tuple[Floats, Floats]:
        """The statistic, and the coefficients (n_rows, n_signals, n_directions)."""
        assert residuals.signals is not None
        n, (count, size, length) = len(residuals.values), self.responses.shape
        signals = residuals.signals.transpose(0, 2, 1).reshape(-1, length)
        functions: Floats = (signals @ self.responses.reshape(-1, length).T).reshape(
            n, -1, count, size
        )
        if self.per_signal:
            own = _dominant(functions, self.per_signal)
            functions = own @ functions
        functions = functions.reshape(n, -1, size)
        if self.n_components:
            shared = _dominant(functions, self.n_components)
            functions = shared @ functions

        gram = functions @ functions.transpose(0, 2, 1)
        at = np.arange(gram.shape[1])
        gram[:, at, at] += 1e-11 * gram[:, at, at] + 1e-100  # a signal may be zero or repeated
        target = functions @ residuals.values[..., None]
        coefficients = np.linalg.solve(gram, target)
        statistic = np.sum(coefficients * target, axis=(1, 2))
        if self.n_components:
            coefficients = shared.transpose(0, 2, 1) @ coefficients
        coefficients = coefficients.reshape(n, self.n_signals, 1, -1)
        return statistic, (coefficients @ own if self.per_signal else coefficients)[:, :, 0]


@dataclass(frozen=True)
class LargestRatio:
    """Twice the largest log-likelihood ratio among the signals."""

    def __call__(self, residuals: Residuals) -> Floats:
        assert residuals.signals is not None
        return 2 * residuals.signals[:, :-1, 0].max(axis=1)

    def law(self, size: int) -> Any:
        return stats.chi2(1)


def _squared_norms(rows: Floats) -> Floats:
    return rows.dot(rows[0]) if len(rows) == 1 else np.einsum("ij,ij->i", rows, rows)


def _dominant(functions: Floats, count: int) -> Floats:
    """The leading eigenvectors, as rows, of the Gram matrices of some functions (rows)."""
    vectors = np.linalg.eigh(functions @ np.swapaxes(functions, -1, -2))[1]
    return np.swapaxes(vectors, -1, -2)[..., -count:, :]


def match_chi2(values: Floats, dof: Any, wanted: Any) -> Floats:
    """The χ²(wanted) values with the p-values that `values` have under χ²(dof).

    The root of a χ² value is nearly normal with variance ½, so roots need only be shifted. The
    0.3 makes that exact around the 1% point, and no p-value is formed that could underflow.
    """
    return (np.sqrt(values) - np.sqrt(dof - 0.3) + np.sqrt(wanted - 0.3)).clip(min=0) ** 2
