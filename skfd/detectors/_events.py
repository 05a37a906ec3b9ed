"""Alarms, row by row, gathered into a table of events."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats

_LEADING = 3


def tabulate_events(
    found: pd.DataFrame, starts: Bools, shares: Floats, names: list[Any], max_gap: int
) -> pd.DataFrame:
    """`found` is what `diagnose` returns, and `shares` has the contributions of its alarms."""
    rows = np.flatnonzero(found["alarm"])
    runs = np.cumsum(starts)[rows]
    begins = (np.diff(rows, prepend=-np.inf) > max_gap + 1) | (np.diff(runs, prepend=0) != 0)
    first = np.flatnonzero(begins)
    last = np.r_[first[1:], len(rows)][: len(first)] - 1

    codes, labels = pd.factorize(found["label"].iloc[rows])
    votes = np.add.reduceat(np.eye(len(labels), dtype=np.int32)[codes], first)
    # By their roots, neither one huge row nor many quiet ones that an accumulator holds decide.
    strongest = shares.max(axis=1, keepdims=True).clip(min=1e-300)
    totals = np.add.reduceat(shares / np.sqrt(strongest), first)
    leading = [
        tuple(names[j] for j in order if total[j] > total.max() / 4)
        for total, order in zip(totals, np.argsort(-totals)[:, :_LEADING], strict=True)
    ]
    columns = {
        "start": found.index[rows[first]].to_flat_index(),
        "end": found.index[rows[last]].to_flat_index(),
        "alarms": last - first + 1,
        "label": labels.take(votes.argmax(axis=1) if len(rows) else first),
        "peak": np.maximum.reduceat(found["statistic"].to_numpy()[rows], first),
        "sensors": pd.Series(leading, dtype=object),
    }
    return pd.DataFrame(columns).rename_axis("event")
