"""Cutting a log into chunks that suit the processor's cache, and working on them side by side."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from .._products import TILE_ROWS
from .._threads import side_by_side
from .._typing import Bools, Floats
from ._runs import SHORT_RUN

_T = TypeVar("_T")

CHUNK_VALUES = 3 * 2**17  # 3 MB; less stays closer to the processor, but takes more calls
MIN_CHUNK_ROWS = 1056  # below this, matrix products lose more than the cache gains
_BAND_VALUES = 2**17  # in a band of columns, which is copied and sorted
_FOLDED = 48  # rows laid end to end, since numpy reduces many times faster along long ones


def chunk_rows(width: int) -> int:
    """How many windows of `width` values to handle at once."""
    return max(CHUNK_VALUES // max(width, 1) // TILE_ROWS * TILE_ROWS, MIN_CHUNK_ROWS)


def chunks(start: int, stop: int, width: int) -> Iterator[slice]:
    """Cut the rows `start:stop` into chunks, for windows of `width` values."""
    size = chunk_rows(width)
    return (slice(at, min(at + size, stop)) for at in range(start, stop, size))


def in_chunks(work: Callable[[slice], _T], n_rows: int, width: int) -> list[_T]:
    """The results of `work` on each chunk of the rows."""
    return side_by_side(work, list(chunks(0, n_rows, width)), chunk_rows(width) * width)


def by_columns(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Apply a function that treats each column alone, and gives the columns on its last axis."""
    count = np.clip(values.size // _BAND_VALUES, 1, max(values.shape[1], 1))
    bands = np.array_split(values, count, axis=1)
    results = side_by_side(lambda band: function(np.asfortranarray(band)), bands, bands[0].size)
    return np.concatenate(results, axis=-1)


def quantile(values: Floats, share: float) -> Floats:
    """`np.quantile` down the rows, with a single cut, for which numpy has vector instructions.

    >>> quantile(np.array([[4.0, 1], [0, 1], [1, 9]]), 0.75)
    array([2.5, 5. ])
    """
    below, beyond = divmod(share * (len(values) - 1), 1)
    parted = np.partition(values, k := int(below), axis=0)
    return np.asarray(parted[k] + beyond * (parted[k + (beyond > 0) :].min(axis=0) - parted[k]))


def extremes(values: Floats) -> Floats:
    """Each column's least and, in a second row, greatest value; NaN if it has none.

    >>> extremes(np.array([[1, np.nan], [np.nan, np.nan], [-2, np.nan]]))
    array([[-2., nan],
           [ 1., nan]])
    """
    m = values.shape[1]

    def ends(*parts: Floats) -> Floats:
        found = (end.reduce(part) for end in (np.fmin, np.fmax) for part in parts if len(part))
        return np.concatenate(list(found)).reshape(-1, m)

    def of_chunk(at: slice) -> Floats:
        rows = values[at]
        whole = len(rows) // _FOLDED * _FOLDED if rows.flags.c_contiguous else 0
        return ends(rows[:whole].reshape(-1, _FOLDED * m), rows[whole:])

    return ends(np.vstack(in_chunks(of_chunk, *values.shape)))


class Piece(NamedTuple):
    """Rows that are `many` whole runs, or else lie in one run and need `lead` earlier rows."""

    rows: slice
    many: bool = False
    lead: int = 0

    @property
    def before(self) -> slice:
        return slice(self.rows.start - self.lead, self.rows.start)

    @property
    def size(self) -> int:
        return int(self.rows.stop - self.rows.start)


def cut_log(starts: Bools, width: int, memory: int | None) -> Iterator[Piece]:
    """Cut between the runs, but join short ones. If only `memory` earlier rows matter to a row, cut
    long runs into chunks as well.

    >>> [(piece.size, piece.many) for piece in cut_log(np.isin(range(1030), [0, 10, 30]), 4, None)]
    [(30, True), (1000, False)]
    """
    firsts = np.r_[0, 1 + np.flatnonzero(starts[1:])]
    short = np.diff(firsts, append=len(starts)) <= SHORT_RUN
    joined = short[1:] & short[:-1] & (np.diff(firsts // chunk_rows(width)) == 0)
    cuts, edges = np.flatnonzero(np.r_[True, ~joined, True]), [*firsts.tolist(), len(starts)]
    for a, b in pairwise(cuts.tolist() if len(starts) else []):
        if b > a + 1 or memory is None:
            yield Piece(slice(edges[a], edges[b]), many=b > a + 1)
        else:
            for chunk in chunks(edges[a], edges[b], width):
                yield Piece(chunk, lead=min(chunk.start - edges[a], memory))
