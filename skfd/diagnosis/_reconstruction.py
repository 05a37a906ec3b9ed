"""The error in a sensor's latest reading, from residuals that are linear in the readings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Floats
from ..residuals import Residuals
from ..windows import remaining_grams

# How wrong a sensor may be, in its own noise: row by row, and by an offset over the whole window.
WILD, _OFFSET = 1e2, 1e4
_VAGUE = 8  # an estimate this many times noisier than the best is of no use
_BLIND = 0.8  # a sensor's level is unknown if less than this share of an offset shows


@dataclass(frozen=True)
class Reconstruction:
    """`moves` has a column for what a unit in each row of the window does to the residuals, and a
    last one for a lasting offset.

    All the sensor's readings in the window are taken as suspect. If that leaves too little to go
    by, as for an input that has not acted yet, they are taken to share one offset.
    """

    moves: Floats

    @cached_property
    def correction(self) -> Floats:
        """The map from complete residuals to the error; NaN if they do not tell the level."""
        return self.moves @ self._weights((self.moves.T @ self.moves)[None])[0]

    def errors(self, residuals: Residuals) -> tuple[Floats, Floats]:
        """Each row's error and its standard deviation, from what no missing value could explain.

        Both are NaN where that is too little.
        """
        assert residuals.missing is not None
        assert residuals.effects is not None
        errors, bands = np.empty((2, len(residuals.values)))
        along = residuals.values @ self.moves
        for rows, grams in remaining_grams(self.moves, residuals.effects, residuals.missing):
            weights = self._weights(grams)
            errors[rows] = (along[rows] * weights).sum(axis=1)
            bands[rows] = np.sqrt(_variances(weights, grams))
        vague = bands > _VAGUE * np.linalg.norm(self.correction)
        errors[vague] = bands[vague] = np.nan
        return errors, bands

    def _weights(self, grams: Floats) -> Floats:
        """For each Gram matrix of the `moves`, how to weigh the residuals' products with them."""
        noise = 1 / max(np.linalg.norm(self.moves[:, :-1], axis=0).max(), 1e-50)
        length, strength = self.moves.shape[1] - 1, grams[:, -1, -1].clip(min=1e-200)
        priors = np.r_[np.full(length, WILD), _OFFSET] * noise
        latest = (priors * (np.arange(length + 1) >= length - 1))[:, None]
        precisions = np.eye(length + 1) + priors[:, None] * grams * priors
        weights = priors * np.linalg.solve(precisions, latest[None])[..., 0]
        vague = _variances(weights, grams) * strength > _VAGUE**2
        weights[vague] = np.eye(length + 1)[-1] / strength[vague, None]
        visible = strength * noise**2 > 1 / WILD**2
        weights[~(visible & ((weights * grams[:, -1]).sum(axis=1) > _BLIND))] = np.nan
        return weights


def _variances(weights: Floats, grams: Floats) -> Floats:
    return np.einsum("ni,nij,nj->n", weights, grams, weights).clip(min=0)
