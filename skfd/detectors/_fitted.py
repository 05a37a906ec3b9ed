"""What a fitted detector holds, and how it runs over a table."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted, validate_data

from .._typing import Floats
from ..decisions import Chain, Decisions
from ..logs import Classes, Clock, Log

_T = TypeVar("_T")


class Fitted:
    """A chain, the labels of its classes, and the columns and period that it expects."""

    n_features_in_: int
    _chain: Chain
    _vectors: Floats | None  # the faults' mean residuals, where the isolator does not hold them
    _classes: Classes
    _clock: Clock | None
    _names: tuple[str, ...] | None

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

    def _scan(
        self, log: Log, use: Callable[[slice, Decisions], _T], isolate: bool = True
    ) -> list[_T]:
        """What `use` makes of each chunk of `log.values`. Warns if many rows stay undecided."""
        chain = self._chain if isolate else replace(self._chain, isolator=None)
        if self.window_length_ > 1 or chain.generator.is_filtered or chain.accumulator:
            log.require_order()
        decided = np.empty(len(log.values), dtype=bool)

        def note(rows: slice, found: Decisions) -> _T:
            decided[rows] = found.decided
            return use(rows, found)

        results = chain.gather(note, log.values, log.starts)
        undecided = int(np.count_nonzero(~log.layout.restore(decided)))
        if undecided > 0.2 * log.layout.n_rows:
            warnings.warn(log.why_undecided(undecided, self.window_length_), stacklevel=3)
        return results

    def _statistics(self, log: Log) -> Floats:
        return np.concatenate(self._scan(log, lambda _, found: found.statistic, isolate=False))

    def _classes_of(self, found: Decisions) -> NDArray[np.intp]:
        classes = np.full(len(found.alarm), self._classes.normal)
        if found.scores is not None:
            classes[found.alarm] = self._candidates[found.scores.argmax(axis=1)]
        elif self._classes.unknown is not None:
            classes[found.alarm] = self._classes.unknown
        return classes
