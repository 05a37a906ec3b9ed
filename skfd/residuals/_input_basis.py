"""Functions of a plant's inputs and of their recent course, for a regression to draw on."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from ..windows import hold, low_pass

_STEPS, _HELD = 30, 40  # of a trial of the inputs, and the rows that each lasts


class BasisState(NamedTuple):
    """The last known inputs, the low-passed functions, and each filter's share of guesswork."""

    held: Floats
    filtered: Floats
    unknown: Floats


class Features(NamedTuple):
    """The basis functions of some rows, and how far each row can be trusted.

    `unknown` has a column per filter: the share of its value that comes from rows before the
    run's start, or with an input missing. `beyond` is the squared distance of the inputs from
    their training range, in standard deviations. The `missing` inputs hold their last value.
    """

    values: Floats
    unknown: Floats
    beyond: Floats
    missing: Bools

    def at(self, rows: Any) -> "Features":
        return Features(*(field[rows] for field in self))


@dataclass(frozen=True)
class InputBasis:
    """1, then b(u), then how far each low-passed copy of b(u) lags behind it.

    b(u) holds the standardised inputs u, and a Gaussian bump of the `curved` ones about each of
    `centres`. Each filter keeps a share `keeps` of its value from row to row. `low` and `high`
    bound the standardised inputs of the training rows.
    """

    columns: Ints
    means: Floats
    scales: Floats
    low: Floats
    high: Floats
    curved: Ints
    centres: Floats
    width: float
    keeps: Floats

    @property
    def n_static(self) -> int:
        """The length of b(u)."""
        return len(self.columns) + len(self.centres)

    @property
    def size(self) -> int:
        return 1 + self.n_static * (1 + len(self.keeps))

    def __call__(
        self, rows: Floats, state: BasisState | None, weights: Floats | None = None
    ) -> tuple[Features, BasisState]:
        """A missing input leaves all of a row unknown to the filters.

        A caller that allows for it while it is missing gives each input's `weights` in that, which
        then count only once it is back.
        """
        u: Floats = (rows[:, self.columns] - self.means) / self.scales
        missing = np.isnan(u)
        guessed = missing @ (np.ones(len(self.columns)) if weights is None else weights)
        guessed = guessed.clip(max=1)
        if missing.any():
            u = hold(u, np.zeros(len(self.columns)) if state is None else state.held)
        values = np.empty((len(u), self.size))
        values[:, 0] = 1
        static = values[:, 1 : 1 + self.n_static] = np.hstack([u, self._bumps(u[:, self.curved])])

        # Whether an input is unknown goes through the filters beside the functions.
        signals: Floats = np.column_stack([static, guessed])
        if state is None:
            filtered = np.tile(np.r_[static[0], 1], (len(self.keeps), 1))
        else:
            filtered = np.column_stack([state.filtered, state.unknown])
        unknown = np.empty((len(u), len(self.keeps)))
        for k, keep in enumerate(self.keeps):
            after = low_pass(signals, keep, filtered[k])
            before = np.vstack([filtered[k], after[:-1]])
            first = 1 + (k + 1) * self.n_static
            np.subtract(before[:, :-1], static, out=values[:, first : first + self.n_static])
            unknown[:, k], filtered[k] = before[:, -1], after[-1]
        if weights is not None:
            rest = (1 - guessed[:, None]).clip(min=1e-3)
            unknown = (unknown - guessed[:, None]).clip(min=0) / rest
        beyond = np.square(u - u.clip(self.low, self.high)).sum(axis=1)
        state = BasisState(u[-1], filtered[:, :-1], filtered[:, -1])
        return Features(values, unknown, beyond, missing), state

    def changes(self) -> Floats:
        """For each input, how far some trial rows' features are off if it holds a wrong value.

        In those, every input steps about its training range.
        """
        rng, rows = np.random.default_rng(0), np.zeros((_STEPS * _HELD, self.columns.max() + 1))
        levels = rng.uniform(self.low, self.high, (_STEPS, len(self.columns)))
        rows[:, self.columns] = self.means + self.scales * levels.repeat(_HELD, axis=0)
        held = (
            np.where(np.arange(rows.shape[1]) == column, mean, rows)
            for column, mean in zip(self.columns, self.means, strict=True)
        )
        return self(rows, None)[0].values - [self(each, None)[0].values for each in held]

    def _bumps(self, u: Floats) -> Floats:
        distances = np.square(u).sum(axis=1)[:, None] - 2 * u @ self.centres.T
        return np.exp((distances + np.square(self.centres).sum(axis=1)) / (-2 * self.width**2))
