"""The scikit-learn estimators.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ..training import identify
from ._base import BaseDetector
from ._events import group_alarms, tabulate_findings
from ._fusion import FusionDetector
from ._glr import GLRDetector
from ._learned import LearnedDetector
from ._monitor import Monitor
from ._nonlinear import NonlinearParityDetector
from ._parity import ParitySpaceDetector
from ._particle import ParticleFilterDetector
from ._pca import PCADetector
from ._step import StepGLRDetector
from ._subspace import SubspaceIdentifiedDetector
from ._tracking import TrackingSubspaceDetector

__all__ = [
    "FusionDetector",
    "GLRDetector",
    "Monitor",
    "NonlinearParityDetector",
    "PCADetector",
    "ParitySpaceDetector",
    "ParticleFilterDetector",
    "StepGLRDetector",
    "SubspaceIdentifiedDetector",
    "TrackingSubspaceDetector",
    "identify",
]
