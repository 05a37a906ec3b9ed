"""Alarms, row by row, gathered into a table of events; and the table of sensor faults."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .._typing import Floats
from ..diagnosis import JUMPS, Finding
from ..logs import Log

_LEADING = 3


def group_alarms(
    log: Log, found: dict[str, NDArray[Any]], shares: Floats, max_gap: int
) -> pd.DataFrame:
    """A row per stretch of alarms, with its `first` and `last` row and its `leading` columns.

    `found` has the evidence for each row of `log.values`, and `shares` the contributions of its
    alarms. A lost row neither joins an event nor splits one.
    """
    given = log.layout.given
    rows, own = np.flatnonzero(found["alarm"] & given), np.flatnonzero(given[found["alarm"]])
    runs, counted = np.cumsum(log.starts)[rows], np.cumsum(given)[rows]
    begins = (np.diff(counted, prepend=-np.inf) > max_gap + 1) | (np.diff(runs, prepend=0) != 0)
    first = np.flatnonzero(begins)
    last = np.r_[first[1:], len(rows)][: len(first)] - 1

    codes, labels = pd.factorize(pd.Series(found["label"]).iloc[rows])
    votes = np.add.reduceat(np.eye(len(labels), dtype=np.int32)[codes], first)
    # By their roots, neither one huge row nor many quiet ones that an accumulator holds decide.
    weights = shares.max(axis=1)[own].clip(min=1e-300) ** -0.5
    totals = (
        sparse.csr_array((weights, own, np.r_[first, len(own)]), (len(first), len(shares))) @ shares
    )
    leading = [
        tuple(j for j in order.tolist() if total[j] > total.max() / 4)
        for total, order in zip(totals, np.argsort(-totals)[:, :_LEADING], strict=True)
    ]
    columns = {
        "first": rows[first],
        "last": rows[last],
        "alarms": last - first + 1,
        "label": labels.take(votes.argmax(axis=1) if len(rows) else first),
        "peak": np.maximum.reduceat(found["statistic"][rows], first),
        "leading": pd.Series(leading, dtype=object),
    }
    return pd.DataFrame(columns)


def tabulate_events(
    log: Log, stretches: pd.DataFrame, names: list[Any], groups: ArrayLike | None
) -> pd.DataFrame:
    """The `stretches` of `group_alarms`, with the caller's names, index values and order."""
    first, last = (stretches[end].to_numpy() for end in ("first", "last"))
    sensors = [tuple(names[j] for j in leading) for leading in stretches["leading"]]
    events = pd.DataFrame({"start": times_of(log, first), "end": times_of(log, last)})
    events = events.join(stretches[["alarms", "label", "peak"]])
    events["sensors"], sources = pd.Series(sensors, dtype=object), log.layout.sources()[first]
    if groups is not None:
        events["group"] = np.asarray(groups)[sources]
    return events.iloc[np.argsort(sources)].reset_index(drop=True).rename_axis("event")


def times_of(log: Log, rows: Any) -> pd.Index:
    """The caller's index values for some rows of `log.values`."""
    index = pd.RangeIndex(log.layout.n_rows) if log.index is None else log.index
    return index[log.layout.sources()[rows]].to_flat_index()


def tabulate_findings(
    log: Log, findings: Sequence[Finding], names: list[Any], groups: ArrayLike | None = None
) -> pd.DataFrame:
    """A row per finding, with the caller's names and index values. Dropouts and spikes are
    no lasting faults."""
    findings = [each for each in findings if each.kind not in JUMPS]
    sensors = [None if each.column is None else names[each.column] for each in findings]
    columns = {
        "sensor": pd.Series(sensors, dtype=object),
        "kind": pd.Series([each.kind for each in findings], dtype=object),
        "start": times_of(log, [each.first for each in findings]),
        "end": times_of(log, [each.last for each in findings]),
        "size": np.array([each.size for each in findings], dtype=np.float64),
        "suspects": pd.Series(
            [tuple(names[j] for j in each.columns) for each in findings], dtype=object
        ),
    }
    if groups is not None:
        columns["group"] = np.asarray(groups)[log.layout.sources()[[e.first for e in findings]]]
    return pd.DataFrame(columns).rename_axis("finding")
