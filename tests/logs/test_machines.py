"""Tables of several machines, in any order of their rows."""

import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skfd
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.logs import _live
from skfd.metrics import fault_report
from tests.helpers import learned
from tests.logs.cases import CASES, assert_same, fitted, row_by_row
from tests.saving.saved.make import FUNCTIONS

FLEET = pd.concat(
    {k: pd.concat(make_dc_motor(400, 60, random_state=k), axis=1) for k in range(3)}
).rename_axis([None, None])
LABELS = FLEET.pop(FLEET.columns[-1])
MACHINES, SECONDS = (FLEET.index.get_level_values(k) for k in (0, 1))
BY_TIME = np.argsort(SECONDS, kind="stable")
STAMPS, COUNTS = pd.to_datetime(SECONDS, unit="s"), np.tile(np.arange(520), 3)
NAMES = MACHINES.map("pump {}".format)
DETECTOR = learned("smoothed", window_length=4).fit(FLEET, LABELS)


@pytest.mark.filterwarnings("ignore:.*undecided")
@pytest.mark.parametrize("name", CASES)
@settings(max_examples=3)
@given(seed=st.integers(1, 1000), by_groups=st.booleans())
def test_interleaving_machines_changes_nothing(name, seed, by_groups, tmp_path_factory):
    detector, log = fitted(name)
    logs = {"a": log.iloc[:25], "b": log.iloc[20:45].drop(log.index[33]), "c": log.iloc[-12:]}
    expected = pd.concat({key: detector.diagnose(own) for key, own in logs.items()})
    turns = np.random.default_rng(seed).permutation(expected.index.codes[0])
    order = np.argsort(np.argsort(turns, kind="stable"))
    mixed, expected, groups = pd.concat(logs).iloc[order], expected.iloc[order], [None] * len(order)
    if by_groups:
        mixed, groups = mixed.droplevel(0), mixed.index.get_level_values(0)
    assert_same(detector.diagnose(mixed, groups), expected)

    monitor = detector.monitor()
    first = row_by_row(monitor, mixed.iloc[:30], groups[:30])
    skfd.save(monitor, path := tmp_path_factory.mktemp("fleet") / "monitor")
    rest = skfd.load(path, functions=FUNCTIONS).update(mixed.iloc[30:], group=groups[30:])
    assert_same(pd.concat([first, rest]), expected)


@pytest.mark.parametrize(
    ("levels", "groups"),
    [
        ([MACHINES, SECONDS], None),
        ([STAMPS, MACHINES], None),
        ([SECONDS, NAMES], None),
        ([COUNTS, MACHINES], None),
        ([MACHINES // 2, STAMPS], MACHINES % 2),
        ([STAMPS], NAMES),
        ([COUNTS], NAMES),
        ([np.argsort(BY_TIME)], NAMES),
    ],
)
def test_a_fleet_sorted_by_time_is_fitted_and_scored_as_if_by_machine(levels, groups):
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    X, y = (table.set_axis(index).iloc[BY_TIME] for table in (FLEET, LABELS))
    groups = None if groups is None else groups[BY_TIME]
    detector = learned("smoothed", window_length=4).fit(X, y, groups)
    expected = DETECTOR.diagnose(FLEET)
    found = detector.diagnose(X, groups)
    assert found.index.equals(X.index)
    assert_same(found, expected.iloc[BY_TIME])
    assert_same(detector.monitor().update(X, group=groups), found)
    pd.testing.assert_frame_equal(
        fault_report(y, found.label, groups=groups), fault_report(LABELS, expected.label)
    )


def test_every_result_comes_in_the_callers_order():
    mixed, groups = FLEET.iloc[BY_TIME].reset_index(drop=True), NAMES[BY_TIME]
    for method in "transform", "score_samples", "decision_function", "contributions":
        found, expected = getattr(DETECTOR, method)(mixed, groups), getattr(DETECTOR, method)(FLEET)
        assert_allclose(found, np.asarray(expected)[BY_TIME])
    assert np.array_equal(DETECTOR.predict(mixed, groups), DETECTOR.predict(FLEET)[BY_TIME])

    step = skfd.StepGLRDetector(dc_motor_model(), window_length=4, threshold=20).fit(FLEET)
    assert_same(step.estimate(FLEET.swaplevel().iloc[BY_TIME]), step.estimate(FLEET).iloc[BY_TIME])


def test_events_are_each_machines_own_in_the_order_of_their_starts():
    found = DETECTOR.events(FLEET.droplevel(0).iloc[BY_TIME], MACHINES[BY_TIME], max_gap=3)
    assert found.start.is_monotonic_increasing
    for k in range(3):
        own = found[found["group"] == k].drop(columns="group")
        assert_same(own, DETECTOR.events(FLEET.loc[k], max_gap=3))


def test_identify_takes_an_interleaved_array():
    healthy = (LABELS == "normal").to_numpy()
    rows = BY_TIME[healthy[BY_TIME]]
    found = skfd.identify(FLEET.to_numpy()[rows], [0], groups=MACHINES[rows])
    assert_allclose(found.A, skfd.identify(FLEET[healthy], [0]).A)


@pytest.mark.parametrize(
    ("times", "starts"),
    [
        (np.arange(90), [0, 30, 60]),
        (0.4 * np.arange(90), [0, 30, 60]),
        (["no time"] * 90, [0, 30, 60]),
        (0.4 * np.r_[:30, :30, 30:60], [0, 30]),
    ],
)
def test_a_group_that_recurs_after_a_long_stretch_carries_on_only_if_its_time_does(times, starts):
    log, groups = FLEET.iloc[:90].set_axis(times), np.repeat(["a", "b", "a"], 30)
    for found in DETECTOR.diagnose(log, groups), row_by_row(DETECTOR.monitor(), log, groups):
        assert (
            np.flatnonzero(~found.decided).tolist()
            == np.add.outer(starts, range(3)).ravel().tolist()
        )


@mock.patch.object(_live, "MOST_GROUPS", 5)
def test_a_monitor_forgets_the_oldest_groups_and_says_if_they_take_turns():
    monitor, sizes = DETECTOR.monitor(), []
    for group in range(20):
        monitor.update(FLEET.loc[0].iloc[:6], group=group)
        monitor.update(FLEET.loc[0].iloc[6], group=group)
        sizes.append(len(pickle.dumps((monitor._states, monitor._places))))
    assert sizes[-1] == pytest.approx(sizes[8], rel=0.02)
    with pytest.warns(UserWarning, match="More than 5 groups take turns"):
        DETECTOR.monitor().update(FLEET.to_numpy()[:12], group=np.arange(12) % 6)
