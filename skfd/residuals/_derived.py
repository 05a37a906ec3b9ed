"""Columns that are computed from each other, and so agree up to rounding.

Such a relation has no noise, so any rounding that training did not show would look like a break.
A value's own digits tell how far it may have been rounded, and that much is put right.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats, Ints

FINEST = 1e-6  # of a column's usual step; finer rounding lies far below the noise floor
_DECADES = 7  # of decimal grids to try, from the usual step down to `FINEST`
_ULPS = 4  # a decimal fraction is stored, and then scaled, with errors of this many last bits
_COARSER = 2  # a grid counts as another if it is this many times wider
_FREE = 1e4  # usual steps, which stands for the unlimited doubt in a missing value


def resolution(values: Floats, steps: Floats) -> Floats:
    """The spacing of the coarsest grid, decimal or binary, on which each value lies.

    No decimal grid counts that is wider than the column's usual step, given in `steps`.
    """
    single = values.clip(-1e38, 1e38).astype(np.float32) == values
    bit = np.abs(values) * np.where(single, np.finfo(np.float32).eps, np.finfo(np.float64).eps)
    found, widest = np.maximum(bit, FINEST * steps), 10 ** np.floor(np.log10(steps))
    for decade in range(_DECADES):
        grid = widest / 10**decade
        on_grid = np.abs(values - np.round(values / grid) * grid) <= _ULPS * bit
        found = np.maximum(found, on_grid * grid)
    return found


@dataclass(frozen=True)
class DerivedColumns:
    """The relations `relations` · (row[columns] - means) = 0, with errors of the `usual` size.

    `steps` is how far each column usually moves in a row. Training has shown what rounding to the
    `grids` does, so only coarser ones excuse more: a sum of counts that is off by one is broken.
    """

    columns: Ints
    means: Floats
    steps: Floats
    grids: Floats
    relations: Floats
    usual: Floats

    def __call__(self, rows: Floats) -> Floats:
        """The rows, with each value moved by at most its resolution to where the relations hold."""
        values = rows[:, self.columns]
        off = ~(np.abs((values - self.means) @ self.relations.T) <= self.usual).all(axis=1)
        if not off.any():
            return rows
        missing = np.isnan(values[off])
        known = np.where(missing, self.means, values[off])
        room = resolution(known, self.steps)
        room = np.where(room > _COARSER * self.grids, room, FINEST * self.steps)
        room = np.where(missing, _FREE * self.steps, room)
        movable = (room > FINEST * self.steps).any(axis=1)
        at, known, room = np.flatnonzero(off)[movable], known[movable], room[movable]
        errors = (known - self.means) @ self.relations.T
        # The usual errors take their part, or far moves would be made to mend what is no fault.
        usual = np.tile(np.diag(self.usual), (len(room), 1, 1))
        effects = np.concatenate([self.relations * room[:, None], usual], axis=2)
        moves = np.linalg.pinv(effects)[:, : room.shape[1]] @ errors[..., None]
        rows = rows.copy()
        rows[np.ix_(at, self.columns)] -= room * moves[..., 0].clip(-1, 1)
        return rows
