"""A table's rows laid out as runs: each machine's together, with a place for each lost row.

`_live.py` applies the same rules to one row at a time.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._typing import Bools, Floats, Ints
from ..windows import mark_gaps, recent_steps
from ._machines import Succession
from ._time import Clock, grid_is_exact, is_double, is_single

REPEATED_SHARE = 0.4  # of the steps; half of them are zero if two machines share their stamps
REPEATED_STAMPS = (
    "Many rows repeat the time of the row before, and are taken to follow each other. If they "
    "come from several machines, tell these apart by groups or by a level of the index. If they "
    "are copies, drop them; if the time stamps are merely coarse, drop or refine the index."
)
SHUFFLED_FOLDS = (
    "If the rows were picked at random, as in shuffled folds, split with shuffle=False or "
    "ContiguousKFold."
)
_FEWEST_STEPS = 10  # fewer say too little about a period to complain of it
_USUAL_SHARE = 0.4  # of the steps; rounding leaves at least half of them at the usual one
_STRETCH = 100  # rows over which jitter and lost rows average out
_OTHER_PERIOD = 1.7  # stretches differ by less than this through rounding and lost rows


@dataclass(frozen=True)
class Layout:
    """The first row of each run, and the `places` of the caller's rows among the laid-out ones.

    `places` is None if the two are the same. `disorder` says what is wrong with the order of the
    rows, and `doubt` what may be. For each of the caller's rows, `machines` and `fleet` are the
    numbers that `Succession` gives it.
    """

    starts: Bools
    places: Ints | None
    clock: Clock | None = None
    disorder: str | None = None
    doubt: str | None = None
    machines: Ints | None = None
    fleet: Ints | None = None

    @classmethod
    def of(
        cls,
        n_rows: int,
        index: pd.Index | None,
        groups: ArrayLike | None,
        usual: Clock | None,
        training: bool,
    ) -> "Layout":
        """Find the machines, gaps and lost rows.

        A step is measured against the `usual` clock or, without one that applies, against the
        log's own steps: all of them in `training`, and otherwise those up to each row.
        """
        rows = Succession.of(n_rows, index, groups, usual)
        seams, steps, lost = rows.seams, rows.steps, np.zeros_like(rows.seams)
        if steps is None or rows.unit is None:
            starts, places = _place_rows(rows.order(seams), np.r_[True, seams], np.r_[False, lost])
            return cls(starts, places, machines=rows.machines, fleet=rows.fleet(seams))
        within = steps[~seams]
        clock, disorder = Clock.of(rows.unit, within), _disorder(steps, seams)
        applies = usual is not None and usual.applies_to(rows.unit, rows.integers)
        if usual and clock and not disorder and len(within) >= _FEWEST_STEPS:
            _check_period(clock, usual, applies, within)
        judge = usual if applies or not training else clock
        step: Any = judge.sampling.step if judge else 0
        if not applies and not training:
            step = recent_steps(np.where(seams, 0, steps))
        seams = seams | mark_gaps(steps, step)
        if clock and not disorder:
            _check_one_period(steps[~seams], clock, training)
        if not disorder and (lost := is_double(steps, step) & ~seams).any():
            lost[lost] = grid_is_exact(judge, rows.integers, np.broadcast_to(step, len(lost))[lost])
        starts, places = _place_rows(rows.order(seams), np.r_[True, seams], np.r_[False, lost])
        return cls(
            starts, places, clock, disorder, _doubt(within, clock), rows.machines, rows.fleet(seams)
        )

    @classmethod
    def of_one_machine(cls, starts: Bools, after_loss: Bools) -> "Layout":
        """Lay out rows of which it is known which start a run, and which follow a lost row."""
        return cls(*_place_rows(None, starts, after_loss))

    @property
    def n_rows(self) -> int:
        """How many rows the caller gave."""
        return len(self.starts if self.places is None else self.places)

    @property
    def given(self) -> Bools:
        """Mark the laid-out rows that the caller gave, as against the lost ones."""
        return self.arrange(np.ones(self.n_rows, dtype=bool), False)

    def edges(self, numbers: Ints | None) -> Ints:
        """The laid-out rows at which the caller's rows' `numbers` change, and both ends."""
        if numbers is None:
            return np.array([0, len(self.starts)])
        return np.flatnonzero(np.diff(self.spread(numbers), prepend=-1, append=-1))

    def arrange(self, given: NDArray[Any], blank: Any) -> NDArray[Any]:
        """Lay out an array that has an entry for each of the caller's rows."""
        if self.places is None:
            return given
        laid = np.full((len(self.starts), *given.shape[1:]), blank, given.dtype)
        laid[self.places] = given
        return laid

    def restore(self, laid: NDArray[Any]) -> NDArray[Any]:
        """The entries for the caller's rows, in the caller's order."""
        return laid if self.places is None else laid[self.places]

    def sources(self) -> Ints:
        """The caller's row for each laid-out one. A lost row takes the row after it."""
        rows = self.arrange(np.arange(self.n_rows), -1)
        return np.where(rows < 0, np.roll(rows, -1), rows)

    def spread(self, labels: NDArray[Any]) -> NDArray[Any]:
        """Lay out the rows' labels, with one for each lost row too."""
        return labels if self.places is None else labels[self.sources()]


def _place_rows(order: Ints | None, starts: Bools, after_loss: Bools) -> tuple[Bools, Ints | None]:
    """The starts as laid out, and each row's place, if the rows go in that `order`."""
    if order is None and not after_loss.any():
        return starts, None
    order = np.arange(len(starts)) if order is None else order
    places = np.empty_like(order)
    places[order] = np.cumsum(1 + after_loss[order]) - 1
    laid = np.zeros(places[order[-1]] + 1, dtype=bool)
    laid[places] = starts
    return laid, places


def _check_period(clock: Clock, usual: Clock, applies: bool, steps: Floats) -> None:
    """Refuse another period than in training, or warn if the unit of either is a guess."""
    if usual.agrees_with(clock, applies):
        return
    message = (
        f"This log has a sampling period of {clock}, but the detector was fitted at a period of "
        f"{usual}."
    )
    if not applies:
        warnings.warn(
            f"{message} Unless the plain numbers count time in a unit that makes these equal, "
            "the decisions will be wrong: resample the log.",
            stacklevel=6,
        )
        return
    uneven = np.mean(is_single(steps, clock.sampling.step)) < _USUAL_SHARE
    cure = SHUFFLED_FOLDS if uneven else "Resample the log, or fit on logs with its period."
    raise ValueError(f"{message} {cure}")


def _check_one_period(steps: Floats, clock: Clock, training: bool) -> None:
    """Speak up if stretches of rows differ in their period."""
    periods = steps[: len(steps) // _STRETCH * _STRETCH].reshape(-1, _STRETCH).mean(axis=1)
    if len(periods) and periods.max() > _OTHER_PERIOD * periods.min():
        message = (
            f"This log's sampling period changes, between {clock.say(periods.min())} and "
            f"{clock.say(periods.max())}, and a detector knows only one. Resample the log."
        )
        if training:
            raise ValueError(message)
        warnings.warn(message, stacklevel=6)


def _doubt(steps: Floats, clock: Clock | None) -> str | None:
    """Say why rows that are in order may still not follow each other, if anything does."""
    if len(steps) < _FEWEST_STEPS or (clock and clock.exact):
        return None
    if np.mean(steps == 0) >= REPEATED_SHARE:
        return REPEATED_STAMPS
    if clock is None or np.mean(is_single(steps, clock.sampling.step)) >= _USUAL_SHARE:
        return None
    forward = steps[steps > 0]
    multiples = forward / forward.min()
    if not np.allclose(multiples, multiples.round()):
        return None
    return (
        f"The rows lie on a grid of {clock.say(forward.min())}, but so many are absent that they "
        f"do not follow each other at any one period. Resample the log. {SHUFFLED_FOLDS}"
    )


def _disorder(steps: Floats, seams: Bools) -> str | None:
    """Say what is wrong with the order of the rows, if anything is."""
    within = steps[~seams]
    back = np.mean(within < 0) if len(within) >= 5 else 0
    if back > 0.9:
        return "The rows run backwards in time, newest first. Reverse them: X.sort_index()."
    if back > 0.3 or (len(steps) >= 20 and seams.mean() > 0.3 and np.mean(steps < 0) > 0.4):
        return (
            f"The rows look shuffled: the index steps back at {np.mean(steps < 0):.0%} of them, "
            "and a window needs rows in time order. Split with shuffle=False or ContiguousKFold "
            "(train_test_split shuffles by default). If time does not matter, set window_length=1."
        )
    return None
