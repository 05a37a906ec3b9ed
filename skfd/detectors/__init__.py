"""The scikit-learn estimators."""

from ._glr import GLRDetector
from ._identify import identify
from ._parity import ParitySpaceDetector
from ._pca import PCADetector
from ._step import StepGLRDetector
from ._subspace import SubspaceIdentifiedDetector
from ._tracking import TrackingSubspaceDetector

__all__ = [
    "GLRDetector",
    "PCADetector",
    "ParitySpaceDetector",
    "StepGLRDetector",
    "SubspaceIdentifiedDetector",
    "TrackingSubspaceDetector",
    "identify",
]
