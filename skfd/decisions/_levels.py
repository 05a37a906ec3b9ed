"""Tests of a row's levels against what its operating point leads one to expect.

A window's energy is set by the plant's transients, and hides a lasting offset. So these tests
compress each row's evidence before they average it, and keep its sign: an offset adds up, and a
transient does not. There is one over all sensors, and two for each sensor, or four where levels
have a baseline.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Floats
from ..residuals import Deviations
from ..windows import low_pass
from ._accumulators import EWMA_CEILING
from ._thresholds import tail_quantile

_SETTLING = 0.5 ** (1 / 3)  # kept per row: a half-life of 3 rows tells a transient from a level
_USUAL = np.log(2)  # the compressed energy of a median row
_HUGE = 100.0  # compressed evidence beyond any reading's, which still expands without overflow
_APART = 6  # five families each at a sixth of the rate surely hold it; no limit need be higher
_SIGMAS = 5  # the least drift that raises an alarm, in the standard deviations allowed for it
_SHIFT_SIGMAS = 10  # the least shift that does: the log holds only a few baselines' worth of them


class LevelState(NamedTuple):
    """Each sensor's recent offset and how much that has moved, and each test's mean evidence."""

    offsets: Floats
    unrest: Floats
    means: Floats


@dataclass(frozen=True)
class LevelWatch:
    """The largest of the tests, each as a share of its entry in `limits`.

    `median` is the healthy rows' energy. The means keep a share `keep` from row to row, which is 0
    without an accumulator. Unless the rows come `in_order`, each is judged by itself. Drift
    sets the `least` limits, whatever the false-alarm rate.
    """

    median: float
    keep: float
    in_order: bool
    limits: Floats
    least: Floats | None = None

    @classmethod
    def fit(
        cls,
        runs: Sequence[Deviations],
        drifts: Floats,
        halflife: float | None,
        rate: float,
        in_order: bool,
    ) -> tuple["LevelWatch", Floats]:
        """Calibrate on held-out runs, so that a share `rate` exceed 1, and return their statistic.

        `drifts` is the share of each test's variance that is an allowance for drift. The runs have
        not shown such drift, so it sets a least limit.
        """
        median = max(float(np.median(np.concatenate([run.energy for run in runs]))), 1e-3)
        keep = 0.5 ** (1 / halflife) if halflife else 0.0
        watch = cls(median, keep, in_order, np.full(len(drifts), np.inf))
        means = np.vstack([watch._average(run, None)[0] for run in runs])
        healthy, size = _expand(means), runs[0].own.shape[1]

        white = (1 - keep) / (1 + keep) / 2  # a sensor that kept still is taken to have some noise
        variances = np.sinh(np.sqrt(np.square(means).mean(axis=0).clip(min=white))) ** 2
        scales, least, shifts = variances.copy(), _SIGMAS**2 * drifts, slice(1 + 2 * size, None)
        scales[0] = max(np.quantile(healthy[:, 0], 0.9), 0.01)
        # A shift has only noise and transients in it, and a few sensors have most of the latter.
        tails = np.quantile(healthy[:, shifts], 1 - rate, axis=0) / special.chdtri(1, rate)
        scales[shifts] = np.maximum(scales[shifts], tails)
        least[shifts] += _SHIFT_SIGMAS**2 * variances[shifts]
        least[0] = (drifts[0] + least[1 : shifts.start].max()) / median
        limits = np.maximum(_share_out(healthy, scales, size, rate), least)
        watch = replace(watch, limits=limits, least=least)
        return watch, np.max(healthy / watch.limits, axis=1)

    def scaled(self, factor: float) -> "LevelWatch":
        """With its limits times `factor`."""
        least = 0 if self.least is None else self.least
        return replace(self, limits=np.maximum(factor * self.limits, least))

    @cached_property
    def _ceilings(self) -> Floats:
        """The most that one row counts for, so that any alarm clears soon."""
        if not self.keep:
            return np.full(len(self.limits), _HUGE)
        return (EWMA_CEILING * _compress(self.limits)).clip(max=_HUGE)

    def __call__(
        self, deviations: Deviations, state: LevelState | None
    ) -> tuple[Floats, LevelState | None]:
        if not len(deviations.energy):
            return np.empty(0), state
        means, state = self._average(deviations, state)
        return np.max(_expand(means) / self.limits, axis=1), state

    def _average(self, found: Deviations, state: LevelState | None) -> tuple[Floats, LevelState]:
        """The mean compressed evidence of each test.

        A sensor's offset is measured against its recent unrest as well as its noise, as in a t
        test. That bounds what any transient can score, however large.
        """
        own = found.own
        state = state or LevelState(own[0], 0 * own[0], np.zeros(len(self.limits)))
        offsets = low_pass(own, _SETTLING, state.offsets)
        moves = np.square(own - np.vstack([state.offsets, offsets[:-1]]))
        unrest = low_pass(moves, _SETTLING, state.unrest) * self.in_order
        evidence = np.empty((len(own), len(self.limits)))
        evidence[:, 0] = np.log1p(found.energy / self.median) - _USUAL
        evidence[:, 1:] = np.arcsinh(
            np.hstack([own / np.sqrt(1 + unrest), found.alone, found.shifts])
        )
        means = low_pass(evidence.clip(-self._ceilings, self._ceilings), self.keep, state.means)
        return means, LevelState(offsets[-1], unrest[-1], means[-1])


def _share_out(healthy: Floats, scales: Floats, size: int, rate: float) -> Floats:
    """Limits that a share `rate` of the rows pass, in proportion to `scales` within each family.

    The energy is a family, and so is each `size` tests after it. Each first gets its own limit, so
    that none with long tails sets all.
    """
    limits, most = scales.copy(), scales.copy()
    for family in np.split(np.arange(len(scales)), range(1, len(scales), size)):
        worst = np.max(healthy[:, family] / scales[family], axis=1)
        limits[family] *= max(tail_quantile(worst, rate), 1)
        most[family] *= max(tail_quantile(worst, rate / _APART), 1)
    return np.minimum(limits * tail_quantile(np.max(healthy / limits, axis=1), rate), most)


def _expand(means: Floats) -> Floats:
    """Undo the compression: the energy's excess in medians, and the sensors' squared offsets."""
    tests = np.square(np.sinh(means))
    tests[:, 0] = 2 * np.expm1(means[:, 0]).clip(min=0)
    return tests


def _compress(tests: Floats) -> Floats:
    """The inverse of `_expand`, for one row."""
    return np.r_[np.log1p(tests[0] / 2), np.arcsinh(np.sqrt(tests[1:]))]
