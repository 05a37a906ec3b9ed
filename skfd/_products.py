"""Matrix products that skip a triangular factor's zeros, in pieces that suit the processor."""

from collections.abc import Iterator

import numpy as np

from ._threads import blas_pools, one_thread
from ._typing import Floats

# On these processors OpenBLAS multiplies up to a million terms on one thread as they lie, without
# repacking them first. A product cut into such tiles takes a third less time.
_TILING = ("SkylakeX", "Cooperlake", "SapphireRapids")
_TILE_TERMS, _TILE_COLUMNS = 10**6, 32
_STEP, TILE_ROWS = 6, 96  # of a tile: what the kernel takes at once, and the most that gains
_FEWEST_SUMMED, _MOST_SUMMED = 96, 768  # rows of a tile, where the tiles' products are added up
_BANDS, _NARROWEST = 5, 48  # otherwise: more bands would skip more zeros, but run more slowly
_FEW_ROWS, _FEW_TERMS = 100, 4 * 10**6  # below either, a plain product is over sooner


class Banded:
    """A matrix, cut into bands of columns, each less the zeros at its top and bottom."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix
        self._cuts: dict[bool, list[tuple[slice, slice, Floats]]] = {}

    def after(self, rows: Floats, out: Floats | None = None, used: slice = slice(None)) -> Floats:
        """rows @ matrix, where the rows are zero outside the columns `used`."""
        out = np.empty((len(rows), self._matrix.shape[1])) if out is None else out
        if len(rows) < _FEW_ROWS or rows.size * max(out.shape[1], _TILE_COLUMNS) < _FEW_TERMS:
            return np.matmul(rows, self._matrix, out=out)
        tiled, (low, high, _) = _tiles_pay(), used.indices(len(self._matrix))
        for inner, columns, band in self._bands(tiled):
            first = max(inner.start, low)
            stop = max(min(inner.stop, high), first)
            part = band[first - inner.start : stop - inner.start]
            (_tile_by_tile if tiled else np.matmul)(rows[:, first:stop], part, out[:, columns])
        return out

    def _bands(self, tiled: bool) -> list[tuple[slice, slice, Floats]]:
        if tiled not in self._cuts:
            width = _TILE_COLUMNS if tiled else _band_width(self._matrix.shape[1], _NARROWEST)
            spans = _spans(self._matrix, width)
            self._cuts[tiled] = [(*span, self._matrix[span].copy()) for span in spans]
        return self._cuts[tiled]


def triangular_product(left: Floats, right: Floats) -> Floats:
    """left @ right, in a third of the time if both are large and triangular."""
    if len(left) < 2 * _FEW_ROWS:
        return left @ right
    out, banded = np.empty((len(left), right.shape[1])), Banded(right)
    for used, rows in _spans(left.T, _band_width(len(left), _FEW_ROWS + _BANDS)):
        banded.after(left[rows], out[rows], used)
    return out


def cross_product(left: Floats, right: Floats) -> Floats:
    """leftᵀ @ right, for many rows."""
    each = _tile_rows(left.shape[1] * right.shape[1], _MOST_SUMMED)
    if left is right or each < _FEWEST_SUMMED or len(left) < 2 * each or not _tiles_pay():
        return np.dot(left.T, right)  # `@` would hold up other threads if the result is small
    tiles, others = (_tiles(part, each) for part in (left, right))
    rest = slice(len(tiles) * each, None)
    return (tiles.swapaxes(1, 2) @ others).sum(axis=0) + left[rest].T @ right[rest]


def _band_width(total: int, least: int) -> int:
    return max(-(-total // min(max(total // least, 1), _BANDS)), 1)


def _spans(matrix: Floats, width: int) -> Iterator[tuple[slice, slice]]:
    """For each band of `width` columns: the rows outside which it is zero, and its columns."""
    marks = matrix != 0
    for first in range(0, matrix.shape[1], width):
        used = np.flatnonzero(marks[:, first : first + width].any(axis=1)).tolist() or [0, -1]
        yield slice(used[0], used[-1] + 1), slice(first, first + width)


def _tiles_pay() -> bool:
    pools = blas_pools()
    if not pools or any(getattr(pool, "architecture", None) not in _TILING for pool in pools):
        return False
    return one_thread.in_force or all(pool.get_num_threads() == 1 for pool in pools)


def _tile_by_tile(left: Floats, right: Floats, out: Floats) -> None:
    each = _tile_rows(right.size, TILE_ROWS)
    np.matmul(_tiles(left, each), right, out=_tiles(out, each))
    if rest := len(left) % each:
        np.matmul(left[-rest:], right, out=out[-rest:])


def _tile_rows(terms_per_row: int, most: int) -> int:
    return min(max(_TILE_TERMS // max(terms_per_row, 1) // _STEP, 1) * _STEP, most)


def _tiles(rows: Floats, each: int) -> Floats:
    """A view of the rows that fill whole tiles."""
    return rows[: len(rows) // each * each].reshape(len(rows) // each, each, rows.shape[1])
