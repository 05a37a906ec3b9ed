"""A fit's passes over all rows, done as the files are first read, on a guess at what it will ask.

What is asked depends on all the files: on their labels, dead columns and numbers of windows. So an
answer is used only if its question comes exactly as guessed, and a wrong guess costs only time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._labels import reads_as_healthy
from .._typing import Ints
from ..logs import Log
from ..windows import N_BLOCKS, Moments
from ._cleaned_log import CleanedLog, Cleaning, Ranges, Summary
from ._parser import Parsed

_FEWEST_FILES = 3 * N_BLOCKS  # with fewer, too many span two blocks and must be summed again
_MOST_VALUES = 10**7  # in the moments of all the files

Answer = tuple[Summary, Moments | None]


@dataclass(frozen=True)
class Preview:
    """Each log's summary after `cleaning`, and the moments of all its windows of `length` rows."""

    cleaning: Cleaning
    length: int | None
    summaries: Sequence[Summary]
    wholes: Sequence[Moments | None]

    def moments(self, length: int, shares: dict[int, Ranges]) -> dict[int, tuple[int, Moments]]:
        """The tag and the moments of each log whose windows all lie in one range."""
        if length != self.length:
            return {}
        return {
            i: (tag, whole)
            for i, ranges in shares.items()
            for tag, first, stop in ranges
            if (whole := self.wholes[i]) and whole.count == stop - first
        }


@dataclass(frozen=True)
class Guess:
    """The likely cleaning, the `length` of the windows to sum, if known, and the healthy label."""

    cleaning: Cleaning
    length: int | None
    normal_label: Any

    @classmethod
    def of(cls, first: Log, inputs: Ints, window_length: int | str, normal_label: Any) -> "Guess":
        """From the `first` rows, for a fit that sums windows of `window_length`."""
        covered = first.count_values(np.ones_like(first.starts))
        length = None if isinstance(window_length, str) else window_length
        return cls(Cleaning.of(inputs, covered, window_length), length, normal_label)

    def without_moments(self) -> "Guess":
        return replace(self, length=None)

    def for_files(self, count: int, n_columns: int) -> "Guess":
        """Without the moments, if the files are too few for a gain or too many to hold them."""
        held = count * ((self.length or 0) * n_columns) ** 2
        return self if count >= _FEWEST_FILES and held <= _MOST_VALUES else self.without_moments()

    def answer(self, parsed: Parsed) -> Answer | None:
        """None in case of any trouble, which the fit will report if it meets it too."""
        numbers = [0 if self._is_healthy(name) else k for k, name in enumerate(parsed.labels, 1)]
        try:
            with np.errstate(all="raise", under="ignore"):
                log = CleanedLog(parsed.log, np.array(numbers)[parsed.codes], self.cleaning)
                if not self.length or not (count := int(np.sum(log.ages >= self.length))):
                    return log.summary(), None
                return log.summary(), log.moments(self.length, [(0, 0, count)])[0][1]
        except (ArithmeticError, ValueError, MemoryError):
            return None

    def preview(self, answers: Sequence[Answer | None], classes: dict[Any, int]) -> Preview | None:
        """The answers together, if all came and the labels' `classes` are as guessed."""
        given = [answer for answer in answers if answer]
        right = all(self._is_healthy(label) == (k == 0) for label, k in classes.items())
        if not right or len(given) < len(answers):
            return None
        return Preview(self.cleaning, self.length, *zip(*given, strict=True))

    def _is_healthy(self, label: Any) -> bool:
        if label is None:  # there are no labels
            return True
        return reads_as_healthy(label) if self.normal_label is None else label == self.normal_label
