"""What must not matter: the future, units, column order, chunks, and how logs are joined."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.windows import _chunks
from tests.helpers import LEARNED, learned

X, y = make_dc_motor(1500, 300, random_state=0)
X_new, _ = make_dc_motor(300, 100, random_state=1)
kinds = pytest.mark.parametrize("kind", LEARNED)
all_kinds = pytest.mark.parametrize("kind", [*LEARNED, "accumulated"])


@cache
def fitted(kind):
    return learned(kind, window_length=5).fit(X, y)


def assert_same(found, expected, rtol=1e-7):
    assert_allclose(found.statistic, expected.statistic, rtol=rtol, atol=1e-9)
    assert np.array_equal(found.label, expected.label)
    assert np.array_equal(found.decided, expected.decided)


@all_kinds
@given(st.integers(30, 499))
def test_a_row_depends_on_earlier_rows_only(kind, cut):
    assert_same(fitted(kind).diagnose(X_new.iloc[:cut]), fitted(kind).diagnose(X_new).iloc[:cut])


@kinds
@settings(max_examples=8)
@given(
    st.lists(st.sampled_from([1e-6, -1, 1, 1e5]), min_size=3, max_size=3),
    st.lists(st.sampled_from([0, -300, 1e8]), min_size=3, max_size=3),
    st.permutations(list(X.columns)),
)
def test_units_offsets_and_column_order_do_not_matter(kind, scales, offsets, columns):
    def convert(frame):
        return ((frame + offsets) * scales)[columns]

    found = learned(kind, window_length=5).fit(convert(X), y).diagnose(convert(X_new))
    assert_same(found, fitted(kind).diagnose(X_new), rtol=1e-3)
    assert found.threshold.iloc[0] == pytest.approx(fitted(kind).threshold_, rel=1e-4)


@all_kinds
@pytest.mark.parametrize("rows", [3, 97])
def test_chunk_size_does_not_matter(kind, rows):
    with mock.patch.multiple(_chunks, CHUNK_VALUES=0, MIN_CHUNK_ROWS=rows):
        found = learned(kind, window_length=5).fit(X, y).diagnose(X_new)
    assert_same(found, fitted(kind).diagnose(X_new), rtol=1e-5)


@all_kinds
@pytest.mark.parametrize("seam", ["step back", "jump", "groups", "outer level"])
def test_joined_logs_give_what_each_gives_alone(kind, seam):
    first, second = X_new, make_dc_motor(200, 50, random_state=2)[0]
    later = second.set_axis(second.index + first.index[-1] + (9 if seam == "jump" else 0.4))
    joined = pd.concat(
        [first, second if seam == "step back" else later],
        keys=["a", "b"] if seam == "outer level" else None,
    )
    groups = np.repeat(["a", "b"], [500, 300]) if seam == "groups" else None
    alone = pd.concat([fitted(kind).diagnose(log) for log in (first, second)])
    assert_same(fitted(kind).diagnose(joined, groups), alone)


def test_jitter_and_rounded_time_stamps_are_no_gaps():
    seconds = np.round(1.05 * np.arange(len(X)))
    stamped = X.set_axis(pd.Timestamp("2024-03-31", tz="CET") + pd.to_timedelta(seconds, "s"))
    assert learned("pca", window_length=5).fit(stamped, y).diagnose(stamped).decided.iloc[4:].all()


@kinds
def test_a_million_rows_under_constant_input_still_calibrate(kind):
    train, test = (dc_motor_model().simulate(np.ones(n), random_state=n) for n in (10**6, 10**5))
    detector = learned(kind, None, window_length=8).fit(train)
    assert 0.007 < detector.predict(test + np.array([1e6, 0])).mean() < 0.014


@kinds
def test_constant_and_collinear_columns_are_harmless_until_they_break(kind):
    def widen(frame):
        return frame.assign(copy=frame.velocity, mix=frame.angle - 2 * frame.velocity, still=7.3)

    with pytest.warns(UserWarning, match="'angle', 'velocity', 'copy', 'mix': these agree"):
        detector = learned(kind, window_length=5).fit(widen(X), y)
    X_test, y_test = make_dc_motor(random_state=3)
    assert detector.score(widen(X_test), y_test) > 0.95
    for column, change in [("still", 1e-4), ("copy", 0.01)]:
        broken = widen(X_new.iloc[:300])
        broken.iloc[100:, broken.columns.get_loc(column)] += change
        assert detector.diagnose(broken).alarm.iloc[100:].all()


@kinds
def test_a_few_spikes_and_unmarked_seams_do_not_ruin_the_fit(kind):
    values = np.vstack([make_dc_motor(1500, 0, random_state=seed)[0] for seed in range(3)])
    values[[700, 2000], [2, 0]] += [50, 1e4]
    with pytest.warns(UserWarning, match="spikes or unmarked seams"):
        detector = learned(kind, [0], window_length=8).fit(values)
    X_test, y_test = make_dc_motor(10_000, 1000, magnitude=0.3, random_state=9)
    alarms = detector.predict(X_test.to_numpy())
    assert alarms[y_test == "normal"].mean() < 0.02
    assert alarms[y_test != "normal"].mean() > 0.95


@kinds
def test_a_column_that_moves_once_does_not_inflate_the_threshold(kind):
    valve = ((np.arange(len(X)) > 470) & (np.arange(len(X)) < 560)).astype(float)
    detector = learned(kind, window_length=5).fit(X.assign(valve=valve), y)
    assert detector.threshold_ < 3 * fitted(kind).threshold_


@kinds
def test_the_rate_holds_under_heavy_tails(kind):
    def log(rows, seed):
        return make_dc_motor(rows, 0, random_state=seed)[0] + [0, 0.1, 0.1] * np.random.default_rng(
            seed + 50
        ).standard_t(3, (rows, 3))

    assert learned(kind, window_length=5).fit(log(10_000, 0)).predict(log(30_000, 1)).mean() < 0.02


@all_kinds
def test_columns_that_seldom_move_and_mostly_together_do_not_inflate_the_threshold(kind):
    rows = np.arange(len(X))
    valves = {"a": 1.0 * (rows >= 500), "b": 1.0 * (rows >= 501), "c": 1.0 * (rows >= 500)}
    valves = {name: column - (rows >= 1100) for name, column in valves.items()}
    detector = learned(kind, window_length=5).fit(X.assign(**valves), y)
    X_test, y_test = make_dc_motor(3000, 500, random_state=4)
    assert detector.score(X_test.assign(a=0.0, b=0.0, c=0.0), y_test) > 0.9


def test_one_stretch_of_another_regime_is_reported_and_hides_no_fault():
    healthy, log = np.random.default_rng(0).normal(size=(2, 2000, 4))
    healthy[1800:] += np.linspace(50, 100, 200)[:, None] * [1, -1, 0, 0]
    log[1000:, 3] += 7
    with pytest.warns(UserWarning, match="from 90% to 100% .* unlike all the others"):
        alarms = learned("pca", window_length=1, n_components=0).fit(healthy).predict(log)
    assert alarms[:1000].mean() < 0.02
    assert alarms[1000:].mean() > 0.95
