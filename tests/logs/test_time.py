"""Lost rows, rounded and repeated stamps, and periods under different kinds of index."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skfd
from skfd.datasets import dc_motor_model, make_dc_motor
from tests.helpers import learned
from tests.logs.cases import CASES, assert_same, fitted, row_by_row

X, y = make_dc_motor(2000, 300, random_state=0)
X_new = make_dc_motor(600, 0, random_state=1)[0]
KEPT = np.arange(600) % 37 != 20


def stamped(log, seconds):
    return log.set_axis(pd.Timestamp("2025") + pd.to_timedelta(seconds, "s"))


def blanked(log, kept):
    return log.mul(np.where(kept, 1, np.nan), axis=0)


@pytest.mark.filterwarnings("ignore:.*undecided")
@pytest.mark.parametrize("name", CASES)
@settings(max_examples=4)
@given(st.sets(st.integers(1, 22), min_size=1, max_size=5))
def test_dropping_a_row_equals_blanking_it(name, lost):
    detector, log = fitted(name)
    kept = ~np.isin(np.arange(len(log)), [2 * row for row in lost])
    expected = detector.diagnose(blanked(log, kept))[kept]
    assert_same(detector.diagnose(log[kept]), expected)
    assert_same(row_by_row(detector.monitor(), log[kept]), expected)


@pytest.mark.parametrize("jitter", [0, 3])
def test_a_fit_takes_lost_rows_as_missing(jitter):
    rng = np.random.default_rng(0)
    log = stamped(X, 60 * np.arange(len(X)) + rng.uniform(-jitter, jitter, len(X)))
    kept = (rng.random(len(X)) > 0.06) | (np.arange(len(X)) % 2 == 0)
    found = learned("subspace", window_length=6).fit(log[kept], y[kept])
    expected = learned("subspace", window_length=6).fit(blanked(log, kept), y)
    assert_same(found.diagnose(log[kept]), expected.diagnose(blanked(log, kept))[kept])


@pytest.mark.parametrize("period", [1.01, 1.05, 1.3, 0.9])
def test_rounded_stamps_lose_no_row(period):
    def rounded(log):
        delays = np.random.default_rng(0).uniform(0, 0.03, len(log))
        return stamped(log, np.floor(period * np.arange(len(log)) + delays))

    detector = skfd.PCADetector(window_length=4).fit(rounded(X), y)
    expected = skfd.PCADetector(window_length=4).fit(X, y).diagnose(X_new)
    assert_same(detector.diagnose(rounded(X_new)), expected)
    assert_same(detector.monitor().update(rounded(X_new)), expected)


@pytest.mark.parametrize(
    ("index", "lost"),
    [(np.arange(600), True), (0.4 * np.arange(600), True), (1.0 * np.arange(600), False)],
)
def test_with_no_clock_only_a_step_that_may_be_the_resolution_leaves_doubt(index, lost):
    detector = skfd.PCADetector(window_length=4).fit(X.reset_index(drop=True), y)
    log = X_new.set_axis(index)
    expected = (
        detector.diagnose(blanked(log, KEPT))[KEPT]
        if lost
        else detector.diagnose(log[KEPT].reset_index(drop=True))
    )
    assert_same(detector.diagnose(log[KEPT]), expected)
    assert_same(detector.monitor().update(log[KEPT]), expected)


def test_a_model_lends_its_period_to_a_fit_on_one_row():
    detector = skfd.StepGLRDetector(dc_motor_model(), window_length=6).fit(X.iloc[:1])
    log = stamped(X_new, 0.4 * np.arange(600))
    found, expected = detector.estimate(log[KEPT]), detector.estimate(blanked(log, KEPT))[KEPT]
    assert_same(found.drop(columns="onset"), expected.drop(columns="onset"))
    assert found.onset.tolist() == found.index[found.index.searchsorted(expected.onset)].tolist()
    with pytest.raises(ValueError, match="period of 0.8 s"):
        detector.predict(log.iloc[::2])


def test_a_lost_row_does_not_split_an_event():
    detector = skfd.PCADetector(window_length=4).fit(X, y)
    log = X_new.iloc[:100].drop(X_new.index[50])
    events = detector.events(log.assign(velocity=log.velocity + 50))
    assert events[["start", "end", "alarms"]].to_numpy().tolist() == [[*log.index[[3, -1]], 96]]


@pytest.mark.parametrize("stamps_in_fit", [True, False])
def test_another_period_is_named_under_another_kind_of_index(stamps_in_fit):
    train, new = stamped(X, X.index), X_new.set_axis(1000 * X_new.index)  # in milliseconds
    if not stamps_in_fit:
        train, new = X, stamped(X_new, X_new.index)
    detector = skfd.PCADetector(window_length=4).fit(train, y)
    for decide in detector.diagnose, lambda log: detector.monitor().update(log):
        assert decide(new).decided.sum() == 597
        with pytest.warns(UserWarning, match=r"period of (800|0\.8).*period of 0\.4"):
            decide(new.iloc[::2])


def test_repeated_stamps_are_named_if_order_matters():
    mixed = pd.concat([X_new, X.iloc[:600]]).sort_index()
    detector = skfd.PCADetector(window_length=4).fit(X, y)
    for use in detector.predict, detector.monitor().update, skfd.PCADetector(window_length=2).fit:
        with pytest.warns(UserWarning, match="repeat the time.*groups"):
            use(mixed)
    assert len(skfd.PCADetector(window_length=1).fit(mixed).predict(mixed)) == 1200
