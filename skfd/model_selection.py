"""Cross-validation that keeps the rows of a log in order."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_consistent_length, column_or_1d

__all__ = ["ContiguousKFold"]


class ContiguousKFold(BaseCrossValidator):
    """K-fold cross-validation on contiguous blocks, with every class in every fold.

    Each class's rows are cut, in order, into `n_splits` blocks whose sizes differ by one row at
    most. Fold k tests on block k of every class and trains on the other rows.

    Parameters
    ----------
    n_splits : int, default=5
        Number of folds, at least 2.
    gap : int, default=0
        Rows left out of training on each side of each test block, whatever their class, so that
        training holds no close neighbour of a test row.

    Examples
    --------
    >>> y = ["normal"] * 6 + ["leak"] * 6
    >>> for train, test in ContiguousKFold(3, gap=1).split(range(12), y):
    ...     print(train, test)
    [ 3  4  9 10 11] [0 1 6 7]
    [ 0  5  6 11] [2 3 8 9]
    [0 1 2 7 8] [ 4  5 10 11]
    """

    # Under metadata routing, groups that nothing asks for are an error.
    __metadata_request__split = {"groups": True}  # noqa: RUF012

    def __init__(self, n_splits: int = 5, gap: int = 0) -> None:
        for name, value, least in (("n_splits", n_splits, 2), ("gap", gap, 0)):
            if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
                raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")
        self.n_splits = n_splits
        self.gap = gap

    def split(
        self, X: ArrayLike, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield the sorted training and test positions of each fold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The log, in time order.
        y : array-like of shape (n_samples,), default=None
            Labels. Without them, all rows are one class.
        groups : array-like of shape (n_samples,), default=None
            Accepted and ignored: a block may span several groups.
        """
        check_consistent_length(X, y, groups)
        codes, names = _classes(X, y)
        fold_of_row = np.empty(len(codes), dtype=np.intp)
        for code, name in enumerate(names):
            rows = np.flatnonzero(codes == code)
            if len(rows) < self.n_splits:
                raise ValueError(
                    f"{name} has {len(rows)} rows, too few for n_splits={self.n_splits}. "
                    "Lower n_splits, or add rows."
                )
            for fold, block in enumerate(np.array_split(rows, self.n_splits)):
                fold_of_row[block] = fold

        for fold in range(self.n_splits):
            tested = fold_of_row == fold
            train = np.flatnonzero(~_widen(tested, self.gap))
            counts = np.bincount(codes[train], minlength=len(names))
            if not counts.all():
                raise ValueError(
                    f"{names[counts.argmin()]} has no training rows left in fold {fold} with "
                    f"gap={self.gap}. Lower gap, or add rows."
                )
            yield train, np.flatnonzero(tested)

    def get_n_splits(
        self,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> int:
        """Return the number of folds; the arguments are ignored."""
        return self.n_splits


def _classes(X: ArrayLike, y: ArrayLike | None) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's class number, and what to call each class in an error."""
    if y is None:
        return np.zeros(np.shape(X)[0], dtype=np.intp), ["The log"]
    codes, labels = pd.factorize(column_or_1d(np.asarray(y)))
    if (codes < 0).any():
        raise ValueError(f"y has no label in {np.sum(codes < 0)} rows. Label them, or drop them.")
    return codes, [f"Class {label!r}" for label in labels.tolist()] or ["The log"]


def _widen(mask: NDArray[np.bool_], reach: int) -> NDArray[np.bool_]:
    """Mark every row within `reach` rows of a marked one."""
    before = np.concatenate([[0], np.cumsum(mask)])
    rows = np.arange(len(mask))
    return before.take(rows + reach + 1, mode="clip") > before.take(rows - reach, mode="clip")
