"""Likelihood ratios from particle filters.

One filter follows the healthy model. At every row it hands its particles to a set of filters, one
for each size of each fault on a grid, which then follow one window. All of them draw the same
random numbers, so that their likelihoods differ by the fault and not by chance.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._typing import Floats, Ints
from ..systems import NonlinearModel
from ._residuals import Residuals, WhiteGenerator

GRID = np.array([-40, -16, -8, -4, -2, 0, 2, 4, 8, 16, 40.0])  # in standard errors of the size
_CENTRE = len(GRID) // 2


@dataclass(frozen=True)
class ParticleRatios(WhiteGenerator):
    """The healthy filter's standardised innovations, with each fault's ratio and size as signals.

    `units[k]` is the standard error of fault k's size. `noises` are the outputs' noise laws, if
    not Gaussian. `spread_root` scatters the first particles.
    """

    length: int
    model: NonlinearModel
    inputs: Ints
    outputs: Ints
    faults: tuple[str, ...]
    units: Floats
    noises: tuple[Any, ...]
    spread_root: Floats
    n_particles: int
    seed: int

    is_filtered = True

    @property
    def size(self) -> int:
        return len(self.outputs)

    @cached_property
    def _hypotheses(self) -> list[dict[str, float]]:
        """The healthy parameters, then those of each fault at each size but zero."""
        sizes = np.delete(GRID, _CENTRE)
        pairs = zip(self.faults, self.units, strict=True)
        return [self.model.parameters] + [
            self.model.changed(name, unit * size) for name, unit in pairs for size in sizes
        ]

    def __call__(self, rows: Floats, state: Any) -> tuple[Residuals, Any]:
        """Return a residual per row, NaN where there is none, and the state to continue from."""
        count, length = len(self._hypotheses), self.length
        # Slot `length` of the healthy hypothesis is the filter that never restarts.
        t, ready, strain, held, clouds, scores, recent = state or self._start(rows[0])
        clouds, scores, recent = clouds.copy(), scores.copy(), recent.copy()
        values, shares = np.full((len(rows), self.size), np.nan), np.zeros(rows.shape)
        ratios, collapses = np.zeros((len(rows), count)), 0
        for i, row in enumerate(rows):
            rng = np.random.default_rng([self.seed, t])  # by row, so that chunks do not matter
            u, y = row[self.inputs], row[self.outputs]
            if np.isnan(u).any():
                u, ready = np.where(np.isnan(u), held, u), t + length + 1
            clouds[:, t % length], scores[:, t % length] = clouds[0, length], 0
            with np.errstate(all="ignore"):
                predicted = self._apply(self.model.h, clouds, u)
                gains, weights = self._weigh(y - predicted)
                recent[t % length] = self._innovation(y, predicted[0, length])
                collapsed = not weights[0, length] @ weights[0, length] < 0.5
                rescued = self._rescue(clouds[0, length], u, y, rng) if collapsed else None
                clouds = _resample(clouds, weights, rng.random())
                if rescued is not None:
                    clouds[0, length] = rescued
                root = self.model.process_root
                noise = rng.standard_normal((self.n_particles, root.shape[1])) @ root.T
                clouds = self._apply(self.model.f, clouds, u) + noise
            scores += gains[:, :length]
            t, held, strain = t + 1, u, 0.9 * strain + collapsed
            collapses += strain > 3
            if t >= ready:
                values[i], ratios[i] = recent[(t - 1) % length], scores[:, t % length]
                shares[i, self.outputs] = recent.sum(axis=0) ** 2 / length
        if collapses:
            warnings.warn(
                f"The particle set collapsed in {collapses} rows: no particle came near the "
                "readings. A large fault does that. If healthy, raise n_particles, Q, R or P0.",
                stacklevel=2,
            )
        lost = np.where(np.isnan(rows[:, self.outputs]).all(axis=1), self.size, 0)
        found = Residuals(values, self._peaks(ratios), lost=lost, shares=shares)
        return found, (t, ready, strain, held, clouds, scores, recent)

    def _start(self, row: Floats) -> tuple[Any, ...]:
        u, y = np.nan_to_num(row[None, self.inputs]), np.nan_to_num(row[None, self.outputs])
        draws = np.random.default_rng([self.seed]).standard_normal(
            (self.n_particles, self.spread_root.shape[1])
        )
        cloud = self.model.guess(u, y) + draws @ self.spread_root.T
        count, length = len(self._hypotheses), self.length
        clouds = np.tile(cloud, (count, length + 1, 1, 1))
        return (
            0,
            length,
            0.0,
            u[0],
            clouds,
            np.zeros((count, length)),
            np.zeros((length, self.size)),
        )

    def _apply(self, function: Any, clouds: Floats, u: Floats) -> Floats:
        def apply(states: Floats, parameters: Mapping[str, float]) -> Floats:
            flat = states.reshape(-1, states.shape[-1])
            result = function(flat, np.broadcast_to(u, (len(flat), len(u))), parameters)
            return result.reshape(*states.shape[:-1], -1)

        if not set(function.keywords) & set(self.faults):
            return apply(clouds, self.model.parameters)
        return np.stack(list(map(apply, clouds, self._hypotheses)))

    def _weigh(self, errors: Floats) -> tuple[Floats, Floats]:
        """Each filter's log-likelihood of the row, and its particles' weights."""
        seen = np.flatnonzero(~np.isnan(errors).all(axis=(0, 1, 2)))
        if self.noises:
            logs = sum(
                (self.noises[j].logpdf(errors[..., j]) for j in seen), np.zeros(errors.shape[:-1])
            )
        else:
            whitener = np.linalg.inv(np.linalg.cholesky(self.model.R[np.ix_(seen, seen)]))
            white = errors[..., seen].reshape(errors[..., 0].size, len(seen)) @ whitener.T
            logs = -0.5 * np.einsum("ij,ij->i", white, white).reshape(errors.shape[:-1])
        logs = np.fmax(logs, -1e12)
        top = logs.max(axis=-1, keepdims=True)
        weights = np.exp(np.maximum(logs - top, -100))
        total = weights.sum(axis=-1, keepdims=True)
        return (top + np.log(total))[..., 0], weights / total

    def _innovation(self, y: Floats, predicted: Floats) -> Floats:
        predicted = predicted[np.isfinite(predicted).all(axis=1)]
        if not len(predicted):
            raise ValueError(
                "Every particle's trajectory diverges: f or h returns infinity or NaN."
            )
        spread = np.sqrt(predicted.var(axis=0) + np.diag(self.model.R))
        return np.nan_to_num((y - predicted.mean(axis=0) - self._noise_means) / spread)

    @cached_property
    def _noise_means(self) -> Floats:
        return np.nan_to_num([noise.mean() for noise in self.noises] or np.zeros(self.size))

    def _rescue(
        self, cloud: Floats, u: Floats, y: Floats, rng: np.random.Generator
    ) -> Floats | None:
        """Scatter the particles until they reach the readings, then pull them there, linearly."""
        root, seen = np.c_[self.spread_root, self.model.process_root], ~np.isnan(y)
        scatter, R = (
            rng.standard_normal((len(cloud), root.shape[1])) @ root.T,
            self.model.R[np.ix_(seen, seen)],
        )
        drive = np.broadcast_to(u, (len(cloud), len(u)))
        for factor in 3.0 ** np.arange(-3, 15):
            x = cloud + factor * scatter
            errors = (y - self.model.h(x, drive, self.model.parameters))[:, seen]
            if np.all(errors.mean(axis=0) ** 2 < 4 * (errors.var(axis=0) + np.diag(R))):
                centred = errors - errors.mean(axis=0)
                gain = np.linalg.solve(
                    centred.T @ centred + len(x) * R, centred.T @ (x - x.mean(axis=0))
                )
                return x - (errors + rng.multivariate_normal(np.zeros(len(R)), R, len(x))) @ gain
        return None

    def _peaks(self, likelihoods: Floats) -> Floats:
        """Each fault's log ratio and size, at the top of a parabola through its best three sizes.
        A last row, for an unknown fault, never wins."""
        curves = (likelihoods[:, 1:] - likelihoods[:, :1]).reshape(
            len(likelihoods), len(self.faults), -1
        )
        curves = np.insert(curves, _CENTRE, 0, axis=2)
        around = curves.argmax(axis=2).clip(1, len(GRID) - 2)[..., None] + np.arange(-1, 2)
        (a, b, c), (fa, fb, fc) = GRID[around].T, np.take_along_axis(curves, around, axis=2).T
        slope = (fb - fa) / (b - a)
        bend = (((fc - fb) / (c - b) - slope) / (c - a)).clip(max=-1e-12)
        size = ((a + b) / 2 - slope / (2 * bend)).clip(a, c)
        ratio = np.maximum(fa + (size - a) * (slope + bend * (size - b)), curves.max(axis=2).T)
        peaks = np.stack([ratio.T, size.T * self.units], axis=2)
        return np.concatenate([peaks, np.full((len(peaks), 1, 2), -1.0)], axis=1)


@dataclass(frozen=True)
class LargestRatio:
    """Twice the largest log-likelihood ratio among the signals."""

    def __call__(self, residuals: Residuals) -> Floats:
        assert residuals.signals is not None
        return 2 * residuals.signals[:, :-1, 0].max(axis=1)

    def law(self, size: int) -> Any:
        return stats.chi2(1)


def _resample(clouds: Floats, weights: Floats, offset: float) -> Floats:
    """Systematic resampling of every filter at once."""
    count = weights.shape[-1]
    taken = np.ceil(weights.cumsum(axis=-1) * count - offset).clip(0, count).astype(np.intp)
    taken[..., -1] = count
    copies = np.diff(taken, axis=-1, prepend=0).ravel()
    return np.repeat(clouds.reshape(len(copies), -1), copies, axis=0).reshape(clouds.shape)
