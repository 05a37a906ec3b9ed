"""What is to be done about a training log's dead columns and missing values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from .._typing import Bools, Floats, Ints
from ..residuals import Delays
from ..windows import fill_in, outages, row_ages

_ALIVE = 0.5  # of the best column's rows, that a column must cover to be learned
_USUAL_WINDOW = 3  # rows, assumed until the length has been chosen
_WHOLE = 0.8  # with fewer of the windows whole, filling in beats dropping the others
_BRIDGED = 2  # empty rows in a row that are filled in; longer outages stay gaps


@dataclass(frozen=True)
class Cleaning:
    """What cleaning needs to know: the input and dead columns, about how long a window is, and
    the inputs' dead times."""

    inputs: Ints
    dead: Ints
    length: int
    delays: Delays | None = None

    @classmethod
    def of(cls, inputs: Ints, covered: Ints, window_length: int | str) -> "Cleaning":
        """`covered` counts the healthy rows that each column covers."""
        length = _USUAL_WINDOW if isinstance(window_length, str) else window_length
        return cls(inputs, np.flatnonzero(covered < _ALIVE * covered.max()), length + 2)

    def equals(self, other: "Cleaning") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Mending:
    """The `dead` columns to set to zero, the `patches` to fill in, and the rows then `usable`.

    A patch is an index of some cells, with the first row of each of their runs marked.
    """

    dead: Ints
    patches: list[tuple[Any, Bools]]
    usable: Bools

    @classmethod
    def of(
        cls, values: Floats, starts: Bools, classes: Ints, driven: Bools, cleaning: Cleaning
    ) -> "Mending":
        """A patch for each class in which missing values spoil over a fifth of the windows.

        Rows that are not `driven` by inputs from within their run stay as they are.
        """
        missing, patches = np.isnan(values, order="C"), []
        missing[:, cleaning.dead] = False
        counts = np.count_nonzero(missing, axis=1)
        usable, empty = counts == 0, counts == missing.shape[1] - len(cleaning.dead)
        bridged = driven & ~ndimage.binary_opening(empty, np.ones(_BRIDGED + 1))
        for k in np.unique(classes):
            rows = np.flatnonzero((classes == k) & bridged)
            # A long outage of one sensor cannot be guessed either, unless little else is left.
            holes = missing[rows]
            covered = ~outages(holes & ~holes.all(axis=0)).any(axis=1)
            rows = rows[covered] if covered.sum() > len(rows) / 4 else rows
            firsts = starts[rows] | (np.diff(rows, prepend=-2) > 1)
            whole, possible = (
                np.sum(row_ages(firsts, marked) >= cleaning.length)
                for marked in (usable[rows], np.ones_like(firsts))
            )
            if whole < _WHOLE * possible:
                live = ~missing[rows].all(axis=0)
                cells: Any = rows if live.all() else np.ix_(rows, live)
                cells = slice(None) if live.all() and len(rows) == len(missing) else cells
                patches.append((cells, firsts))
                usable[rows] = live.all()
        return cls(cleaning.dead, patches, usable)

    def apply(self, values: Floats) -> Floats:
        """A mended copy."""
        mended = np.array(values, np.float64, order="C")
        mended[:, self.dead] = 0
        for cells, starts in self.patches:
            mended[cells] = fill_in(mended[cells], starts)
        return mended
