"""From rows to decisions. Internal, but for what `skfd` exports: the other names may change."""

from ._accumulators import Accumulator, ClampedRecursion, Cusum, Ewma, IntervalSums, MovingSums
from ._chain import Chain, Decisions, FrozenColumns, Generator
from ._contributions import Reconstruction
from ._innovations import InnovationResiduals
from ._isolation import MIN_WINDOWS, AngleIsolator, Isolator, LikelihoodIsolator
from ._mixture import MixtureTest
from ._noise import MixtureNoise, intrinsic_accuracy, relative_accuracy
from ._residuals import Residuals, WindowResiduals, parity_projection
from ._sensors import MIN_SENSORS, SensorWatch, sensor_surprise
from ._sparse import sparse_sizes
from ._statistics import BestF, BestSubspace, Energy, Subspaces, Test, TrackingSubspace
from ._thresholds import calibrate_accumulator, tail_quantile

__all__ = [
    "MIN_SENSORS",
    "MIN_WINDOWS",
    "Accumulator",
    "AngleIsolator",
    "BestF",
    "BestSubspace",
    "Chain",
    "ClampedRecursion",
    "Cusum",
    "Decisions",
    "Energy",
    "Ewma",
    "FrozenColumns",
    "Generator",
    "InnovationResiduals",
    "IntervalSums",
    "Isolator",
    "LikelihoodIsolator",
    "MixtureNoise",
    "MixtureTest",
    "MovingSums",
    "Reconstruction",
    "Residuals",
    "SensorWatch",
    "Subspaces",
    "Test",
    "TrackingSubspace",
    "WindowResiduals",
    "calibrate_accumulator",
    "intrinsic_accuracy",
    "parity_projection",
    "relative_accuracy",
    "sensor_surprise",
    "sparse_sizes",
    "tail_quantile",
]
