"""Stuck and missing readings, against a count taken one reading at a time."""

from itertools import groupby

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from skfd.diagnosis._idle import Patience, Stretch, habits

columns = st.lists(st.sampled_from([0.0, 1.0, np.nan]), min_size=1, max_size=60).map(np.array)


def pauses_and_gaps(column):
    rows = range(len(column))
    read = [t for t in rows if not np.isnan(column[t])]
    pauses = [list(own) for _, own in groupby(read, column.__getitem__)]
    return pauses, [list(own) for seen, own in groupby(rows, read.__contains__) if not seen]


@given(columns, st.integers(2, 5), st.integers(0, 10))
def test_a_pause_runs_across_gaps_and_each_long_one_is_found(column, patience, j):
    values, limits = np.arange(len(column) * 11.0).reshape(-1, 11), np.full(11, patience)
    values[:, j], (pauses, gaps) = column, pauses_and_gaps(column)
    assert Patience(limits, limits).find(values) == [
        Stretch(j, kind, rows[0], rows[-1])
        for kind, found in (("missing", gaps), ("stuck", pauses))
        for rows in found
        if len(rows) >= patience
    ]


@given(columns)
def test_habits_are_the_longest_pause_and_gap(column):
    pauses, gaps = (list(map(len, each)) for each in pauses_and_gaps(column))
    assert habits(pd.DataFrame(column)).loc[0].to_dict() == {
        "rows": len(column),
        "missing": sum(gaps),
        "changes": max(len(pauses) - 1, 0),
        "pause": max(pauses, default=0),
        "gap": max(gaps, default=0),
    }
