"""Columns that never moved in training."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._typing import Floats, Ints
from ..windows import BlockMoments

_HIGH = 1000  # a threshold up to this is far below the energy of 100 noise floors


@dataclass(frozen=True)
class FrozenColumns:
    """Columns that never moved in training, and so have no scale to measure a move by.

    Any move, in any unit, is replaced by one of the same sign and 100 times the noise floor.
    A column that was dead in training has a move of 0, and is ignored.
    """

    columns: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    levels: Floats = field(default_factory=lambda: np.empty(0))
    moves: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, blocks: BlockMoments, outputs: Ints, dead: Ints) -> "FrozenColumns":
        columns = np.union1d(outputs[blocks.frozen[outputs]], dead)
        moves = 100 * np.sqrt(blocks.noise_floor[columns]) * ~np.isin(columns, dead)
        return cls(columns, blocks.total.mean[columns], moves)

    @cached_property
    def _twins(self) -> Floats:
        """Each level as it reads in the other of single and double precision."""
        single = self.levels.clip(-1e38, 1e38).astype(np.float32)
        return np.where(single == self.levels, single.astype(str).astype(float), single)

    def above(self, threshold: float, before: float = 0) -> "FrozenColumns":
        """The same, with moves large enough for a high threshold, and not for the one `before`."""
        return replace(self, moves=self.moves * (max(threshold, _HIGH) / max(before, _HIGH)) ** 0.5)

    def __call__(self, rows: Floats) -> Floats:
        if not len(self.columns):
            return rows
        change = rows[:, self.columns] - self.levels
        change[
            (np.abs(change) <= 1e-14 * np.abs(self.levels)) | (rows[:, self.columns] == self._twins)
        ] = 0
        rows = rows.copy()
        rows[:, self.columns] = self.levels + np.nan_to_num(np.sign(change)) * self.moves
        return rows
