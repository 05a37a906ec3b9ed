"""Ridge regression of the outputs on functions of the inputs, judged on held-out blocks."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._linalg import invert_lower
from .._typing import Floats, Ints
from ..residuals import Features, InputBasis
from ._cleaned_log import Sample

N_FOLDS = 5  # each lacks a fifth of the operating points, so errors come out on the safe side
_RIDGES = (1e-6, 1e-4, 1e-2, 1.0, 1e2)
KEEPS = np.r_[0, 0.5 ** (1 / np.array([3, 9, 27]))]  # a delay of a row, and three half-lives
_BUMPS, _ROWS_PER_BUMP = 30, 100
_WIDTH = 2.0  # per root of the inputs. Wide bumps act as a polynomial, yet stay bounded
CHOOSING_ROWS = 4000  # that suffice to compare two bases
# A richer basis must shrink some output's held-out error by this much, in all folds but one.
_WORTHWHILE = 0.05
# Errors that hold their level over this many parts of the log are few, and shrink by luck: by
# `_LUCK` times the square of their share of the output's variance, which is 1 for a random walk.
_PARTS, _LUCK = 20, 0.7


@dataclass(frozen=True)
class Ridge:
    """The sums behind a regression, for each fold of the rows."""

    grams: Floats
    crosses: Floats
    ridge: float

    @classmethod
    def fit(
        cls, features: Floats, outputs: Floats, weights: Floats | None = None
    ) -> tuple["Ridge", Floats]:
        """Choose the ridge that predicts held-out rows best, and return their errors too."""
        roots = 1 if weights is None else np.sqrt(weights)[:, None]
        x, y, folds = features * roots, outputs * roots, fold_slices(len(features))
        grams = np.array([x[fold].T @ x[fold] for fold in folds])
        crosses = np.array([x[fold].T @ y[fold] for fold in folds])
        fits = [cls(grams, crosses, ridge) for ridge in _RIDGES[: len(grams[0])]]
        errors = [
            outputs - np.vstack([features[at] @ fit.coefficients(k) for k, at in enumerate(folds)])
            for fit in fits
        ]
        best = int(np.argmin([_losses(each).sum() for each in errors]))
        return fits[best], errors[best]

    def coefficients(self, without: int | None = None) -> Floats:
        """The solution from all folds, or from all but one."""
        return np.linalg.solve(self._gram(without), _total(self.crosses, without))

    def leverage(self, without: int | None = None) -> Floats:
        """The matrix L for which ‖features · L‖² is a row's leverage."""
        return invert_lower(np.linalg.cholesky(self._gram(without))).T

    def _gram(self, without: int | None) -> Floats:
        gram = _total(self.grams, without)
        penalty = self.ridge + 1e-12 * np.diag(gram)
        penalty[0] = 1e-9  # the constant is free
        return gram + np.diag(penalty)


def fold_slices(n_rows: int) -> list[slice]:
    return [slice(*pair) for pair in pairwise(np.arange(N_FOLDS + 1) * n_rows // N_FOLDS)]


def _total(parts: Floats, without: int | None) -> Floats:
    return (parts if without is None else np.delete(parts, without, axis=0)).sum(axis=0)


def _losses(errors: Floats) -> Floats:
    """The logarithm of each standardised output's mean error, down to where that still matters."""
    return np.log(np.abs(errors).mean(axis=0) + 1e-4)


def linear_basis(sample: Sample, inputs: Ints) -> InputBasis:
    """The inputs as they are, with no memory."""
    u = sample.values[np.ix_(sample.usable, inputs)]
    means, scales = u.mean(axis=0), u.std(axis=0)
    low, high = (u.min(axis=0) - means) / scales, (u.max(axis=0) - means) / scales
    return InputBasis(
        inputs, means, scales, low, high, inputs[:0], np.empty((0, 0)), 1.0, KEEPS[:0]
    )


def features_of(basis: InputBasis, sample: Sample) -> Features:
    """The features of the usable rows."""
    parts = [basis(sample.values[run], None)[0] for run in sample.runs()]
    joined = (
        parts[0] if len(parts) == 1 else Features(*map(np.concatenate, zip(*parts, strict=True)))
    )
    return joined if sample.usable.all() else joined.at(sample.usable)


def choose_basis(
    linear: InputBasis, sample: Sample, outputs: Floats, modes: Ints, in_order: bool
) -> tuple[InputBasis, Floats]:
    """Add memory and curvature as far as they help, beside a plane for each of the `modes`.

    Also returns the coefficients of the basis that the modes share, beside an offset for each.
    """
    step = -(-len(outputs) // CHOOSING_ROWS)
    rows = np.flatnonzero(sample.usable)[::step]
    y, offsets = outputs[::step], np.eye(modes.max() + 1)[modes[::step], 1:]
    u = (sample.values[np.ix_(rows, linear.columns)] - linear.means) / linear.scales

    planes = np.hstack([offsets, *(offsets * column[:, None] for column in u.T)])

    def fit(basis: InputBasis, own: Floats = planes) -> _Fit:
        if len(basis.keeps):
            values = features_of(basis, sample).values[::step]
        else:
            values = basis(sample.values[rows], None)[0].values
        ridge, errors = Ridge.fit(np.hstack([values, own]), y)
        losses = np.array([_losses(errors[fold]) for fold in fold_slices(len(y))])
        means = [part.mean(axis=0) for part in np.array_split(errors, min(_PARTS, len(y)))]
        slow = np.var(means, axis=0).clip(max=1)
        return _Fit(basis, ridge.coefficients()[: basis.size], losses, _LUCK * slow**2)

    def with_memory(static: _Fit) -> _Fit:
        lagging = fit(replace(static.basis, keeps=KEEPS)) if in_order else static
        return lagging if lagging.beats(static) else static

    plain, curved = fit(linear), fit(with_bumps(linear, u, np.arange(u.shape[1])))
    # Leave out the inputs whose bumps do not help: the others then get more of them.
    while len(kept := curved.basis.curved) > 1 and curved.losses.sum() < plain.losses.sum():
        fewer = [fit(with_bumps(linear, u, np.delete(kept, k))) for k in range(len(kept))]
        if curved.beats(simpler := min(fewer, key=lambda each: each.losses.sum())):
            break
        curved = simpler
    plain, curved = with_memory(plain), with_memory(curved)
    best = curved if curved.beats(plain) else plain
    return best.basis, (fit(best.basis, offsets) if modes.any() else best).coefficients


class _Fit(NamedTuple):
    """A basis, with its held-out losses for each fold and output, and what luck can gain."""

    basis: InputBasis
    coefficients: Floats
    losses: Floats
    luck: Floats

    def beats(self, simpler: "_Fit") -> bool:
        gains = simpler.losses - self.losses
        return bool(gains.sum() > 0 and np.max(np.sort(gains, axis=0)[1] - self.luck) > _WORTHWHILE)


def with_bumps(linear: InputBasis, u: Floats, curved: Ints) -> InputBasis:
    """Put each next bump on the row farthest from the others, so that rare settings get one too."""
    points = u[:, curved]
    centres = [points[np.square(points).sum(axis=1).argmin()]]
    distances = np.square(points - centres[0]).sum(axis=1)
    while len(centres) < min(_BUMPS, len(u) // _ROWS_PER_BUMP) and distances.max() > 1e-12:
        centres.append(points[distances.round(9).argmax()])
        distances = np.minimum(distances, np.square(points - centres[-1]).sum(axis=1))
    return replace(
        linear, curved=curved, centres=np.array(centres), width=_WIDTH * len(curved) ** 0.5
    )
