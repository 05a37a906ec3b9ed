"""The scikit-learn estimators."""

from ._identify import identify
from ._parity import ParitySpaceDetector
from ._pca import PCADetector
from ._subspace import SubspaceIdentifiedDetector

__all__ = ["PCADetector", "ParitySpaceDetector", "SubspaceIdentifiedDetector", "identify"]
