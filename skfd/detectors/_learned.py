"""What the detectors share that learn their residuals from healthy rows."""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._parameters import check_count, check_number
from .._typing import Bools, Ints
from .._words import count, joined
from ..logs import Columns, Log, Targets
from ..training import History, Rows, Training
from ..windows import FEW_ROWS
from ._base import BaseDetector

# The share of an update's healthy rows that must alarm for the plant to have changed for good: the
# first time, when drift and new set points are likelier causes; and, beyond the rate, after that.
_FIRST_CHANGE, _LATER_CHANGE = 0.85, 0.1


class LearnedDetector(BaseDetector):
    """A detector that allows for operating points, and keeps enough rows to be updated."""

    operating_points: Columns
    max_history: int
    history_halflife: float | None

    _history: History | None

    __metadata_request__partial_fit: ClassVar = {"groups": True}

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        classes: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Learn from more rows: healthy ones, a known fault's, or a new fault's.

        The detector is fitted and calibrated again, on these rows together with the sample that it
        has kept of all earlier ones. If that fails, it stays as it was.

        Parameters
        ----------
        X, y, groups
            As in `fit`. Without `y` the rows are healthy; with it, none need be.
        classes : array, optional
            Every label that `y` may hold. A label needs no announcing here.
        """
        if classes is not None and y is not None:
            listed = np.asarray(classes).tolist()
            if odd := [each for each in pd.unique(np.ravel(y)).tolist() if each not in listed]:
                raise ValueError(f"y holds the labels {odd}, which are not among classes={listed}.")
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, groups)
        with self._fitting():
            if self._history is None:
                raise ValueError(
                    "This detector has kept none of its training rows, so it cannot be updated. It "
                    "was saved by an earlier release, or has max_history=0 or covariance='model'. "
                    "Fit it again on all the logs."
                )
            log = self._read(X, groups)
            if self._needs_order():
                log.require_order()
            known = [rows.label for rows in self._history.classes]
            new = Targets.following(
                y, log.layout.n_rows, known, self._history.labelled, self.normal_label
            )
            spread = log.layout.spread(new.classes)
            changed = self._has_changed(log, spread == 0, self._history.era > 0)
            history = self._remember(self._history, Training.of(log, spread), new, changed)
            labels = [rows.label for rows in history.classes]
            dtype = self.classes_.dtype if self._history.labelled else new.dtype
            targets = Targets(labels[0], labels[1:], new.classes, dtype, history.labelled)
            like = replace(log, names=self._names, clock=self._clock)
            super()._fit(history.training(like), targets)
            self._history = history
        return self

    @property
    def operating_points_(self) -> str:
        """What the healthy rows showed, in words: "linear", or such as "3 modes"."""
        operating, allowance = self._chain.operating, self._chain.allowance
        if allowance is None:
            return "linear"

        def named(columns: Ints) -> str:
            return joined(self._names[k] if self._names else f"column {k}" for k in columns)

        found = []
        if operating and len(operating.modes) > 1:
            tellers = operating.basis.columns[operating.tellers]
            told = f", told by {named(tellers)}" if len(tellers) else ""
            found.append(count(len(operating.modes), "mode") + told)
        if operating and len(operating.basis.curved):
            found.append(f"curved in {named(operating.basis.columns[operating.basis.curved])}")
        if allowance.drifts.size or self._chain.baseline:
            found.append("levels that drift, which get a wide margin")
        if len(allowance.ignored):
            found.append(f"a straight line in {named(allowance.ignored)}, which is ignored")
        return "; ".join(found) or "one mode, with transients or outliers"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_count("max_history", self.max_history, 0)
        check_number("history_halflife", self.history_halflife, 0, np.inf, None)

    def _fit(self, training: Training, targets: Targets) -> None:
        super()._fit(training, targets)
        self._history = None
        if self.max_history and getattr(self, "covariance", "data") == "data":
            self._history = self._remember(
                History((Rows(targets.normal),), False), training, targets
            )

    def _has_changed(self, log: Log, healthy: Bools, before: bool) -> bool:
        scan = replace(self._chain, isolator=None).scan(log.values, log.starts)
        alarms = np.concatenate([found.alarm for _, found in scan])[healthy]
        share = max(self.false_alarm_rate + _LATER_CHANGE, 0 if before else _FIRST_CHANGE)
        return bool(alarms.sum() > max(share * len(alarms), FEW_ROWS))

    def _remember(
        self, history: History, training: Training, targets: Targets, changed: bool = False
    ) -> History:
        labels = [targets.normal, *targets.faults]
        history = history.add(training, labels, self.max_history, self.history_halflife, changed)
        return replace(history, labelled=history.labelled or targets.given)
