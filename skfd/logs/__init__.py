"""From a user's table to arrays: columns, time, groups and labels.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._classes import Classes, Targets, require_labels
from ._containers import as_numbers, as_table, unmasked, with_time_index
from ._layout import Layout
from ._live import AFTER_LOST_ROW, NEW_RUN, Place, advance, remember
from ._machines import Succession
from ._table import Columns, Log
from ._time import Clock, as_times, is_time, time_level

__all__: list[str] = []
