"""Errors that change their course, and faults in several machines or sensors."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skfd import PCADetector, SubspaceIdentifiedDetector
from tests.plants import gauges, lags, offset


@cache
def detector(window_length=1):
    return PCADetector(window_length=window_length).fit(gauges(4000, 0))


def findings(errors, groups=None):
    """The kind, first row, last row and size of each finding, with those `errors` in c."""
    X = gauges(len(errors), 1)
    found = detector().sensor_faults(X.assign(c=X["c"] + errors), groups)
    assert set(found["sensor"]) == {"c"}
    return found[["kind", "start", "end", "size"]].to_numpy().tolist()


def like(kind, start, end, size, rows=20):
    near = (pytest.approx(row, abs=rows) for row in (start, end))
    return [kind, *near, pytest.approx(size, abs=0.07)]  # two thirds of one reading's noise


@settings(max_examples=10)
@given(
    st.permutations([-4, -1, 1, 2.5, 6]), st.lists(st.integers(300, 700), min_size=2, max_size=4)
)
def test_each_level_of_an_error_is_a_finding(levels, lengths):
    edges = 500 + np.cumsum([0, *lengths])
    assert findings(np.repeat([0, *levels[: len(lengths)]], [500, *lengths])) == [
        like("offset", first, stop - 1, level)
        for first, stop, level in zip(edges, edges[1:], levels, strict=False)
    ]


@pytest.mark.parametrize(
    ("levels", "lengths", "expected"),
    [
        ([2, 0, -2], [300, 200, 300], [(0, 299, 2), (500, 799, -2)]),
        ([2, 0, 2], [300, 200, 300], [(0, 799, 2)]),
        ([1, 4], [1900, 100], [(0, 1899, 1), (1900, 1999, 4)]),
        ([3, 3.5], [1600, 400], [(0, 1999, 3.03)]),  # the median of the two laws' mixture
        ([-0.4, 1.2], [1200, 800], [(0, 1199, -0.4), (1200, 1999, 1.2)]),
    ],
)
def test_only_a_marked_jump_parts_a_finding(levels, lengths, expected):
    assert findings(np.repeat(levels, lengths)) == [like("offset", *each) for each in expected]


def test_a_jump_of_eight_deviations_nearly_always_parts_a_short_fault():
    errors = np.repeat([0, 1, 1.8], [200, 60, 60])
    logs = (gauges(len(errors), seed) for seed in range(1, 21))
    counts = [len(detector().sensor_faults(X.assign(c=X["c"] + errors))) for X in logs]
    assert counts.count(2) >= 16


@pytest.mark.parametrize(("standing", "start"), [(0, 1200), (0.15, 1200), (-0.15, 1200), (0.4, 0)])
def test_a_drift_from_a_standing_error_is_told_by_its_end(standing, start):
    errors = standing + np.r_[np.zeros(1200), np.linspace(0, 1.2, 800)]
    assert findings(errors) == [like("drift", start, 1999, errors[-1], rows=100)]


def test_a_drift_that_is_reset_begins_again():
    errors = np.r_[np.zeros(500), np.linspace(0, 3, 1000), np.linspace(0, 3, 1000)]
    assert findings(errors) == [
        like("drift", 500, 1499, 3, rows=100),
        like("drift", 1500, 2499, 3, rows=100),
    ]


@pytest.mark.parametrize("power", [0.5, 2])
def test_a_curved_drift_is_one_finding(power):
    ((kind, _, _, size),) = findings(np.r_[np.zeros(500), 4 * np.linspace(0, 1, 1500) ** power])
    assert (kind, size) == ("drift", pytest.approx(4, rel=0.1))


@pytest.mark.parametrize("start", [-0.6, -1, -1.5])
def test_a_drift_through_zero_is_one_finding(start):
    assert findings(np.linspace(start, 2, 3000)) == [like("drift", 0, 2999, 2)]


@pytest.mark.parametrize("period", [40, 150, 330, 700])
def test_a_swing_is_one_finding(period):
    assert len(findings(3 * np.sin(2 * np.pi * np.arange(3000) / period))) == 1


@pytest.mark.parametrize("period", [40, 150, 330, 700])
@pytest.mark.parametrize("ending", np.arange(6) / 12)
def test_a_swing_is_one_finding_wherever_it_ends(period, ending):
    swing = 3 * np.sin(2 * np.pi * (np.arange(-2000, 0) / period + ending))
    assert len(findings(np.r_[np.zeros(1000), swing])) == 1


def test_a_drift_goes_on_from_one_run_to_the_next():
    errors = np.r_[np.zeros(500), np.linspace(0, 3, 2500)]
    assert findings(errors, np.arange(3000) // 400) == [like("drift", 500, 2999, 3, rows=100)]


def test_no_finding_covers_a_healthy_group():
    errors, groups = np.repeat([2, 0, 2], [600, 400, 600]), np.repeat([0, 1, 2], [600, 400, 600])
    assert findings(errors, groups) == [like("offset", 0, 599, 2), like("offset", 1000, 1599, 2)]


@pytest.mark.parametrize("by", ["groups", "index", "turns"])
def test_machines_that_run_at_once_each_have_their_own_findings(by):
    times = pd.date_range("2025", periods=600, freq="min")
    east, west = (gauges(600, seed).set_axis(times) for seed in (1, 2))
    east.iloc[300:, 2] += 2
    west.iloc[:200, 2] += 2
    east.iloc[-15:, 0] = west.iloc[:15, 0] = np.nan  # too few, in either, for an outage
    fleet = pd.concat({"east": east, "west": west})
    fleet = fleet.sort_index(level=1) if by == "turns" else fleet
    if by == "index":
        found = detector().sensor_faults(fleet)
        found["group"], found["start"] = zip(*found["start"], strict=True)
    else:
        found = detector().sensor_faults(fleet.droplevel(0), fleet.index.get_level_values(0))
    assert found[["group", "sensor", "kind", "start"]].to_numpy().tolist() == [
        ["east", "c", "offset", times[300]],
        ["west", "c", "offset", times[0]],
    ]


def test_a_fault_in_the_process_ends_with_its_own_alarms():
    X = gauges(1500, 1)
    X.loc[500:700, ["a", "c", "e"]] += [2, -3, 2.5]
    X.loc[[460, 740, 780], "b"] += 1
    found = detector().sensor_faults(X)
    assert found[["kind", "start", "end"]].to_numpy().tolist() == [["process", 500, 700]]


@pytest.mark.parametrize("window_length", [1, 3])
@pytest.mark.parametrize("other", [2, np.nan])
def test_a_wrong_reading_stays_out_of_its_expected_value_while_another_is_wrong(
    window_length, other
):
    X = gauges(1000, 1)
    X.loc[400:800, "c"] += other
    truth = X["a"].copy()
    X.loc[600:609, "a"] = -1e9
    errors = detector(window_length).expected(X)["a"] - truth
    assert errors.loc[600:609].abs().max() < 0.5  # five times a reading's noise


@pytest.mark.parametrize("column", ["u", "a", "b"])
@pytest.mark.parametrize("seed", [3, 4])
def test_scattered_holes_do_not_spoil_a_wrong_sensors_expected_value(column, seed):
    truth = lags(1500, seed)
    X = offset(truth, column, 2, 500).mask(np.random.default_rng(seed).random(truth.shape) < 0.1)
    expected = SubspaceIdentifiedDetector(["u"]).fit(lags(6000, 0)).expected(X)
    errors = (expected - truth).loc[520:, column].abs()
    assert errors.count() > 0.95 * X.loc[520:, column].count()
    assert errors.max() < 0.5  # a quarter of the fault
