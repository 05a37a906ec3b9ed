"""From rows to whitened residuals.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._base import MISFIT_RATE, Generator, Residuals, WhiteGenerator, unknown_energy
from ._frozen import FrozenColumns
from ._innovations import InnovationResiduals, InnovationState, LinearGenerator
from ._linearised import LinearisedResiduals
from ._parity import WindowResiduals, parity_projection
from ._particles import ParticleRatios, ParticleState

__all__: list[str] = []
