"""Fault detection and isolation from sensor logs, as scikit-learn estimators."""

from . import datasets, metrics, model_selection
from .detectors import ParitySpaceDetector, PCADetector, SubspaceIdentifiedDetector, identify
from .systems import StateSpaceModel

__version__ = "0.1.0"

__all__ = [
    "PCADetector",
    "ParitySpaceDetector",
    "StateSpaceModel",
    "SubspaceIdentifiedDetector",
    "datasets",
    "identify",
    "metrics",
    "model_selection",
]
