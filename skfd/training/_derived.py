"""Finding the columns that are computed from each other."""

import numpy as np

from .._typing import Floats
from ..residuals import FINEST, DerivedColumns, resolution
from ..windows import FEW_ROWS, spread_sample
from ._cleaned_log import Sample

_ROWS, _ROWS_FOR_GRID = 1500, 200  # that suffice to fix a relation, and to see how it is rounded
_COARSEST = 0.1  # of a column's usual step; sensors rounded more coarsely may agree by chance
_SLACK = 1.5  # times the deviation that rounding explains, for what chance adds to it
_DISTINCT = 20  # settings to spare: columns that take only a few agree by chance
_MEMBER = 3  # deviations of rounding by which a column's usual step must move a relation


def find_derived(sample: Sample) -> DerivedColumns | None:
    """The linear relations within a row that hold as closely as the values are rounded."""
    whole = sample.usable & ~np.isnan(sample.logged[:, sample.values.any(axis=0)]).any(axis=1)
    if whole.sum() < 2 * sample.values.shape[1] + FEW_ROWS:
        return None
    rows = sample.values[spread_sample(np.flatnonzero(whole), _ROWS)]
    moves = np.diff(rows, axis=0)
    steps = moves.std(axis=0)
    # Flags and counters agree with their like without being computed from them.
    varied = steps > FINEST * np.abs(moves).max(axis=0)
    columns = np.flatnonzero(varied & (np.count_nonzero(moves, axis=0) >= FEW_ROWS))
    if len(columns) < 2:
        return None
    rows, steps = rows[:, columns], steps[columns]
    grids = np.median(resolution(rows[:: -(-len(rows) // _ROWS_FOR_GRID)], steps), axis=0)
    noise, means = np.minimum(grids, _COARSEST * steps) / np.sqrt(12), rows.mean(axis=0)
    rows = rows - means
    root = np.linalg.qr(rows / noise, mode="r") / np.sqrt(len(rows))
    at = np.linalg.norm(_relations(root), axis=0) * steps / noise > _MEMBER
    count, numbers = len(_relations(root[:, at])), np.arange(len(at))
    # Two closely tied columns can seem to take part, and cancel. A true member cannot be spared.
    at[at] = [len(_relations(root[:, at & (numbers != k)])) < count for k in numbers[at]]
    if at.sum() < 2 or not len(relations := _relations(root[:, at]) / noise[at]):
        return None
    if len(np.unique(rows[:, at], axis=0)) < 2 * at.sum() + _DISTINCT:
        return None
    usual = np.sqrt(3) * (rows[:, at] @ relations.T).std(axis=0)  # the bound of a uniform error
    usual = np.maximum(usual, np.abs(relations) @ (FINEST * steps[at]))
    return DerivedColumns(columns[at], means[at], steps[at], grids[at], relations, usual)


def _relations(root: Floats) -> Floats:
    """The combinations of columns that vary no more than by rounding, whose deviation is 1."""
    _, spreads, axes = np.linalg.svd(root, full_matrices=False)
    return axes[spreads < _SLACK]
