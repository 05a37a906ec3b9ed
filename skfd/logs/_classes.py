"""A detector's labels: which is healthy, which are faults, and where each stands in classes_."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._labels import find_normal_label, reads_as_healthy
from .._typing import Ints
from ._containers import unmasked


@dataclass(frozen=True)
class Classes:
    """Sorted `labels`, with the positions of the healthy one, the faults and the unknown one.

    A detector that knows no fault calls every alarm unknown.
    """

    labels: NDArray[Any]
    normal: int
    faults: Ints
    unknown: int | None

    @classmethod
    def of(cls, normal: Any, faults: Sequence[Any], unknown: Any, like: np.dtype[Any]) -> "Classes":
        """Arrange the labels in an array of the kind that `y` had."""
        if normal in faults:
            raise ValueError(
                f"The healthy label {normal!r} is also that of a fault in {list(faults)}."
            )
        if unknown is None and not len(faults):
            unknown = "fault" if isinstance(normal, str) else type(normal)(not normal)
        if unknown is not None and unknown in [normal, *faults]:
            raise ValueError(f"unknown_label={unknown!r} is already a label in y. Choose another.")
        if unknown is not None and isinstance(unknown, str) != isinstance(normal, str):
            raise ValueError(
                f"unknown_label={unknown!r} must be of the same type as the labels, such as "
                f"{normal!r}: use {'a string' if isinstance(normal, str) else 'a number'}."
            )
        names = sorted([normal, *faults] + ([] if unknown is None else [unknown]))
        labels = np.array(names)
        numeric = like.kind in "iuf" and labels.dtype.kind in "iuf"
        if like.kind == "O" or (numeric and np.array_equal(labels.astype(like), labels)):
            labels = labels.astype(like)
        return cls(
            labels,
            names.index(normal),
            np.array([names.index(fault) for fault in faults], dtype=np.intp),
            None if unknown is None else names.index(unknown),
        )


@dataclass(frozen=True)
class Targets:
    """The labels given to `fit`, and each row's class: 0 for healthy, then the faults from 1."""

    normal: Any
    faults: list[Any]
    classes: Ints
    dtype: np.dtype[Any]
    given: bool

    @classmethod
    def of(cls, y: ArrayLike | None, n_rows: int, normal_label: Any) -> "Targets":
        if y is None:
            normal = 0 if normal_label is None else normal_label
            return cls(normal, [], np.zeros(n_rows, dtype=np.intp), np.asarray(normal).dtype, False)
        labels = column_or_1d(np.asarray(unmasked(y)), warn=True)
        if isinstance(y, list | tuple) and labels.dtype.kind == "U" and np.ndim(y) == 1:
            labels = (
                labels if all(isinstance(label, str) for label in y) else np.array(y, dtype=object)
            )
        if len(labels) != n_rows:
            raise ValueError(
                f"X and y have inconsistent lengths: {n_rows} rows, {len(labels)} labels."
            )
        if labels.dtype.kind == "f" and np.isinf(labels).any():
            raise ValueError("Input y contains infinity, which is no label.")
        codes, distinct = pd.factorize(labels)
        if (codes < 0).any():
            raise ValueError(
                f"Input y contains NaN in {np.sum(codes < 0)} rows, first in row {codes.argmin()}. "
                "Label those rows, or drop them."
            )
        seen = np.asarray(distinct).tolist()
        if len({isinstance(label, str) for label in seen}) > 1:
            raise ValueError(f"y mixes text and numbers: {seen[:10]}. Use one or the other.")
        check_classification_targets(np.repeat(seen, 3))
        normal = find_normal_label(np.array(seen, dtype=object), normal_label)
        normal = seen[seen.index(normal)] if normal in seen else normal
        faults = sorted(label for label in seen if label != normal)
        number = {label: k for k, label in enumerate([normal, *faults])}
        return cls(
            normal, faults, np.array([number[label] for label in seen])[codes], labels.dtype, True
        )

    @classmethod
    def following(
        cls, y: ArrayLike | None, n_rows: int, known: list[Any], labelled: bool, normal_label: Any
    ) -> "Targets":
        """The labels of an update, after the `known` ones, of which the first is the healthy one.

        If the earlier rows were not `labelled`, the update's labels say what health is called.
        """
        normal = known[0]
        if y is None:
            return cls.of(None, n_rows, normal)
        seen = pd.unique(np.ravel(np.asarray(y, dtype=object))).tolist()
        healthy = [label for label in seen if reads_as_healthy(label) and label not in known[1:]]
        if not labelled and normal_label is None and seen:
            normal = healthy[0] if healthy else "normal" if isinstance(seen[0], str) else normal
        if odd := [label for label in healthy if label != normal and normal_label is None]:
            raise ValueError(
                f"The label {odd[0]!r} reads as healthy, but this detector's healthy label is "
                f"{normal!r}. Use that one."
            )
        targets = cls.of(y, n_rows, normal)
        if any(isinstance(label, str) != isinstance(normal, str) for label in targets.faults):
            raise ValueError(
                f"The labels {targets.faults} must be of the same type as the known ones, {known}."
            )
        return targets

    def named_by(self, fault_names: Sequence[str]) -> tuple[Any, list[Any]]:
        """The healthy label and those of a model's faults: their names, or 1, 2, ..."""
        normal = "normal" if not self.given and self.normal == 0 else self.normal
        faults = list(fault_names) if isinstance(normal, str) else [*range(1, len(fault_names) + 1)]
        if strangers := [label for label in self.faults if label not in faults]:
            raise ValueError(
                f"y holds the labels {strangers}, but the model's faults are {faults}. Rename them "
                "in y, or in the model with model.replace(fault_names=...)."
            )
        return normal, faults


def require_labels(y: ArrayLike | None) -> None:
    """Refuse to score without labels, as a search or a cross-validation without `y` tries to."""
    if y is None:
        raise ValueError(
            "A score needs a label for each row, so pass y, also to a search. If all rows are "
            "healthy, give np.zeros(len(X), int) and score with skfd.metrics.false_alarm_scorer; "
            "to compare how well faults are found, the log must hold some."
        )
