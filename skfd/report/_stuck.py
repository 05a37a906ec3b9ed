"""Sensors that are stuck or missing. These often raise no alarm: a flat line is easy to predict."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Ints

_LIVELY = 50  # with fewer changes, a column may be a set point or a switch
_SHORTEST = 20


@dataclass(frozen=True)
class Stuck:
    """A stretch in which a sensor repeats one reading. `rows` are its first and last, from 0."""

    sensor: str
    start: Any
    end: Any
    rows: tuple[int, int]
    readings: int
    ongoing: bool


def habits(X: pd.DataFrame) -> pd.DataFrame:
    """For each column: its rows, missing readings, changes and longest pause."""
    facts = []
    for _, column in X.items():
        pauses = _pauses(column.dropna())
        facts.append((len(column), len(column) - pauses.sum(), len(pauses) - 1, pauses.max()))
    return pd.DataFrame(facts, X.columns, ["rows", "missing", "changes", "pause"])


def usual(parts: list[pd.DataFrame]) -> dict[str, dict[str, Any]]:
    """From the `habits` of healthy logs, what a model remembers of each column."""
    columns = pd.concat(parts).groupby(level=0)
    total = columns.sum()
    return {
        "missing": (total["missing"] / total["rows"]).to_dict(),
        "pause": columns["pause"].max()[total["changes"] >= _LIVELY].to_dict(),
    }


def find_stuck(X: pd.DataFrame, longest: dict[str, int] | None) -> Iterator[Stuck]:
    """Pauses of three times the `longest` in training or, if that is unknown, the next longest."""
    for name, column in X.items():
        pauses = _pauses(column.dropna())
        if longest is None and len(pauses) > _LIVELY:
            normal = np.partition(pauses, -2)[-2]
        elif longest and name in longest:
            normal = longest[name]
        else:
            continue
        ends, rows = np.cumsum(pauses), np.flatnonzero(column.notna())
        for k in np.flatnonzero(pauses >= max(_SHORTEST, 3 * normal)):
            first, last = rows[[ends[k] - pauses[k], ends[k] - 1]].tolist()
            ongoing = bool(last == rows[-1])
            yield Stuck(name, X.index[first], X.index[last], (first, last), int(pauses[k]), ongoing)


def _pauses(readings: pd.Series) -> Ints:
    """The lengths of the stretches of equal readings."""
    return np.diff(np.r_[0, np.flatnonzero(np.diff(readings.to_numpy())) + 1, len(readings)])
