"""What is wrong with which sensor, in its own unit, and what a detector cannot see.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._blame import PROCESS
from ._expectation import OUTSIDE, Expectation, Reading
from ._explainer import Explainer
from ._finding import Finding, distrusted
from ._idle import JUMPS, IdleWatch, habits, stretches, thinned, usual

__all__: list[str] = []
