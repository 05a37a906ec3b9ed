"""The generalised likelihood ratio for measurement noise that is a Gaussian mixture.

The residual is r = M θ + G e + Gaussian noise, whitened as if e were Gaussian too. Given which
component drew each reading in e, r is Gaussian, so its law is a mixture over those assignments.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._typing import Floats, Ints
from ..residuals import Residuals
from ._noise import MixtureNoise
from ._statistics import Subspaces

MAX_EXACT = 256  # assignments that are still summed in full
_STARTS = 4
_EM_STEPS = 12
_BATCH = 256


@dataclass(frozen=True)
class MixtureTest:
    """The test, and the isolator that goes with it.

    `gains` is G. `weights`, `shifts` and `excesses` have a row per reading and a column per
    component: its probability, and its mean and variance less those of the whole mixture.
    """

    vectors: Floats
    subspaces: Subspaces
    sizes: Floats
    gains: Floats
    weights: Floats
    shifts: Floats
    excesses: Floats

    @staticmethod
    def tabulate(noises: Sequence[MixtureNoise], length: int) -> tuple[Floats, Floats, Floats]:
        """Weights, shifts and excesses for a window of outputs, the likeliest component first."""
        table = np.zeros((3, len(noises), max(len(noise.weights) for noise in noises)))
        for output, noise in enumerate(noises):
            rows = [noise.weights, noise.means - noise.mean(), noise.variances - noise.var()]
            table[:, output, : len(noise.weights)] = np.array(rows)[:, np.argsort(-noise.weights)]
        weights, shifts, excesses = np.tile(table, (1, length, 1))
        return weights, shifts, excesses

    def __call__(self, residuals: Residuals) -> Floats:
        ratios = self.fit(residuals.values)[0]
        if residuals.lost is not None:  # an incomplete window has another law: be Gaussian there
            ratios[residuals.lost > 0] = self.subspaces.explained(residuals[residuals.lost > 0])
        return ratios.max(axis=1)

    def law(self, size: int) -> Any:
        return stats.chi2(self.subspaces.ranks.max())

    def scores(self, residuals: Floats, unknown: bool) -> Floats:
        ratios = self.fit(residuals)[0]
        if unknown:  # what the best fault leaves must be likely enough as noise
            ratios = np.c_[ratios, self._misfit(residuals) - self._usual_misfit]
        return ratios / 2

    def magnitudes(self, residuals: Floats, fault: int) -> Floats:
        return self.estimate(residuals, np.full(len(residuals), fault)) @ self.sizes[fault]

    def estimate(self, residuals: Floats, chosen: Ints) -> Floats:
        """θ for each row, under the fault chosen for it."""
        inside = self.fit(residuals)[1][np.arange(len(residuals)), chosen]
        return np.einsum("npw,nw->np", self.subspaces.coordinates[chosen], inside)

    def fit(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Twice the log-likelihood ratio of each fault, and its coordinates in its basis."""
        n_faults, _, width = self.subspaces.bases.shape
        ratios = np.zeros((len(residuals), n_faults))
        inside = np.zeros((len(residuals), n_faults, width))
        for first in range(0, len(residuals), _BATCH):
            rows = slice(first, first + _BATCH)
            healthy = self._misfit(residuals[rows])
            for k in np.flatnonzero(self.subspaces.ranks):
                rank = self.subspaces.ranks[k]
                misfit, inside[rows, k, :rank] = self._solver.fit(
                    residuals[rows], self.subspaces.bases[k, :, :rank]
                )
                ratios[rows, k] = healthy - misfit
        return ratios.clip(min=0), inside

    def _misfit(self, residuals: Floats) -> Floats:
        """-2 log-likelihood without a fault, up to a constant."""
        return self._solver.fit(residuals, np.empty((len(self.gains), 0)))[0]

    @cached_property
    def _usual_misfit(self) -> float:
        """The misfit that one healthy window in a hundred exceeds."""
        rng, (size, count) = np.random.default_rng(0), self.gains.shape
        drawn = np.sum(rng.random((2000, count, 1)) > self.weights.cumsum(axis=1)[:, :-1], axis=2)
        residuals = np.empty((len(drawn), size))
        for row, choice in enumerate(drawn):
            mean, covariance = _moments(self, choice[None])
            residuals[row] = mean[0] + np.linalg.cholesky(covariance[0]) @ rng.standard_normal(size)
        return float(np.quantile(self._misfit(residuals), 0.99))

    @cached_property
    def _solver(self) -> "_FullSum | _Greedy":
        counts = np.count_nonzero(self.weights, axis=1)
        return _FullSum(self) if np.log(counts).sum() <= np.log(MAX_EXACT) + 1e-9 else _Greedy(self)


def _moments(test: MixtureTest, assignments: Ints) -> tuple[Floats, Floats]:
    """Mean and covariance of the residual under each assignment of components to readings."""
    G, readings = test.gains, np.arange(test.gains.shape[1])
    excess = G * test.excesses[readings, assignments][:, None] @ G.T
    return test.shifts[readings, assignments] @ G.T, np.eye(len(G)) + excess


class _FullSum:
    """The exact likelihood, maximised by EM from the best few assignments' own optima."""

    def __init__(self, test: MixtureTest) -> None:
        assignments = np.array(list(itertools.product(*map(np.flatnonzero, test.weights))))
        means, covariances = _moments(test, assignments)
        roots = np.linalg.cholesky(covariances)
        self.whiteners = np.linalg.inv(roots)
        self.offsets = np.einsum("cij,cj->ci", self.whiteners, means)
        priors = np.log(test.weights[np.arange(assignments.shape[1]), assignments]).sum(axis=1)
        self.costs = 2 * (np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1) - priors)

    def fit(self, residuals: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """The least -2 log-likelihood over the span of `basis`, and where it lies."""
        n, rank = len(residuals), basis.shape[1]
        white = residuals @ self.whiteners.transpose(0, 2, 1) - self.offsets[:, None]
        # Each assignment's misfit is a quadratic: a - 2 bᵀθ + θᵀJθ.
        a = np.einsum("cni,cni->nc", white, white) + self.costs
        if not rank:
            return _mix(a)[0], np.empty((n, 0))
        M = self.whiteners @ basis
        J, b = M.transpose(0, 2, 1) @ M, white @ M
        optima = (b @ np.linalg.inv(J)).transpose(1, 0, 2)
        b, flat = np.ascontiguousarray(b.transpose(1, 0, 2)), J.reshape(len(J), -1)
        best = np.argsort(a - np.sum(b * optima, axis=2), axis=1)[:, :_STARTS]
        theta = np.take_along_axis(optima, best[..., None], axis=1)
        for step in range(_EM_STEPS + 1):
            squares = (theta[..., None] * theta[..., None, :]).reshape(-1, rank * rank) @ flat.T
            each = a[:, None] - 2 * theta @ b.transpose(0, 2, 1) + squares.reshape(n, -1, len(J))
            misfit, shares = _mix(each)
            if step == 2:  # by now the best start is clear
                keep = misfit.argmin(axis=1)[:, None, None]
                shares = np.take_along_axis(shares, keep, axis=1)
            if step < _EM_STEPS:
                information = (shares @ flat).reshape(n, -1, rank, rank)
                theta = np.linalg.solve(information, (shares @ b)[..., None])[..., 0]
        return misfit[:, 0], theta[:, 0]


def _mix(misfits: Floats) -> tuple[Floats, Floats]:
    """The -2 log of a sum of likelihoods along the last axis, and their unnormalised shares."""
    least = misfits.min(axis=-1, keepdims=True)
    shares = np.exp(np.maximum(least - misfits, -200) / 2)
    return least[..., 0] - 2 * np.log(shares.sum(axis=-1)), shares


class _Greedy:
    """The likeliest assignment, found one reading at a time, plus all those one reading away.

    It starts with every reading in its likeliest component. Moving one to another component is a
    rank-one change of the covariance, so a window costs its size times the square of the moves.
    Each move also counts the likelihood of not making it, and of the rivals that it made needless.
    """

    def __init__(self, test: MixtureTest) -> None:
        means, covariances = _moments(test, np.zeros((1, test.gains.shape[1]), dtype=np.intp))
        self.mean, self.whitener = means[0], np.linalg.inv(np.linalg.cholesky(covariances[0]))
        self.gains = self.whitener @ test.gains
        self.shifts = test.shifts[:, 1:] - test.shifts[:, :1]
        self.excesses = test.excesses[:, 1:] - test.excesses[:, :1]
        with np.errstate(divide="ignore"):
            self.costs = 2 * np.log(test.weights[:, :1] / test.weights[:, 1:])

    def fit(self, residuals: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """The least -2 log-likelihood over the span of `basis`, and where it lies."""
        n, count = len(residuals), self.gains.shape[1]
        white, M = (residuals - self.mean) @ self.whitener.T, self.whitener @ basis
        solve = np.linalg.pinv(M) if M.size else M.T
        theta, pull = white @ solve.T, (solve @ self.gains).T
        white, G = white - theta @ M.T, self.gains - M @ pull.T
        # Beside each reading's precision go its effects on θ, so that one update serves both.
        table = np.c_[G.T @ G, pull]
        scores = np.c_[white @ G, theta]
        misfit, diagonal = np.sum(white**2, axis=1), np.tile(np.diag(table), (n, 1))
        free, active = np.ones((n, count), dtype=bool), np.arange(n)
        updates, factors = np.empty((n, 0, table.shape[1])), np.empty((n, 0))
        before, undone = np.ones((n, count)), np.zeros(n)
        while len(active):
            g, d = scores[active, :count, None], diagonal[active, :, None]
            spread = 1 + self.excesses * d
            change = self.shifts * (self.shifts * d - 2 * g) + np.log(spread) + self.costs
            change -= self.excesses * (g - self.shifts * d) ** 2 / spread
            change[~free[active]] = np.inf
            j, k = np.divmod(change.reshape(len(active), -1).argmin(axis=1), change.shape[2])
            gain = change[np.arange(len(active)), j, k]
            going = gain < 0
            # How much likelier the window is when a reading may move than when it may not.
            odds = 1 + np.exp(-change.clip(min=-1000) / 2).sum(axis=2)
            rivals = (before / odds - 1).clip(min=0).sum(axis=1, where=free[active])
            misfit[active] -= 2 * np.log1p((1 + rivals) * undone)
            misfit[active[~going]] -= 2 * np.log(odds[~going]).sum(axis=1)
            before, undone = odds[going], np.exp(gain[going] / 2)
            active, j, k = active[going], j[going], k[going]
            updates, factors, at = updates[going], factors[going], np.arange(going.sum())

            column = table[j] - np.einsum("nm,nmi->ni", factors * updates[at, :, j], updates)
            factor = self.excesses[j, k] / (1 + self.excesses[j, k] * column[at, j])
            shifted = scores[active] - self.shifts[j, k, None] * column
            scores[active] = shifted - (factor * shifted[at, j])[:, None] * column
            diagonal[active] -= factor[:, None] * column[:, :count] ** 2
            misfit[active] += gain[going]
            free[active, j] = False
            updates = np.concatenate([updates, column[:, None]], axis=1)
            factors = np.c_[factors, factor]
        theta = scores[:, count:]
        if basis.size:  # the search gave each assignment a θ of its own, but they must share one
            misfit = self.fit(residuals - theta @ basis.T, basis[:, :0])[0]
        return misfit, theta
