"""Keeping healthy drift, and inputs outside their training range, out of a window's residuals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._typing import Floats, Ints
from ..windows import shorten
from ._base import Residuals
from ._innovations import LinearGenerator

_IGNORED = 1e12  # a standard deviation, in residuals, that stands for any amount


@dataclass(frozen=True)
class Allowance:
    """Offsets that the columns of a healthy plant may show, though the fit has not seen them.

    Each column of `drifts` is an offset to all the log's columns that may come with any factor of
    about 1, and each of `slopes` is such a change per row. Outside the inputs' range, each column
    may also be off by its entry of `spreads` for every standard deviation of distance. The
    `ignored` columns may do anything.
    """

    drifts: Floats
    slopes: Floats
    spreads: Floats
    ignored: Ints


@dataclass(frozen=True)
class Discount:
    """An allowance as it bears on one generator: it whitens its residuals for those offsets too."""

    allowance: Allowance
    generator: LinearGenerator

    def __call__(self, residuals: Residuals) -> Residuals:
        values, effects = residuals.values, residuals.effects
        if len(self._drift[0]):
            values = _shrink(values, *self._drift)
            if residuals.missing is not None and effects is not None:
                effects = _shrink(effects.T, *self._drift).T
                shorten(values, effects, residuals.missing)
        if residuals.beyond is not None and residuals.beyond.any():
            beyond, (variances, axes) = residuals.beyond[:, None], self._extrapolation
            values = _shrink(values, beyond * variances, axes) / np.sqrt(1 + beyond)
        return replace(residuals, values=values, effects=effects)

    @cached_property
    def latest(self) -> Floats:
        """How a unit in each column of the window's last row moves the discounted residuals."""
        latest = _shrink(self.generator.latest.T, *self._drift).T
        latest[:, self.allowance.ignored] = 0
        return latest

    def column_effects(self) -> tuple[Floats, Floats]:
        """As `WindowResiduals.column_effects`, on the discounted residuals."""
        courses, offsets = self.generator.column_effects()
        courses = _shrink(courses.transpose(0, 2, 1), *self._drift).transpose(0, 2, 1)
        offsets = _shrink(offsets, *self._drift)
        courses[self.allowance.ignored], offsets[self.allowance.ignored] = 0, 0
        return courses, offsets

    @cached_property
    def _drift(self) -> tuple[Floats, Floats]:
        courses, offsets = self.generator.column_effects()
        anything = [_IGNORED * linalg.orth(courses[j], 1e-12) for j in self.allowance.ignored]
        ramps = courses @ (np.arange(courses.shape[2]) - (courses.shape[2] - 1) / 2)
        moves = [offsets.T @ self.allowance.drifts, ramps.T @ self.allowance.slopes]
        return _principal(np.hstack([*moves, *anything]))

    @cached_property
    def _extrapolation(self) -> tuple[Floats, Floats]:
        offsets = self.generator.column_effects()[1] * self.allowance.spreads[:, None]
        return _principal(_shrink(offsets, *self._drift).T)


def _principal(root: Floats) -> tuple[Floats, Floats]:
    """The variances and the axes, as columns, of the covariance root rootᵀ."""
    axes, spreads, _ = np.linalg.svd(root, full_matrices=False)
    return spreads**2, axes


def _shrink(values: Floats, variances: Floats, axes: Floats) -> Floats:
    """Whiten rows whose covariance is the identity plus `variances` along `axes`."""
    return values - (values @ axes * (1 - 1 / np.sqrt(1 + variances))) @ axes.T
