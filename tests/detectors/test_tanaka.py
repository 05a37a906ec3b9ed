"""Tanaka's step, tracking and pattern methods, on a chain of three lags."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skfd import IntervalSums, StateSpaceModel, StepGLRDetector, TrackingSubspaceDetector

A = np.array([[0.9, 0.2, 0], [0, 0.7, 0.3], [0, 0, 0.5]])
PLANT = StateSpaceModel(A, [0, 0, 1], [1, 0, 0], Q=0.01, R=0.01, Bf=np.eye(3))


def sine(rows):
    return np.sin(2 * np.pi * np.arange(rows) / 8)


def log(rows, plant=PLANT, **options):
    return np.c_[sine(rows), plant.simulate(sine(rows), random_state=1, **options)]


def bursts(vector, length, period, count, *, by_input=False, noise=True):
    """A log in which the states of each period's last `length` rows are pushed by `vector`."""
    rows = period * count
    acts = (np.arange(rows) + 1) % period >= period - length
    return log(rows, faults=np.outer(acts * (sine(rows) if by_input else 1), vector), noise=noise)


def at_ends(detector, X, period):
    return -detector.score_samples(X)[period - 1 :: period]


def assert_power(detector, X, period, expected, slack=0.0):
    """`slack` allows for the error of a simulated threshold."""
    hits = at_ends(detector, X, period) > detector.threshold_
    error = np.sqrt(expected * (1 - expected) / len(hits))
    assert hits.mean() == pytest.approx(expected, abs=3 * error + slack)


def step(model=PLANT, **parameters):
    return StepGLRDetector(model, **{"window_length": 20} | parameters).fit(log(1))


def tracking(**parameters):
    return TrackingSubspaceDetector(PLANT, window_length=40, **parameters).fit(log(800))


@pytest.fixture(scope="module")
def maximised():
    return [step(reduced=reduced, min_length=5) for reduced in (False, True)]


def test_strongly_diagnosable_space():
    found = step(min_length=20).directions_
    assert_allclose(np.abs(found.T), [[0.78947, 0.52632, 0.31579]], atol=5e-6)


def test_maximum_over_onsets_needs_a_higher_threshold(maximised):
    X = log(200_000)
    for detector, threshold in zip(maximised, (15.87, 9.16), strict=True):
        assert detector.threshold_ == pytest.approx(threshold, abs=0.25)
        assert detector.predict(X).mean() == pytest.approx(0.01, abs=0.002)


@pytest.mark.parametrize(
    ("vector", "reduced", "expected", "power", "power_of_maximum"),
    [
        ([0.1, 0, 0], False, 12.5314, 0.6792, 0.529),
        ([0.1, 0, 0], True, 12.3733, 0.8268, 0.721),
        ([0, 0.15, 0], False, 9.6494, 0.5208, 0.408),
        ([0, 0.15, 0], True, 9.3128, 0.6829, 0.619),
        ([-0.4, 0.6, 0], False, 18.6920, 0.8887, 0.731),
        ([-0.4, 0.6, 0], True, 3.4727, 0.2381, 0.127),
    ],
)
def test_step_power(maximised, vector, reduced, expected, power, power_of_maximum):
    fixed = step(reduced=reduced, min_length=20)
    found = at_ends(fixed, bursts(vector, 20, 120, 1, noise=False), 120)[0]
    assert found == pytest.approx(expected, abs=5e-5)
    dof = 1 if reduced else 3
    assert stats.ncx2.sf(fixed.threshold_, dof, found) == pytest.approx(power, abs=5e-5)
    X = bursts(vector, 20, 50, 2500)
    assert_power(fixed, X, 50, power)
    assert_power(maximised[reduced], X, 50, power_of_maximum, slack=0.01)


def test_onset_and_step_vector(maximised):
    X = pd.DataFrame(bursts([1, -2, 3], 12, 100, 1, noise=False))
    X.index = pd.date_range("2020", periods=100, freq="s")
    found = maximised[0].estimate(X.to_numpy()).iloc[-1]
    assert (found.onset, found.duration) == (88, 12)
    assert_allclose(found[["step_x1", "step_x2", "step_x3"]], [1, -2, 3])
    timed = StepGLRDetector(PLANT, reduced=False, window_length=20, threshold=16.0).fit(X)
    assert timed.estimate(X).onset.iloc[-1] == X.index[88]


def test_sensor_step():
    X = log(120, noise=False)
    X[110:, 1] -= 2
    detector = step(fault="sensor")
    found = detector.estimate(X).iloc[-1]
    assert (found.onset, found.step_y1) == pytest.approx((110, -2))
    assert np.flatnonzero(detector.predict(X))[0] == 110


def test_sensor_step_behind_an_integrator_is_named_invisible():
    with pytest.raises(ValueError, match="sensor step is invisible"):
        step(StateSpaceModel(1, 1, 1, Q=1, R=1), fault="sensor")


@pytest.fixture(scope="module")
def changed_gain():
    return bursts([0.15, 0, 0], 40, 65, 1200, by_input=True)


@pytest.mark.parametrize(
    ("parameters", "threshold", "power"),
    [
        ({"changes": "B"}, 6.635, 0.9934),
        ({}, 8.90, 0.9867),
        ({"reduced": False}, 17.63, 0.9444),
    ],
)
def test_tracking_power(changed_gain, parameters, threshold, power):
    detector = tracking(**parameters)
    assert detector.threshold_ == pytest.approx(threshold, rel=0.04)
    assert_power(detector, changed_gain, 65, power)


@pytest.mark.parametrize(
    "parameters", [{"reduced": "per_signal"}, {"reduced": False, "n_components": 2}]
)
def test_dominant_bases_keep_false_alarms_and_power(changed_gain, parameters):
    detector = tracking(false_alarm_rate=0.05, **parameters)
    assert detector.predict(log(40_000)).mean() == pytest.approx(0.05, abs=0.015)
    assert np.mean(at_ends(detector, changed_gain[:26_000], 65) > detector.threshold_) > 0.9


def test_no_step_imitates_a_changed_gain(changed_gain):
    for reduced, power in [(False, 0.266), (True, 0.031)]:
        detector = step(window_length=40, min_length=5, reduced=reduced)
        assert_power(detector, changed_gain, 65, power, slack=0.01)


def test_tracking_estimates_the_change():
    u, change = np.random.default_rng(0).normal(size=300), np.array([0.15, -0.1, 0.2])
    faults = np.outer(u * (np.arange(300) >= 259), change)
    X = np.c_[u, PLANT.simulate(u, faults=faults, noise=False)]
    assert_allclose(tracking(changes="B", reduced=False).estimate(X).iloc[-1], change, rtol=1e-6)
    faster = log(2000, PLANT.replace(A=A - np.diag([0.6, 0, 0])))
    assert tracking(changes="A", threshold=7.0).estimate(faster).x1_from_y1.mean() < 0


def test_pattern_method_finds_a_small_lasting_step(maximised):
    detector = step(min_length=5, accumulator=IntervalSums(200, 200))
    assert detector.threshold_ == pytest.approx((670.6 - 413.6) / 92.7, abs=0.25)
    X = bursts([0.04, 0, 0], 200, 250, 1000)
    assert_power(detector, X, 250, 0.678, slack=0.04)
    assert_power(maximised[1], X, 250, 0.083)


@pytest.mark.parametrize("kind", [StepGLRDetector, TrackingSubspaceDetector])
@pytest.mark.parametrize("factors", [(1, 1), (-1, 0.5)])
def test_bounded_uncertainty_raises_no_alarm(kind, factors):
    dA, dB = np.diag([0.04, 0, 0]), np.c_[[0.1, 0, 0]]
    u = 3 + 3 * sine(10_000)

    def run(alpha, beta, **options):
        plant = PLANT.replace(A=A + alpha * dA, B=PLANT.B + beta * dB)
        return np.c_[u, plant.simulate(u, random_state=1, **options)]

    X, common = run(*factors), {"window_length": 20, "false_alarm_rate": 0.05}
    assert kind(PLANT, threshold=10.0, **common).fit(X).predict(X).mean() > 0.9
    detector = kind(PLANT, uncertainty=[{"A": dA}, {"B": dB}], **common).fit(X)
    assert detector.predict(X).mean() < 0.065
    assert detector.predict(run(factors[0], 4)).mean() > 0.9
    assert detector.predict(run(*factors, faults={"fault_1": 3 * np.sign(factors[0])})).mean() > 0.9


def test_bad_parameters_are_named():
    with pytest.raises(ValueError, match="min_length=30 exceeds"):
        step(min_length=30)
    with pytest.raises(ValueError, match="keys 'A' and 'B'"):
        step(uncertainty=[{"C": 1}])
    with pytest.raises(ValueError, match="disturbances"):
        step(PLANT.replace(Bd=[1, 0, 0]))
