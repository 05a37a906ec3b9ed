"""Which label means healthy: one rule for the detectors, the metrics and the plots."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_HEALTHY_WORDS = ("normal", "ok", "healthy", "no fault")


def find_normal_label(y: ArrayLike, normal_label: Any = None) -> Any:
    """Return `normal_label`, or else the label in `y` that reads as healthy.

    With no such label, the first row's is taken, with a warning.
    """
    if normal_label is not None:
        return normal_label
    labels = list(dict.fromkeys(np.asarray(y).tolist()))
    found = [label for label in labels if reads_as_healthy(label)]
    if len(found) > 1:
        raise ValueError(
            f"The labels {found} all read as healthy. Merge them, or set normal_label to one."
        )
    if found:
        return found[0]
    warnings.warn(
        f"No label reads as healthy (0, False, {', '.join(map(repr, _HEALTHY_WORDS))}), so the "
        f"first row's label, {labels[0]!r}, is taken as healthy. Set normal_label to choose; if "
        "there are no healthy rows, add some.",
        stacklevel=3,
    )
    return labels[0]


def reads_as_healthy(label: Any) -> bool:
    """Whether `label` is 0, False or one of the usual words, in any letter case."""
    if isinstance(label, str):
        return label.strip().lower() in (*_HEALTHY_WORDS, "0", "false")
    return bool(label == 0)
