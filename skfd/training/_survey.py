"""Looking over a plant's healthy rows for modes, curvature and drift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from .._typing import Floats, Ints
from ..residuals import Allowance, InputBasis, nearest
from ..windows import FEW_ROWS, N_BLOCKS, subset
from ._cleaned_log import Sample
from ._drift import Drift, straight_columns
from ._modes import MAX_MODES, find_modes
from ._odd_block import odd_block
from ._regression import N_FOLDS, choose_basis, features_of, linear_basis
from ._student import StudentLaw

_ROWS_PER_BLOCK, _ROWS_PER_OUTPUT = 60, 30  # with fewer, any slow plant seems to drift
_LEAST_VARIANCE = 1e-8  # of a column's own, which keeps exact relations from dominating
_DISTINCT = 1000  # readings that all differ lie on a grid far finer than that
_RARE = 0.15  # of the log; a single stretch this short may be a fault that nobody noticed
_FINE = 1e-4  # of the floor: a slope shows in the mean of many steps, far below one's rounding
_LINEAR_SIGMAS = 5  # a window's tests see offsets discounted by this many allowed deviations
_SHARPER = 1.5  # times that modes must be, to beat a curve, which also covers new set points
# A set point holds still in this share of the rows, and then jumps by this many of its deviations.
_HOLDING, _JUMP = 0.95, 0.2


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
    in_order: bool
    eras: Ints

    @classmethod
    def of(
        cls, sample: Sample, outputs: Ints, tellers: Ints, in_order: bool, eras: Ints
    ) -> "Survey":
        """Look at the healthy rows. The columns `tellers` tell the mode, if there are any.

        No mode spans two of the usable rows' `eras`.
        Unless later rows will come `in_order`, nothing is expected of a row from earlier ones.
        """
        rows = subset(sample.values, sample.usable)
        whole = sample.usable & np.roll(sample.usable, 1)
        straight = straight_columns(sample.values, sample.starts | ~whole)
        straight[np.setdiff1d(np.arange(len(straight)), outputs)] = False  # an input may ramp
        live = np.flatnonzero((np.ptp(rows, axis=0) > 0) & ~straight)
        outputs = np.setdiff1d(np.intersect1d(outputs, live), tellers)

        def survey(outputs: Ints) -> Survey:
            inputs = np.setdiff1d(live, outputs)
            told = np.flatnonzero(np.isin(inputs, tellers))
            y = rows[:, outputs] if len(outputs) < rows.shape[1] else rows.copy()
            y -= y.mean(axis=0)
            variances = np.einsum("ij,ij->j", y, y) / len(y)
            y /= np.sqrt(variances)
            floor = _rounding(sample.logged, outputs) / variances + _LEAST_VARIANCE
            errors, basis, modes = _explain(sample, y, floor, inputs, told, in_order, eras)
            ignored = np.flatnonzero(straight)
            return cls(
                sample, outputs, y, errors, floor, basis, modes, told, ignored, in_order, eras
            )

        plain = survey(outputs)
        if len(live) == len(outputs) and len(guessed := _set_points(rows, outputs)):
            driven = survey(np.setdiff1d(outputs, guessed))
            if len(driven.basis.curved) and not plain._beats(driven):
                return driven
        return plain

    def _beats(self, other: "Survey") -> bool:
        """Whether this one has modes that fit the other's outputs clearly better."""
        at = other.outputs
        return bool(self.modes.any()) and other._spread(at) / self._spread(at) >= _SHARPER

    def _spread(self, columns: Ints) -> float:
        """The typical spread of some outputs' errors within their modes, in any direction."""
        at = np.isin(self.outputs, columns)
        laws = [StudentLaw.of(self.errors[rows][:, at], self.floor[at]) for rows in self.members]
        logs = np.array([np.linalg.slogdet(law.scatter)[1] for law in laws])
        return float(np.exp(logs[self.modes].mean() / (2 * at.sum())))

    @cached_property
    def drifts(self) -> list[Drift]:
        """The drift within each mode of the longest era.

        A plant takes some time to settle after a change, so other eras borrow the main mode's.
        """
        longest = self.eras == np.bincount(self.eras).argmax()
        main = int(np.bincount(self.modes[longest]).argmax())
        own = {
            k: Drift.of(subset(self.errors, self.modes == k), self.floor)
            for k, rows in enumerate(self.members)
            if longest[rows].any()
        }
        return [own.get(k, own[main]) for k in range(len(self.members))]

    @property
    def is_nonlinear(self) -> bool:
        """Whether there are modes or curvature, or columns that must be ignored."""
        special = len(self.basis.curved) + len(self.tellers) + len(self.straight)
        return bool(special or self.modes.any())

    @property
    def is_long(self) -> bool:
        """Whether there are rows enough to tell drift from slow noise, and tails from chance."""
        return len(self.modes) >= rows_for_drift(len(self.outputs))

    def lone_stretches(self) -> list[tuple[float, float]]:
        """Where the plant ran in a rare way, once only, as shares of the log."""
        if not self.modes.any() and self.errors.size and self.drifts[0].notable.size:
            centred = np.abs(self.errors - np.median(self.errors, axis=0))
            odd = odd_block(
                np.max(centred / (np.median(centred, axis=0) + self.floor**0.5), axis=1)
            )
            return [] if odd is None else [(odd / N_BLOCKS, (odd + 1) / N_BLOCKS)]
        n, runs = len(self.modes), self.sample.starts.cumsum()[self.sample.usable]
        return [
            (rows[0] / n, (rows[-1] + 1) / n)
            for rows in self.members
            if rows[-1] - rows[0] < min(_RARE * n, 2 * len(rows))
            and np.isin(runs, runs[rows]).sum() > 2 * len(rows)
            and not len(self.tellers)
        ]

    def drifts_beside(self, free: Floats | None) -> bool:
        """Whether levels drift in other directions than the rows of `free`."""
        offsets = self.drifts[0].notable
        if free is not None and free.size and offsets.size:
            span = linalg.orth((free[:, self.outputs] / self.scales).T)
            left = offsets - span @ (span.T @ offsets)
            offsets = offsets[:, np.square(left).sum(axis=0) > np.square(offsets).sum(axis=0) / 2]
        return bool(offsets.size)

    def allowance(self, drifting: bool) -> Allowance:
        """What the tests of a window must allow for."""
        m = self.sample.values.shape[1]
        spreads, into = np.zeros(m), np.eye(m)[:, self.outputs] * self.scales
        spreads[self.outputs] = self.errors.std(axis=0) * self.scales
        parts = [
            drift.notable * np.sqrt(len(rows) / len(self.modes))
            for drift, rows in zip(self.drifts, self.members, strict=True)
        ]
        offsets = np.hstack(parts) if drifting else parts[0][:, :0]
        follows = ~(self.sample.starts | ~np.roll(self.sample.usable, 1))[self.sample.usable]
        slopes = Drift.of(np.diff(self.errors, axis=0)[follows[1:]], self.floor * _FINE).notable
        return Allowance(
            _LINEAR_SIGMAS * into @ offsets,
            _LINEAR_SIGMAS * into @ (slopes if drifting else slopes[:, :0]),
            _LINEAR_SIGMAS * spreads,
            self.straight,
        )

    @cached_property
    def members(self) -> list[Ints]:
        """The rows of each mode."""
        return [np.flatnonzero(self.modes == k) for k in range(self.modes.max() + 1)]

    @cached_property
    def scales(self) -> Floats:
        """Each output's standard deviation, in its own unit."""
        return self.sample.values[np.ix_(self.sample.usable, self.outputs)].std(axis=0)


def rows_for_drift(n_outputs: int) -> int:
    return max(_ROWS_PER_BLOCK * N_BLOCKS, _ROWS_PER_OUTPUT * n_outputs)


def _explain(
    sample: Sample,
    y: Floats,
    floor: Floats,
    inputs: Ints,
    tellers: Ints,
    in_order: bool,
    eras: Ints,
) -> tuple[Floats, InputBasis, Ints]:
    """The errors that the inputs leave of the outputs y, the basis for that, and the modes."""
    basis = linear = linear_basis(sample, inputs)
    runs, errors, modes = sample.starts.cumsum()[sample.usable], y, eras
    if not y.size:
        return errors, basis, modes
    if not len(inputs):
        return errors, basis, find_modes(y, runs, floor, eras)
    if len(tellers):
        modes = _told_modes(features_of(linear, sample).values[:, 1 + tellers], runs)
    for _ in range(2):  # modes can hide curvature, and curvature modes
        basis, coefficients = choose_basis(linear, sample, y, modes, in_order)
        errors = y - features_of(basis, sample).values @ coefficients
        if len(tellers) or not (modes := find_modes(errors, runs, floor, eras)).any():
            break
    return errors, basis, modes


def _rounding(values: Floats, columns: Ints) -> Floats:
    """The variance that each column's resolution adds. Two steps of a coarse one are not modes."""

    def variance(column: Floats) -> float:
        few = column[:: max(len(column) // _DISTINCT, 1)]
        if len(pd.unique(few)) == len(few) >= _DISTINCT:
            return 0
        gaps = np.diff(np.unique(column[~np.isnan(column)]))
        return float(np.quantile(gaps, 0.1) ** 2 / 12) if len(gaps) else 0

    return np.array([variance(values[:, column]) for column in columns])


def _set_points(rows: Floats, columns: Ints) -> Ints:
    """The columns that hold exactly still and then jump, as only something that is set does.

    An analyser holds its reading too, but always for the same time.
    """

    def is_set(values: Floats) -> bool:
        moves = np.flatnonzero(steps := np.diff(values))
        regular = np.bincount(np.diff(moves)).max() > len(moves) / 2
        return not regular and np.median(np.abs(steps[moves])) > _JUMP * values.std()

    counts = np.count_nonzero(rows[1:] != rows[:-1], axis=0)[columns]
    holding = columns[(counts >= 2 * N_FOLDS) & (counts < (1 - _HOLDING) * len(rows))]
    found = holding[np.array([is_set(rows[:, column]) for column in holding], bool)]
    return found if len(found) < len(columns) else found[:0]


def _told_modes(settings: Floats, runs: Ints) -> Ints:
    """A mode for each setting that the log holds for long enough, or for each cluster of them."""
    distinct, counts = np.unique(settings.round(9), axis=0, return_counts=True)
    common = distinct[counts >= FEW_ROWS]
    if len(common) and len(distinct) <= MAX_MODES:
        return nearest(settings, common)
    return find_modes(settings, runs, np.full(settings.shape[1], _LEAST_VARIANCE), 0 * runs)
