"""A fit's passes over all rows, done as the files are first read, on a guess at what it will ask.

What is asked depends on all the files: on their labels, dead columns and numbers of windows. So an
answer is used only if its question comes exactly as guessed, and a wrong guess costs only time.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._labels import reads_as_healthy
from .._typing import Ints
from ..logs import Log
from ..windows import N_BLOCKS, Moments
from ._cleaned_log import CleanedLog, Ranges, Summary
from ._cleaning import Cleaning
from ._parser import Parsed

# The moments are kept in parts, since a part that spans two blocks must be summed again.
_PARTS = (3 * N_BLOCKS, 40 * N_BLOCKS)  # in all the files: the fewest that pay, and plenty
_UNCUT = 20_000  # windows, up to which a file is one part: each part takes a while to begin
_MOST_VALUES = 10**7  # in the moments of all the parts

Answer = tuple[Summary, list[Moments]]


@dataclass(frozen=True)
class Preview:
    """Each log's summary after `cleaning`, and the moments of its windows of `length` rows, in
    consecutive `parts`."""

    cleaning: Cleaning
    length: int | None
    summaries: Sequence[Summary]
    parts: Sequence[list[Moments]]

    def split(
        self, length: int, shares: dict[int, Ranges]
    ) -> tuple[list[tuple[int, Moments]], dict[int, Ranges]]:
        """The parts that lie within a range, each with its tag; and what is left of the shares."""
        if length != self.length:
            return [], shares
        known, left = [], dict[int, Ranges]()
        for i, ranges in shares.items():
            edges = list(accumulate((part.count for part in self.parts[i]), initial=0))
            for tag, first, stop in ranges:
                low, high = bisect_left(edges, first), bisect_right(edges, stop) - 1
                known += [(tag, part) for part in self.parts[i][low:high]]
                ends = [(first, edges[low]), (edges[high], stop)] if low < high else [(first, stop)]
                if rest := [(tag, a, b) for a, b in ends if a < b]:
                    left.setdefault(i, []).extend(rest)
        return known, left


@dataclass(frozen=True)
class Guess:
    """The likely cleaning, the `length` of the windows to sum, if known, and the healthy label.

    A file's moments are summed only if its windows make up one of the numbers of parts `allowed`.
    """

    cleaning: Cleaning
    length: int | None
    normal_label: Any
    allowed: range = range(0)

    @classmethod
    def of(cls, first: Log, inputs: Ints, window_length: int | str, normal_label: Any) -> "Guess":
        """From the `first` rows, for a fit that sums windows of `window_length`."""
        covered = first.count_values(np.ones_like(first.starts))
        length = None if isinstance(window_length, str) else window_length
        return cls(Cleaning.of(inputs, covered, window_length), length, normal_label)

    def without_moments(self) -> "Guess":
        return replace(self, length=None)

    def for_files(self, count: int, n_columns: int) -> "Guess":
        """With each of `count` files given its share of the parts, as far as they fit in memory."""
        if not self.length:
            return self
        fewest, plenty = (-(-parts // count) for parts in _PARTS)
        room = _MOST_VALUES // (count * (self.length * n_columns) ** 2)
        return replace(self, allowed=range(fewest, min(plenty, room) + 1))

    def answer(self, parsed: Parsed) -> Answer | None:
        """None in case of any trouble, which the fit will report if it meets it too."""
        numbers = [0 if self._is_healthy(name) else k for k, name in enumerate(parsed.labels, 1)]
        try:
            with np.errstate(all="raise", under="ignore"):
                log = CleanedLog(parsed.log, np.array(numbers)[parsed.codes], self.cleaning)
                return log.summary(), self._sum(log, self.length) if self.length else []
        except (ArithmeticError, ValueError, MemoryError):
            return None

    def preview(self, answers: Sequence[Answer | None], classes: dict[Any, int]) -> Preview | None:
        """The answers together, if all came and the labels' `classes` are as guessed."""
        given = [answer for answer in answers if answer]
        right = all(self._is_healthy(label) == (k == 0) for label, k in classes.items())
        if not right or len(given) < len(answers):
            return None
        return Preview(self.cleaning, self.length, *zip(*given, strict=True))

    def _sum(self, log: CleanedLog, length: int) -> list[Moments]:
        count = int(np.sum(log.ages >= length))
        n_parts = min(-(-count // _UNCUT), self.allowed.stop - 1)
        if n_parts not in self.allowed:
            return []
        edges = [k * count // n_parts for k in range(n_parts + 1)]
        ranges = [(k, *pair) for k, pair in enumerate(pairwise(edges))]
        return [part for _, part in log.moments(length, ranges)]

    def _is_healthy(self, label: Any) -> bool:
        if label is None:  # there are no labels
            return True
        return reads_as_healthy(label) if self.normal_label is None else label == self.normal_label
