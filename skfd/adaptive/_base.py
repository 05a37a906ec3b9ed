"""The estimator around the row loop: checks, fitted attributes and the shared documentation."""

import copy
import math
import textwrap
from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from .._parameters import check_number
from .._typing import Floats
from ._cusum import Rule, TwoSidedCusum, per_feature
from ._loop import Recursion, Stream, run

_SHARED = """initial_coef : float or array of shape (n_features,), default 0
    θ before the first row. There is no intercept: give X a column of ones for one.
cusum : TwoSidedCusum, optional
    The change test, and what an alarm does. Without one the filter is the textbook one.

Attributes
----------
coef_ : array of shape (n_features,)
    The latest estimate of θ.
coef_path_ : array of shape (n_samples, n_features)
    For each row of the latest call, the estimate from the rows up to it.
revised_coef_path_ : array of shape (n_samples, n_features)
    The same, with the new estimates for rows that an alarm in that call had processed again.
innovations_ : array of shape (n_samples,)
    For each row of the latest call, y minus its prediction from the rows before.
alarm_times_, change_times_ : arrays of shape (n_alarms,)
    The row of each alarm since `fit`, counted from 0, and the estimated first row of its change.
n_samples_seen_ : int
    Rows since `fit`, those with a missing target included."""


class AdaptiveRegressor(RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """A filter for y = φᵀθ + e, where φ is a row of X. A subclass supplies `_recursion`."""

    noise_variance: float | str
    initial_coef: ArrayLike
    cusum: TwoSidedCusum | None
    _stream: Stream

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__doc__:
            margin = "    " if "    {shared}" in cls.__doc__ else ""  # Python 3.13 strips it
            cls.__doc__ = cls.__doc__.replace("{shared}", textwrap.indent(_SHARED, margin).lstrip())

    @abstractmethod
    def _recursion(self, size: int) -> Recursion:
        """Check the filter's own parameters, and build its steps for `size` coefficients."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Start afresh and filter the rows in order. A NaN in `y` skips that row's update.

        After an error the estimator is as it was before the call.
        """
        return self._commit(X, y, reset=True, need_target=True)

    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Continue with the next rows, as `fit` would have. How they are cut makes no difference.

        After an error the estimator is as it was before the call.
        """
        return self._commit(X, y, reset=not hasattr(self, "coef_"), need_target=False)

    def predict(self, X: ArrayLike) -> Floats:
        """φᵀθ for each row, all with the latest estimate `coef_`."""
        check_is_fitted(self)
        return self._check_rows(X, reset=False) @ self.coef_

    def _commit(self, X: ArrayLike, y: ArrayLike, *, reset: bool, need_target: bool) -> Self:
        """Work on a copy, and take over its attributes only if all went well."""
        draft = copy.copy(self)
        rows = draft._check_rows(X, reset=reset)
        targets = _check_targets(y, len(rows))
        if need_target and np.isnan(targets).all():
            raise ValueError("Every value of y is NaN, so there is nothing to fit.")
        draft._filter(rows, targets, reset=reset)
        self.__dict__ = draft.__dict__
        return self

    def _filter(self, X: Floats, y: Floats, *, reset: bool) -> None:
        size = X.shape[1]
        recursion, rule = self._recursion(size), self._rule(size)
        check_number("noise_variance", self.noise_variance, 0, np.inf, "auto")
        noise_std = None if self.noise_variance == "auto" else math.sqrt(float(self.noise_variance))
        if reset:
            coef = per_feature("initial_coef", self.initial_coef, size)
            self._stream = Stream(recursion.start(coef))
            self.alarm_times_ = self.change_times_ = np.empty(0, dtype=np.intp)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
                self._stream, trace = run(recursion, rule, noise_std, self._stream, X, y)
            if not np.isfinite(trace.path).all():
                raise FloatingPointError
        except ArithmeticError as error:
            raise ValueError(
                f"{type(self).__name__} overflowed: X or y is too large (they reach "
                f"{np.abs(X).max():.3g} and {np.abs(np.nan_to_num(y)).max():.3g}), or a transition "
                "is unstable in a state that the measurements do not hold back."
            ) from error
        self.coef_: Floats = self._stream.state.coef.copy()
        self.coef_path_, self.revised_coef_path_ = trace.path, trace.revised_path
        self.innovations_, self.n_samples_seen_ = trace.innovations, self._stream.n_rows
        if trace.alarms:
            self.alarm_times_ = np.append(self.alarm_times_, trace.alarms)
            self.change_times_ = np.append(self.change_times_, trace.change_times)

    def _rule(self, size: int) -> Rule | None:
        if self.cusum is None:
            return None
        if not isinstance(self.cusum, TwoSidedCusum):
            raise ValueError(
                f"cusum must be a skfd.adaptive.TwoSidedCusum or None, not {self.cusum!r}."
            )
        return self.cusum._resolve(size, list(getattr(self, "feature_names_in_", ())))

    def _check_rows(self, X: ArrayLike, *, reset: bool) -> Floats:
        rows = validate_data(
            self, X, reset=reset, dtype=np.float64, order="C", ensure_all_finite=False
        )
        if not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0].tolist()
            name = getattr(self, "feature_names_in_", range(rows.shape[1]))[column]
            what = "NaN" if np.isnan(rows[row, column]) else "infinity"
            raise ValueError(
                f"X holds {what} in row {row}, column {name!r}. To skip a row in fitting, fill it "
                "with zeros and make its y NaN."
            )
        return rows


def _check_targets(y: ArrayLike, n_rows: int) -> Floats:
    if y is None:
        raise ValueError("A filter requires y to be passed, but the target y is None.")
    if np.iscomplexobj(np.asarray(y)):
        raise ValueError("Complex data not supported: y must be real.")
    targets = column_or_1d(y, dtype=np.float64, warn=True)
    if len(targets) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(targets)}.")
    if np.isinf(targets).any():
        raise ValueError(
            f"y holds infinity in row {np.isinf(targets).argmax()}. Make it NaN to skip that row."
        )
    return targets
