"""Alarms, row by row, gathered into a table of events."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._typing import Floats
from ..logs import Log

_LEADING = 3


def tabulate_events(
    log: Log,
    found: dict[str, NDArray[Any]],
    shares: Floats,
    names: list[Any],
    groups: ArrayLike | None,
    max_gap: int,
) -> pd.DataFrame:
    """`found` has the evidence for each row of `log.values`, and `shares` the contributions of
    its alarms. A lost row neither joins an event nor splits one."""
    given = log.layout.arrange(np.ones(log.layout.n_rows, dtype=bool), False)
    rows, shares = np.flatnonzero(found["alarm"] & given), shares[given[found["alarm"]]]
    runs, counted = np.cumsum(log.starts)[rows], np.cumsum(given)[rows]
    begins = (np.diff(counted, prepend=-np.inf) > max_gap + 1) | (np.diff(runs, prepend=0) != 0)
    first = np.flatnonzero(begins)
    last = np.r_[first[1:], len(rows)][: len(first)] - 1

    codes, labels = pd.factorize(pd.Series(found["label"]).iloc[rows])
    votes = np.add.reduceat(np.eye(len(labels), dtype=np.int32)[codes], first)
    # By their roots, neither one huge row nor many quiet ones that an accumulator holds decide.
    strongest = shares.max(axis=1, keepdims=True).clip(min=1e-300)
    totals = np.add.reduceat(shares / np.sqrt(strongest), first)
    leading = [
        tuple(names[j] for j in order if total[j] > total.max() / 4)
        for total, order in zip(totals, np.argsort(-totals)[:, :_LEADING], strict=True)
    ]
    index = pd.RangeIndex(log.layout.n_rows) if log.index is None else log.index
    sources = log.layout.sources()[rows]
    columns = {
        "start": index[sources[first]].to_flat_index(),
        "end": index[sources[last]].to_flat_index(),
        "alarms": last - first + 1,
        "label": labels.take(votes.argmax(axis=1) if len(rows) else first),
        "peak": np.maximum.reduceat(found["statistic"][rows], first),
        "sensors": pd.Series(leading, dtype=object),
    }
    if groups is not None:
        columns["group"] = np.asarray(groups)[sources[first]]
    events = pd.DataFrame(columns).iloc[np.argsort(sources[first])]
    return events.reset_index(drop=True).rename_axis("event")
