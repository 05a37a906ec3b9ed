"""A likelihood-ratio test for each learned fault.

The test for any fault must guard every direction, and sees only what makes residuals larger. A
known fault needs guarding in its own directions only, and may show by making a sensor too quiet.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Floats, Ints
from ..residuals import Residuals
from ..windows import low_pass
from ._isolation import LikelihoodIsolator
from ._thresholds import tail_quantile

_RANK = 16  # directions kept of a fault's covariance; the rest is nearly always the healthy one
_LEAST_RISE = 1.0  # of a log-likelihood ratio from its rest, for a fault that is all but health
_CEILING = 3  # the limits that one row counts for at most, so that any alarm clears soon
_COUNTABLE = 20  # false alarms among the held-out rows, from which their quantile is trusted
_ROWS = 256  # scored at once, which keeps all faults' coordinates in the cache


@dataclass(frozen=True)
class FaultRatios:
    """Each fault's log-likelihood ratio to white noise, as a quadratic form in the symptoms r.

    For fault k it is bulk[k] rᵀr + Σ weights[k] (r · axes[k])² + r · slopes[k] + biases[k].
    """

    bulk: Floats
    axes: Floats
    weights: Floats
    slopes: Floats
    biases: Floats

    @classmethod
    def of(cls, laws: LikelihoodIsolator) -> "FaultRatios":
        """Keep the directions of each law whose variance differs most from that of its others."""
        usual = np.median(laws.variances, axis=1, keepdims=True)
        ratios = laws.variances / usual
        kept = np.argsort(np.log(ratios) - ratios, axis=1)[:, :_RANK]
        axes = np.take_along_axis(laws.axes, kept[:, None], axis=2)
        variances = np.take_along_axis(laws.variances, kept, axis=1)
        gains = 1 / variances - 1 / usual
        along = np.einsum("fr,frk->fk", laws.vectors, axes)
        slopes = laws.vectors / usual + np.einsum("frk,fk->fr", axes, gains * along)
        volume = np.log(variances / usual).sum(axis=1) + axes.shape[1] * np.log(usual[:, 0])
        biases = -(np.sum(slopes * laws.vectors, axis=1) + volume) / 2
        return cls((1 - 1 / usual[:, 0]) / 2, axes, -gains / 2, slopes, biases)

    def __call__(self, symptoms: Floats) -> Floats:
        ratios = symptoms @ self.slopes.T + self.biases
        ratios += np.outer(np.einsum("ij,ij->i", symptoms, symptoms), self.bulk)
        for first in range(0, len(symptoms), _ROWS):
            along = self._joined @ symptoms[first : first + _ROWS].T
            along = np.square(along, out=along).reshape(*self.weights.shape, -1)
            ratios[first : first + _ROWS] += (self.weights[:, None] @ along)[:, 0].T
        return ratios

    @cached_property
    def _joined(self) -> Floats:
        return np.vstack(list(self.axes.transpose(0, 2, 1)))


@dataclass(frozen=True)
class FaultWatch:
    """The largest of the faults' mean ratios, each from 0 at `rests` to 1 at `limits` above it.

    A ratio is compressed before it is averaged, so that no one row decides. The means keep a share
    `keep` from row to row, which is 0 without an accumulator. A fault must at least be likelier
    than health.
    """

    ratios: FaultRatios
    keep: float
    rests: Floats
    limits: Floats

    @classmethod
    def fit(
        cls,
        ratios: FaultRatios,
        healthy: Floats,
        drifted: Iterable[Floats],
        halflife: float | None,
        rate: float,
    ) -> tuple["FaultWatch", Floats]:
        """Calibrate on held-out healthy ratios, and also return the watch's statistic for them.

        The faults that healthy rows ever resemble share the false alarms. None needs a higher limit
        than one that would do for all of them, unless drift can imitate it: the limits also hold on
        the `drifted` stretches of healthy symptoms.
        """
        keep, rests = 0.5 ** (1 / halflife) if halflife else 0.0, np.median(healthy, axis=0)

        def averaged(found: Floats) -> Floats:
            return np.sinh(low_pass(np.arcsinh(found), keep, np.arcsinh(rests)))

        means = averaged(healthy)
        rises, common = np.zeros(len(rests)), np.quantile(means.max(axis=1), 1 - rate)
        for k in (resembled := np.flatnonzero(means.max(axis=0) > 0)):
            rises[k] = tail_quantile((means[:, k] - rests[k]).clip(min=0), rate / len(resembled))
        if len(means) * rate >= _COUNTABLE:
            rises = np.minimum(rises, common - rests)
        if later := [averaged(ratios(stretch)) for stretch in drifted]:
            rises = np.maximum(rises, np.quantile(np.vstack(later), 1 - rate, axis=0) - rests)
        watch = cls(ratios, keep, rests, rises).scaled(1)
        return watch, watch._largest(means)

    def scaled(self, factor: float) -> "FaultWatch":
        """With each limit `factor` times as far from its rest."""
        return replace(
            self, limits=np.maximum(factor * self.limits, -self.rests).clip(min=_LEAST_RISE)
        )

    def __call__(
        self, residuals: Residuals, state: Floats | None, runs: Ints | None = None
    ) -> tuple[Floats, Floats | None]:
        """The state is each fault's mean compressed ratio, less that at rest."""
        if not len(residuals.values):
            return np.empty(0), state
        rests = np.arcsinh(self.rests)
        evidence = np.arcsinh(self.ratios(residuals.symptoms)) - rests
        # A missing reading looks too quiet, so a row that lacks any is no evidence.
        if residuals.levels is not None and residuals.offsets is not None:
            evidence[(residuals.offsets == 0).any(axis=1)] = 0
        elif residuals.lost is not None:
            evidence[residuals.lost > 0] = 0
        if residuals.beyond is not None:
            evidence /= 1 + residuals.beyond[:, None]
        if self.keep:
            evidence = np.minimum(
                evidence, _CEILING * (np.arcsinh(self.rests + self.limits) - rests)
            )
        means = low_pass(evidence, self.keep, 0 * rests if state is None else state, runs)
        return self._largest(np.sinh(means + rests)), means[-1]

    def _largest(self, means: Floats) -> Floats:
        return np.max((means - self.rests) / self.limits, axis=1).clip(min=0)
