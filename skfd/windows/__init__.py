"""Runs, window views and lagged moments.

Only the names in `__all__` are public. The others are shared within skfd, and may change.
"""

from ._blocks import (
    FEW_ROWS,
    N_BLOCKS,
    ROWS_PER_VALUE,
    Blocking,
    BlockMoments,
    block_edges,
    window_law,
)
from ._chunks import Piece, by_columns, chunk_rows, chunks, cut_log, extremes, in_chunks, quantile
from ._filling import fill_in
from ._glitches import find_glitches
from ._lags import choose_lags
from ._missing import best_values, hold, remaining_grams, shorten, solve_missing
from ._moments import Moments, WindowLaw, window_moments
from ._runs import (
    GAP_STEPS,
    RECENT_STEPS,
    SHORT_RUN,
    Sampling,
    ages_in,
    mark_gaps,
    outages,
    recent_steps,
    row_ages,
    spread_ranges,
    spread_sample,
)
from ._smoothing import low_pass
from ._views import padded_windows, slide, stack_windows, subset
from ._wandering import drifting_columns, wandering_directions

__all__: list[str] = []
