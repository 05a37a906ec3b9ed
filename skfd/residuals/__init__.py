"""From rows to whitened residuals.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._allowance import Allowance, Discount
from ._base import MISFIT_RATE, Generator, Residuals, WhiteGenerator, unknown_energy
from ._baseline import BASELINE_BLOCKS, Baseline, BaselineState, baselines
from ._delays import Delays
from ._derived import FINEST, DerivedColumns, resolution
from ._frozen import FrozenColumns
from ._innovations import InnovationResiduals, InnovationState, LinearGenerator
from ._input_basis import BasisState, Features, InputBasis
from ._linearised import LinearisedResiduals
from ._operating import TAIL_DOF, Deviations, Mode, OperatingPoints, nearest
from ._parity import WindowResiduals, parity_projection
from ._particles import ParticleRatios, ParticleState
from ._symptoms import LevelSymptoms

__all__: list[str] = []
