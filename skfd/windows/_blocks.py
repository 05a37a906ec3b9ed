"""Cutting a log's windows into contiguous blocks, so that each fold is a sum of pieces."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._typing import Bools, Floats, Ints
from ._moments import Moments, WindowLaw, window_moments
from ._runs import spread_ranges

N_BLOCKS = 10  # fewer blocks leave less data in each fold, and the threshold comes out cautious
ROWS_PER_VALUE = 1.25  # the fewest windows per value in one that give a usable covariance
FEW_ROWS = 50  # fewer say too little about a tail for any false-alarm rate to hold

# The noise floor, as shares of a column's variance or size.
_FLOOR_OF_STEPS = 1e-9  # well above what rounding leaves of an exact relation between columns
_FLOOR_OF_LEVEL = 1e-22  # for a pure ramp, whose steps never vary
_PRECISION = 1e-15  # of a double
_FLOOR_OF_FROZEN = 1e-6  # any value serves, since such a column's moves are scaled by it
_FLOOR_OF_SELDOM = 1e-3  # a move of 3% of its range is no surprise in a column that seldom moves
_SELDOM = 0.4  # the share of the log in which such a column rests
_SEEN = 0.25  # a fold gets at least this share of each column's variance
_FREE = 100  # a wandering level is made this many times wider than the log has shown it


def block_edges(n_windows: int) -> Ints:
    """Cut the windows, numbered in time order, into equal blocks."""
    return np.unique(np.arange(N_BLOCKS + 1) * n_windows // N_BLOCKS)


@dataclass(frozen=True)
class Blocking:
    """Which windows go into which piece, and which pieces into which block.

    Each of `ranges` is (piece, first window, last window + 1). `held_out[k]` marks the pieces of
    block k; `purged[k]` marks these and all others that may share a row with them.
    """

    length: int
    ranges: list[tuple[int, int, int]]
    held_out: Bools
    purged: Bools

    @classmethod
    def of(cls, n_windows: int, length: int, most: int) -> "Blocking":
        """Cut up the windows, or an evenly spread sample of `most` of them."""
        sample = spread_ranges(n_windows, most)
        each = sample[0][1]
        edges, reach = block_edges(each * len(sample)), length - 1
        cuts = np.unique(np.r_[edges - reach, edges, edges + reach].clip(0, edges[-1]))
        ranges = [
            (piece, first + max(low - k * each, 0), first + min(high - k * each, each))
            for piece, (low, high) in enumerate(pairwise(cuts.tolist()))
            for k, (first, _) in enumerate(sample)
            if low < (k + 1) * each and high > k * each
        ]
        at, before, after = cuts[:-1], edges[:-1, None], edges[1:, None]
        return cls(
            length,
            ranges,
            (at >= before) & (at < after),
            (at >= before - reach) & (at < after + reach),
        )


@dataclass(frozen=True)
class BlockMoments:
    """The moments of each piece of a `Blocking`.

    The laws are made so wide along the rows of `free` that whatever is fitted to them ignores a
    shift of level in those directions. Those of `sensors` that seldom move get a noise floor to
    match: a relation that held for a move or two is no law.
    """

    blocking: Blocking
    pieces: tuple[Moments, ...]
    free: Floats | None = None
    sensors: Ints | None = None

    @classmethod
    def gather(cls, blocking: Blocking, parts: Iterable[tuple[int, Moments]]) -> "BlockMoments":
        """Merge moments, each given with the number of its piece."""
        pieces: dict[int, Moments] = {}
        for k, part in parts:
            pieces[k] = Moments.merge([pieces[k], part], len(part.mean)) if k in pieces else part
        return cls(blocking, tuple(pieces[k] for k in range(len(pieces))))

    @property
    def length(self) -> int:
        return self.blocking.length

    @property
    def n_blocks(self) -> int:
        return len(self.blocking.held_out)

    @cached_property
    def total(self) -> Moments:
        return self._sum(np.ones(len(self.pieces), dtype=bool))

    def block(self, k: int) -> Moments:
        """Moments of the windows that end in block k."""
        return self._sum(self.blocking.held_out[k])

    @cached_property
    def frozen(self) -> Bools:
        """The columns that never move."""
        return np.diag(self.total.scatter).reshape(self.length, -1).max(axis=0) == 0

    @cached_property
    def noise_floor(self) -> Floats:
        """A variance per column, far below its own, that makes collinear columns harmless."""
        variances = self._variances(self.total)
        size = np.abs(self.total.mean[: variances.shape[1]])
        floor = (
            _FLOOR_OF_STEPS * variances.min(axis=0)
            + _FLOOR_OF_LEVEL * variances[0]
            + (_PRECISION * size) ** 2
        )
        if self.sensors is not None:
            resting = sum(part.count * (self._variances(part)[0] == 0) for part in self.pieces)
            seldom = self.sensors[np.asarray(resting)[self.sensors] > _SELDOM * self.total.count]
            floor[seldom] += _FLOOR_OF_SELDOM * variances[0, seldom] + variances[1:, seldom].sum(
                axis=0
            )
        return np.where(self.frozen, (_FLOOR_OF_FROZEN * np.maximum(size, 1)) ** 2, floor)

    @cached_property
    def law(self) -> WindowLaw:
        """The law of all the windows."""
        return WindowLaw.of(self.total, self.length, self.noise_floor, self._shifts)

    def fold(self, k: int) -> WindowLaw:
        """The law of the windows that share no row with block k.

        A column that moves in block k alone would look infinitely surprising there, though the
        final fit has seen it move. Such a column gets back, as noise, part of the variance it lost.
        """
        moments = self._sum(~self.blocking.purged[k])
        lost = _SEEN * self._variances(self.total) - self._variances(moments)
        return WindowLaw.of(
            moments, self.length, self.noise_floor + lost.max(axis=0).clip(min=0), self._shifts
        )

    @property
    def _shifts(self) -> Floats | None:
        return None if self.free is None else _FREE * self.free

    def _sum(self, chosen: Bools) -> Moments:
        parts = (self.pieces[i] for i in np.flatnonzero(chosen))
        return Moments.merge(parts, len(self.pieces[0].mean))

    def _variances(self, moments: Moments) -> Floats:
        """Each column's variance and, in a second row if windows have one, that of its steps.

        A column that moves only near the ends of its runs shows that in the later steps alone.
        """
        terms = moments.variances.reshape(self.length, -1)
        return np.where(terms[:2] > 0, terms[:2], terms[1:].max(axis=0, initial=0))


def window_law(values: Floats, ends: Ints, length: int) -> WindowLaw:
    """The law of the windows that end at the rows `ends`, where no folds are needed."""
    whole = Blocking(length, [(0, 0, len(ends))], *np.ones((2, 1, 1), dtype=bool))
    return BlockMoments(whole, (window_moments(values, ends, length),)).law
