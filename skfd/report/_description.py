"""A fitted detector in plain facts and words."""

from typing import Any

import numpy as np

from .._words import count, listed, spelled
from ..detectors import BaseDetector
from ..diagnosis import Explainer

_RANGE = 6  # standard deviations


def sensors_of(detector: BaseDetector) -> list[str]:
    """The names of the detector's columns; none if it was fitted on a bare array."""
    return list(getattr(detector, "feature_names_in_", ()))


def hardly_watched(explainer: Explainer) -> list[int]:
    """The outputs on which an offset as wide as their usual range would go unseen."""
    if explainer.expectation is None:
        return []
    blind = np.isinf(explainer.sensitivity) | (explainer.sensitivity > _RANGE * explainer.spreads)
    return np.setdiff1d(np.flatnonzero(blind), explainer.inputs).tolist()


def describe(detector: BaseDetector) -> dict[str, Any]:
    """What there is to say of a detector of any class."""
    inputs, clock = getattr(detector, "inputs", None), detector._clock
    return {
        "detector": type(detector).__name__,
        "n_columns": detector.n_features_in_,
        "columns": sensors_of(detector),
        "inputs": [] if inputs is None else [inputs] if isinstance(inputs, str | int) else inputs,
        "period": clock.sampling.step if clock else None,
        "period_unit": clock.unit if clock else None,
        "window_length": detector.window_length_,
        "order": getattr(detector, "order_", None),
        "n_components": getattr(detector, "n_components_", None),
        "accumulator": None if detector.accumulator is None else repr(detector.accumulator),
        "false_alarm_rate": detector.false_alarm_rate,
        "threshold": detector.threshold_,
        "normal_label": detector.normal_label_,
        "faults": detector.fault_labels_.tolist(),
        "reading": getattr(detector, "reading_", {}),
        "operating_points": getattr(detector, "operating_points_", None),
    }


def readable(facts: dict[str, Any]) -> dict[str, object]:
    """The same facts, for a person."""
    unit = {"seconds": " s", "numbers": ""}.get(facts["period_unit"])
    rate = f"{100 * facts['false_alarm_rate']:g}%"
    return {
        "detector": facts["detector"],
        "columns": f"{facts['n_columns']}: {listed(facts['columns'], 8) or 'without names'}",
        "inputs": listed(facts["inputs"], 8),
        "period": None if unit is None else f"{facts['period']:.6g}{unit}",
        "window": count(facts["window_length"], "row"),
        "plant": facts["operating_points"],
        "order": facts["order"],
        "components": facts["n_components"],
        "accumulator": facts["accumulator"],
        "threshold": f"{facts['threshold']:.4g}, for {rate} false alarms",
        "healthy": str(facts["normal_label"]),
        "faults": listed(facts["faults"], 20) or "none learned, so alarms are not told apart",
        "reading": spelled(facts["reading"]),
    }
