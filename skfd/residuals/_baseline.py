"""How far each sensor has left the level that it held lately.

A level that drifts gets so wide a margin about its training value that few faults cross it. Yet it
drifts slowly, so a move away from where the same run has just been is news.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._linalg import symmetric_whitener
from .._typing import Bools, Floats
from ..windows import shorten, stack_windows
from ._operating import Deviations

BASELINE_BLOCKS = 8  # their median ignores a fault in up to three of them
_FEWEST = 3  # blocks, so that the transient at a run's start is outvoted


class BaselineState(NamedTuple):
    """The mean errors in the last blocks, NaN if unknown; and of the `done` rows of the next one,
    the sums of their errors and the counts of their readings."""

    means: Floats
    totals: Floats
    done: int


def moves(
    found: Deviations, block: int, state: BaselineState | None = None
) -> tuple[Floats, Floats, BaselineState]:
    """Each error less its baseline, and that baseline: the median of the last blocks' means."""
    errors, (n, size) = np.where(found.missing, np.nan, found.settled), found.settled.shape
    means, begun, done = state or (np.full((BASELINE_BLOCKS, size), np.nan), np.zeros((2, size)), 0)
    read = ~np.isnan(errors)
    terms = [begun[None], np.stack([np.where(read, errors, 0), read], axis=1), 0 * begun[None]]
    totals = np.add.reduceat(
        np.concatenate(terms), np.r_[0, np.arange(block - done + 1, n + 2, block)]
    )
    sums, counts = totals[:-1, 0], totals[:-1, 1]
    means = np.vstack([means, sums / np.where(counts, counts, np.nan)])

    ordered = np.sort(stack_windows(means, BASELINE_BLOCKS).reshape(-1, BASELINE_BLOCKS, size), 1)
    known = np.sum(~np.isnan(ordered), axis=1, keepdims=True)  # NaN sorts last
    medians = np.take_along_axis(ordered, np.hstack([known - 1, known]) // 2, 1).mean(axis=1)
    medians[known[:, 0] < _FEWEST] = np.nan
    baseline = medians[np.arange(done, done + n) // block]
    state = BaselineState(means[-BASELINE_BLOCKS:].copy(), totals[-1].copy(), (done + n) % block)
    return errors - baseline, baseline, state


@dataclass(frozen=True)
class Baseline:
    """Healthy `moves` from a baseline of blocks of `block` rows have this `covariance`."""

    block: int
    covariance: Floats

    def __call__(
        self, found: Deviations, state: BaselineState | None
    ) -> tuple[Deviations, BaselineState]:
        """Add the `shifts`. A move back towards the training level is a repair, and no shift."""
        moved, baseline, state = moves(found, self.block, state)
        unknown = np.isnan(moved)
        away, back = self._in_tests(moved, unknown), self._in_tests(-baseline, unknown)
        return found._replace(shifts=away - away.clip(back.clip(max=0), back.clip(min=0))), state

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
