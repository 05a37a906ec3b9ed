"""From a user's table to arrays: columns, time, groups and labels.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._classes import Classes, Targets
from ._table import ARRAY_CHECKS, Columns, Log, check_numeric
from ._time import Clock, is_time

__all__: list[str] = []
