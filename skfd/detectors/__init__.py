"""The scikit-learn estimators. Internal, but for what `skfd` exports."""

from ._base import BaseDetector
from ._classes import Classes
from ._glr import GLRDetector
from ._identify import identify
from ._log import Clock
from ._monitor import Monitor
from ._parity import ParitySpaceDetector
from ._pca import PCADetector
from ._step import StepGLRDetector
from ._subspace import SubspaceIdentifiedDetector
from ._tracking import TrackingSubspaceDetector

__all__ = [
    "BaseDetector",
    "Classes",
    "Clock",
    "GLRDetector",
    "Monitor",
    "PCADetector",
    "ParitySpaceDetector",
    "StepGLRDetector",
    "SubspaceIdentifiedDetector",
    "TrackingSubspaceDetector",
    "identify",
]
