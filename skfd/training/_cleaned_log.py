"""One training log, cleaned: the only place where fitting touches rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._threads import side_by_side, unlocked_property
from .._typing import Bools, Floats, Ints
from ..decisions import Chain, Decisions
from ..logs import Log
from ..residuals import Residuals
from ..windows import Moments, find_glitches, row_ages, window_moments
from ._cleaning import Cleaning, Mending

FAULT_BLOCKS = 5  # a fault's rows are few, and each block must still hold several windows
COPIES = 3  # of a log, while its missing values are filled in
_FILTER_LEAD = 50  # rows that a filter gets to settle before held-out rows

Ranges = list[tuple[int, int, int]]  # of windows: a tag, the first, and the last + 1
Summary = tuple[Ints, Ints, Ints]
Measure = Callable[[Chain, Decisions], Floats]


def statistics(chain: Chain, found: Decisions) -> Floats:
    """The statistic, then the surprise of any sensors that the chain lists."""
    if chain.sensors is None:
        return found.statistic[:, None]
    return np.column_stack([found.statistic, chain.surprise(found.residuals)])


class Excerpt(NamedTuple):
    """Rows as they were logged, with the first of each run marked."""

    values: Floats
    starts: Bools

    @classmethod
    def join(cls, parts: Sequence["Excerpt"]) -> "Excerpt":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


class Sample(NamedTuple):
    """Stretches of healthy rows: as cleaned, as logged, where each starts, which to fit to, and
    their numbers in their log."""

    values: Floats
    logged: Floats
    starts: Bools
    usable: Bools
    rows: Ints

    def runs(self) -> list[slice]:
        edges = [*np.flatnonzero(self.starts).tolist(), len(self.starts)]
        return [slice(*pair) for pair in pairwise(edges)]


class CleanedLog:
    """A log with a class per row: 0 for healthy, then the faults from 1.

    Its healthy windows of any one length are numbered in time order, and asked for by ranges of
    those numbers. `glitches` are the healthy rows set aside; they are searched for if not given.
    `logged` are the rows as prediction sees them, with delayed inputs moved; `values` are mended.
    """

    def __init__(
        self, log: Log, classes: Ints, cleaning: Cleaning, glitches: Ints | None = None
    ) -> None:
        self.log, self.classes, self.inputs = log, classes, cleaning.inputs
        self.starts = log.starts | np.r_[True, np.diff(classes) != 0]
        self.logged, self.usable, driven = log.values, log.complete, np.ones_like(log.starts)
        if cleaning.delays:
            self.logged, driven = cleaning.delays.align(log.values, log.starts)
            self.usable = log.complete & driven
        self._mending: Mending | None = None
        if len(cleaning.dead) or not log.complete.all():
            self._mending = Mending.of(self.logged, self.starts, classes, driven, cleaning)
            self.usable = self._mending.usable
        healthy = self.usable & (classes == 0)
        if glitches is None:
            glitches = np.flatnonzero(find_glitches(self.values, self.starts, healthy, self.inputs))
        self.glitches = glitches[glitches < len(healthy)]  # the log may be only a file's first rows
        healthy[self.glitches] = False
        self.ages = row_ages(self.starts, healthy)

    @unlocked_property
    def values(self) -> Floats:
        """Filling in is slow, and most tasks need to know only which rows it would leave usable."""
        return self._mending.apply(self.logged) if self._mending else self.logged

    def summary(self) -> Summary:
        """The length of each healthy stretch, the glitches, and each column's healthy readings."""
        last = (self.ages > 0) & (np.r_[self.ages[1:], 0] <= self.ages)
        healthy = self.classes == 0
        holes = self.log.count_holes(healthy)
        return self.ages[last], self.glitches, healthy.sum() - holes

    def healthy_rows(self) -> Bools:
        """Mark the healthy rows, less the glitches."""
        healthy = self.classes == 0
        healthy[self.glitches] = False
        return healthy

    def longest_stretch(self, most: int) -> Floats:
        """The longest run of healthy rows, or its last `most` rows."""
        last = int(self.ages.argmax())
        return self.values[last + 1 - min(self.ages[last], most) : last + 1]

    def sample(self, length: int, ranges: Ranges) -> Sample:
        """The healthy rows in the ranges, with the glitches and patchy rows that lie among them."""
        ends, wanted = np.flatnonzero(self.ages >= length), np.zeros_like(self.starts)
        for _, first, stop in ranges:
            wanted[ends[first] : ends[stop - 1] + 1] = True
        rows = np.flatnonzero(wanted & (self.classes == 0))
        starts = self.starts[rows] | (np.diff(rows, prepend=-2) > 1)
        values = np.asarray(self.values[rows], np.float64)
        logged = values if self.logged is self.values else np.asarray(self.logged[rows], np.float64)
        return Sample(values, logged, starts, self.ages[rows] > 0, rows)

    def moments(self, length: int, ranges: Ranges) -> list[tuple[int, Moments]]:
        """Each tag, with the moments of the healthy windows in its ranges."""
        ends = np.flatnonzero(self.ages >= length)
        pieces = {
            tag: np.concatenate([ends[a:b] for _, a, b in own])
            for tag, own in groupby(ranges, key=itemgetter(0))
        }
        summarise = partial(window_moments, self.values, length=length)
        size = max(map(len, pieces.values())) * length * self.values.shape[1]
        return list(zip(pieces, side_by_side(summarise, pieces.values(), size), strict=True))

    def excerpts(self, ranges: list[tuple[int, int, int, int]]) -> list[tuple[int, int, Excerpt]]:
        """For each (class, tag, first, stop), those rows of the class as they were logged."""
        rows = {k: np.flatnonzero(self.classes == k) for k in {each[0] for each in ranges}}
        return [
            (k, tag, Excerpt(self.log.values[at], self.starts[at]))
            for k, tag, at in ((k, tag, rows[k][first:stop]) for k, tag, first, stop in ranges)
        ]

    def measure(self, chain: Chain, measure: Measure, length: int, ranges: Ranges) -> Floats:
        """What `measure` makes of the chain's decisions, with a row per healthy window."""
        ends, wanted, table = np.flatnonzero(self.ages >= length), np.zeros_like(self.starts), []
        rows = np.concatenate([ends[a:b] for _, a, b in ranges])
        wanted[rows], chain = True, chain.for_aligned_rows()
        lead = chain.generator.length - 1 + (_FILTER_LEAD if chain.generator.is_filtered else 0)
        starts = self.starts | np.roll(self.ages == 0, 1)
        for stretch in np.split(rows, np.flatnonzero(np.diff(rows) > 100 + lead) + 1):
            first = stretch[0] - min(lead, self.ages[stretch[0]] - 1)
            # The rows as logged, not as filled in: that is what prediction will see.
            for chunk, found in chain.scan(self.logged, starts, first, stretch[-1] + 1):
                table.append(measure(chain, found)[wanted[chunk] & found.decided])
        return np.vstack(table)

    def fault_moments(self, chain: Chain, fault: int) -> list[Moments]:
        """Moments of the residuals in contiguous blocks of a fault's windows, less its glitches."""
        rows = np.flatnonzero(self.classes == fault)
        span = slice(rows[0], rows[-1] + 1)
        values, inside, usable = self.values[span], self.classes[span] == fault, self.usable[span]
        glitches = find_glitches(values, self.starts[span], inside & usable, self.inputs)
        starts = self.starts[span] | np.roll(glitches, 1)
        # A sensor that is dead throughout the fault leaves no whole window, so take what there is.
        counted: Bools = inside & ~glitches & (usable if usable[inside].any() else True)
        ends = np.flatnonzero(row_ages(starts, counted) >= chain.generator.length)
        blocks = np.full(len(values), -1)
        blocks[ends] = np.arange(len(ends)) * FAULT_BLOCKS // max(len(ends), 1)

        size, chain = chain.n_symptoms, chain.for_aligned_rows()
        sums = [Moments.merge([], size)] * FAULT_BLOCKS
        for first, stop in np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(
            -1, 2
        ):
            for chunk, found in chain.scan(values, starts, first, stop):
                for block in set(np.unique(blocks[chunk])) - {-1}:
                    part = _with_doubt(found.residuals[(blocks[chunk] == block) & found.decided])
                    sums[block] = Moments.merge([sums[block], part], size)
        return sums


def _with_doubt(residuals: Residuals) -> Moments:
    """Their moments, made wide in the directions that a sensor's absence hid in all of them."""
    moments = Moments.of(residuals.symptoms)
    if residuals.missing is None or residuals.effects is None or not moments.count:
        return moments
    if residuals.levels is not None or not residuals.missing.all(axis=0).any():
        return moments
    hidden = linalg.orth(residuals.effects[:, residuals.missing.all(axis=0)], rcond=1e-7)
    doubt = np.trace(moments.mean_square_about(0 * moments.mean)) / max(hidden.shape[1], 1)
    return replace(moments, spread=moments.scatter + moments.count * doubt * hidden @ hidden.T)
