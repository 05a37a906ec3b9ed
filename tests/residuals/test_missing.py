import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skfd import Ewma, GLRDetector, ParitySpaceDetector, PCADetector, StepGLRDetector
from skfd.datasets import aircraft_model, dc_motor_model, make_aircraft, make_dc_motor
from skfd.decisions._statistics import match_chi2
from skfd.metrics import false_alarm_rate, isolation_rate
from tests.helpers import LEARNED, learned
from tests.plants import lags

X, y = make_dc_motor(random_state=0)
X_new, y_new = make_dc_motor(10_000, 1000, random_state=1)


def holes(frame, share, seed=0):
    return frame.mask(np.random.default_rng(seed).random(frame.shape) < share)


@pytest.mark.parametrize(("dof", "wanted"), [(1, 14), (6, 14), (140, 156), (2, 1)])
def test_fewer_dimensions_are_put_on_the_same_scale(dof, wanted):
    matched = match_chi2(stats.chi2.isf(0.01, dof), dof, wanted)
    assert stats.chi2.sf(matched, wanted) == pytest.approx(0.01, rel=0.15)


@given(st.sets(st.integers(0, 17), max_size=8))
def test_the_residual_is_the_shortest_that_the_missing_values_allow(cells):
    detector = ParitySpaceDetector(dc_motor_model(), covariance="model", window_length=8).fit(
        X.to_numpy()
    )
    rows = X.to_numpy()[:60].copy()
    whole = detector.transform(rows)[-1]
    rows[-8:].flat[list(cells)] = np.nan
    root = np.linalg.cholesky(detector.residual_covariance_)
    effects = np.linalg.solve(root, detector.projection_)[:, list(cells)]
    expected = whole - effects @ np.linalg.lstsq(effects, whole, rcond=1e-7)[0] if cells else whole
    assert_allclose(detector.transform(rows)[-1], expected, atol=1e-6)


@pytest.mark.parametrize("kind", LEARNED)
@pytest.mark.parametrize("accumulator", [None, Ewma()])
def test_patchy_sensors_keep_the_rate_and_the_labels(kind, accumulator):
    log = holes(X_new, 0.1)
    if kind == "smoothed":  # labels need the inputs; the next test does without them
        log["voltage"] = X_new.voltage
    found = learned(kind, window_length=8, accumulator=accumulator).fit(X, y).diagnose(log)
    assert found.decided.mean() > 0.99
    assert 0.003 < false_alarm_rate(y_new, found.label) < 0.02
    settled = np.arange(len(log)) % 1000 >= 50  # gathered evidence takes time to change its mind
    assert isolation_rate(y_new[settled], found.label[settled]) > 0.97


@pytest.mark.parametrize("seed", [0, 2])
def test_an_identified_filter_decides_with_inputs_and_outputs_missing(seed):
    healthy = make_dc_motor(5000, 0, random_state=seed)[0]
    detector = learned("smoothed", window_length=6).fit(healthy)
    log, faulty = X_new.iloc[8000:10_500], y_new.iloc[8000:10_500] != "normal"
    found = detector.diagnose(patchy := holes(log, 0.3))
    assert found.decided[patchy.notna().all(axis=1)].iloc[10:].mean() > 0.99
    assert found.alarm[~faulty].mean() < 0.025
    assert found.alarm[faulty].mean() > 0.7
    assert detector.diagnose(log.assign(voltage=np.nan)).alarm.mean() < 0.025


@pytest.mark.parametrize("kind", LEARNED)
@pytest.mark.parametrize("column", ["voltage", "angle", "velocity"])
def test_a_dead_sensor_raises_no_alarm_and_costs_what_theory_says(kind, column):
    log, labels = X_new.iloc[7000:].assign(**{column: np.nan}), y_new.iloc[7000:]
    found = learned(kind, window_length=8).fit(X, y).diagnose(log)
    assert found.decided.mean() > 0.99
    assert false_alarm_rate(labels, found.label) < 0.025
    known = ParitySpaceDetector(dc_motor_model(), covariance="model", window_length=8).fit(X)
    faulty = labels == ("velocity_offset" if column == "voltage" else "input_offset")
    assert found.alarm[faulty].mean() > known.diagnose(log).alarm[faulty].mean() - 0.05 > 0.7


@pytest.mark.parametrize(
    "detector",
    [
        GLRDetector(dc_motor_model(), window_length=8),
        GLRDetector(dc_motor_model(), window_length=8, initial_state="smoothed"),
        GLRDetector(dc_motor_model(), window_length=8, noise_scale="estimated"),
        StepGLRDetector(dc_motor_model(), window_length=8),
    ],
)
def test_model_based_tests_stay_within_the_rate(detector):
    found = detector.fit(X).diagnose(holes(X_new.iloc[5000:11_000], 0.1))
    assert found.alarm.iloc[:5000].mean() < 0.015
    assert found.alarm.iloc[5000:].mean() > 0.9


@pytest.mark.parametrize("kind", LEARNED)
def test_fitting_needs_hardly_any_complete_window(kind):
    patchy = holes(X, 0.2)  # one window in two hundred is complete
    labels = learned(kind, window_length=8).fit(patchy, y).predict(X_new)
    assert false_alarm_rate(y_new, labels) < 0.02
    assert isolation_rate(y_new, labels) > 0.97


@pytest.mark.parametrize("kind", LEARNED)
def test_a_column_that_was_dead_in_training_is_ignored(kind):
    with pytest.warns(UserWarning, match="'spare'.*ignored"):
        detector = learned(kind, window_length=8).fit(X.assign(spare=np.nan), y)
    for spare in np.nan, X_new.angle:
        assert detector.score(X_new.assign(spare=spare), y_new) > 0.97


def test_rows_with_no_value_at_all_are_undecided_and_explained():
    log = make_aircraft(200, 0, random_state=0)[0]
    log.iloc[100:] = np.nan
    model = aircraft_model().replace(Bf=None, Df=None, fault_names=None)
    with pytest.warns(UserWarning, match="undecided.*NaN in 50%"):
        found = ParitySpaceDetector(model, covariance="model").fit(log).diagnose(log)
    assert not found.decided.iloc[100:].any()


def test_a_dying_sensors_wild_last_reading_is_forgotten():
    X = np.random.default_rng(0).normal(size=(2000, 4))
    detector, dead = learned("pca", window_length=3).fit(X), X[:300].copy()
    dead[100:, 1] = np.nan
    wild = dead.copy()
    wild[99, 1] = 1e30
    np.testing.assert_allclose(*(detector.score_samples(Z)[102:] for Z in (wild, dead)), rtol=1e-4)


@pytest.mark.parametrize("dead", [["a"], ["u", "c"]])
def test_a_dead_sensor_is_decided_alike_in_bulk_and_row_by_row(dead):
    detector = PCADetector(window_length=4).fit(lags(3000, 0))
    X, monitor = lags(300, 1).assign(**dict.fromkeys(dead, np.nan)), detector.monitor()
    one_by_one = [monitor.update(row).statistic for row in X.to_numpy()]
    np.testing.assert_allclose(-detector.score_samples(X), one_by_one, rtol=1e-7)
