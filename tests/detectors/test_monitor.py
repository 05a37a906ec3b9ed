import pickle
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skfd
from tests.saving.saved.make import FUNCTIONS, cases

CASES = {name: case for name, *case in cases()}


@cache
def fitted(name):
    detector, training, log = CASES[name]
    return detector.fit(*training), log


def assert_same(found, expected):
    pd.testing.assert_frame_equal(
        found.set_axis(expected.index), expected, rtol=1e-6, atol=1e-7, check_dtype=False
    )


@pytest.mark.filterwarnings("ignore:.*undecided")
@pytest.mark.parametrize("name", CASES)
@settings(max_examples=10)
@given(
    cuts=st.sets(st.integers(0, 45)),
    dropped=st.sets(st.integers(20, 40), max_size=3),
    holes=st.sets(st.integers(0, 140), max_size=8),
    restart=st.integers(0, 5),
)
def test_any_way_of_feeding_a_log_equals_diagnose(
    name, cuts, dropped, holes, restart, tmp_path_factory
):
    detector, log = fitted(name)
    log = log.mask(np.isin(np.arange(log.size), list(holes)).reshape(log.shape))
    log = log.drop(log.index[[row + k for row in dropped for k in range(1 + row % 3)]])
    monitor, parts = detector.monitor(), []
    for k, (first, stop) in enumerate(
        pairwise(sorted({0, len(log)} | {cut for cut in cuts if cut < len(log)}))
    ):
        if k == restart:
            skfd.save(monitor, path := tmp_path_factory.mktemp("state") / "monitor")
            monitor = skfd.load(path, functions=FUNCTIONS)
        block = log.iloc[first:stop]
        if k % 4 == 0:
            parts.append(monitor.update(block))
            continue
        for time, row in block.iterrows():
            given = [(row,), (row.to_numpy(), time), (row.iloc[::-1].to_dict(), time)][k % 4 - 1]
            parts.append(pd.DataFrame([monitor.update(*given)]))
    assert_same(pd.concat(parts), detector.diagnose(log))


def test_timestamps_groups_and_outer_levels_cut_runs():
    X, y = skfd.datasets.make_dc_motor(400, 50, random_state=0)
    X.index = pd.date_range("2025-03-30 01:59", periods=len(X), freq="400ms", tz="CET")
    detector = skfd.PCADetector(window_length=3).fit(X, y)
    log = pd.concat({"a": X.iloc[:100], "b": pd.concat([X.iloc[100:200], X.iloc[300:]])})
    groups, monitor = np.arange(len(log)) // 150, detector.monitor()
    rows = [
        monitor.update(row, group=group)
        for (_, row), group in zip(log.iterrows(), groups, strict=True)
    ]
    assert_same(pd.DataFrame(rows), detector.diagnose(log, groups))
    assert_same(detector.monitor().update(log, group=groups), detector.diagnose(log, groups))


@pytest.mark.parametrize("name", ["subspace", "step", "pca"])
def test_memory_is_constant(name):
    detector, log = fitted(name)
    monitor, sizes = detector.monitor(), []
    for _ in range(4):
        monitor.update(np.tile(log, (20, 1)))
        sizes.append(len(pickle.dumps(monitor._states)))
    assert sizes[1] == sizes[3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "2 values, but .* 3 columns"),
        (([1, "Bad", 2],), "'angle' is 'Bad'"),
        (([1, 2, np.inf],), "'velocity' is infinite"),
        (({"voltage": 1, "angle": 2, "speed": 3},), r"\['velocity'\] are lacking and \['speed'\]"),
        (([1, 2, 3], "03/04/2025"), "no timestamp"),
        (([1, 2, 3], pd.Timestamp("2025")), "another kind"),
        (([[1, 2, 3], [1, 2, np.inf]],), "infinite"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(arguments, message):
    detector, log = fitted("parity_model")
    monitor = detector.monitor()
    monitor.update(log.iloc[:40])
    with pytest.raises(ValueError, match=message):
        monitor.update(*arguments)
    assert_same(monitor.update(log.iloc[40:]), detector.diagnose(log).iloc[40:])


def test_rows_at_another_period_are_warned_of():
    detector, log = fitted("parity")
    with pytest.warns(UserWarning, match="period of 0.8, but .* 0.4"):
        detector.monitor().update(log.iloc[::2])
