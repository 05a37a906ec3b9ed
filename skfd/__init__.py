"""Fault detection and isolation from sensor logs, as scikit-learn estimators."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import adaptive, analysis, batch, datasets, metrics, model_selection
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


_HOMES = ("systems", "decisions", "training", "detectors", "saving", "io", "report")


def __getattr__(name: str) -> Any:
    """Import each name on first use, so that `skfd --help` need not wait for scikit-learn."""
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
        return import_module(f".{name}", __name__)
    for home in _HOMES if name in __all__ else ():
        if value := getattr(import_module(f".{home}", __name__), name, None):
            globals()[name] = value
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
