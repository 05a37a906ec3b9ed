"""Which row of a table follows which, where the rows of several machines may be interleaved."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Bools, Floats, Ints
from ..windows import Sampling, mark_gaps
from ._containers import unmasked
from ._time import Clock, as_times, time_level, unit_of

# So many rows on end from one group are a log of their own, not a turn among machines. Two
# machines that report at random get there once in a million rows.
LONG_STRETCH = 20


@dataclass(frozen=True)
class Succession:
    """How each row but the first relates to the one before it from the same machine.

    `machines` numbers the machine of every row, and is None if there is only one. `seams` marks
    the rows that follow no other, and `resumed` those that follow one further up the table.
    `steps` is the time since that row, in `unit`; both are None if the table tells no time.
    `dated` times are those of the calendar.
    """

    machines: Ints | None
    seams: Bools
    resumed: Bools
    unit: str | None = None
    steps: Floats | None = None
    integers: bool = False
    dated: bool = False

    @classmethod
    def of(
        cls, n_rows: int, index: pd.Index | None, groups: Any, usual: Clock | None = None
    ) -> "Succession":
        """A machine is told by `groups` and by the levels of the index other than the time."""
        keys = [] if groups is None else [_group_codes(groups, n_rows)]
        if isinstance(index, pd.MultiIndex):
            level = time_level(index, usual)
            keys += [codes for k, codes in enumerate(index.codes) if k != level]
            index = index.get_level_values(level)
        machines = _joint_codes(keys)
        changes = np.zeros(n_rows, dtype=bool)[1:] if machines is None else np.diff(machines) != 0
        earlier: Ints | slice = slice(None, -1)
        resumed = parted = np.zeros_like(changes)
        if machines is not None and (np.diff(machines) < 0).any():
            earlier = _earlier_rows(machines)
            resumed = earlier != np.arange(n_rows - 1)
            eras = _long_stretches_before(changes)
            parted = eras[1:] != eras[earlier]
        seams = changes & ~resumed
        parted = parted & resumed

        times = None if index is None else as_times(index)
        if times is None or (unit := unit_of(times)) is None:
            return cls(machines, seams | parted, resumed)
        steps, integers = _steps(times, unit, earlier), unit == "rows"
        if integers and resumed.any():
            # An index that just counts the table's rows tells nothing of a machine's own time.
            skips = np.r_[0, np.cumsum(np.diff(times.to_numpy(np.int64)) != 1)]
            counting = skips[1:] == skips[earlier]
            steps[counting], seams = 1, seams | (parted & counting)
        if integers and not seams.all() and np.mean(np.abs(steps[~seams]) == 1) <= 0.5:
            unit = "numbers"
        return cls(
            machines, seams, resumed, unit, steps, integers, isinstance(times, pd.DatetimeIndex)
        )

    def order(self, seams: Bools) -> Ints | None:
        """The rows, machine by machine; None if no run between the `seams` is torn apart."""
        if self.machines is None or not (self.resumed & ~seams).any():
            return None
        return np.argsort(self.machines, kind="stable")

    def fleet(self, seams: Bools) -> Ints | None:
        """Number each row's machine, where those that may be one machine's runs count as one.

        They are not if their rows are interleaved, or if one begins before the last has ended.
        """
        if self.machines is None or self.order(seams) is not None:
            return self.machines
        if self.steps is None or not self.dated:
            return None
        return np.r_[0, np.cumsum((np.diff(self.machines) != 0) & (self.steps < 0))]

    def logs(self) -> tuple[Ints, Bools]:
        """The rows, machine by machine, and for each of those whether it starts another log.

        A log ends where time steps back, or where its machine comes back after a gap.
        """
        seams = self.seams
        if self.steps is not None:
            sampling = Sampling.of(self.steps[~seams])
            late = mark_gaps(self.steps, sampling.step if sampling else 0)
            seams = seams | (self.steps < 0) | (self.resumed & late)
        order = self.order(seams)
        order = np.arange(len(seams) + 1) if order is None else order
        return order, np.r_[True, seams][order]


def _group_codes(groups: ArrayLike, n_rows: int) -> Ints:
    if np.shape(groups) != (n_rows,):
        raise ValueError(
            f"groups has shape {np.shape(groups)}, but must hold one value for each of the "
            f"{n_rows} rows."
        )
    native = isinstance(groups, list | tuple | pd.Series | pd.Index)
    return pd.factorize(pd.Series(groups if native else np.asarray(unmasked(groups))))[0]


def _joint_codes(keys: list[Ints]) -> Ints | None:
    """Number the combinations of the keys in the order of their first rows. -1 is a key too."""
    codes: Any = None
    for key in keys:
        own = key.astype(np.intp) + 1
        codes = pd.factorize(own if codes is None else codes * (own.max(initial=0) + 1) + own)[0]
    return codes


def _earlier_rows(machines: Ints) -> Ints:
    """For each row but the first, the last one of its machine, or else the row above."""
    order, earlier = np.argsort(machines, kind="stable"), np.arange(-1, len(machines) - 1)
    same = np.diff(machines[order]) == 0
    earlier[order[1:][same]] = order[:-1][same]
    return earlier[1:]


def _long_stretches_before(changes: Bools) -> Ints:
    """For each row, how many long stretches of one machine have ended above it."""
    firsts, ended = 1 + np.flatnonzero(changes), np.zeros(len(changes) + 1, dtype=np.intp)
    ended[firsts] = np.diff(firsts, prepend=0) >= LONG_STRETCH
    return ended.cumsum()


def _steps(times: pd.Index, unit: str, earlier: Ints | slice) -> Floats:
    if unit == "seconds":
        return (times[1:] - times[earlier]).to_numpy() / np.timedelta64(1, "s")
    values = times.to_numpy(np.int64) if unit == "rows" else times.to_numpy(float, na_value=np.nan)
    return (values[1:] - values[earlier]).astype(np.float64, copy=False)
