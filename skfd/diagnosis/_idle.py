"""Sensors that are stuck, missing or drop out. A flat line often raises no alarm by itself."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._threads import side_by_side
from .._typing import Bools, Floats, Ints
from ..windows import chunks, subset

_LIVELY = 50  # with fewer changes, a column may be a set point or a switch
_SHORTEST = 20  # readings; a shorter pause or gap is no finding, whatever the habit
_LONGER = 3  # times the longest healthy pause or gap
_GROSS = 10  # times a column's central range, from which a reading is no measurement
_SUDDEN = (0.5, 0.25)  # of its depth, that a jump covers in one step: there and, if filtered, back
_SPIKE, _DROPOUT = 3, 100  # the most rows of each
_FLAT = 0.01  # most of a dropout's readings differ by less than this share of its depth
_TOGETHER = 8  # doubles in a line of the processor's cache
JUMPS = ("dropout", "spike")


class Stretch(NamedTuple):
    """The rows `first` to `last`, both included, of one column."""

    column: int
    kind: str
    first: int
    last: int


def habits(X: pd.DataFrame) -> pd.DataFrame:
    """For each column: its rows, missing readings, changes, longest pause and longest gap."""
    facts = []
    for column in np.asarray(X, dtype=np.float64).T:
        missing = np.isnan(column)
        pauses, changes = _pauses(column[~missing])
        pause = np.diff(pauses).max(initial=0 if missing.all() else 1)
        gap = np.diff(stretches(missing)).max(initial=0)
        facts.append((len(column), missing.sum(), changes, pause, gap))
    return pd.DataFrame(facts, X.columns, ["rows", "missing", "changes", "pause", "gap"])


def usual(parts: list[pd.DataFrame]) -> dict[str, dict[Any, Any]]:
    """From the `habits` of healthy logs, what a model remembers of each column."""
    columns = pd.concat(parts).groupby(level=0)
    total = columns.sum()
    return {
        "missing": (total["missing"] / total["rows"]).to_dict(),
        "pause": columns["pause"].max()[total["changes"] >= _LIVELY].to_dict(),
        "gap": columns["gap"].max().where(total["missing"] < total["rows"], np.inf).to_dict(),
    }


@dataclass(frozen=True)
class Patience:
    """For each column, the equal readings and the missing ones in a row that make a finding.

    A pause is NaN if the healthy rows are unknown, and is then judged by the log's other pauses.
    """

    pauses: Floats
    gaps: Floats

    @classmethod
    def of(cls, known: Mapping[str, Any] | None, names: Sequence[Any], inputs: Ints) -> "Patience":
        """From what `usual` gave. An input may well stand still."""
        known, unknown = known or {}, np.inf if known else np.nan
        pauses = np.array([known.get("pause", {}).get(name, unknown) for name in names], float)
        gaps = np.array([known.get("gap", {}).get(name, 0) for name in names], float)
        pauses[inputs] = np.inf
        return cls(np.maximum(_LONGER * pauses, _SHORTEST), np.maximum(_LONGER * gaps, _SHORTEST))

    def find(self, values: Floats) -> list[Stretch]:
        """The stretches in which a column is stuck, missing, drops out or spikes."""

        def search(first: int) -> list[Stretch]:
            columns = enumerate(_transposed(values, slice(first, first + _TOGETHER)), first)
            return [
                each for j, own in columns for each in (*self._idle(j, own), *_dropouts(j, own))
            ]

        firsts = range(0, values.shape[1], _TOGETHER)
        found = [*chain.from_iterable(side_by_side(search, firsts, _TOGETHER * len(values)))]
        jumps = [each for each in found if each.kind in JUMPS]
        together = Counter(each.first for each in jumps)  # then the plant did something
        idle = [each for each in found if each.kind not in JUMPS]
        return idle + [each for each in jumps if together[each.first] == 1]

    def _idle(self, j: int, column: Floats) -> Iterator[Stretch]:
        missing = np.isnan(column)
        for first, stop in _at_least(stretches(missing), self.gaps[j]).tolist():
            yield Stretch(j, "missing", first, stop - 1)
        (pauses, changes), longest = _pauses(subset(column, ~missing)), self.pauses[j]
        if np.isnan(longest) and changes >= _LIVELY:
            second = np.partition(np.r_[1, 1, np.diff(pauses).ravel()], -2)[-2]
            longest = max(_SHORTEST, _LONGER * second)
        if len(long := _at_least(pauses, longest)):
            rows = np.flatnonzero(~missing)
            yield from (Stretch(j, "stuck", int(rows[a]), int(rows[b - 1])) for a, b in long)


class IdleWatch:
    """Follows a live log's pauses and gaps. `state` holds plain values, to be saved."""

    def __init__(self, patience: Patience, state: list[list[Any]] | None = None) -> None:
        self._patience = patience
        self.state = state or [[math.nan, 0, 0, None] for _ in patience.gaps]

    def update(self, row: Sequence[float]) -> list[tuple[int, str]]:
        """The columns that this row shows to be "stuck", "missing" or "recovered"."""
        news = []
        for j, (value, (last, pause, gap, before)) in enumerate(zip(row, self.state, strict=True)):
            if math.isnan(value):
                gap += 1
            else:
                last, pause, gap = value, pause + 1 if value == last else 1, 0
            stuck = "stuck" if pause >= self._patience.pauses[j] else None
            now = "missing" if gap >= self._patience.gaps[j] else stuck
            self.state[j] = [last, pause, gap, now]
            if now != before:
                news.append((j, now or "recovered"))
        return news


def _transposed(values: Floats, neighbours: slice) -> Floats:
    """Some columns as rows. They are copied together, as they lie in memory."""
    some = values[:, neighbours]
    columns = np.empty(some.shape[::-1], some.dtype)
    for rows in chunks(0, len(some), values.shape[1]):
        columns[:, rows] = some[rows].T
    return columns


def _dropouts(j: int, column: Floats) -> Iterator[Stretch]:
    """Where column j jumps far out of its range and back: a "spike" or a flat "dropout"."""
    sample = thinned(column)
    if np.isnan(sample).all():
        return
    low, middle, high = np.nanquantile(sample, [0.1, 0.5, 0.9])
    if low == high:  # a switch has no range to leave
        return
    for first, stop in stretches(np.abs(column - middle) > _GROSS * (high - low)).tolist():
        if first == 0 or stop == len(column) or stop - first > _DROPOUT:
            continue
        away = column[first:stop] - middle
        steps = (np.abs(np.diff(column[max(at - 2, 0) : at + 2])).max() for at in (first, stop))
        if (np.fromiter(steps, float) < np.median(np.abs(away)) * np.array(_SUDDEN)).any():
            continue  # the far end of an excursion
        if stop - first <= _SPIKE:
            yield Stretch(j, "spike", first, stop - 1)
        elif np.median(np.abs(away - np.median(away))) < _FLAT * abs(np.median(away)):
            yield Stretch(j, "dropout", first, stop - 1)


def thinned(column: Floats) -> Floats:
    """Enough evenly spread readings to tell their usual range."""
    return column[:: len(column) // 10_000 + 1]


def stretches(marks: Bools) -> Ints:
    """The first row and the stop of each stretch of marked rows, shape (n_stretches, 2)."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


def _at_least(found: Ints, rows: float) -> Ints:
    return found[found[:, 1] - found[:, 0] >= rows]


def _pauses(readings: Floats) -> tuple[Ints, int]:
    """The `stretches` of two equal readings or more, and the number of changes."""
    same = readings[1:] == readings[:-1]
    return stretches(same) + np.array([0, 1]), len(same) - int(np.count_nonzero(same))
