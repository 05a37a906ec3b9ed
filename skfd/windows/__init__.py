"""Runs, window views and lagged moments. Internal: these names may change."""

from ._blocks import N_BLOCKS, Blocking, BlockMoments, block_edges, window_law
from ._glitches import find_glitches
from ._lags import choose_lags
from ._missing import fill_in, solve_missing
from ._moments import Moments, WindowLaw, window_moments
from ._runs import GAP_STEPS, Sampling, mark_gaps, row_ages, spread_ranges
from ._views import chunks, slide, stack_windows
from ._wandering import drifting_columns, wandering_directions

__all__ = [
    "GAP_STEPS",
    "N_BLOCKS",
    "BlockMoments",
    "Blocking",
    "Moments",
    "Sampling",
    "WindowLaw",
    "block_edges",
    "choose_lags",
    "chunks",
    "drifting_columns",
    "fill_in",
    "find_glitches",
    "mark_gaps",
    "row_ages",
    "slide",
    "solve_missing",
    "spread_ranges",
    "stack_windows",
    "wandering_directions",
    "window_law",
    "window_moments",
]
