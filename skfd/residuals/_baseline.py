"""How far each sensor has left the level that it held lately.

A level that drifts gets so wide a margin about its training value that few faults cross it. Yet it
drifts slowly, so a move away from where the same run has just been is news.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg import symmetric_whitener
from .._typing import Bools, Floats, Ints
from ..windows import shorten, stack_windows
from ._operating import Deviations

BASELINE_BLOCKS = 8  # their median ignores a fault in up to three of them
_FEWEST = 3  # blocks, so that the transient at a run's start is outvoted
_JUMP = 1  # healthy deviation of a move; drift takes many blocks to carry a baseline so far


class BaselineState(NamedTuple):
    """The `means` of the errors in the last blocks, NaN if unknown. The `sums` of the errors and
    the `counts` of readings in the `done` rows of the next. How far the baseline has `jumped`."""

    means: Floats
    sums: Floats
    counts: Floats
    done: int
    jumped: Floats


def baselines(
    found: Deviations, block: int, state: BaselineState | None = None
) -> tuple[Floats, Ints, BaselineState]:
    """The median of the last blocks' mean errors as each block begins, and each row's block."""
    n, size = found.settled.shape
    zeros = np.zeros(size)
    state = state or BaselineState(np.full((BASELINE_BLOCKS, size), np.nan), zeros, zeros, 0, zeros)
    edges = np.r_[0, np.arange(block - state.done, n + 1, block)]

    def by_block(begun: Floats, rows: Floats) -> Floats:
        totals = np.add.reduceat(np.vstack([rows, zeros]), edges)  # the last block may be empty
        totals[0] += begun
        return totals

    sums = by_block(state.sums, np.where(found.missing, 0, found.settled))
    counts = by_block(state.counts, 1.0 - found.missing)
    means = np.vstack([state.means, sums[:-1] / np.where(counts, counts, np.nan)[:-1]])

    ordered = np.sort(stack_windows(means, BASELINE_BLOCKS).reshape(-1, BASELINE_BLOCKS, size), 1)
    known = np.sum(~np.isnan(ordered), axis=1, keepdims=True)  # NaN sorts last
    medians = np.take_along_axis(ordered, np.hstack([known - 1, known]) // 2, 1).mean(axis=1)
    medians[known[:, 0] < _FEWEST] = np.nan
    done = (state.done + n) % block
    after = BaselineState(means[-BASELINE_BLOCKS:], sums[-1], counts[-1], done, state.jumped)
    return medians, (state.done + np.arange(n)) // block, after


@dataclass(frozen=True)
class Baseline:
    """Healthy moves from a baseline of blocks of `block` rows have this `covariance`."""

    block: int
    covariance: Floats

    def __call__(
        self, found: Deviations, state: BaselineState | None
    ) -> tuple[Deviations, BaselineState]:
        """Add the `baseline` and the `shifts`. A repair, which undoes its jumps, is no shift."""
        medians, blocks, state = baselines(found, self.block, state)
        steps = np.diff(medians, axis=0, prepend=medians[:1])
        jumps = np.abs(self._in_tests(steps, np.isnan(steps))).max(axis=1) > _JUMP
        jumped = state.jumped + np.cumsum(np.nan_to_num(steps) * jumps[:, None], axis=0)
        baseline = medians[blocks]
        unknown = found.missing | np.isnan(baseline)
        moves = self._in_tests(found.settled - baseline, unknown)
        repair = self._in_tests(-jumped[blocks], unknown)
        shifts = moves - moves.clip(repair.clip(max=0), repair.clip(min=0))
        return found._replace(baseline=baseline, shifts=shifts), state._replace(jumped=jumped[-1])

    def _in_tests(self, offsets: Floats, unknown: Bools) -> Floats:
        """As the `own` and the `alone` of `Deviations`, side by side."""
        offsets = np.where(unknown, 0, offsets)
        white = offsets @ self.whitener.T
        shorten(white, self.whitener, unknown)
        own = np.where(unknown, 0, white @ self.whitener / np.linalg.norm(self.whitener, axis=0))
        return np.hstack([own, offsets / np.sqrt(np.diag(self.covariance))])

    @cached_property
    def whitener(self) -> Floats:
        return symmetric_whitener(self.covariance)
