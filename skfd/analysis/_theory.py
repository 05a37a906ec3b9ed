"""The law of a detector's whitened residuals under each fault, and the decisions that follow."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from .._parameters import check_count
from .._random import make_generator
from .._typing import Floats, Seed
from ..decisions import (
    AngleIsolator,
    BestF,
    Chain,
    Energy,
    LikelihoodIsolator,
    MixtureTest,
    Subspaces,
)
from ..detectors import GLRDetector, ParitySpaceDetector
from ..residuals import Residuals
from ._detectors import fitted, is_learned, model_faults, model_of, require_theory

Magnitude = float | Mapping[Any, float]

N_SAMPLES = 2**14
_FEWEST_ALARMS = 200  # to split between labels; the nearest misses make up the number
_CERTAIN = 1e7  # a noncentrality beyond which scipy's laws may not converge


class Theory:
    """Under fault k of size m the residual is m `vectors[k]` plus noise of variance `scale`.

    A learned fault has `variances[k]` along `axes[k]` at size 1, and the excess grows with m².
    Every simulated figure reuses the same draws, so that curves and differences are smooth.
    """

    def __init__(
        self, detector: Any, profile: ArrayLike | None, n_samples: int, random_state: Seed
    ) -> None:
        require_theory(detector)
        check_count("n_samples", n_samples, 256)
        self.detector = detector = fitted(detector)
        self.chain: Chain = detector._chain
        if self.chain.allowance:
            warnings.warn(
                f"This plant is not linear ({detector.operating_points_}), so the theory does not "
                "apply: these figures leave out the tests of its levels, and take every operating "
                "point as alike. Score the detector on a faulty log with skfd.metrics, or fit it "
                "with operating_points=None.",
                stacklevel=3,
            )
        if self.chain.symptoms:  # what is left of the faults is their means in the window
            angles = AngleIsolator.of_vectors(detector.fault_vectors_)
            self.chain = replace(self.chain, isolator=angles, symptoms=None, faults=None)
        self.candidates = detector._candidates
        self.n_samples, self.random_state = n_samples, random_state
        self.size = self.chain.generator.size
        self.subspaces: Subspaces | None = getattr(self.chain.test, "subspaces", None)
        self.faults, self.vectors = self._faults(profile)
        self.scale = 1.0
        if is_learned(detector):
            self._allow_for_learning()

    def _faults(self, profile: ArrayLike | None) -> tuple[list[Any], Floats]:
        detector = self.detector
        labelled = len(detector.fault_labels_) > 0
        if not is_learned(detector) and (not labelled or _names_model_faults(detector)):
            return model_faults(detector, self.chain.generator, profile)
        if not labelled:
            raise ValueError("This detector knows no faults. Fit it with labelled faults in y.")
        if profile is not None:
            raise ValueError("profile needs a model's faults: a learned fault keeps its course.")
        if not isinstance(detector._chain.isolator, LikelihoodIsolator):
            warnings.warn(
                "isolation='angle' keeps only each fault's mean, so these figures ignore any "
                "variance that a fault adds.",
                stacklevel=4,
            )
        return detector.fault_labels_.tolist(), detector.fault_vectors_

    def _allow_for_learning(self) -> None:
        """Unseen residuals are larger than those whitened in training; the threshold says how."""
        if self.detector.threshold == "auto":
            kept = self.detector._calibration
            rate = (
                kept.rate * kept.energy.share
                if kept and kept.energy
                else self.detector.false_alarm_rate
            )
            textbook = self.chain.test.law(self.size).isf(rate)
            self.scale = self.chain.threshold / textbook
        else:
            warnings.warn(
                f"threshold={self.detector.threshold!r} was not calibrated on held-out data, so "
                "these figures assume exactly Gaussian residuals, and may understate false alarms.",
                stacklevel=4,
            )

    def sizes(self, magnitude: Magnitude) -> list[float]:
        """A size per fault."""
        given = (
            magnitude if isinstance(magnitude, Mapping) else dict.fromkeys(self.faults, magnitude)
        )
        if set(given) != set(self.faults):
            raise ValueError(f"magnitude names {list(given)}, but the faults are {self.faults}.")
        if not all(isinstance(size, Real) and np.isfinite(size) for size in given.values()):
            raise ValueError(
                f"magnitude must be a finite number, or a dict of one per fault, not {magnitude!r}."
            )
        return [float(given[fault]) for fault in self.faults]

    def mean(self, fault: int, size: float) -> Floats:
        """The mean residual, in standard deviations of the noise."""
        return size * self.vectors[fault] / np.sqrt(self.scale)

    def noncentrality(self, fault: int, size: float) -> tuple[float, int]:
        """λ and the degrees of freedom of the fault's own hypothesis, or else of the best one."""
        mean = self.mean(fault, size)
        if self.subspaces is None:
            return float(mean @ mean), self.size
        energies = self.subspaces.energies(mean[None])[0]
        own = isinstance(self.detector, GLRDetector) and self.detector.fault_basis_.size
        chosen = fault if own else int(energies.argmax())
        return float(energies[chosen]), int(self.subspaces.ranks[chosen])

    @cached_property
    def false_alarms(self) -> float:
        """The probability of an alarm without a fault."""
        if self.detector.threshold == "auto":
            return float(self.detector.false_alarm_rate)
        return float(self.exceedance(0, 0.0, self.chain.threshold))

    def detection(self, fault: int, size: float) -> float:
        """The probability of an alarm."""
        if not self.mean(fault, size).any() and self._variances(fault, size) is None:
            return self.false_alarms
        return float(self.exceedance(fault, size, self.chain.threshold))

    def is_undetectable(self, detection: float) -> bool:
        """Whether a fault does not even double the odds of an alarm."""
        return detection < 2 * self.false_alarms / (1 + self.false_alarms)

    def exceedance(self, fault: int, size: float, thresholds: Any) -> Any:
        """P(statistic > threshold): from the noncentral law if there is one, else simulated."""
        law = self._law(fault, size)
        if law is not None:
            return law.sf(thresholds)
        statistics = np.sort(self._statistics(self._draw(fault, size)))
        return 1 - np.searchsorted(statistics, thresholds, side="right") / len(statistics)

    def thresholds(self, rates: Floats) -> Floats:
        """The thresholds that give these false-alarm rates."""
        law = self._law(0, 0.0)
        if law is not None:
            return law.isf(rates)
        if rates.min() * self.n_samples < 10:
            raise ValueError(
                f"This test is simulated, and a false-alarm rate of {rates.min():g} takes "
                f"n_samples={np.ceil(10 / rates.min()):.0f} or more."
            )
        return np.quantile(self._statistics(self._draw(0, 0.0)), 1 - rates)

    def labels(self, fault: int, size: float) -> dict[Any, float]:
        """The share of the alarms that gets each label."""
        names = self.detector.classes_[self.candidates].tolist()
        if self.chain.isolator is None:
            return {names[-1]: 1.0}
        residuals = self._draw(fault, size)
        statistics = self._statistics(residuals)
        count = max(int(np.sum(statistics > self.chain.threshold)), _FEWEST_ALARMS)
        alarms = residuals[np.argsort(statistics)[-count:]]
        best = self.chain.isolator.scores(alarms, self.chain.allow_unknown).argmax(axis=1)
        return dict(zip(names, np.bincount(best, minlength=len(names)) / count, strict=True))

    def _statistics(self, symptoms: Floats) -> Floats:
        """The chain's test and, if learned faults have their own, the largest of them all."""
        statistics = self.chain.test(Residuals(symptoms))
        if self.chain.faults is None:
            return statistics
        own = self.chain.faults(Residuals(symptoms), None)[0]
        return np.maximum(statistics, self.chain.threshold * own)

    def _law(self, fault: int, size: float) -> Any:
        """The statistic's law, or None for a bank of tests, a mixture, or unequal variances."""
        test, mean = self.chain.test, self.mean(fault, size)
        if isinstance(test, MixtureTest) or self._variances(fault, size) is not None:
            return None
        if size and self.chain.faults:
            return None
        if isinstance(test, Energy):
            return stats.ncx2(self.size, min(mean @ mean, _CERTAIN), scale=self.scale)
        if self.subspaces is None or np.count_nonzero(self.subspaces.ranks) > 1:
            return None
        inside, rank = self.subspaces.energies(mean[None]).max(), self.subspaces.ranks.max()
        if not isinstance(test, BestF):
            return stats.ncx2(rank, min(inside, _CERTAIN))
        if mean @ mean - inside > 1e-6 or inside > _CERTAIN:  # the rest inflates the denominator
            return None
        return stats.ncf(rank, self.size - rank, inside) if inside > 1e-12 else test.law(self.size)

    def _variances(self, fault: int, size: float) -> Floats | None:
        """Along a learned fault's own axes; None if they are those of the healthy noise."""
        if not size or not isinstance(self.chain.isolator, LikelihoodIsolator):
            return None
        excess = self.chain.isolator.variances[fault] - self.scale
        return self.scale + excess * np.where(excess > 0, size**2, min(size**2, 1))

    def _draw(self, fault: int, size: float) -> Floats:
        variances = self._variances(fault, size)
        if variances is None:
            return size * self.vectors[fault] + np.sqrt(self.scale) * self._noise
        assert isinstance(self.chain.isolator, LikelihoodIsolator)
        root = self.chain.isolator.axes[fault] * np.sqrt(variances)
        return size * self.vectors[fault] + self._noise @ root.T

    @cached_property
    def _noise(self) -> Floats:
        """Healthy residuals of unit covariance, from a scrambled Sobol sequence."""
        rng, test = make_generator(self.random_state), self.chain.test
        points = stats.qmc.Sobol(self.size, seed=rng).random_base2(
            (self.n_samples - 1).bit_length()
        )
        normal = special.ndtri(points.clip(1e-12, 1 - 1e-12))
        if not isinstance(test, MixtureTest):
            return normal
        # r = G e + Gaussian noise, which has whatever covariance the readings e leave to fill.
        noises = noises_of(self.detector) * self.chain.generator.length
        errors = np.array([noise.rvs(len(normal), rng) - noise.mean() for noise in noises])
        explained = test.gains * [noise.var() for noise in noises] @ test.gains.T
        values, axes = np.linalg.eigh(np.eye(self.size) - explained)
        return (test.gains @ errors).T + normal * np.sqrt(values.clip(min=0)) @ axes.T


def _names_model_faults(detector: Any) -> bool:
    """Whether a fitted known-model detector took its labels from the model, and not from y."""
    if isinstance(detector, GLRDetector):
        return bool(detector.fault_basis_.size)
    return isinstance(detector, ParitySpaceDetector) and bool(model_of(detector).fault_names)


def noises_of(detector: Any) -> list[Any]:
    """A detector's `measurement_noise`, one per output; empty for Gaussian noise."""
    return detector._noises(model_of(detector)) if isinstance(detector, GLRDetector) else []
