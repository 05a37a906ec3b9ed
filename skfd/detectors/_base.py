"""What every detector shares: validation, calibration, isolation and scikit-learn's methods."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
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
from sklearn.utils.validation import check_is_fitted, validate_data

from .._parameters import check_choice, check_count, check_number
from .._threads import threads_for
from .._typing import Floats
from ..decisions import Accumulator, Chain, Decisions
from ..diagnosis import Expectation, Explainer, Finding, Reading, distrusted
from ..logs import Classes, Clock, Log, Targets, require_labels
from ..training import Calibration, Design, LearnedFaults, Training, calibrate
from ._docs import filled_in
from ._events import group_alarms, tabulate_events, tabulate_findings
from ._explaining import explainer_of
from ._monitor import Monitor

_STEEPNESS = 5  # an alarm's odds are this power of its statistic: 32 to 1 at two thresholds


class BaseDetector(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator, ABC
):
    """A detector supplies `_design`, and inherits the rest."""

    window_length: int | str
    false_alarm_rate: float
    threshold: float | str
    isolation: str
    normal_label: Any
    unknown_label: Any
    accumulator: Accumulator | None

    n_features_in_: int
    _chain: Chain
    _calibration: Calibration | None
    _vectors: Floats | None  # the faults' mean residuals, where the isolator does not hold them
    _classes: Classes
    _clock: Clock | None
    _names: tuple[str, ...] | None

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
        for rows, found in self._scan(log, isolate=False):
            residuals[rows] = found.residuals.values
        return log.layout.restore(residuals)

    def fit_transform(
        self, X: ArrayLike, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Floats:
        """Fit, then return the whitened residuals of the same rows."""
        return self.fit(X, y, groups).transform(X, groups)

    def predict(self, X: ArrayLike, groups: ArrayLike | None = None) -> NDArray[Any]:
        """Return a label for each row, from that row and those before it."""
        log = self._read(X, groups)
        classes = [self._classes_of(found) for _, found in self._scan(log)]
        return self.classes_[log.layout.restore(np.concatenate(classes))]

    def score_samples(self, X: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Return minus the test statistic of each row: higher is more normal."""
        log = self._read(X, groups)
        statistics = [found.statistic for _, found in self._scan(log, isolate=False)]
        return -log.layout.restore(np.concatenate(statistics))

    def decision_function(self, X: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Return class scores, shape (n_rows, n_classes), whose largest is the predicted label.

        The healthy class scores threshold - statistic. The likeliest fault scores the opposite,
        and the others less by their log-likelihood ratio to it. With two classes the result has
        shape (n_rows,), and is positive for `classes_[1]`.
        """
        log = self._read(X, groups)
        scores = np.zeros((len(log.values), len(self.classes_)))
        for rows, found in self._scan(log):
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
        return log.layout.restore(scores[:, 1] if len(self.classes_) == 2 else scores)

    def predict_proba(self, X: ArrayLike, groups: ArrayLike | None = None) -> Floats:
        """Return class probabilities, shape (n_rows, n_classes), whose largest is the label.

        The likeliest fault is as probable as health at the threshold, and ever more so above it.
        Learned faults share their probability as held-out rows of them bear out, and a model's
        faults by their likelihoods.
        """
        log, naming = self._read(X, groups), self._chain.naming
        odds = np.zeros((len(log.values), len(self.classes_)))
        for rows, found in self._scan(log):
            lead = _STEEPNESS * np.log((found.statistic / self.threshold_).clip(min=1e-3))
            lead = np.where(found.alarm, lead.clip(min=1e-9), lead.clip(max=-1e-9))
            odds[rows, self._classes.normal] = -lead
            if naming:
                odds[rows, self._candidates] = naming.standing(
                    found.residuals, found.alarm, found.scores
                )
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

    def diagnose(self, X: ArrayLike, groups: ArrayLike | None = None) -> pd.DataFrame:
        """Return each row's label with its evidence, on X's index.

        The columns are `statistic`, `threshold`, `alarm`, `label`, `magnitude` and `decided`.
        `magnitude` is the fault's signed size relative to its fault vector: 0 without an alarm,
        and NaN for an unknown fault.
        """
        return self._tabulate(X, groups, self._evidence)

    def contributions(self, X: ArrayLike, groups: ArrayLike | None = None) -> pd.DataFrame:
        """Return how much each column explains each row's residual, shaped like X.

        A contribution is the fall in the residuals' energy if that column's readings alone are
        reconstructed from all the others. It needs no labelled faults. Healthy columns give about
        1; columns that are closely tied to each other rise together.
        """
        log = self._read(X, groups)
        shares = [self._chain.contributions(found.residuals) for _, found in self._scan(log)]
        return pd.DataFrame(log.layout.restore(np.vstack(shares)), log.index, self._columns_of(log))

    def events(
        self, X: ArrayLike, groups: ArrayLike | None = None, *, max_gap: int = 0
    ) -> pd.DataFrame:
        """Return a row for each stretch of alarms, joining those up to `max_gap` rows apart.

        The columns are `start` and `end` (index values, both included), the number of `alarms`,
        their commonest `label`, the statistic's `peak`, and up to three leading `sensors`. With
        `groups`, a last column names the `group`.
        """
        check_count("max_gap", max_gap, 0)
        log, shares = self._read(X, groups), []

        def evidence(found: Decisions) -> dict[str, NDArray[Any]]:
            shares.append(self._chain.contributions(found.residuals[found.alarm]))
            return self._evidence(found)

        found = self._gather(log, evidence)
        stretches = group_alarms(log, found, np.vstack(shares), max_gap)
        return tabulate_events(log, stretches, self._columns_of(log), groups)

    def expected(self, X: ArrayLike, groups: ArrayLike | None = None) -> pd.DataFrame:
        """Return what each sensor should have read, in its own unit, shaped like X.

        Each value comes from the other sensors, less those that `sensor_faults` finds wrong, so a
        faulty sensor drags neither its own value nor its neighbours'. It is NaN where the others
        do not tell a sensor's level, as with an integrator. On a plant that is not linear, the
        inputs are taken as read.
        """
        log = self._read(X, groups)
        expected = self._expect(log).expected
        return pd.DataFrame(log.layout.restore(expected), log.index, self._columns_of(log))

    def sensor_faults(self, X: ArrayLike, groups: ArrayLike | None = None) -> pd.DataFrame:
        """Return a row for each thing found wrong with a sensor. It needs no labelled faults.

        The columns are the `sensor`; the `kind`, which is "offset", "drift", "stuck", "noisy" or
        "missing"; `start` and `end` (index values, both included); `size`; and `suspects`. The
        size is in the sensor's unit: the offset, the drift at its end, or the added noise's
        standard deviation. Where sensors cannot be told apart, `sensor` is None and `suspects`
        lists them. Where no sensor explains a lasting alarm, the kind is "process", and `suspects`
        lists those in which it shows.
        """
        log = self._read(X, groups)
        expectation = self._explainer("sensor_faults").expectation_on(log)
        return tabulate_findings(log, self._findings(log, expectation), self._columns_of(log))

    def sensitivity(self) -> pd.Series:
        """Return, per sensor, the smallest lasting offset that raises an alarm in 90% of rows.

        It is in the sensor's unit, and infinite if no offset does. It is found by adding offsets
        to the kept training rows or, without those, to simulated residuals.
        """
        explainer = self._explainer("sensitivity")
        return pd.Series(explainer.sensitivity, explainer.names, name="sensitivity")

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

    def _explainer(self, needed_for: str | None = None) -> Explainer:
        check_is_fitted(self)
        return explainer_of(self, needed_for)

    def _findings(self, log: Log, expectation: Expectation | None) -> list[Finding]:
        statistics = [found.statistic for _, found in self._scan(log, isolate=False)]
        return self._explainer().findings(log, expectation, np.concatenate(statistics))

    def _expect(self, log: Log) -> Reading:
        expectation = self._explainer("expected").expectation_on(log)
        assert expectation is not None
        faults = distrusted(self._findings(log, expectation))
        return expectation.trusting(log, 0, len(log.values), faults)

    def _columns_of(self, log: Log) -> list[Any]:
        known = getattr(self, "feature_names_in_", range(self.n_features_in_))
        return list(known if log.columns is None else log.columns)

    @property
    def classes_(self) -> NDArray[Any]:
        """Every label that `predict` can return, sorted."""
        return self._classes.labels

    @property
    def normal_label_(self) -> Any:
        """The healthy label."""
        return self.classes_[self._classes.normal]

    @property
    def fault_labels_(self) -> NDArray[Any]:
        """The known faults, in the order of `fault_vectors_`."""
        return self.classes_[self._classes.faults]

    @property
    def fault_vectors_(self) -> Floats:
        """Each known fault's mean whitened residual, shape (n_faults, n_residuals)."""
        isolator = self._chain.isolator
        if isolator is None:
            return np.empty((0, self._n_features_out))
        return isolator.vectors if self._vectors is None else self._vectors

    @property
    def window_length_(self) -> int:
        """Rows per window."""
        return self._chain.generator.length

    @property
    def projection_(self) -> Floats:
        """The map from a window (its rows stacked, oldest first) to the residuals, a row each."""
        return self._chain.generator.projection

    @property
    def residual_covariance_(self) -> Floats:
        """Covariance of the healthy residuals before whitening."""
        return self._chain.generator.root @ self._chain.generator.root.T

    @property
    def threshold_(self) -> float:
        """The statistic above which a row raises an alarm."""
        return self._chain.threshold

    @property
    def _n_features_out(self) -> int:
        return self._chain.generator.size

    @property
    def _candidates(self) -> NDArray[np.intp]:
        """The class that each of the isolator's scores stands for."""
        faults, unknown = self._classes.faults, self._classes.unknown
        return faults if unknown is None else np.r_[faults, unknown]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_chain")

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

    def _read(self, X: ArrayLike, groups: ArrayLike | None, reset: bool = False) -> Log:
        if not reset:
            check_is_fitted(self)
        check = partial(validate_data, self, reset=reset)
        log = Log.of(X, groups, None if reset else self._clock, reset, check)
        if not reset and log.names and self._names and log.names != self._names:
            raise ValueError(
                f"The columns are {list(log.names)}, but were {list(self._names)} in fit. They "
                "must be the same, and in the same order."
            )
        return log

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

    def _scan(self, log: Log, isolate: bool = True) -> Iterator[tuple[slice, Decisions]]:
        """Run the chain over the rows of `log.values`, and warn if many stay undecided."""
        chain = self._chain if isolate else replace(self._chain, isolator=None)
        if self.window_length_ > 1 or chain.generator.is_filtered or chain.accumulator:
            log.require_order()
        decided = np.empty(len(log.values), dtype=bool)
        for rows, found in chain.scan(log.values, log.starts):
            decided[rows] = found.decided
            yield rows, found
        undecided = int(np.count_nonzero(~log.layout.restore(decided)))
        if undecided > 0.2 * log.layout.n_rows:
            warnings.warn(log.why_undecided(undecided, self.window_length_), stacklevel=3)

    def _tabulate(
        self, X: ArrayLike, groups: ArrayLike | None, columns: Callable[[Decisions], dict[Any, Any]]
    ) -> pd.DataFrame:
        """A table on X's index, from the columns of each chunk's decisions."""
        log = self._read(X, groups)
        return log.tabulate(self._gather(log, columns))

    def _gather(self, log: Log, columns: Callable[[Decisions], dict[Any, Any]]) -> dict[Any, Any]:
        """The columns of each chunk's decisions joined, with an entry per row of `log.values`."""
        parts = [columns(found) for _, found in self._scan(log)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _classes_of(self, found: Decisions) -> NDArray[np.intp]:
        classes = np.full(len(found.alarm), self._classes.normal)
        if found.scores is not None:
            classes[found.alarm] = self._candidates[found.scores.argmax(axis=1)]
        elif self._classes.unknown is not None:
            classes[found.alarm] = self._classes.unknown
        return classes

    def _evidence(self, found: Decisions) -> dict[str, NDArray[Any]]:
        classes = self._classes_of(found)
        magnitude = np.where(found.alarm, np.nan, 0.0)
        for k, fault in enumerate(self._classes.faults):
            if self._chain.naming and (rows := classes == fault).any():
                magnitude[rows] = self._chain.naming.magnitudes(found.residuals[rows], k)
        return {
            "statistic": found.statistic,
            "threshold": np.full(len(classes), self.threshold_),
            "alarm": found.alarm,
            "label": self.classes_[classes],
            "magnitude": magnitude,
            "decided": found.decided,
        }
