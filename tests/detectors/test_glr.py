"""The sliding-window tests of Törnqvist, Gustafsson and Klein, and what model-based tests share."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv, matrix_power, pinv
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skfd import (
    Cusum,
    Ewma,
    GLRDetector,
    IntervalSums,
    MixtureNoise,
    StateSpaceModel,
    StepGLRDetector,
    SubspaceIdentifiedDetector,
    TrackingSubspaceDetector,
)
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.model_selection import ContiguousKFold

DEG, L, PERIOD = np.pi / 180, 8, 32
a = np.exp(-0.4)
A, B, C = np.array([[1, 1 - a], [0, a]]), np.array([a - 0.6, 1 - a]), np.array([[1.0, 0]])
MOTOR = StateSpaceModel(A, B, C, Bv=B, Bf=B, Q=DEG**2, R=DEG**2)

O = np.vstack([C @ matrix_power(A, k) for k in range(L)])
H = linalg.toeplitz(np.r_[0, O[:-1] @ B], np.zeros(L))
S = DEG**2 * (H @ H.T + np.eye(L))
P1 = linalg.solve_discrete_are(A.T, C.T, DEG**2 * np.outer(B, B), [[DEG**2]])
P2 = inv(O.T @ inv(S) @ O)
ESTIMATOR = P2 @ O.T @ inv(S)


def motor_log(n_periods, size=2 * DEG, noise=True):
    """The fault acts on the last window of each period."""
    rng = np.random.default_rng(0)
    u, faults = rng.normal(size=n_periods * PERIOD), np.zeros((n_periods, PERIOD))
    faults[:, -L:] = size
    return np.c_[u, MOTOR.simulate(u, faults=faults.ravel(), noise=noise, random_state=rng)]


def glr(model=MOTOR, window_length=L, **parameters):
    X = np.zeros((1, model.n_inputs + model.n_outputs))
    return GLRDetector(model, window_length=window_length, **parameters).fit(X)


def at_ends(detector, X):
    return -detector.score_samples(X)[PERIOD - 1 :: PERIOD]


def noncentrality(detector):
    return at_ends(detector, motor_log(2, np.c_[[0, 2 * DEG]], noise=False))[-1]


def assert_share(hits, expected):
    assert abs(np.mean(hits) - expected) < 3.5 * np.sqrt(expected * (1 - expected) / len(hits))


def dense_glr(Z, covariance, M):
    """Twice the log-likelihood ratio of each row of Z for a mean in the span of M."""
    root = inv(np.linalg.cholesky(covariance))
    return np.sum((Z @ root.T @ linalg.orth(root @ M, 1e-9)) ** 2, axis=1)


@pytest.fixture(scope="module")
def trials():
    return motor_log(10_000, size=0), motor_log(10_000)


@pytest.fixture(scope="module")
def windows():
    """A log, and for its periods' last windows Z = Y - H U and the predicted first state."""
    X, x, predicted = motor_log(12), np.zeros(2), []
    gain = A @ P1[:, 0] / (P1[0, 0] + DEG**2)
    for u, y in X:
        predicted.append(x)
        x = A @ x + B * u + gain * (y - x[0])
    U, Y = X.reshape(-1, PERIOD, 2)[2:, -L:].transpose(2, 0, 1)
    return X, Y - U @ H.T, np.array(predicted)[PERIOD - L :: PERIOD][2:]


@pytest.mark.parametrize(
    ("initial_state", "fault_basis", "dof", "threshold", "expected", "power"),
    [
        ("parity", None, 6, 16.8119, 2.9835, 0.07257),
        ("smoothed", None, 7, 18.4753, 8.4315, 0.2929),
        ("parity", 1, 1, 6.6349, 2.9835, 0.1981),
        ("smoothed", 1, 1, 6.6349, 8.4315, 0.6285),
        ("smoothed", "signal_space", 2, 9.2103, 5.4480, 0.3054),
    ],
)
def test_detection_probability(trials, initial_state, fault_basis, dof, threshold, expected, power):
    detector = glr(initial_state=initial_state, fault_basis=fault_basis)
    found = noncentrality(detector)
    assert (detector.threshold_, found) == pytest.approx((threshold, expected), abs=5e-5)
    assert stats.ncx2.sf(detector.threshold_, dof, found) == pytest.approx(power, abs=5e-5)
    for X, share in zip(trials, (0.01, power), strict=True):
        assert_share(at_ends(detector, X) > detector.threshold_, share)


@pytest.mark.parametrize(
    ("initial_state", "threshold", "power"),
    [("parity", 16.258, 0.08895), ("smoothed", 12.246, 0.3687)],
)
def test_f_test_holds_at_any_noise_scale(trials, initial_state, threshold, power):
    wrong = MOTOR.replace(Q=1.0, R=1.0)
    detector = glr(wrong, initial_state=initial_state, noise_scale="estimated")
    assert detector.threshold_ == pytest.approx(threshold, abs=5e-4)
    for X, share in zip(trials, (0.01, power), strict=True):
        assert_share(at_ends(detector, X) > detector.threshold_, share)


@pytest.mark.parametrize(
    ("fault_basis", "courses"), [(1, np.ones((L, 1))), (3, np.vander(range(L), 3)), (None, None)]
)
def test_cases_of_table_1_coincide(windows, fault_basis, courses):
    X, Z, prior = windows
    M = H if courses is None else H @ courses

    def check(expected, **parameters):
        found = at_ends(glr(fault_basis=fault_basis, **parameters), X)[2:]
        assert_allclose(found, expected, rtol=1e-6, atol=1e-7)

    oblique, W = np.eye(L) - O @ ESTIMATOR, linalg.null_space(O.T)
    robust = (np.eye(L) - O @ pinv(O)) @ M
    check(dense_glr(Z @ W, W.T @ S @ W, W.T @ M))
    check(dense_glr(Z @ oblique.T, S, oblique @ M))
    check(dense_glr(Z @ oblique.T, S, oblique @ robust), robust=True)
    errors, covariance = Z - prior @ O.T, S + O @ P1 @ O.T
    check(dense_glr(errors, covariance, oblique @ M), initial_state="smoothed", robust=True)
    check(dense_glr(errors, covariance, M), initial_state="smoothed")

    P = inv(inv(P1) + inv(P2))
    fused = (prior @ inv(P1) + Z @ ESTIMATOR.T @ inv(P2)) @ P
    left = np.eye(L) - O @ P @ O.T @ inv(S)
    expected = dense_glr(Z - fused @ O.T, left @ covariance @ left.T, left @ M)
    check(expected, initial_state="smoothed")


@pytest.mark.parametrize(("courses", "expected"), [(np.ones(L), 1.7578), (np.eye(L), 1.7659)])
def test_robust_smoothed_test_as_printed_is_weaker_than_parity(courses, expected):
    basis = (np.eye(L) - O @ pinv(O)) @ H @ courses
    detector = glr(MOTOR.replace(Bf=None, Df=1), initial_state="smoothed", fault_basis=basis)
    assert noncentrality(detector) == pytest.approx(expected, abs=5e-5)


def test_innovation_energy_is_parity_plus_signal_space(windows):
    X, Z, prior = windows
    d = Z @ ESTIMATOR.T - prior
    detector = glr(initial_state="smoothed", fault_basis="signal_space")
    signal = at_ends(detector, X)[2:]
    assert_allclose(signal, np.sum(d @ inv(P1 + P2) * d, axis=1), rtol=1e-6)
    total, parity = (
        np.sum(test.transform(X)[PERIOD - 1 :: PERIOD][2:] ** 2, axis=1)
        for test in (detector, glr())
    )
    assert_allclose(total, parity + signal)


@pytest.mark.parametrize(
    "parameters",
    [{}, {"initial_state": "smoothed"}, {"fault_basis": None}, {"noise_scale": "estimated"}],
)
def test_false_alarm_rate_holds_for_the_whole_bank(parameters):
    model = dc_motor_model()
    if "initial_state" in parameters:  # only the smoothed test sees an offset of the angle
        model = model.with_faults(sensors=0)
    X = np.c_[np.zeros(200_000), model.simulate(200_000, random_state=1)]
    assert glr(model, **parameters).diagnose(X).alarm.mean() == pytest.approx(0.01, abs=0.0015)


@pytest.mark.parametrize("initial_state", ["parity", "smoothed"])
@pytest.mark.parametrize("fault", dc_motor_model().fault_names)
def test_bank_estimates_label_size_and_profile(initial_state, fault):
    model, course = dc_motor_model(), np.r_[np.zeros(2000), -np.linspace(1, 3, L)]
    X = np.c_[0 * course, model.simulate(len(course), faults={fault: course}, noise=False)]
    detector = glr(model, initial_state=initial_state, fault_basis=2)
    found, row = detector.estimate(X), detector.diagnose(X).iloc[-1]
    assert found.fault.iloc[-1] == row.label == fault
    assert (found["magnitude"].iloc[-1], row.magnitude) == pytest.approx((-2, -2))
    assert_allclose(found.filter(like="profile").iloc[-1], course[-L:])
    assert found["magnitude"].iloc[: L - 1].isna().all()


@pytest.mark.parametrize(
    "model",
    [
        StateSpaceModel(np.empty((0, 0)), C=np.empty((2, 0)), R=1),
        StateSpaceModel(0.5, C=[[1], [2]], R=1),
        StateSpaceModel(1.01, C=[[1], [2]], Q=1, R=1),
    ],
    ids=["no states", "no process noise", "unstable"],
)
def test_threshold_of_a_bank_without_inputs(model):
    """Two hypotheses put it between the χ² value and Bonferroni's bound."""
    assert stats.chi2.isf(0.01, 1) < glr(model).threshold_ < stats.chi2.isf(0.0045, 1)


def test_model_problems_are_named():
    hidden = StateSpaceModel(np.diag([0.5, 0.8]), C=[1, 0], Q=1, R=1, Df=1)
    with pytest.warns(UserWarning, match="not observable.*1 of its 2"):
        glr(hidden)
    with pytest.raises(ValueError, match="not detectable.*1.2"):
        glr(hidden.replace(A=np.diag([0.5, 1.2])), initial_state="smoothed")
    with pytest.raises(ValueError, match="Q.*definite"):
        hidden.replace(Q=[[1, 2], [2, 1]])
    with pytest.warns(UserWarning, match="y1_offset.*invisible"):
        detector = glr(MOTOR.with_faults(sensors=0))
    assert detector.threshold_ == pytest.approx(stats.chi2.isf(0.01, 1))
    with pytest.warns(UserWarning, match="invisible"), pytest.raises(ValueError, match="No fault"):
        glr(MOTOR.replace(Bf=None, Df=1))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"fault_basis": 9}, "from 1 to"),
        ({"fault_basis": 1.5}, "fault_basis"),
        ({"fault_basis": np.ones(5)}, "fault_basis"),
        ({"fault_basis": "signal_space"}, "blind to the signal space"),
        ({"fault_basis": None, "noise_scale": "estimated"}, "residuals to spare"),
        ({"measurement_noise": 0.1}, "must be a MixtureNoise"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        glr(**parameters)


# What the model-based detectors share with the others

MODEL = dc_motor_model()
ERRORS = [{"B": 0.1 * MODEL.B}, {"A": np.diag([0, 0.01])}]
OUTLIERS = MixtureNoise([0.9, 0.1], [0.01, 1])
COMMON = {"window_length": 6, "threshold": 20.0}
DETECTORS = {
    "parity": GLRDetector(MODEL, **COMMON),
    "smoothed": GLRDetector(MODEL, initial_state="smoothed", fault_basis=2, **COMMON),
    "mixture": GLRDetector(MODEL, measurement_noise=OUTLIERS, **COMMON),
    "step": StepGLRDetector(MODEL, **COMMON),
    "uncertain": StepGLRDetector(MODEL, uncertainty=ERRORS, **COMMON),
    "tracking": TrackingSubspaceDetector(MODEL, **COMMON),
    "per_signal": TrackingSubspaceDetector(MODEL, reduced="per_signal", n_components=2, **COMMON),
}
KINDS = [GLRDetector, StepGLRDetector, TrackingSubspaceDetector]


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    u, faults = rng.normal(size=400), {"input_offset": np.arange(400) >= 300}
    values = np.c_[u, MODEL.simulate(u, faults=faults, random_state=rng)]
    return pd.DataFrame(values, columns=[*MODEL.input_names, *MODEL.output_names])


@pytest.fixture(scope="module", params=DETECTORS)
def fitted(request, log):
    return clone(DETECTORS[request.param]).fit(log)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-7)


def test_rows_depend_on_the_past_only(fitted, log):
    for method in (fitted.diagnose, fitted.estimate):
        assert_same(method(log.iloc[:320]), method(log).iloc[:320])


@pytest.mark.parametrize("size", [1, 7])
def test_chunk_size_changes_nothing(fitted, log, size, monkeypatch):
    X = log.iloc[270:330].copy()
    X.iloc[20, 1] = np.nan
    expected = fitted.diagnose(X)
    monkeypatch.setattr(
        "skfd.decisions._chain.chunks",
        lambda first, stop, _: [slice(k, min(k + size, stop)) for k in range(first, stop, size)],
    )
    assert_same(fitted.diagnose(X), expected)


def test_joined_logs_and_groups_start_afresh(fitted, log):
    parts = [log.iloc[200:], log.iloc[:200]]
    expected, joined = pd.concat(map(fitted.diagnose, parts)), pd.concat(parts)
    assert_same(fitted.diagnose(joined), expected)
    grouped = fitted.diagnose(joined.reset_index(drop=True), groups=np.repeat([0, 1], 200))
    assert_same(grouped, expected.reset_index(drop=True))


@pytest.mark.parametrize("columns", [[0], [1], [0, 1, 2]])
def test_missing_values_raise_no_alarm_and_only_empty_rows_are_undecided(fitted, log, columns):
    X = log.copy()
    X.iloc[100:103, columns] = np.nan
    found = clone(fitted).fit(X).diagnose(X)
    assert found.decided.iloc[100:103].tolist() == [len(columns) < 3] * 3
    assert found.decided.iloc[103:].all()
    assert np.isfinite(found.statistic).all()
    assert not found.alarm.iloc[100:120].any()
    assert len(fitted.estimate(X)) == len(X)


def test_pickle_pipeline_and_scores_agree(fitted, log):
    labels = fitted.predict(log)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(log), labels)
    pipeline = make_pipeline(FunctionTransformer(), clone(fitted))
    assert_array_equal(pipeline.fit(log).predict(log), labels)
    scores = fitted.decision_function(log)
    best = scores.argmax(axis=1) if scores.ndim > 1 else (scores > 0).astype(int)
    assert_array_equal(fitted.classes_[best], labels)


@pytest.mark.parametrize(
    ("kind", "accumulator"), list(zip(KINDS, [Cusum(), IntervalSums(), Ewma()], strict=True))
)
def test_accumulators_keep_the_false_alarm_rate(kind, accumulator):
    u = np.random.default_rng(1).normal(size=100_000)
    X = np.c_[u, MOTOR.simulate(u, random_state=2)]
    detector = kind(MOTOR, window_length=6, false_alarm_rate=0.05, accumulator=accumulator)
    assert detector.fit(X[:2000]).diagnose(X).alarm.mean() == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize("kind", KINDS)
def test_grid_search_and_identified_model(kind):
    X, y = make_dc_motor(random_state=0)
    model = SubspaceIdentifiedDetector(["voltage"]).fit(X, y).model_
    detector = kind(model, window_length=8, false_alarm_rate=0.05).fit(X.iloc[:4000])
    alarm = detector.diagnose(X).alarm
    assert alarm[y == "normal"].mean() == pytest.approx(0.05, abs=0.025)
    assert alarm[y == "velocity_offset"].mean() > 0.95

    search = GridSearchCV(
        kind(MODEL, threshold=30.0), {"window_length": [2, 8]}, cv=ContiguousKFold(2)
    )
    assert search.fit(X, y).best_params_ == {"window_length": 8}


@pytest.mark.parametrize("kind", KINDS)
def test_threshold_of_an_unstable_plant(kind):
    model = StateSpaceModel(A=1.3, B=1, C=1, Q=1, R=1)
    # Under u = -0.8 y + dither, the measurement noise drives the state as well.
    dither, v, e = np.random.default_rng(0).normal(size=(3, 100_000))
    y = StateSpaceModel(A=0.5, B=1, C=1).simulate(dither + v - 0.8 * e, noise=False)[:, 0] + e
    X = np.c_[dither - 0.8 * y, y]
    detector = kind(model, window_length=10).fit(X[:2000])
    rate = detector.diagnose(X).alarm.mean()
    assert rate < 0.013
    if kind is not TrackingSubspaceDetector:  # whose law depends on a controller it does not know
        assert rate > 0.007
