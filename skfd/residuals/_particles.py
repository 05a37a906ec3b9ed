"""Likelihood ratios from particle filters.

One filter follows the healthy model. At every row it hands its particles to a set of filters, one
for each size of each fault on a grid, which then follow one window. All of them draw the same
random numbers, so that their likelihoods differ by the fault and not by chance.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..systems import Function, NonlinearModel
from ._base import Residuals, WhiteGenerator

GRID = np.array([-40, -16, -8, -4, -2, 0, 2, 4, 8, 16, 40.0])  # in standard errors of the size
_CENTRE = len(GRID) // 2
_IMPOSSIBLE = -1e100  # the log-likelihood of a particle that has diverged


class ParticleState(NamedTuple):
    """The filters between two rows."""

    row: int  # rows seen so far
    ready: int  # the first row whose window is whole
    strain: float  # a fading count of the rows in which the particles collapsed
    held: Floats  # the last known inputs
    clouds: Floats  # (hypothesis, slot, particle, state)
    scores: Floats  # the log-likelihood of each hypothesis, from each slot's first row on
    recent: Floats  # the window's innovations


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

    def __call__(
        self, rows: Floats, state: ParticleState | None
    ) -> tuple[Residuals, ParticleState]:
        """Return a residual per row, NaN where there is none, and the state to continue from."""
        count, length = len(self._hypotheses), self.length
        # Slot `length` of the healthy hypothesis is the filter that never restarts.
        t, ready, strain, held, clouds, scores, recent = state or self._start(rows[0])
        clouds, scores, recent = clouds.copy(), scores.copy(), recent.copy()
        values, shares = np.full((len(rows), self.size), np.nan), np.zeros(rows.shape)
        ratios, collapses, restarts = np.zeros((len(rows), count)), 0, 0
        for i, row in enumerate(rows):
            rng = np.random.default_rng([self.seed, t])  # by row, so that chunks do not matter
            u, y = row[self.inputs], row[self.outputs]
            if np.isnan(u).any():
                u, ready = np.where(np.isnan(u), held, u), t + length + 1
            clouds[:, t % length], scores[:, t % length] = clouds[0, length], 0
            with np.errstate(all="ignore"):
                predicted = self._apply(self.model.h, clouds, u)
                if not np.isfinite(predicted[0, length]).all(axis=1).any():
                    clouds[:] = self._first_cloud(u, y)
                    predicted = self._apply(self.model.h, clouds, u)
                    ready, restarts = t + length, restarts + 1
                gains, weights = self._weigh(y - predicted, np.flatnonzero(~np.isnan(y)))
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
        if restarts:
            warnings.warn(
                f"Every particle's trajectory diverges in {restarts} rows: f or h returns infinity "
                "or NaN. The filter starts again from x0. Check the model and its time step.",
                stacklevel=2,
            )
        if collapses:
            warnings.warn(
                f"The particle set collapsed in {collapses} rows: no particle came near the "
                "readings. A large fault does that. If healthy, raise n_particles, Q, R or P0.",
                stacklevel=2,
            )
        lost = np.where(np.isnan(rows[:, self.outputs]).all(axis=1), self.size, 0)
        found = Residuals(values, self._peaks(ratios), lost=lost, shares=shares)
        return found, ParticleState(t, ready, strain, held, clouds, scores, recent)

    def _start(self, row: Floats) -> ParticleState:
        u, count, length = np.nan_to_num(row[self.inputs]), len(self._hypotheses), self.length
        clouds = np.tile(self._first_cloud(u, row[self.outputs]), (count, length + 1, 1, 1))
        scores, recent = np.zeros((count, length)), np.zeros((length, self.size))
        return ParticleState(0, length, 0.0, u, clouds, scores, recent)

    def _first_cloud(self, u: Floats, y: Floats) -> Floats:
        rng, root = np.random.default_rng([self.seed, 0, 1]), self.spread_root
        draws = rng.standard_normal((self.n_particles, root.shape[1]))
        return self.model.guess(u[None], np.nan_to_num(y[None])) + draws @ root.T

    def _apply(self, function: Function, clouds: Floats, u: Floats) -> Floats:
        """`function` of every particle: in one call, unless the hypotheses differ in it."""
        differ = set(function.keywords) & set(self.faults)
        hypotheses = self._hypotheses if differ else [self.model.parameters]
        groups = clouds.reshape(len(hypotheses), -1, clouds.shape[-1])
        drive = np.tile(u, (groups.shape[1], 1))
        results = [function(x, drive, given) for x, given in zip(groups, hypotheses, strict=True)]
        return np.concatenate(results).reshape(*clouds.shape[:-1], -1)

    def _weigh(self, errors: Floats, seen: Ints) -> tuple[Floats, Floats]:
        """Each filter's log-likelihood of the outputs `seen`, and its particles' weights."""
        if self.noises:
            logs = np.zeros(errors.shape[:-1])
            for j in seen:
                density, variance = self.noises[j].logpdf(errors[..., j]), self.model.R[j, j]
                # Beyond the bounds of a noise, a near miss must still beat a far one.
                beyond = np.isneginf(density)
                density[beyond] = -20 - np.log(variance) / 2 - errors[beyond, j] ** 2 / variance
                logs += density
        else:
            whitener = np.linalg.inv(np.linalg.cholesky(self.model.R[np.ix_(seen, seen)]))
            white = errors[..., seen].reshape(errors[..., 0].size, len(seen)) @ whitener.T
            logs = -0.5 * np.einsum("ij,ij->i", white, white).reshape(errors.shape[:-1])
        logs = np.fmax(logs, _IMPOSSIBLE)
        top = logs.max(axis=-1, keepdims=True)
        weights = np.exp(np.maximum(logs - top, -100))
        total = weights.sum(axis=-1, keepdims=True)
        return (top + np.log(total))[..., 0], weights / total

    def _innovation(self, y: Floats, predicted: Floats) -> Floats:
        predicted = predicted[np.isfinite(predicted).all(axis=1)]
        if not len(predicted):
            return np.full(self.size, np.nan)
        spread = np.sqrt(predicted.var(axis=0) + np.diag(self.model.R))
        return np.nan_to_num((y - predicted.mean(axis=0) - self._noise_means) / spread)

    @cached_property
    def _noise_means(self) -> Floats:
        return np.nan_to_num([noise.mean() for noise in self.noises] or np.zeros(self.size))

    def _rescue(
        self, cloud: Floats, u: Floats, y: Floats, rng: np.random.Generator
    ) -> Floats | None:
        """Scatter the particles until they reach the readings, then pull them there, linearly."""
        cloud = np.resize(cloud[np.isfinite(cloud).all(axis=1)], cloud.shape)
        root, seen = np.c_[self.spread_root, self.model.process_root], ~np.isnan(y)
        scatter = rng.standard_normal((len(cloud), root.shape[1])) @ root.T
        scatter += rng.permutation(cloud - cloud.mean(axis=0))
        drive, R = np.broadcast_to(u, (len(cloud), len(u))), self.model.R[np.ix_(seen, seen)]
        for factor in 3.0 ** np.arange(-3, 15):
            x = cloud + factor * scatter
            errors = (y - self.model.h(x, drive, self.model.parameters))[:, seen]
            if np.all(errors.mean(axis=0) ** 2 < 4 * (errors.var(axis=0) + np.diag(R))):
                centred = errors - errors.mean(axis=0)
                # The small ridge keeps outputs that move as one from making this singular.
                spread = (centred.T @ centred + len(x) * R) * (1 + 1e-12 * np.eye(len(R)))
                gain = np.linalg.solve(spread, centred.T @ (x - x.mean(axis=0)))
                return (
                    x
                    - (errors + rng.standard_normal(errors.shape) @ np.linalg.cholesky(R).T) @ gain
                )
        return None

    def _peaks(self, likelihoods: Floats) -> Floats:
        """Each fault's log ratio and size. A last row, for an unknown fault, never wins.

        Between two sizes the ratio follows the flatter of the parabolas through a third on either
        side, so that a size at which the model breaks down cannot raise a false peak.
        """
        curves = likelihoods[:, 1:] - likelihoods[:, :1]
        curves = np.insert(curves.reshape(len(curves), len(self.faults), -1), _CENTRE, 0, axis=2)
        low, high, width = GRID[:-1], GRID[1:], np.diff(GRID)
        slope = np.diff(curves) / width
        bend = np.diff(slope) / (GRID[2:] - GRID[:-2])
        bend = np.concatenate([bend[..., :1], bend, bend[..., -1:]], axis=2)
        bend = np.maximum(bend[..., :-1], bend[..., 1:]).clip(max=-1e-12)
        size = ((low + high) / 2 - slope / (2 * bend)).clip(low, high)
        ratio = (curves[..., :-1] * (high - size) + curves[..., 1:] * (size - low)) / width
        ratio += bend * (size - low) * (size - high)
        size = np.take_along_axis(size, ratio.argmax(axis=2, keepdims=True), axis=2)[..., 0]
        peaks = np.stack([ratio.max(axis=2), size * self.units], axis=2)
        return np.concatenate([peaks, np.full((len(peaks), 1, 2), -1.0)], axis=1)


def _resample(clouds: Floats, weights: Floats, offset: float) -> Floats:
    """Systematic resampling of every filter at once."""
    count = weights.shape[-1]
    taken = np.ceil(weights.cumsum(axis=-1) * count - offset).clip(0, count).astype(np.intp)
    taken[..., -1] = count
    copies = np.diff(taken, axis=-1, prepend=0).ravel()
    return np.repeat(clouds.reshape(len(copies), -1), copies, axis=0).reshape(clouds.shape)
