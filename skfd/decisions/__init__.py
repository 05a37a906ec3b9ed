"""From rows to decisions.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._accumulators import Accumulator, ClampedRecursion, Cusum, Ewma, IntervalSums, MovingSums
from ._chain import Chain, Decisions, FrozenColumns
from ._fusion import FusedResiduals
from ._innovations import InnovationResiduals, LinearGenerator
from ._isolation import MIN_WINDOWS, AngleIsolator, Isolator, LikelihoodIsolator, SignalIsolator
from ._linearised import LinearisedResiduals
from ._mixture import MixtureTest
from ._noise import MixtureNoise, intrinsic_accuracy, relative_accuracy
from ._particles import LargestRatio, ParticleRatios
from ._residuals import Generator, Residuals, WindowResiduals, parity_projection
from ._sensors import MIN_SENSORS, SensorWatch, sensor_surprise
from ._sparse import sparse_sizes
from ._statistics import BestF, BestSubspace, Energy, Subspaces, Test, TrackingSubspace, match_chi2
from ._thresholds import calibrate_accumulator, tail_quantile, tame

__all__ = ["Cusum", "Ewma", "IntervalSums", "MixtureNoise"]
