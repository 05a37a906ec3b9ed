"""From alarms to a score for each fault."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg import invert_lower, lower_root
from .._typing import Bools, Floats, Ints
from ..residuals import Residuals
from ..windows import low_pass, solve_missing
from ._isolation import Isolator, LikelihoodIsolator, SignalIsolator

_SOFT = 10  # a log-likelihood ratio beyond this counts only by its logarithm
_LOUDEST = 2.5  # the most that one row counts against a fault, so that a new label can take over


@dataclass(frozen=True)
class Naming:
    """Scores each alarm against the isolator's faults.

    With a `halflife`, an alarm's scores include those of the earlier alarms, which fade with time;
    the state is their sum so far, a value per fault. `sharpness` turns scores into probabilities,
    where those are not simply the likelihoods.
    """

    isolator: Isolator
    allow_unknown: bool
    halflife: float | None
    sharpness: float | None

    def __call__(
        self, residuals: Residuals, alarm: Bools, evidence: Floats | None, runs: Ints | None = None
    ) -> tuple[Floats | None, Floats | None]:
        """The alarms' scores, if there are alarms, and the state to continue from.

        Without a `halflife`, only each row's best score is sure to be exact.
        """
        if not np.count_nonzero(alarm):
            return None, None if evidence is None else evidence * self._keep ** len(alarm)
        if self.halflife is None:
            return self.scores(residuals[alarm], best_only=True), None
        scores = self.scores(residuals[alarm])
        news = np.zeros((len(alarm), scores.shape[1]))
        news[alarm] = _soften(scores).clip(min=-_LOUDEST)
        start = np.zeros_like(news[0]) if evidence is None else evidence
        sums = low_pass(news / (1 - self._keep), self._keep, start, runs)
        return sums[alarm], sums[-1]

    def scores(self, residuals: Residuals, best_only: bool = False) -> Floats:
        """Each fault's log-likelihood and, if allowed, in a last column that of an unknown one."""
        if isinstance(self.isolator, LikelihoodIsolator):
            return self.isolator.scores(self._completed(residuals), self.allow_unknown, best_only)
        return self.isolator.scores(self._completed(residuals), self.allow_unknown)

    def weights(self, scores: Floats, summed: bool) -> Floats:
        """Each fault's standing against the best one: 0 for that, and less for the others.

        Times `sharpness` it is the logarithm of their odds. `summed` scores are an alarm's under an
        accumulator. Their rows are far from independent, so they count by their mean.
        """
        if not summed:
            return _soften(scores)
        return (scores - scores.max(axis=1, keepdims=True)) * (1 - self._keep)

    def log_odds(self, scores: Floats, summed: bool) -> Floats:
        """The logarithm of each fault's odds against the best one."""
        return (self.sharpness or _SOFT) * self.weights(scores, summed)

    def standing(self, residuals: Residuals, alarm: Bools, scores: Floats | None) -> Floats:
        """The `log_odds` in every row, given the alarms' `scores`.

        A row that fits no known fault may be any of them, so its best gets about even odds.
        """
        fits = self.isolator.scores(self._completed(residuals), True)
        count = fits.shape[1] - (not self.allow_unknown)
        odds = self.log_odds(fits[:, :count], False)
        if scores is not None and self.halflife:
            odds[alarm] = self.log_odds(scores, True)
        strange = fits.argmax(axis=1) == count
        odds[strange] = odds[strange].clip(min=-np.log(count))
        return odds

    def magnitudes(self, residuals: Residuals, fault: int) -> Floats:
        """The signed size of a fault in each row."""
        return self.isolator.magnitudes(self._completed(residuals), fault)

    @cached_property
    def _keep(self) -> float:
        """The share of the evidence that is left after a row."""
        return 0.5 ** (1 / self.halflife) if self.halflife else 0

    def _completed(self, residuals: Residuals) -> Floats:
        """The residuals with missing values chosen as under a fault, not as under health."""
        if isinstance(self.isolator, SignalIsolator) and residuals.signals is not None:
            return residuals.signals
        if residuals.levels is not None or residuals.missing is None or residuals.effects is None:
            return residuals.symptoms
        values, effects, whitener = residuals.values, residuals.effects, self._fault_whitener
        if not residuals.missing.any():
            return values
        amounts = solve_missing(values @ whitener.T, whitener @ effects, residuals.missing)[0]
        return values + amounts @ effects.T

    @cached_property
    def _fault_whitener(self) -> Floats:
        """Whitens the residuals of all the faults taken together."""
        spread = [np.eye(self.isolator.vectors.shape[1]), self.isolator.vectors.T]
        if isinstance(self.isolator, LikelihoodIsolator):
            excess = np.sqrt((self.isolator.variances - 1).clip(min=0) / len(self.isolator.axes))
            spread.extend(self.isolator.axes * excess[:, None])
        return invert_lower(lower_root(np.hstack(spread)))


def _soften(scores: Floats) -> Floats:
    """Log-likelihood ratios to the best fault, in units of `_SOFT`, and far ones by their log."""
    return -np.log1p((scores.max(axis=1, keepdims=True) - scores) / _SOFT)
