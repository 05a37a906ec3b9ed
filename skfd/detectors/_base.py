"""What every detector shares: validation, calibration, isolation and scikit-learn's methods."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._parameters import check_choice, check_count, check_number
from .._threads import threads_for
from .._typing import Floats
from ..decisions import Accumulator, Decisions
from ..logs import Classes, Clock, Log, Targets, require_labels
from ..training import Calibration, Design, Guess, LearnedFaults, Training, calibrate
from ._diagnoser import Diagnoser
from ._docs import filled_in
from ._monitor import Monitor

_STEEPNESS = 5  # an alarm's odds are this power of its statistic: 32 to 1 at two thresholds


class BaseDetector(
    Diagnoser,
    ClassNamePrefixFeaturesOutMixin,
    ClassifierMixin,
    TransformerMixin,
    BaseEstimator,
    ABC,
):
    """A detector supplies `_design`, and inherits the rest."""

    window_length: int | str
    false_alarm_rate: float
    threshold: float | str
    isolation: str
    normal_label: Any
    unknown_label: Any
    accumulator: Accumulator | None

    _calibration: Calibration | None

    # With metadata routing on, groups arrive without being asked for, as in GroupKFold.
    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__transform: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__decision_function: ClassVar = {"groups": True}
    __metadata_request__predict_proba: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__doc__:
            cls.__doc__ = filled_in(cls.__doc__)

    @abstractmethod
    def _design(self, training: Training) -> Design:
        """Build the residual generator, and set the detector's own fitted attributes."""

    def fit(
        self, X: ArrayLike, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Learn what healthy is from the healthy rows, and each fault from its rows.

        Parameters
        ----------
        X : table or array of shape (n_rows, n_columns)
            Rows in time order. The index marks gaps, and seams between joined logs.
        y : array of shape (n_rows,), optional
            A label per row. Without it all rows are healthy, and alarms are labelled 1.
        groups : array of shape (n_rows,), optional
            The machine or log of each row. Each has its own runs, also if they are interleaved.
        """
        with self._fitting():
            log = self._read(X, groups, reset=True)
            if self._needs_order():
                log.require_order()
            log.warn_of_clocks()
            targets = Targets.of(y, log.layout.n_rows, self.normal_label)
            self._fit(Training.of(log, log.layout.spread(targets.classes)), targets)
        return self

    def transform(self, X: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Return the whitened residuals, shape (n_rows, n_residuals); zero for undecided rows."""
        log = self._read(X, groups)
        residuals = np.empty((len(log.values), self._n_features_out))

        def keep(rows: slice, found: Decisions) -> None:
            residuals[rows] = found.residuals.values

        self._scan(log, keep, isolate=False)
        return log.layout.restore(residuals)

    def fit_transform(
        self, X: ArrayLike, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Floats:
        """Fit, then return the whitened residuals of the same rows."""
        return self.fit(X, y, groups).transform(X, groups)

    def predict(self, X: ArrayLike, groups: ArrayLike | None = None) -> NDArray[Any]:
        """Return a label for each row, from that row and those before it."""
        log = self._read(X, groups)
        classes = self._scan(log, lambda _, found: self._classes_of(found))
        return self.classes_[log.layout.restore(np.concatenate(classes))]

    def score_samples(self, X: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Return minus the test statistic of each row: higher is more normal."""
        log = self._read(X, groups)
        return -log.layout.restore(self._statistics(log))

    def decision_function(self, X: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Return class scores, shape (n_rows, n_classes), whose largest is the predicted label.

        The healthy class scores threshold - statistic. The likeliest fault scores the opposite,
        and the others less by their log-likelihood ratio to it. With two classes the result has
        shape (n_rows,), and is positive for `classes_[1]`.
        """
        log = self._read(X, groups)
        scores = np.zeros((len(log.values), len(self.classes_)))

        def score(rows: slice, found: Decisions) -> None:
            margin = found.statistic - self.threshold_
            margin[~found.alarm] = margin[~found.alarm].clip(max=-1e-300)
            scores[rows] = margin[:, None]
            scores[rows, self._classes.normal] = -margin
            if self._chain.naming:
                fits = self._chain.naming.scores(found.residuals)
                if found.scores is not None and self._chain.accumulator:
                    fits[found.alarm] = found.scores
                behind, least = fits.max(axis=1, keepdims=True) - fits, np.spacing(np.abs(margin))
                # A huge margin would round the difference away.
                scores[rows, self._candidates] -= np.maximum(behind, (behind > 0) * least[:, None])

        self._scan(log, score)
        return log.layout.restore(scores[:, 1] if len(self.classes_) == 2 else scores)

    def predict_proba(self, X: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Return class probabilities, shape (n_rows, n_classes), whose largest is the label.

        The likeliest fault is as probable as health at the threshold, and ever more so above it.
        Learned faults share their probability as held-out rows of them bear out, and a model's
        faults by their likelihoods.
        """
        log, naming = self._read(X, groups), self._chain.naming
        odds = np.zeros((len(log.values), len(self.classes_)))

        def weigh(rows: slice, found: Decisions) -> None:
            lead = _STEEPNESS * np.log((found.statistic / self.threshold_).clip(min=1e-3))
            lead = np.where(found.alarm, lead.clip(min=1e-9), lead.clip(max=-1e-9))
            odds[rows, self._classes.normal] = -lead
            if naming:
                odds[rows, self._candidates] = naming.standing(
                    found.residuals, found.alarm, found.scores
                )

        self._scan(log, weigh)
        return log.layout.restore(special.softmax(odds, axis=1))

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> float:
        """Return the share of rows that `predict` labels right."""
        require_labels(y)
        return float(accuracy_score(y, self.predict(X, groups), sample_weight=sample_weight))

    def with_false_alarm_rate(self, rate: float) -> Self:
        """Return a copy of this fitted detector that raises false alarms at `rate`, with no refit.

        `set_params(false_alarm_rate=...)` alone changes nothing until the next fit.
        """
        check_is_fitted(self)
        check_number("rate", rate, 0, 1)
        if self._calibration is None:
            cause = "was saved by a release that kept no calibration. Fit it again"
            if not isinstance(self.threshold, str):
                cause = f"has the fixed threshold {self.threshold}. Fit it with threshold='auto'"
            raise ValueError(
                f"Its false-alarm rate cannot be changed, since this detector {cause}."
            )
        other = copy.copy(self)
        other._chain, other._calibration = self._calibration.retune(self._chain, rate)
        other.false_alarm_rate = rate
        return other

    def monitor(self) -> Monitor:
        """Return a monitor, which decides the rows of a live log one at a time."""
        return Monitor(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = False
        # The boundary of the healthy class is set by false_alarm_rate, not for accuracy.
        tags.classifier_tags.poor_score = True
        return tags

    def _check_parameters(self) -> None:
        check_count("window_length", self.window_length, 1, "auto")
        check_number("false_alarm_rate", self.false_alarm_rate, 0, 1)
        check_number("threshold", self.threshold, 0, np.inf, "auto", "chi2")
        check_choice("isolation", self.isolation, "auto", "angle", "likelihood")
        if not isinstance(self.accumulator, Accumulator | None):
            raise ValueError(
                "accumulator must be None or an instance such as Cusum(), Ewma() or "
                f"IntervalSums(), not {self.accumulator!r}."
            )
        if self.accumulator is not None and self.threshold == "chi2":
            raise ValueError("An accumulated statistic has no χ² law. Use threshold='auto'.")

    def _needs_order(self) -> bool:
        return self.window_length != 1 or self.accumulator is not None

    def _guess(self, first: Log) -> Guess | None:
        """What `_design` will probably ask of every log, from the `first` rows."""
        return None

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Check the parameters, and leave the detector as it was if the fit fails."""
        before = dict(vars(self))
        try:
            self._check_parameters()
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _fit(self, training: Training, targets: Targets) -> None:
        with threads_for(training.n_columns):
            design = self._design(training)
            if getattr(self, "model", None) is not None:  # the statistic is then the model's own
                design = replace(design, healthy_ratios=None)
            normal, faults, learn = targets.normal, targets.faults, None
            if design.fault_names:
                normal, faults = targets.named_by(design.fault_names)
            elif faults:
                learn = partial(LearnedFaults.of, training, faults, self.isolation)
            chain, self._calibration, learned = calibrate(
                design, self.false_alarm_rate, self.threshold, self.accumulator, learn
            )
        frozen = chain.frozen.above(chain.threshold)
        chain = replace(chain, frozen=frozen, allow_unknown=self.unknown_label is not None)
        self._classes = Classes.of(normal, faults, self.unknown_label, targets.dtype)
        self._clock = training.log.clock or Clock.of_model(getattr(self, "model", None))
        self._names = training.log.names
        self._chain = learned.name(chain) if learned else chain
        self._vectors = learned.vectors if learned and learned.symptoms else None
