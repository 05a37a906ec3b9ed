"""Learning the labelled faults: their laws, and how sure a label is."""

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import optimize

from .._typing import Floats
from ..decisions import MIN_WINDOWS, AngleIsolator, Chain, Isolator, LikelihoodIsolator
from ._cleaned_log import FAULT_BLOCKS
from ._data import Training

_PATIENCE = 4  # a label may take this many times longer than an alarm
_TRIAL_ROWS = 200  # of each block of each fault, to see how often a label is right
_SHARPNESS = (0.1, 100.0)  # from a near guess to near certainty


@dataclass(frozen=True)
class LearnedFaults:
    """The faults' laws, and for each block of their rows the laws learned without it."""

    laws: LikelihoodIsolator
    folds: list[LikelihoodIsolator]
    by_angle: bool

    @classmethod
    def of(cls, training: Training, chain: Chain, faults: list[Any], isolation: str) -> Self:
        """Learn each labelled fault from its rows' residuals."""
        moments = training.fault_moments(replace(chain, allowance=None))
        length = chain.generator.length
        for k, (fault, blocks) in enumerate(zip(faults, moments, strict=True)):
            if (count := sum(block.count for block in blocks)) < MIN_WINDOWS:
                message = (
                    f"The fault {fault!r} has too few rows: {training.rows[:, k + 1].sum()}, "
                    f"with {count} windows of {length} in them. Learning a fault takes at least "
                    f"{MIN_WINDOWS + length - 1} consecutive rows."
                )
                if not count:
                    raise ValueError(f"{message} Add rows, drop that fault or shorten the window.")
                warnings.warn(f"{message} Its label will be unreliable.", stacklevel=5)
        return cls(*LikelihoodIsolator.fit(moments, isolation == "auto"), isolation == "angle")

    def name(self, chain: Chain, training: Training) -> Chain:
        """Give a calibrated chain the isolator, and the sharpness that held-out alarms bear out."""
        chain = replace(chain, isolator=self._isolator(self.laws), patience=_PATIENCE)
        if len(self.laws.vectors) + chain.allow_unknown < 2:
            return chain
        edges = (
            np.arange(FAULT_BLOCKS + 1) * training.rows[:, 1:].sum(axis=0)[:, None] // FAULT_BLOCKS
        )
        wanted = [
            [(a, min(b, a + _TRIAL_ROWS)) for a, b in pairwise(own)] for own in edges.tolist()
        ]
        excerpts = training.excerpts([[], *wanted])[1:]
        weights, truth = [], []
        for block, laws in enumerate(self.folds):
            trial = replace(chain, isolator=self._isolator(laws))
            assert trial.naming is not None
            for fault, own in enumerate(excerpts):
                for _, found in trial.scan(*excerpt) if (excerpt := own[block]) else ():
                    if found.scores is not None:
                        weights.append(trial.naming.weights(found.scores, bool(chain.accumulator)))
                        truth += [fault] * len(found.scores)
        return replace(chain, sharpness=_sharpness(np.vstack(weights), truth)) if truth else chain

    def _isolator(self, laws: LikelihoodIsolator) -> Isolator:
        return AngleIsolator.of_vectors(laws.vectors) if self.by_angle else laws


def _sharpness(weights: Floats, truth: list[int]) -> float:
    """The factor on the weights at which the best label's mean probability is the share right."""
    right = (np.sum(weights.argmax(axis=1) == truth) + 0.5) / (len(truth) + 1)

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
