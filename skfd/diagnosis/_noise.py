"""Sensors that have become noisy. Noise does not add up as an offset does, and may never alarm."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from .._typing import Floats
from ..training import Excerpt
from ._blame import ALIKE, Blame
from ._expectation import Expectation, Reading, Runs
from ._idle import Stretch, stretches

_BLOCK, _BLOCKS = 150, 200  # rows judged together, and the most such blocks of a log
_LASTING = 3  # blocks in a row
_MARGIN = 0.3  # over the worst healthy block's scatter; doubling a sensor's noise adds 0.6
_WHITE, _UNSEEN = 0.53, 0.8  # white noise's scatter, and the worst to allow with no healthy rows


def healthy_scatter(expectation: Expectation, runs: Sequence[Floats]) -> Floats:
    """Each column's scatter in its worst block of the healthy `runs`."""
    if not runs:
        return np.array(_UNSEEN)
    values = np.vstack(runs)
    starts = np.isin(np.arange(len(values)), np.cumsum([0, *map(len, runs)]))
    return _scatter(expectation, Excerpt(values, starts))[1].max(axis=0, initial=0).clip(min=_WHITE)


def find_noise(
    expectation: Expectation, log: Runs, healthy: Callable[[], Floats], wrong: Sequence[Stretch]
) -> list[Blame]:
    """The stretches in which a sensor scatters more than it ever did while `healthy`.

    Its neighbours' errors scatter with it, but less. The `wrong` readings are left out.
    """
    ranges, scatter = _scatter(expectation, log, wrong)
    if not (scatter > _UNSEEN).any():
        return []
    excess, blames = scatter - healthy(), []
    for a, b in stretches(excess.max(axis=1) > _MARGIN).tolist():
        if b - a >= _LASTING:
            mean = scatter[a:b].mean(axis=0) * (excess[a:b].mean(axis=0) > _MARGIN / 2)
            columns = tuple(
                j for j in np.argsort(-mean).tolist() if mean[j] >= ALIKE * mean.max() > 0
            )
            blames += (
                [Blame(ranges[a][0], ranges[b - 1][1], (columns,), columns)] if columns else []
            )
    return blames


def _scatter(
    expectation: Expectation, log: Runs, wrong: Sequence[Stretch] = ()
) -> tuple[list[tuple[int, int]], Floats]:
    """For each block and column, the mean of log(1 + d²) over the standardised errors' steps d."""
    n, m = log.values.shape
    count = min(n // _BLOCK, max(_BLOCKS * 20 // max(m, 20), 40))
    if count < _LASTING:
        return [], np.zeros((0, m))
    edges = np.linspace(0, n, count + 1, dtype=int).tolist()
    if n // _BLOCK == count:
        whole = expectation.read(log, 0, n, wrong)
        blocks = [Reading._make(field[a:b] for field in whole) for a, b in pairwise(edges)]
    else:
        blocks = [expectation.read(log, b - _BLOCK, b, wrong) for b in edges[1:]]
    scatter = np.zeros((count, m))
    for k, block in enumerate(blocks):
        errors = (log.values[block.rows] - block.expected) / np.where(
            block.band > 0, block.band, np.nan
        )
        steps = np.log1p(np.diff(errors, axis=0) ** 2 / 2)
        scatter[k] = np.nansum(steps, axis=0) / len(steps)
        for each in wrong:
            scatter[k, each.column] *= each.last < block.rows[0] or each.first > block.rows[-1]
    return list(pairwise(edges)), scatter
