"""From residuals to labels.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._accumulators import (
    EWMA_CEILING,
    Accumulator,
    ClampedRecursion,
    Cusum,
    Ewma,
    IntervalSums,
    MovingSums,
    SumsState,
)
from ._chain import Chain, ChainState, Decisions
from ._fault_tests import FaultRatios, FaultWatch
from ._isolation import MIN_WINDOWS, AngleIsolator, Isolator, LikelihoodIsolator, SignalIsolator
from ._joint import FusedResiduals, FusedState
from ._levels import LevelState, LevelWatch
from ._mixture import MixtureTest
from ._noise import MixtureNoise, intrinsic_accuracy, relative_accuracy
from ._rare import RareWatch, SoftSensor
from ._sensors import MIN_SENSORS, SensorWatch
from ._sparse import sparse_sizes
from ._statistics import (
    BestF,
    BestSubspace,
    Energy,
    LargestRatio,
    Subspaces,
    TrackingSubspace,
    match_chi2,
)
from ._thresholds import SHORT_LOG, calibrate_accumulator, tail_quantile, tame

__all__ = ["Cusum", "Ewma", "IntervalSums", "MixtureNoise"]
