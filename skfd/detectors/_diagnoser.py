"""The methods that explain a detector's decisions, as tables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from .._parameters import check_count
from ..decisions import Decisions
from ..diagnosis import Expectation, Explainer, Finding, Reading, distrusted
from ..logs import Log
from ._events import group_alarms, tabulate_events, tabulate_findings
from ._explaining import explainer_of
from ._fitted import Fitted


class Diagnoser(Fitted):
    """What a fitted detector can say beyond a label."""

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
        shares = self._scan(log, lambda _, found: self._chain.contributions(found.residuals))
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
        log = self._read(X, groups)
        found = self._gather(log, self._evidence_with_shares)
        stretches = group_alarms(log, found, found["shares"], max_gap)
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
        lists those in which it shows. With `groups`, a last column names the `group` in which a
        finding starts.
        """
        log = self._read(X, groups)
        expectation = self._explainer("sensor_faults").expectation_on(log)
        findings = self._findings(log, expectation)
        return tabulate_findings(log, findings, self._columns_of(log), groups)

    def sensitivity(self) -> pd.Series:
        """Return, per sensor, the smallest lasting offset that raises an alarm in 90% of rows.

        It is in the sensor's unit, and infinite if no offset does. It is found by adding offsets
        to the kept training rows or, without those, to simulated residuals.
        """
        explainer = self._explainer("sensitivity")
        return pd.Series(explainer.sensitivity, explainer.names, name="sensitivity")

    def _explainer(self, needed_for: str | None = None) -> Explainer:
        check_is_fitted(self)
        return explainer_of(self, needed_for)

    def _findings(self, log: Log, expectation: Expectation | None) -> list[Finding]:
        return self._explainer().findings(log, expectation, self._statistics(log))

    def _expect(self, log: Log) -> Reading:
        expectation = self._explainer("expected").expectation_on(log)
        assert expectation is not None
        faults = distrusted(self._findings(log, expectation))
        return expectation.trusting(log, 0, len(log.values), faults)

    def _columns_of(self, log: Log) -> list[Any]:
        known = getattr(self, "feature_names_in_", range(self.n_features_in_))
        return list(known if log.columns is None else log.columns)

    def _tabulate(
        self, X: ArrayLike, groups: ArrayLike | None, columns: Callable[[Decisions], dict[Any, Any]]
    ) -> pd.DataFrame:
        """A table on X's index, from the columns of each chunk's decisions."""
        log = self._read(X, groups)
        return log.tabulate(self._gather(log, columns))

    def _gather(self, log: Log, columns: Callable[[Decisions], dict[Any, Any]]) -> dict[Any, Any]:
        """The columns of each chunk's decisions joined, in the order of `log.values`."""
        parts = self._scan(log, lambda _, found: columns(found))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _evidence_with_shares(self, found: Decisions) -> dict[str, NDArray[Any]]:
        """`shares` holds the contributions, with a row for each alarm only."""
        shares = self._chain.contributions(found.residuals[found.alarm])
        return self._evidence(found) | {"shares": shares}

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
