"""What the diagnosis needs to know of a detector."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._typing import Ints
from ..diagnosis import Explainer
from ..systems import StateSpaceModel
from ..training import History

# Kept beside the detectors, since asking one a question must not change it.
_EXPLAINERS: WeakKeyDictionary[Any, Explainer] = WeakKeyDictionary()


def explainer_of(detector: Any, needed_for: str | None = None) -> Explainer:
    """That of a fitted detector. With `needed_for`, it must know what to expect of a row."""
    explainer = _EXPLAINERS.get(detector)
    if explainer is None or explainer.chain is not detector._chain:
        names = list(
            getattr(
                detector, "feature_names_in_", detector._names or range(detector.n_features_in_)
            )
        )
        history: History | None = getattr(detector, "_history", None)
        healthy = history.healthy_runs() if history else []
        inputs = input_positions(detector, names)
        explainer = Explainer(
            detector._chain, healthy, getattr(detector, "usual_", None), names, inputs
        )
        _EXPLAINERS[detector] = explainer
    if needed_for and explainer.expectation is None:
        raise ValueError(
            f"{needed_for} has no meaning for this {type(detector).__name__}: how a sensor shows "
            "in its residuals depends on the plant's trajectory, or on several detectors. Use "
            "contributions, or a detector that learns from the log, such as PCADetector."
        )
    return explainer


def input_positions(detector: Any, names: Sequence[Any]) -> Ints:
    """Where the columns lie that a fitted detector was told are inputs, or tell the mode."""
    given: list[Any] = []
    for each in getattr(detector, "inputs", None), getattr(detector, "operating_points", None):
        if each is not None and not (isinstance(each, str) and each == "auto"):
            given += [each] if isinstance(each, str | int | np.integer) else list(each)
    if not given and isinstance(model := getattr(detector, "model", None), StateSpaceModel):
        given = list(
            model.input_names if {*model.input_names} <= {*names} else range(model.n_inputs)
        )
    texts = list(map(str, names))
    return np.array([texts.index(k) if isinstance(k, str) else k for k in given], dtype=np.intp)
