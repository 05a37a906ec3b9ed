"""Runs, window views and lagged moments. Internal: these names may change."""

from ._glitches import find_glitches
from ._lags import choose_lags
from ._missing import fill_in, solve_missing
from ._moments import BlockMoments, Moments, WindowLaw
from ._runs import Sampling, mark_gaps, row_ages, spread_sample
from ._views import chunks, slide, stack_windows
from ._wandering import drifting_columns, wandering_directions

__all__ = [
    "BlockMoments",
    "Moments",
    "Sampling",
    "WindowLaw",
    "choose_lags",
    "chunks",
    "drifting_columns",
    "fill_in",
    "find_glitches",
    "mark_gaps",
    "row_ages",
    "slide",
    "solve_missing",
    "spread_sample",
    "stack_windows",
    "wandering_directions",
]
