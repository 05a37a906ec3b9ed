"""Inputs that act only after a dead time."""

from dataclasses import dataclass

import numpy as np

from .._typing import Bools, Floats, Ints
from ..windows import row_ages


@dataclass(frozen=True)
class Delays:
    """Moves each of `columns` down by its number of `lags`, to the rows on which it acts.

    In a run's first rows it is then missing. The state is the columns' latest values.
    """

    columns: Ints
    lags: Ints

    def __call__(self, rows: Floats, recent: Floats | None) -> tuple[Floats, Floats]:
        longest = int(self.lags.max())
        recent = np.full((longest, len(self.columns)), np.nan) if recent is None else recent
        joined, moved = np.concatenate([recent, rows[:, self.columns]]), rows.copy()
        sources = np.arange(longest, len(joined))[:, None] - self.lags
        moved[:, self.columns] = np.take_along_axis(joined, sources, axis=0)
        return moved, joined[-longest:].copy()

    def align(self, values: Floats, starts: Bools) -> tuple[Floats, Bools]:
        """Move the columns in all runs of a log at once, and mark the rows that have them all."""
        moved, ages = self(values, None)[0], row_ages(starts, np.ones_like(starts))
        moved[:, self.columns] = np.where(ages[:, None] > self.lags, moved[:, self.columns], np.nan)
        return moved, ages > self.lags.max()
