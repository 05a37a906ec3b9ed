"""Healthy levels that move, and faults on top of them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skfd
from skfd import Ewma, PCADetector
from skfd.residuals import baselines
from tests.helpers import learned
from tests.plants import grades, lags, offset, wandering

NEW = wandering(12_000, 1)


@cache
def detector():
    return PCADetector(accumulator=Ewma()).fit(wandering(6000, 0))


def ramp(X, start, rows, size):
    return X.assign(own=X["own"] + np.interp(range(len(X)), [start, start + rows], [0, size]))


@pytest.mark.parametrize("course", ["trend", "walk"])
def test_healthy_drift_raises_no_alarm_and_blinds_no_other_sensor(course):
    X = grades(24_000, 4)
    walk = np.random.default_rng(0).normal(0, 0.03, len(X)).cumsum()
    X["a"] += np.arange(len(X)) / 3000 if course == "trend" else walk
    detector, new = PCADetector(accumulator=Ewma()).fit(X[:8000]), X[8000:]
    assert detector.predict(new).mean() < 0.03
    assert detector.predict(offset(new, "c", 1.5)).mean() > 0.9


def test_two_sensors_that_drift_together_still_check_each_other():
    rng = np.random.default_rng(0)
    ambient = 5 * np.sin(np.arange(12_000) / 2500)[:, None]
    X = pd.DataFrame(ambient + 0.1 * rng.standard_t(2.5, (12_000, 2)), columns=["a", "b"])
    detector = PCADetector(accumulator=Ewma()).fit(X[:6000])
    assert detector.predict(X[6000:]).mean() < 0.03
    assert detector.predict(offset(X[6000:], "a", 1)).mean() > 0.9


def test_a_straight_line_is_named_and_ignored():
    X = lags(3000, 0).assign(line=np.r_[np.arange(1500) // 7, 214 - np.arange(1500)])
    with pytest.warns(UserWarning, match="'line': a straight line"):
        detector = PCADetector().fit(X[:1500])
    assert detector.predict(X[1500:]).mean() < 0.03
    assert detector.predict(offset(X[1500:], "b", 1)).mean() > 0.9


@pytest.mark.parametrize("kind", ["subspace", "pca"])
@pytest.mark.parametrize("seed", range(3))
def test_a_trend_below_the_noise_is_allowed_to_go_on(kind, seed):
    X = lags(18_000, seed)
    X["own"] = np.random.default_rng(seed).normal(0, 0.1, len(X)) + np.arange(len(X)) / 40_000
    fitted = learned(kind, ["u"], accumulator=Ewma()).fit(X[:6000])
    assert fitted.predict(X[6000:]).mean() < 0.03
    assert fitted.predict(offset(X[6000:8000], "b", 0.5)).mean() > 0.9


def test_a_random_walk_may_be_anywhere():
    assert detector().predict(NEW).mean() < 0.02
    assert detector().predict(offset(NEW, "own", 1000)).mean() < 0.02


@pytest.mark.parametrize("missing", [0, 0.05])
def test_but_it_may_not_leave_its_recent_level(missing):
    # Each step of the ramp is two of the walk's, but in a thousand rows that only moves by 0.3.
    holes = np.random.default_rng(0).random(NEW.shape) < missing
    X = ramp(offset(NEW, "own", 1000), 3000, 250, 5).mask(holes)
    alarms = detector().predict(X)
    assert alarms[:3000].mean() < 0.03
    assert alarms[3250:3550].mean() > 0.95
    assert detector().contributions(X)[3250:3550].median().idxmax() == "own"
    assert alarms[5000:].mean() < 0.03  # by then the new level is the baseline


@pytest.mark.parametrize(("level", "rows"), [(1000, 300), (0, 4000), (-1000, 4000)])
def test_the_end_of_a_fault_is_no_shift(level, rows):
    X = offset(offset(offset(NEW, "own", level), "own", 50, 3000), "own", -50, 3000 + rows)
    assert detector().predict(X)[3050 + rows : 4000 + rows].mean() < 0.05


@pytest.mark.parametrize("size", [10, -10, -30])
def test_a_shift_counts_also_towards_the_training_level(size):
    alarms = detector().predict(offset(offset(NEW, "own", 30), "own", size, 3000))
    assert alarms[3020:3400].mean() > 0.95


def test_the_baseline_is_the_median_of_the_last_eight_blocks_means():
    X = NEW[:400].mask(np.random.default_rng(0).random((400, 5)) < 0.3)
    X.iloc[100:220, 2] = np.nan
    found = detector()._chain.operating(X.to_numpy(), None)[0]
    errors = pd.DataFrame(found.settled).mask(X.isna().to_numpy())
    medians = errors.groupby(errors.index // 10).mean().rolling(8, min_periods=3).median()
    own, blocks, _ = baselines(found, 10)
    assert_allclose(own[blocks], medians.shift().to_numpy().repeat(10, axis=0))


@settings(max_examples=8)
@given(st.lists(st.integers(1, 1999), max_size=4, unique=True))
def test_any_blocks_and_a_restart_keep_the_baseline(tmp_path_factory, cuts):
    X = ramp(NEW[:2000], 1500, 250, 5).mask(np.random.default_rng(1).random((2000, 5)) < 0.01)
    monitor, path, parts = detector().monitor(), tmp_path_factory.mktemp("state") / "m", []
    for first, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 2000], strict=True):
        parts.append(monitor.update(X[first:stop]))
        skfd.save(monitor, path)
        monitor = skfd.load(path)
    pd.testing.assert_frame_equal(pd.concat(parts), detector().diagnose(X), rtol=1e-6)


def test_one_event_in_a_short_log_sets_a_wide_margin():
    def spiky(n, seed):
        return (
            np.random.default_rng(seed).normal(size=(n, 2)) + 8 * (np.arange(n) % 60 < 2)[:, None]
        )

    with pytest.warns(UserWarning, match="Too few healthy rows"):
        fitted = PCADetector(window_length=1, accumulator=Ewma()).fit(spiky(130, 0)[10:])
    assert fitted.predict(spiky(3000, 1)).mean() < 0.05


def test_the_brief_look_at_a_long_log_has_rows_enough_for_its_columns(monkeypatch):
    monkeypatch.setattr("skfd.training._from_data._SURVEYED_ROWS", (900, 4200))  # a tenth the size
    X = np.random.default_rng(0).normal(size=(4300, 40))
    X[:, 0] += 3 * np.sin(np.arange(len(X)) / 500)
    assert "drift" in PCADetector(window_length=1).fit(X).operating_points_


@pytest.mark.parametrize("accumulator", [None, Ewma()])
@pytest.mark.parametrize("plant", [lags, grades])
def test_a_drift_towards_a_known_fault_is_still_no_fault(plant, accumulator):
    X, t = plant(20_000, 0), np.arange(20_000)
    y = t % 2000 > 1850
    X["own"] = np.random.default_rng(1).normal(0, 0.1, len(t)) + t / 16_000 + 0.8 * y
    X["b"] += 0.2 * y
    fitted = PCADetector(accumulator=accumulator).fit(X[:8000], y[:8000])
    assert fitted.predict(X[8000:])[~y[8000:]].mean() < 0.03


@pytest.mark.parametrize("size", [50, -5])
def test_a_walking_sensor_that_jumps_is_named_with_the_size(size):
    X = offset(offset(NEW[:6000], "own", 30), "own", size, 3000)
    (found,) = detector().sensor_faults(X).itertuples()
    assert (found.sensor, found.kind) == ("own", "offset")
    assert abs(found.start - 3000) <= 5
    assert found.size == pytest.approx(size, abs=1)  # in 1,000 rows the walk itself moves by 0.3
    assert (X - detector().expected(X))["own"][3000:3400].mean() == pytest.approx(size, abs=1)
    assert "drift" in detector().operating_points_


def test_a_switch_that_comes_once_a_run_is_no_straight_line():
    t = np.arange(1500)
    fitted = PCADetector(window_length=3).fit(lags(1500, 0).assign(on=t % 50 >= 20), groups=t // 50)
    assert "straight" not in fitted.operating_points_


def test_noise_does_not_narrow_the_margin_of_a_walk_beneath_it():
    def false_alarms(seed):
        X, rng = lags(15_000, seed), np.random.default_rng(seed)
        X["a"] += rng.normal(0, 0.002, len(X)).cumsum()
        fitted = learned("subspace", ["u"], window_length=4, accumulator=Ewma()).fit(X[:5000])
        return fitted.predict(X[5000:]).mean()

    assert np.mean(list(map(false_alarms, range(6)))) < 0.03
