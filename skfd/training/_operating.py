"""Learning what to expect of a row at each operating point, with held-out rows to calibrate on."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from .._linalg import invert_lower
from .._typing import Bools, Floats, Ints
from ..residuals import Allowance, Deviations, Features, InputBasis, Mode, OperatingPoints, nearest
from ..windows import FEW_ROWS, N_BLOCKS
from ._cleaned_log import Sample
from ._data import Training
from ._drift import Drift, straight_columns
from ._modes import MAX_MODES, find_modes
from ._regression import N_FOLDS, Ridge, choose_basis, features_of, fold_slices, linear_basis
from ._student import StudentLaw, weighted_scatter

_ROWS, _STRETCHES = 42_000, 60  # of a long log; no mode that lasts a sixtieth of it is missed
_FIRST_LOOK = 12_000  # rows that suffice to see that a plant is linear
_ROWS_PER_BLOCK, _ROWS_PER_OUTPUT = 60, 30  # with fewer, any slow plant seems to drift
_OFF_RANGE = 2  # outside the inputs' range, an output's error grows this many times as fast as they
_LEAST_VARIANCE = 1e-8  # of a column's own, which keeps exact relations from dominating
_DOUBTS = (1, 3, 10, 30, 100, 300, 1000)  # rows that may count as one, since errors last
_LASTING = 10  # rows over which an error counts as lasting
_SEEN = 0.25  # a fold gets at least this share of each output's variance
_LINEAR_SIGMAS = 5  # a window's tests see offsets discounted by this many allowed deviations
# A set point holds still in this share of the rows, and then jumps by this many of its deviations.
_HOLDING, _JUMP = 0.95, 0.2


@dataclass(frozen=True)
class Levels:
    """The fitted operating points, with each run's held-out deviations from them.

    `drifts` is, for each level test, the share of its variance that allows for drift.
    """

    operating: OperatingPoints
    held_out: list[Deviations]
    drifts: Floats
    allowance: Allowance


@dataclass(frozen=True)
class Survey:
    """What a plant's healthy rows show beyond one linear model.

    `values` are the usable rows' standardised `outputs`, `errors` what the basis leaves of them,
    and `floor` the least variance of each. `modes` numbers each row's mode.
    """

    sample: Sample
    outputs: Ints
    values: Floats
    errors: Floats
    floor: Floats
    basis: InputBasis
    modes: Ints
    tellers: Ints
    straight: Ints

    @classmethod
    def of(cls, training: Training, outputs: Ints, tellers: Ints, brief: bool = False) -> "Survey":
        """Look at the healthy rows. The columns `tellers` tell the mode, if there are any."""
        sample = training.sample(_FIRST_LOOK if brief else _ROWS, _STRETCHES)
        rows = sample.values[sample.usable]
        straight = straight_columns(
            sample.values, sample.starts | ~sample.usable | ~np.roll(sample.usable, 1)
        )
        live = np.flatnonzero((np.ptp(rows, axis=0) > 0) & ~straight)
        outputs = np.setdiff1d(np.intersect1d(outputs, live), tellers)
        inputs = np.setdiff1d(live, outputs)
        if not len(inputs) and len(guessed := _set_points(rows, outputs)):
            survey = cls._of(sample, guessed, np.setdiff1d(outputs, guessed), tellers, straight)
            if len(survey.basis.curved):
                return survey
        return cls._of(sample, inputs, outputs, tellers, straight)

    @classmethod
    def _of(
        cls, sample: Sample, inputs: Ints, outputs: Ints, tellers: Ints, straight: Bools
    ) -> "Survey":
        y = sample.values[np.ix_(sample.usable, outputs)]
        floor = _rounding(sample.logged[:, outputs]) / y.var(axis=0) + _LEAST_VARIANCE
        y = (y - y.mean(axis=0)) / y.std(axis=0)
        basis = linear = linear_basis(sample, inputs)
        runs, tellers = (
            sample.starts.cumsum()[sample.usable],
            np.flatnonzero(np.isin(inputs, tellers)),
        )
        errors, modes = y, np.zeros(len(y), dtype=np.intp)
        if len(tellers):
            modes = _told_modes(features_of(linear, sample).values[:, 1 + tellers], runs)
        for _ in range(2 if len(outputs) else 0):  # modes can hide curvature, and curvature modes
            if len(inputs):
                basis, coefficients = choose_basis(linear, sample, y, modes)
                errors = y - features_of(basis, sample).values @ coefficients
            modes = modes if len(tellers) else find_modes(errors, runs, floor)
            if len(tellers) or not len(inputs) or not modes.any():
                break
        return cls(
            sample, outputs, y, errors, floor, basis, modes, tellers, np.flatnonzero(straight)
        )

    def in_full(self, training: Training, outputs: Ints, tellers: Ints) -> "Survey":
        """This survey or, if it was a brief one of a long log, one of more rows."""
        return (
            self if training.n_windows(1) <= _FIRST_LOOK else Survey.of(training, outputs, tellers)
        )

    @cached_property
    def drifts(self) -> list[Drift]:
        """The drift within each mode."""
        return [Drift.of(self.errors[rows], self.floor) for rows in self._rows]

    @property
    def is_nonlinear(self) -> bool:
        """Whether there are modes or curvature, or columns that must be ignored."""
        special = len(self.basis.curved) + len(self.tellers) + len(self.straight)
        return bool(special or self.modes.any())

    @property
    def is_long(self) -> bool:
        """Whether there are rows enough to tell drift from slow noise, and tails from chance."""
        return len(self.modes) >= max(
            _ROWS_PER_BLOCK * N_BLOCKS, _ROWS_PER_OUTPUT * len(self.outputs)
        )

    def drifts_beside(self, free: Floats | None) -> bool:
        """Whether levels drift in other directions than the rows of `free`."""
        offsets = self.drifts[0].notable
        if free is not None and free.size and offsets.size:
            span = linalg.orth((free[:, self.outputs] / self._scales).T)
            left = offsets - span @ (span.T @ offsets)
            offsets = offsets[:, np.square(left).sum(axis=0) > np.square(offsets).sum(axis=0) / 2]
        return bool(offsets.size)

    def allowance(self, drifting: bool) -> Allowance:
        """What the tests of a window must allow for."""
        m = self.sample.values.shape[1]
        spreads, into = np.zeros(m), np.eye(m)[:, self.outputs] * self._scales
        spreads[self.outputs] = self.errors.std(axis=0) * self._scales
        parts = [
            drift.notable * np.sqrt(len(rows) / len(self.modes))
            for drift, rows in zip(self.drifts, self._rows, strict=True)
        ]
        offsets = np.hstack(parts) if drifting else parts[0][:, :0]
        return Allowance(_LINEAR_SIGMAS * into @ offsets, _LINEAR_SIGMAS * spreads, self.straight)

    def levels(self, allowance: Allowance) -> Levels | None:
        """Fit each mode, and judge its rows by fits that lack their fifth of it."""
        if not len(self.outputs):
            return None
        features = features_of(self.basis, self.sample)
        as_logged = self.sample.logged[np.ix_(self.sample.usable, self.outputs)]
        means = self.sample.values[np.ix_(self.sample.usable, self.outputs)].mean(axis=0)
        as_logged = (as_logged - means) / self._scales
        modes, parts, drifts = [], [], np.zeros(1 + 2 * len(self.outputs))
        for rows, drift in zip(self._rows, self.drifts, strict=True):
            own = features.at(rows) if self.modes.any() else features
            mode, folds = self._fit_mode(own, self.values[rows], drift.covariance)
            modes.append(mode)
            drifts += mode.share * _drift_shares(mode, drift.covariance)
            for fold, at in zip(folds, fold_slices(len(rows)), strict=True):
                parts.append(fold(own.at(at), as_logged[rows[at]]))
        held_out = Deviations.join(parts, np.argsort(np.concatenate(self._rows)))
        edges = np.flatnonzero(np.diff(self.sample.starts.cumsum()[self.sample.usable])) + 1
        runs = [held_out.at(slice(*pair)) for pair in pairwise([0, *edges, len(self.modes)])]
        settings = np.array(
            [features.values[np.ix_(rows, 1 + self.tellers)].mean(axis=0) for rows in self._rows]
        )
        operating = OperatingPoints(
            self.basis, self.outputs, means, self._scales, tuple(modes), self.tellers, settings
        )
        return Levels(operating, runs, drifts, allowance)

    def _fit_mode(self, features: Features, y: Floats, drift: Floats) -> tuple[Mode, list[Mode]]:
        """The mode from all its rows, and from all but each fold."""
        x, folds = features.values, fold_slices(len(y))
        weights = StudentLaw.of(Ridge.fit(x, y)[1], self.floor, steps=2).weights
        ridge, errors = Ridge.fit(x, y, (weights / np.median(weights)).clip(max=1))
        leverages = [ridge.leverage(k) for k in range(N_FOLDS)]
        leverage = np.concatenate(
            [np.square(x[at] @ root).sum(axis=1) for at, root in zip(folds, leverages, strict=True)]
        )
        factor = _doubt_factor(errors, leverage, self.floor) if x.shape[1] > 1 else 0
        errors /= np.sqrt(1 + factor * leverage)[:, None]
        weights = StudentLaw.of(errors, self.floor).weights
        whole = weighted_scatter(errors, weights) + np.diag(self.floor)
        settling = self._settling(x, ridge.coefficients(), whole + drift)

        def mode(without: int | None) -> Mode:
            kept = weights.copy()
            kept[slice(0) if without is None else folds[without]] = 0
            scatter = weighted_scatter(errors, kept)
            scatter += np.diag(np.maximum(_SEEN * np.diag(whole) - np.diag(scatter), self.floor))
            root = ridge.leverage() if without is None else leverages[without]
            return Mode(
                len(y) / len(self.modes),
                ridge.coefficients(without),
                np.sqrt(factor) * root,
                settling,
                scatter + drift,
                _OFF_RANGE**2 * np.diag(scatter),
            )

        return mode(None), [mode(k) for k in range(N_FOLDS)]

    def _settling(self, x: Floats, coefficients: Floats, covariance: Floats) -> Floats:
        """The mean products of the filters' whitened effects, which a run's start leaves unknown."""
        count, size = len(self.basis.keeps), self.basis.n_static
        white = coefficients @ invert_lower(np.linalg.cholesky(covariance)).T
        blocks = [slice(1 + (k + 1) * size, 1 + (k + 2) * size) for k in range(count)]
        effects = np.array([x[:, at] @ white[at] for at in blocks]).reshape(
            count, -1 if count else 1
        )
        return effects @ effects.T / effects.shape[1]

    @cached_property
    def _rows(self) -> list[Ints]:
        return [np.flatnonzero(self.modes == k) for k in range(self.modes.max() + 1)]

    @cached_property
    def _scales(self) -> Floats:
        return self.sample.values[np.ix_(self.sample.usable, self.outputs)].std(axis=0)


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
    precision = mode.whitener.T @ mode.whitener
    own = np.sum(precision @ drift * precision, axis=1) / np.diag(precision)
    alone = np.diag(drift) / np.diag(mode.covariance)
    return np.r_[np.sum(precision * drift).clip(0, len(own)), own.clip(0, 1), alone]


def _rounding(values: Floats) -> Floats:
    """The variance that each column's resolution adds. Two steps of a coarse one are not modes."""
    gaps = [np.diff(np.unique(column[~np.isnan(column)])) for column in values.T]
    return np.array([np.quantile(own, 0.1) ** 2 / 12 if len(own) else 0 for own in gaps])


def _set_points(rows: Floats, columns: Ints) -> Ints:
    """The columns that hold exactly still and then jump, as only something that is set does.

    An analyser holds its reading too, but always for the same time.
    """

    def is_set(values: Floats) -> bool:
        moves = np.flatnonzero(steps := np.diff(values))
        if not 2 * N_FOLDS <= len(moves) < (1 - _HOLDING) * len(values):
            return False
        regular = np.bincount(np.diff(moves)).max() > len(moves) / 2
        return not regular and np.median(np.abs(steps[moves])) > _JUMP * values.std()

    found = columns[[is_set(rows[:, column]) for column in columns]] if len(columns) else columns
    return found if len(found) < len(columns) else found[:0]


def _told_modes(settings: Floats, runs: Ints) -> Ints:
    """A mode for each setting that the log holds for long enough, or for each cluster of them."""
    distinct, counts = np.unique(settings.round(9), axis=0, return_counts=True)
    common = distinct[counts >= FEW_ROWS]
    if 0 < len(common) and len(distinct) <= MAX_MODES:
        return nearest(settings, common)
    return find_modes(settings, runs, np.full(settings.shape[1], _LEAST_VARIANCE))
