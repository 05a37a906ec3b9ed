"""Learning the labelled faults: their laws, and how sure a label is."""

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import optimize

from .._typing import Floats, Ints
from ..decisions import MIN_WINDOWS, AngleIsolator, Chain, Isolator, LikelihoodIsolator
from ..residuals import LevelSymptoms
from ..windows import Moments
from ._cleaned_log import FAULT_BLOCKS, Excerpt
from ._data import Training

_PATIENCE = 4  # a label may take this many times longer than an alarm
_TRIAL_ROWS = 200  # of each block of each fault, to see how often a label is right
_CLEARLY = 0.05  # more rows that the window must name right, to be preferred to the levels
# Of the healthy variance. Levels move slowly, so a fault's rows show only part of their range, and
# a law any narrower than this describes that one occasion and not the fault.
_QUIETEST = 0.5
_SHARPNESS = (0.1, 1e4)  # from a near guess to near certainty


@dataclass(frozen=True)
class LearnedFaults:
    """The faults' laws, and for each block of their rows the laws learned without it.

    They are laws of the `symptoms` in the levels or, without those, of the window's residuals.
    `vectors` are the means of the latter in any case. `trials[k][j]` is the start of fault k's
    block j.
    """

    laws: LikelihoodIsolator
    folds: list[LikelihoodIsolator]
    symptoms: LevelSymptoms | None
    vectors: Floats
    by_angle: bool
    trials: list[list[Excerpt | None]]

    @classmethod
    def of(
        cls,
        training: Training,
        faults: list[Any],
        isolation: str,
        chain: Chain,
        symptoms: LevelSymptoms | None,
    ) -> "LearnedFaults":
        """Learn each labelled fault from its rows.

        Laws of the levels carry over from one operating point to another, so they are taken
        unless the faults differ in ways that only a window shows.
        """
        plain = Chain(
            chain.generator, chain.test, chain.frozen, derived=chain.derived, delays=chain.delays
        )
        moments = training.fault_moments(plain)
        _check_rows(training, faults, moments, chain.generator.length)
        edges = np.outer(training.rows[:, 1:].sum(axis=0), range(FAULT_BLOCKS + 1)) // FAULT_BLOCKS
        wanted = [
            [(a, min(b, a + _TRIAL_ROWS)) for a, b in pairwise(own)] for own in edges.tolist()
        ]
        trials = training.excerpts([[], *wanted])[1:]
        laws, folds = LikelihoodIsolator.fit(moments, isolation == "auto")
        by_window = cls(laws, folds, None, laws.vectors, isolation == "angle", trials)
        if symptoms is None:
            return by_window
        moments = training.fault_moments(
            replace(plain, operating=chain.operating, symptoms=symptoms)
        )
        laws, folds = LikelihoodIsolator.fit(moments, isolation == "auto", _QUIETEST)
        by_levels = replace(by_window, laws=laws, folds=folds, symptoms=symptoms)
        always = replace(plain, operating=chain.operating, threshold=-1.0)
        window, levels = (_share_right(*each._try(always)) for each in (by_window, by_levels))
        return by_window if window > levels + _CLEARLY else by_levels

    def name(self, chain: Chain) -> Chain:
        """Give a calibrated chain the isolator, and the sharpness that held-out alarms bear out."""
        chain = replace(chain, isolator=self._isolator(self.laws), patience=_PATIENCE)
        if len(self.vectors) + chain.allow_unknown < 2:
            return chain
        weights, truth = self._try(chain)
        return replace(chain, sharpness=_sharpness(weights, truth)) if len(truth) else chain

    def _try(self, chain: Chain) -> tuple[Floats, Ints]:
        """The weights of the trials' alarms, by laws that have not seen them; and their faults."""
        weights: list[Floats] = [np.empty((0, len(self.vectors) + chain.allow_unknown))]
        truth: list[int] = []
        for block, laws in enumerate(self.folds):
            trial = replace(chain, isolator=self._isolator(laws), symptoms=self.symptoms)
            assert trial.naming is not None
            for fault, own in enumerate(self.trials):
                for _, found in trial.scan(*excerpt) if (excerpt := own[block]) else ():
                    if (scores := found.scores) is not None:
                        if not chain.accumulator:
                            scores = trial.naming.scores(found.residuals[found.alarm])
                        weights.append(trial.naming.weights(scores, bool(chain.accumulator)))
                        truth += [fault] * len(scores)
        return np.vstack(weights), np.array(truth, dtype=np.intp)

    def _isolator(self, laws: LikelihoodIsolator) -> Isolator:
        return AngleIsolator.of_vectors(laws.vectors) if self.by_angle else laws


def _check_rows(
    training: Training, faults: list[Any], moments: list[list[Moments]], length: int
) -> None:
    for k, (fault, blocks) in enumerate(zip(faults, moments, strict=True)):
        if not all(np.isfinite(block.variances + block.mean**2).all() for block in blocks):
            raise ValueError(
                f"The fault {fault!r} has readings that are too large to compute with. If they "
                "mean missing, use NaN."
            )
        if (count := sum(block.count for block in blocks)) < MIN_WINDOWS:
            message = (
                f"The fault {fault!r} has too few rows: {training.rows[:, k + 1].sum()}, "
                f"with {count} windows of {length} in them. Learning a fault takes at least "
                f"{MIN_WINDOWS + length - 1} consecutive rows that have readings."
            )
            if not count:
                raise ValueError(f"{message} Add rows, drop that fault or shorten the window.")
            warnings.warn(f"{message} Its label will be unreliable.", stacklevel=6)


def _share_right(weights: Floats, truth: Ints) -> float:
    """By the rule of succession, so never quite 0 or 1."""
    return float(np.sum(weights.argmax(axis=1) == truth) + 0.5) / (len(truth) + 1)


def _sharpness(weights: Floats, truth: Ints) -> float:
    """The factor on the weights at which the best label's mean probability is the share right."""
    right = _share_right(weights, truth)

    def excess(sharpness: float) -> float:
        return float(np.mean(1 / np.exp(sharpness * weights).sum(axis=1)) - right)

    low, high = _SHARPNESS
    return (
        low
        if excess(low) >= 0
        else high
        if excess(high) <= 0
        else optimize.brentq(excess, low, high)
    )
