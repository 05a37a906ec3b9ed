"""Fault detection and isolation from sensor logs, as scikit-learn estimators."""

import importlib
from types import ModuleType

from . import adaptive, analysis, batch, datasets, metrics, model_selection
from ._version import __version__ as __version__
from .decisions import Cusum, Ewma, IntervalSums, MixtureNoise
from .detectors import (
    FusionDetector,
    GLRDetector,
    Monitor,
    NonlinearParityDetector,
    ParitySpaceDetector,
    ParticleFilterDetector,
    PCADetector,
    StepGLRDetector,
    SubspaceIdentifiedDetector,
    TrackingSubspaceDetector,
)
from .io import label_rows, read_log
from .report import make_report
from .saving import load, save
from .systems import StateSpaceModel
from .training import identify

__all__ = [
    "Cusum",
    "Ewma",
    "FusionDetector",
    "GLRDetector",
    "IntervalSums",
    "MixtureNoise",
    "Monitor",
    "NonlinearParityDetector",
    "PCADetector",
    "ParitySpaceDetector",
    "ParticleFilterDetector",
    "StateSpaceModel",
    "StepGLRDetector",
    "SubspaceIdentifiedDetector",
    "TrackingSubspaceDetector",
    "adaptive",
    "analysis",
    "batch",
    "datasets",
    "identify",
    "label_rows",
    "load",
    "make_report",
    "metrics",
    "model_selection",
    "read_log",
    "save",
]


def __getattr__(name: str) -> ModuleType:
    """Import `skfd.plotting` on first use, since it needs matplotlib."""
    if name == "plotting":
        return importlib.import_module(".plotting", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
