"""Which faults a detector can see and tell apart, from theory and not from a test log."""

from ..decisions import intrinsic_accuracy, relative_accuracy
from ._design import compare_sensors, compare_windows, detection_bound, weakly_diagnosable_space
from ._tables import (
    detection_probability,
    diagnosability,
    fault_pairs,
    fault_to_noise,
    roc_curve,
    smallest_detectable_fault,
)

__all__ = [
    "compare_sensors",
    "compare_windows",
    "detection_bound",
    "detection_probability",
    "diagnosability",
    "fault_pairs",
    "fault_to_noise",
    "intrinsic_accuracy",
    "relative_accuracy",
    "roc_curve",
    "smallest_detectable_fault",
    "weakly_diagnosable_space",
]
