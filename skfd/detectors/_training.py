"""A training log as fitting sees it: moments of its windows, and statistics of held-out blocks."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage

from .._typing import Bools, Floats, Ints
from ..decisions import Chain
from ..windows import (
    BlockMoments,
    Moments,
    choose_lags,
    drifting_columns,
    fill_in,
    find_glitches,
    row_ages,
    spread_sample,
    wandering_directions,
)
from ._log import Log

N_BLOCKS = 10  # fewer blocks leave less data in each fold, and the threshold comes out cautious
_FAULT_BLOCKS = 5
_SAMPLE = 10_000  # windows that suffice for choosing between structures
_LONGEST_AUTO = 20
_WIDEST_AUTO = 1500
_FILTER_LEAD = 50  # rows that a filter gets to settle before a held-out block


class Training:
    """A log with a class per row: 0 for healthy, then the faults from 1."""

    def __init__(self, log: Log, classes: Ints) -> None:
        self.log = log
        self.classes = classes
        self.starts = log.starts | np.r_[True, np.diff(classes) != 0]
        self.healthy: Bools = (classes == 0) & log.complete
        self.n_columns = log.values.shape[1]
        self.values, self._usable = log.values, log.complete
        self.dead: Ints = np.empty(0, dtype=np.intp)
        self._inputs: Ints = np.empty(0, dtype=np.intp)

    def mend(self, length: int) -> None:
        """Fill in missing values, in each class where they spoil over a fifth of the windows."""
        if self.log.complete.all():
            return
        missing = np.isnan(self.values)
        counts = np.count_nonzero(~missing[self.classes == 0], axis=0)
        if not counts.any():
            raise ValueError("Every value in the healthy rows is NaN.")
        self.dead = np.flatnonzero(counts < min(0.1 * counts.max(), 100))
        self.values = np.array(self.values, dtype=np.float64)
        if len(self.dead):
            warnings.warn(
                f"{', '.join(map(self.log.name, self.dead.tolist()))}: NaN in nearly all healthy rows, so "
                "nothing can be learned of them, and they are ignored.",
                stacklevel=6,
            )
            self.values[:, self.dead], missing[:, self.dead] = 0, False
        empty = np.delete(missing, self.dead, axis=1).all(axis=1)
        bridged = ~ndimage.binary_opening(empty, np.ones(3))  # longer outages stay gaps
        self._usable = np.count_nonzero(missing, axis=1) == 0
        fallback = np.nanmean(self.values[self.classes == 0], axis=0)
        for k in np.unique(self.classes):
            rows = np.flatnonzero((self.classes == k) & bridged)
            starts = self.starts[rows] | (np.diff(rows, prepend=-2) > 1)
            everything, ages = np.ones(len(rows), dtype=bool), row_ages(starts, self._usable[rows])
            if np.sum(ages >= length) < 0.8 * np.sum(row_ages(starts, everything) >= length):
                self.values[rows] = fill_in(self.values[rows], starts, everything, fallback)
                self._usable[rows] = True
        self.healthy = (self.classes == 0) & self._usable
        vars(self).pop("_ages", None)

    def set_aside_glitches(self, inputs: Ints) -> Ints:
        """Leave gross outliers and unmarked seams out of the healthy rows, and return them."""
        glitches = find_glitches(self.values, self.starts, self.healthy, inputs)
        self._inputs = inputs
        self.healthy = self.healthy & ~glitches
        self.starts = self.starts | np.roll(glitches, 1)
        vars(self).pop("_ages", None)
        return np.flatnonzero(glitches)

    @cached_property
    def _ages(self) -> Ints:
        return row_ages(self.starts, self.healthy)

    def n_windows(self, length: int) -> int:
        """How many healthy windows of `length` rows there are."""
        return int(np.count_nonzero(self._ages >= length))

    def windows_needed(self, length: int) -> int:
        """Enough for every calibration fold to hold a quarter more windows than values in one."""
        return int(np.ceil((1.25 * length * self.n_columns + 3 * length + 15) / 0.9))

    def supports(self, length: int) -> bool:
        return self.n_windows(length) >= self.windows_needed(length)

    def require(self, length: int, purpose: str) -> None:
        """Refuse windows of `length` rows if the data or the machine cannot support them."""
        require_memory(length * self.n_columns, 30, purpose)
        if not self.supports(length):
            raise ValueError(self.shortage(length, purpose))

    def shortage(self, length: int, purpose: str) -> str:
        """Say how many rows are needed, and why those given fall short."""
        labelled, found = int(np.sum(self.classes == 0)), self.n_windows(length)
        message = (
            f"Too few healthy rows: {purpose} with {self.n_columns} columns needs at least "
            f"{self.windows_needed(length) + length - 1} consecutive rows, but the healthy class "
            f"has {labelled} (n_samples={len(self.classes)})."
        )
        if labelled - found > 2 * length:
            message += f" Only {found} windows fit in them"
            holes = np.isnan(self.log.values[self.classes == 0]).mean(axis=0)
            if holes.any():
                worst = int(holes.argmax())
                return f"{message}: {self.log.name(worst)} is NaN in {holes[worst]:.0%} of them."
            return (
                f"{message}, since gaps and label changes cut them into "
                f"{np.sum(self.starts & self.healthy)} runs. If the rows were shuffled, split with "
                "shuffle=False or ContiguousKFold."
            )
        return f"{message} Give more rows, fewer columns or a shorter window."

    def longest_window(self, plenty: int) -> int:
        """The longest affordable window with `plenty` windows per value and most rows in use."""
        m = self.n_columns
        lengths = np.arange(1, min(max(_WIDEST_AUTO // m, 2), 100) + 1)
        counts = np.bincount(self._ages.clip(max=lengths[-1]), minlength=lengths[-1] + 1)
        windows = counts[::-1].cumsum()[::-1][1:]
        enough = windows >= np.maximum((plenty * m + 10) * lengths, windows[0] / 2)
        return max(int(enough.sum()), 1)

    def longest_stretch(self, most: int) -> Floats:
        """The longest run of healthy rows, or its last `most` rows."""
        last = int(self._ages.argmax())
        return self.values[last + 1 - min(self._ages[last], most) : last + 1]

    @cached_property
    def lags(self) -> int:
        """How many earlier rows a healthy row depends on, as far as held-out blocks can tell."""
        longest, length, lags = min(self.longest_window(3), _LONGEST_AUTO), 1, 0
        # Wide windows are costly, so look further back only while the far end still helps.
        while length < longest and 3 * lags >= 2 * (length - 1):
            length = min(max(2 * length, 3, 100 // self.n_columns), longest)
            lags = choose_lags(self._moments(length, _SAMPLE))
        return lags

    def moments(self, length: int, may_wander: Ints | None = None) -> BlockMoments:
        """Moments of the healthy windows, in the calibration blocks.

        The level of the columns `may_wander` is set free, as far as it does wander.
        """
        blocks = self._moments(length, len(self.classes))
        if may_wander is None or blocks.total.count < 100:
            return blocks
        drifting = may_wander[drifting_columns(blocks)[may_wander]]
        if not len(drifting) or not self.lags:
            return blocks
        sample = self._moments(min(self.lags, 4) + 1, _SAMPLE)
        return replace(blocks, free=wandering_directions(sample.law, drifting))

    def _moments(self, length: int, most: int) -> BlockMoments:
        """Moments of at most `most` healthy windows, or of ten per value in a window."""
        ends = np.flatnonzero(self._ages >= length)
        ends = spread_sample(ends, max(most, 10 * length * self.n_columns))
        return BlockMoments.of(self.values, ends, length, self._edges(ends))

    def held_out_statistics(self, length: int, fold: Callable[[int], Chain], most: int) -> Floats:
        """The statistic of up to `most` healthy windows, by chains fitted without their block.

        The blocks are those of `moments(length)`. The result has a row per window, in time order:
        the statistic, then the surprise of any sensors that the chains list.
        """
        edges = self._edges(np.flatnonzero(self._ages >= length))
        table = []
        for k, (low, high) in enumerate(pairwise(edges)):
            chain = fold(k)
            window = chain.generator.length
            rows = np.flatnonzero(self._ages[low:high] >= window) + low
            rows = spread_sample(rows, most // N_BLOCKS, stretches=4)
            wanted = np.zeros(high, dtype=bool)
            wanted[rows] = True
            lead = window - 1 + (_FILTER_LEAD if chain.is_filtered else 0)
            for stretch in np.split(rows, np.flatnonzero(np.diff(rows) > 100 + lead) + 1):
                first = stretch[0] - min(lead, self._ages[stretch[0]] - 1)
                for chunk, found in chain.scan(
                    self.log.values, self.starts, first, stretch[-1] + 1
                ):
                    columns = [found.statistic[:, None]]
                    if chain.sensors is not None:
                        columns.append(chain.surprise(found.residuals.values))
                    table.append(np.hstack(columns)[wanted[chunk] & found.decided])
        return np.vstack(table)

    def fault_moments(self, chain: Chain, fault: int) -> list[Moments]:
        """Moments of the residuals in contiguous blocks of a fault's windows, less its glitches."""
        rows = np.flatnonzero(self.classes == fault)
        values = self.values[rows[0] : rows[-1] + 1]
        inside = self.classes[rows[0] : rows[-1] + 1] == fault
        starts = self.starts[rows[0] : rows[-1] + 1]
        usable = inside & self._usable[rows[0] : rows[-1] + 1]
        glitches = find_glitches(values, starts, usable, self._inputs)
        starts = starts | np.roll(glitches, 1)
        ends = np.flatnonzero(row_ages(starts, usable & ~glitches) >= chain.generator.length)
        blocks = np.full(len(values), -1)
        blocks[ends] = np.arange(len(ends)) * _FAULT_BLOCKS // max(len(ends), 1)

        size = chain.generator.size
        sums = [Moments.merge([], size)] * _FAULT_BLOCKS
        for first, stop in np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(
            -1, 2
        ):
            for chunk, found in chain.scan(values, starts, first, stop):
                for block in set(np.unique(blocks[chunk])) - {-1}:
                    part = Moments.of(found.residuals.values[blocks[chunk] == block])
                    sums[block] = Moments.merge([sums[block], part], size)
        return sums

    def warn_of_still_inputs(self, blocks: BlockMoments, inputs: Ints) -> None:
        if still := [
            self.log.name(column)
            for column in np.setdiff1d(inputs[blocks.frozen[inputs]], self.dead)
        ]:
            warnings.warn(
                f"The input {', '.join(still)} never moved in the healthy rows, so its effect "
                "cannot be learned: when it moves, the plant's response may raise alarms.",
                stacklevel=2,
            )

    @staticmethod
    def _edges(ends: Ints) -> Ints:
        """Rows that cut the windows ending at `ends` into equal blocks."""
        firsts = np.unique(np.arange(N_BLOCKS) * len(ends) // N_BLOCKS)
        return np.r_[ends[firsts], ends[-1] + 1]


def require_memory(width: int, copies: int, purpose: str) -> None:
    """Refuse at once if `copies` square matrices of `width` rows would not fit in memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows cannot tell
        memory = 16 * 10**9
    if 8 * copies * width**2 > memory:
        raise ValueError(
            f"{purpose} stacks {width:,} values a window, whose matrices need about "
            f"{8e-9 * copies * width**2:,.0f} GB of memory. The limit for this machine's "
            f"{memory / 1e9:.0f} GB is {int(np.sqrt(memory / 8 / copies)):,} values."
        )
