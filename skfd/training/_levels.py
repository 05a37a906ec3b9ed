"""Learning what to expect of a row in each mode, with held-out rows to calibrate on."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._linalg import invert_lower
from .._typing import Floats
from ..residuals import (
    BASELINE_BLOCKS,
    Allowance,
    Baseline,
    Deviations,
    Generator,
    InputBasis,
    LevelSymptoms,
    LinearGenerator,
    Mode,
    OperatingPoints,
    baselines,
)
from ..windows import FEW_ROWS
from ._regression import N_FOLDS, Ridge, features_of, fold_slices
from ._student import StudentLaw, weighted_scatter
from ._survey import Survey

_DOUBTS = (1, 3, 10, 30, 100, 300, 1000)  # rows that may count as one, since errors last
_LASTING = 10  # rows over which an error counts as lasting
_SEEN = 0.25  # a fold gets at least this share of each output's variance
_OFF_RANGE = 1.5  # an output's standard deviations of error for each of the inputs' out of range
_OFF_CURVE = 0.5  # the same, of its curve's deviation from a plane
_DRAWS, _DRAWN_ROWS = 300, 60  # offsets tried, and the rows of each, over which a mean settles
_DRAWN_WIDER = 2  # the rarest of them then reach the five deviations that the level tests allow
_SHIFT_MARGIN = 0.6  # of a level's margin for drift, since healthy levels also move in steps


@dataclass(frozen=True)
class Levels:
    """The fitted operating points, with each run's held-out deviations from them.

    `drifts` is, for each level test, the share of its variance that allows for drift.
    """

    operating: OperatingPoints
    held_out: list[Deviations]
    drifts: Floats
    allowance: Allowance
    symptoms: LevelSymptoms
    baseline: Baseline | None
    survey: Survey

    @classmethod
    def of(cls, survey: Survey, allowance: Allowance) -> "Levels":
        """Fit each mode, and judge its rows by fits that lack their fifth of it.

        The folds are cut within each mode, since one that lacked a whole mode would set the
        threshold far too high.
        """
        sample, outputs = survey.sample, survey.outputs
        features, cells = (
            features_of(survey.basis, sample),
            np.ix_(np.flatnonzero(sample.usable), outputs),
        )
        means = sample.values[cells].mean(axis=0)
        as_logged = (sample.logged[cells] - means) / survey.scales
        modes, settings, parts, drifts = [], [], [], np.zeros(1 + 2 * len(outputs))
        for rows, drift in zip(survey.members, survey.drifts, strict=True):
            own = features.at(rows) if survey.modes.any() else features
            mode, folds = _fit_mode(survey, own.values, survey.values[rows], drift.covariance)
            modes.append(mode)
            settings.append(own.values[:, 1 + survey.tellers].mean(axis=0))
            drifts += mode.share * _drift_shares(mode, drift.covariance)
            for fold, at in zip(folds, fold_slices(len(rows)), strict=True):
                parts.append(fold(own.at(at), as_logged[rows[at]]))
        held_out = Deviations.join(parts, np.argsort(np.concatenate(survey.members)))
        firsts = np.flatnonzero(np.diff(sample.starts.cumsum()[sample.usable], prepend=0))
        runs = [held_out.at(slice(*pair)) for pair in pairwise([*firsts, len(survey.modes)])]
        operating = OperatingPoints(
            survey.basis,
            outputs,
            means,
            survey.scales,
            tuple(modes),
            survey.tellers,
            np.array(settings),
        )
        walking = np.square(np.hstack([drift.walks for drift in survey.drifts])).sum(axis=1)
        symptoms = LevelSymptoms.of(held_out.settled, walking > survey.errors.var(axis=0) / 2)
        baseline = _fit_baseline(survey, runs) if allowance.drifts.size or walking.any() else None
        if baseline:
            runs = [baseline(run, None)[0] for run in runs]
            drifts = np.r_[drifts, _sensor_shares(baseline, _shift_margin(survey))]
        return cls(operating, runs, drifts, allowance, symptoms, baseline, survey)

    def drifted(self, generator: Generator | None) -> Iterator[Floats]:
        """Stretches of healthy symptoms, each under an offset that the drift may yet bring.

        They are those of the levels, or else the residuals of a `generator`.
        """
        rng = np.random.default_rng(0)  # fixed, since the same data must give the same fit
        survey, errors = self.survey, np.vstack([run.settled for run in self.held_out])
        if generator:
            assert isinstance(generator, LinearGenerator)
            effects = generator.column_effects()[1][survey.outputs] * survey.scales[:, None]
        for first in np.linspace(0, len(errors), _DRAWS, endpoint=False, dtype=int):
            offset = _DRAWN_WIDER * survey.drifts[survey.modes[first]].draw(rng)
            if generator:
                yield rng.standard_normal((_DRAWN_ROWS, generator.size)) + offset @ effects
            else:
                rows = errors.take(first + np.arange(_DRAWN_ROWS), axis=0, mode="wrap")
                yield self.symptoms(rows + offset)


def _fit_baseline(survey: Survey, runs: list[Deviations]) -> Baseline | None:
    """A baseline as long as the log can vouch for.

    With inputs or modes there is none, since the errors then also shift with the operating point.
    """
    lengths = np.array([len(run.energy) for run in runs])
    span = min(np.median(np.repeat(lengths, lengths)), lengths.sum() / N_FOLDS)
    if survey.basis.size > 1 or survey.modes.any() or not survey.in_order or span < FEW_ROWS:
        return None
    block = int(span / BASELINE_BLOCKS)

    def moves(run: Deviations) -> Floats:
        medians, blocks, _ = baselines(run, block)
        return np.where(run.missing, np.nan, run.settled - medians[blocks])

    moved = np.vstack(list(map(moves, runs)))
    noise = StudentLaw.of(np.nan_to_num(moved[~np.isnan(moved).all(axis=1)]), survey.floor).scatter
    return Baseline(block, noise + _shift_margin(survey))


def _shift_margin(survey: Survey) -> Floats:
    offsets = _SHIFT_MARGIN * survey.drifts[0].offsets
    return offsets @ offsets.T


def _fit_mode(survey: Survey, x: Floats, y: Floats, drift: Floats) -> tuple[Mode, list[Mode]]:
    """The mode of the features x and outputs y from all its rows, and from all but each fold."""
    folds, floor = fold_slices(len(y)), survey.floor
    weights = StudentLaw.of(Ridge.fit(x, y)[1], floor, steps=2).weights
    ridge, errors = Ridge.fit(x, y, (weights / np.median(weights)).clip(max=1))
    roots = [ridge.leverage(k) for k in range(N_FOLDS)]
    leverage = np.concatenate(
        [np.square(x[at] @ root).sum(axis=1) for at, root in zip(folds, roots, strict=True)]
    )
    factor = _doubt_factor(errors, leverage, floor) if x.shape[1] > 1 else 0
    errors /= np.sqrt(1 + factor * leverage)[:, None]
    weights = StudentLaw.of(errors, floor).weights
    whole = weighted_scatter(errors, weights) + np.diag(floor)
    settling = _settling(survey.basis, x, ridge.coefficients(), whole + drift)
    bend = _bend(survey.basis, x, ridge.coefficients())

    def mode(without: int | None) -> Mode:
        kept = weights.copy()
        kept[slice(0) if without is None else folds[without]] = 0
        scatter = weighted_scatter(errors, kept)
        scatter += np.diag(np.maximum(_SEEN * np.diag(whole) - np.diag(scatter), floor))
        return Mode(
            share=len(y) / len(survey.modes),
            coefficients=ridge.coefficients(without),
            leverage=np.sqrt(factor) * (ridge.leverage() if without is None else roots[without]),
            settling=settling,
            covariance=scatter + drift,
            variances=_OFF_RANGE**2 * np.diag(scatter) + _OFF_CURVE**2 * bend,
        )

    return mode(None), [mode(k) for k in range(N_FOLDS)]


def _bend(basis: InputBasis, x: Floats, coefficients: Floats) -> Floats:
    """The variance of each output's curve about a plane. Out of range, a fit goes straight on."""
    linear, static = 1 + len(basis.columns), 1 + basis.n_static
    curve = x[:, linear:static] @ coefficients[linear:static]
    return (curve - x[:, :linear] @ np.linalg.lstsq(x[:, :linear], curve, None)[0]).var(axis=0)


def _settling(basis: InputBasis, x: Floats, coefficients: Floats, covariance: Floats) -> Floats:
    """The mean products of the filters' whitened effects, which a run's start leaves unknown."""
    if not len(basis.keeps):
        return np.empty((0, 0))
    white = coefficients @ invert_lower(np.linalg.cholesky(covariance)).T
    firsts = 1 + basis.n_static * np.arange(1, len(basis.keeps) + 2)
    effects = np.array([(x[:, a:b] @ white[a:b]).ravel() for a, b in pairwise(firsts)])
    return effects @ effects.T / effects.shape[1]


def _doubt_factor(errors: Floats, leverage: Floats, floor: Floats) -> float:
    """The factor a for which a variance of 1 + a · leverage best explains the lasting errors."""
    span = _LASTING if len(errors) >= 5 * _LASTING * errors.shape[1] else 1
    firsts = np.arange(0, len(errors), span)
    errors, leverage = (np.add.reduceat(each, firsts) / span for each in (errors, leverage))

    def likelihood(factor: float) -> float:
        doubt = 1 + factor * leverage
        scaled = errors / np.sqrt(doubt)[:, None]
        densities = StudentLaw.of(scaled, floor / span).log_density(scaled)
        return float(np.sum(densities - errors.shape[1] * np.log(doubt) / 2))

    return max(_DOUBTS, key=likelihood)


def _drift_shares(mode: Mode, drift: Floats) -> Floats:
    """What the allowance for `drift` adds to the mean energy, and to each sensor's two tests."""
    energy = np.sum(mode.whitener.T @ mode.whitener * drift).clip(0, len(drift))
    return np.r_[energy, _sensor_shares(mode, drift)]


def _sensor_shares(law: Mode | Baseline, drift: Floats) -> Floats:
    """The share of `drift` in the variance of each sensor's `own` test, and then of its `alone`."""
    precision = law.whitener.T @ law.whitener
    own = np.sum(precision @ drift * precision, axis=1) / np.diag(precision)
    return np.r_[own.clip(0, 1), np.diag(drift) / np.diag(law.covariance)]
