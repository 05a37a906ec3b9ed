"""Fault detection and isolation from sensor logs, as scikit-learn estimators."""

from . import datasets, metrics, model_selection
from .decisions import Cusum, Ewma, IntervalSums
from .detectors import ParitySpaceDetector, PCADetector, SubspaceIdentifiedDetector, identify
from .systems import StateSpaceModel

__version__ = "0.1.0"

__all__ = [
    "Cusum",
    "Ewma",
    "IntervalSums",
    "PCADetector",
    "ParitySpaceDetector",
    "StateSpaceModel",
    "SubspaceIdentifiedDetector",
    "datasets",
    "identify",
    "metrics",
    "model_selection",
]
