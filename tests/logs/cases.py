"""A fitted detector of every kind with a short log for it, and how to compare their results."""

from functools import cache

import pandas as pd
from sklearn import clone

from tests.saving.saved.make import cases

CASES = {name: case for name, *case in cases()}


@cache
def fitted(name):
    detector, training, log = CASES[name]
    return clone(detector).fit(*training), log


def assert_same(found, expected):
    """The same values in the same order, whatever the index."""
    pd.testing.assert_frame_equal(
        found.set_axis(expected.index), expected, rtol=1e-6, atol=1e-7, check_dtype=False
    )


def row_by_row(monitor, log, groups=None):
    groups = [None] * len(log) if groups is None else groups
    rows = zip(log.iterrows(), groups, strict=True)
    return pd.DataFrame([monitor.update(row, group=group) for (_, row), group in rows])
