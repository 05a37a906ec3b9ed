"""From training logs to a calibrated chain.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._calibration import Calibration, Tail, calibrate
from ._cleaned_log import Excerpt
from ._copies import Copies
from ._data import Training
from ._delays import LONGEST_DELAY
from ._design import Design
from ._faults import LearnedFaults
from ._files import LogFiles
from ._from_data import learned_design, mode_tellers, prepare, prepare_to_learn
from ._from_functions import Dynamics, NonlinearPlant, covariance_root
from ._from_model import Plant, Uncertainty
from ._history import Block, History, Rows
from ._identification import Plan, identify
from ._memory import require_memory
from ._parser import Parser
from ._preview import Guess
from ._spool import spooling
from ._workers import Workers

__all__: list[str] = []
