"""Fault detection and isolation from sensor logs, as scikit-learn estimators."""

from . import analysis, datasets, metrics, model_selection
from .decisions import Cusum, Ewma, IntervalSums, MixtureNoise
from .detectors import (
    GLRDetector,
    ParitySpaceDetector,
    PCADetector,
    StepGLRDetector,
    SubspaceIdentifiedDetector,
    TrackingSubspaceDetector,
    identify,
)
from .io import load, read_log, save
from .systems import StateSpaceModel

__version__ = "0.1.0"

__all__ = [
    "Cusum",
    "Ewma",
    "GLRDetector",
    "IntervalSums",
    "MixtureNoise",
    "PCADetector",
    "ParitySpaceDetector",
    "StateSpaceModel",
    "StepGLRDetector",
    "SubspaceIdentifiedDetector",
    "TrackingSubspaceDetector",
    "analysis",
    "datasets",
    "identify",
    "load",
    "metrics",
    "model_selection",
    "read_log",
    "save",
]
