"""The analysis against the papers' theory, and against what the detectors do on simulated logs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skfd import (
    Cusum,
    GLRDetector,
    MixtureNoise,
    ParitySpaceDetector,
    PCADetector,
    StateSpaceModel,
    StepGLRDetector,
    SubspaceIdentifiedDetector,
    TrackingSubspaceDetector,
    analysis,
)
from skfd.datasets import aircraft_model, dc_motor_model, make_dc_motor

DEGREE, POLE = np.pi / 180, np.exp(-0.4)
GAIN = [0.4 - 1 + POLE, 1 - POLE]
MOTOR = dc_motor_model()
ANGLE_ONLY = StateSpaceModel(
    [[1, 1 - POLE], [0, POLE]], GAIN, [1, 0], Bv=GAIN, Bf=GAIN, Q=DEGREE**2, R=DEGREE**2
)
TANAKA = StateSpaceModel(
    [[0.9, 0.2, 0], [0, 0.7, 0.3], [0, 0, 0.5]],
    [0, 0, 1],
    [1, 0, 0],
    Q=0.01,
    R=0.01,
    Bf=np.transpose([[0.1, 0, 0], [0, 0.15, 0], [-0.4, 0.6, 0]]),
)


def parity(length, model=MOTOR, **parameters):
    return ParitySpaceDetector(model, covariance="model", window_length=length, **parameters)


def outlier_test(sigma, **parameters):
    noise = MixtureNoise([0.9, 0.1], [sigma**2, 100 * sigma**2])
    fixed = {"window_length": 6, "fault_basis": 2, "false_alarm_rate": 0.05}
    return GLRDetector(ANGLE_ONLY, measurement_noise=noise, **fixed, **parameters)


def assert_printed(values, printed):
    """Equal to the digits printed."""
    for value, text in zip(np.ravel(values), printed.split(), strict=True):
        digits, _, exponent = text.partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        assert value == pytest.approx(float(text), abs=0.51 * unit)


@pytest.mark.parametrize(
    ("length", "size", "dof", "norms", "angle", "errors"),
    [
        (2, 1, 2, "2.7419 3.8023", "46.83", "0.1379 0.06538"),
        (3, 1, 4, "5.3503 7.1457", "48.79", "0.01356 0.001582"),
        (4, 1, 6, "8.2381 10.4736", "51.16", "1.874e-4 3.054e-6"),
        (8, 1, 14, "22.1911 21.6840", "61.22", "6.647e-30 1.216e-28"),
        (8, 0.25, 14, "22.1911 21.6840", "61.22", "0.002366 0.002889"),
    ],
)
def test_survey_motor(length, size, dof, norms, angle, errors):
    table = analysis.fault_to_noise(parity(length), size)
    pairs = analysis.fault_pairs(parity(length), size)
    assert_printed(table.ratio / size, norms)
    assert (table.degrees_of_freedom == dof).all()
    assert_printed(pairs.angle.iloc[0], angle)
    assert_printed(pairs.known_sign, errors)


def test_survey_algorithm_with_its_gate():
    table, pairs = analysis.diagnosability(parity(2)), analysis.fault_pairs(parity(2), -1)
    assert (table.index.name, table.columns.name) == ("true", "diagnosis")
    assert list(table.index) == list(table.columns) == ["normal", *MOTOR.fault_names]
    assert_allclose(table.sum(axis=1), 1)
    assert_printed(table["normal"], "0.9900 0.5462 0.1797")
    assert_printed(pairs.any_sign, "0.1422 0.06560")
    assert_allclose(pairs.share_of_alarms, [0.1010, 0.0556], atol=0.004)
    assert table.attrs == {"undetectable": [], "confusable": list(pairs.index[pairs.confusable])}
    assert pairs.confusable.all()
    assert not analysis.fault_pairs(parity(8)).confusable.any()


@pytest.mark.parametrize(
    ("state", "basis", "scale", "dof", "printed"),
    [
        ("parity", None, "known", 6, "2.9835 0.07257"),
        ("smoothed", None, "known", 7, "8.4315 0.2929"),
        ("parity", 1, "known", 1, "2.9835 0.1981"),
        ("smoothed", 1, "known", 1, "8.4315 0.6285"),
        ("parity", 1, "estimated", 1, "2.9835 0.08895"),
        ("smoothed", 1, "estimated", 1, "8.4315 0.3687"),
        ("smoothed", "signal_space", "known", 2, "5.4480 0.3054"),
    ],
)
def test_initial_state_tests(state, basis, scale, dof, printed):
    detector = GLRDetector(
        ANGLE_ONLY, window_length=8, initial_state=state, fault_basis=basis, noise_scale=scale
    )
    row = analysis.fault_to_noise(detector, 2 * DEGREE).iloc[0]
    assert row.degrees_of_freedom == dof
    assert_printed([row.noncentrality, row.detection_probability], printed)
    curve = analysis.roc_curve(detector, 2 * DEGREE, false_alarm_rates=[0.01, 1])
    assert_allclose(curve.iloc[:, 0], [row.detection_probability, 1])
    size = analysis.smallest_detectable_fault(detector, row.detection_probability)
    assert_allclose(size, 2 * DEGREE, rtol=1e-4)
    assert analysis.fault_pairs(detector).empty
    assert not hasattr(detector, "model_")


@pytest.mark.parametrize(
    ("sigma", "printed"),
    [(DEGREE, "0.6269 0.1002 5.4504 0.5409"), (DEGREE / 2, "2.4729 0.2709 19.4422 0.9828")],
)
def test_detection_bound(sigma, printed):
    expected = np.array(printed.split(), dtype=float)
    table = analysis.detection_bound(outlier_test(sigma), 0.1)
    assert_printed(table.iloc[0, :2], " ".join(printed.split()[:2]))
    assert_allclose(table.iloc[0], expected, rtol=2e-4, atol=5e-5)  # I is integrated numerically


def test_mixture_test_is_simulated():
    detector = outlier_test(DEGREE / 2, threshold=9.11)
    table = analysis.detection_probability(detector, [0, 0.1], n_samples=2048)
    assert_allclose(table.iloc[:, 0], [0.05, 0.799], atol=0.025)


def test_weakly_diagnosable_space():
    weak = analysis.weakly_diagnosable_space(StepGLRDetector(TANAKA)).to_numpy()
    spanning = np.transpose([[-0.2, 0.3, 0], [0, -0.3, 0.5]])
    assert weak.shape == (3, 2)
    assert_allclose(weak @ weak.T @ spanning, spanning, atol=1e-10)
    assert analysis.weakly_diagnosable_space(TANAKA, "sensor").empty
    sensors = analysis.weakly_diagnosable_space(MOTOR, "sensor")
    assert sensors[0].abs().round(6).to_dict() == {"angle": 1, "velocity": 0}


@pytest.mark.parametrize(
    ("reduced", "printed", "threshold", "over_onsets"),
    [
        (False, "12.5314 0.6792 9.6494 0.5208 18.6920 0.8887", 15.87, [0.529, 0.408, 0.731]),
        (True, "12.3733 0.8268 9.3128 0.6829 3.4727 0.2381", 9.16, [0.721, 0.619, 0.127]),
    ],
)
def test_step_vectors(reduced, printed, threshold, over_onsets):
    detector = StepGLRDetector(TANAKA, reduced=reduced, window_length=20, min_length=20)
    table = analysis.fault_to_noise(detector)
    assert_printed(table[["noncentrality", "detection_probability"]], printed)
    table = analysis.diagnosability(detector.set_params(min_length=5, threshold=threshold))
    assert_allclose(table["fault"], [0.01, *over_onsets], atol=0.01)


def test_aircraft():
    detector = parity(3, aircraft_model().replace(Q=0, R=1))
    names, table = detector.model.fault_names, analysis.fault_to_noise(detector, 100)
    assert (table.degrees_of_freedom == 4).all()
    assert table.ratio.iloc[3] == 0
    assert table.undetectable.iloc[3]
    cosines = np.cos(np.radians(analysis.fault_pairs(detector).angle)).abs()
    assert set(cosines.idxmax()) == {names[1], names[4]}
    assert_printed(cosines.max(), "0.988")
    sizes = analysis.smallest_detectable_fault(detector).magnitude
    assert list(sizes.index[np.isinf(sizes)]) == [names[3]]


def observed(detector, X, y):
    """The confusion matrix of the windows that lie within one class."""
    whole = (y == y.shift(detector.window_length_)).to_numpy()
    return pd.crosstab(y.to_numpy()[whole], detector.predict(X)[whole], normalize="index")


@pytest.mark.parametrize(
    "detector",
    [
        parity(4, unknown_label="unknown"),
        GLRDetector(MOTOR, window_length=4),
        GLRDetector(MOTOR, window_length=4, fault_basis=2, noise_scale="estimated"),
        SubspaceIdentifiedDetector(["voltage"], window_length=4),
        PCADetector(window_length=4),
    ],
    ids=["chi2", "bank", "F bank", "identified", "pca"],
)
def test_agrees_with_simulated_logs(detector):
    X, y = make_dc_motor(10_000, 5000, magnitude=1.0, random_state=0)
    detector = clone(detector).fit(X.iloc[:, ::-1], y)
    sizes = {"input_offset": 0.5, "velocity_offset": -0.35}
    X, y = make_dc_motor(20_000, 20_000, magnitude=sizes, random_state=1)
    table = analysis.diagnosability(detector, sizes)
    found = observed(detector, X.iloc[:, ::-1], y).reindex_like(table).fillna(0)
    assert_allclose(table, found, atol=0.03)


def test_learned_fault_that_only_adds_variance():
    y = pd.Series(np.repeat(["normal", "noisy"], 5000))

    def log(spread, seed):
        noise = np.random.default_rng(seed).normal(size=(len(y), 3))
        noise[5000:, 0] *= np.sqrt(1 + spread**2)
        return noise

    detector = PCADetector(0, window_length=1).fit(log(3, 0), y)
    found = [observed(detector, log(3 * size, 1), y).loc["noisy", "noisy"] for size in (0.5, 1, 2)]
    assert_allclose(analysis.detection_probability(detector, [0.5, 1, 2]).noisy, found, atol=0.03)


def test_profile_agrees_with_simulated_windows():
    ramp, count = np.linspace(0, 1, 6), 4000
    faults = {"velocity_offset": 0.6 * np.tile(ramp, count)}
    X = np.c_[np.zeros(6 * count), MOTOR.simulate(6 * count, faults=faults, random_state=0)]
    detector = GLRDetector(MOTOR, window_length=6, noise_scale="estimated").fit(X)
    expected = analysis.detection_probability(detector, 0.6, profile=ramp).velocity_offset.item()
    assert np.mean(detector.predict(X)[5::6] != "normal") == pytest.approx(expected, abs=0.025)
    curve = analysis.roc_curve(detector, 0.6, profile=ramp).velocity_offset
    assert curve.is_monotonic_increasing
    assert curve.iloc[20] == pytest.approx(expected, abs=0.04)


def test_compare_windows():
    table = analysis.compare_windows(parity("auto"), [2, 3])
    assert table.index.names == ["window_length", "fault"]
    assert_printed(table.ratio, "2.7419 3.8023 5.3503 7.1457")
    assert_allclose(table.correct_label[2], np.diag(analysis.diagnosability(parity(2)))[1:])
    X, y = make_dc_motor(magnitude=1.0, random_state=0)
    learned = analysis.compare_windows(ParitySpaceDetector(inputs=["voltage"]), [3], X, y)
    assert_allclose(learned.ratio, table.ratio[3], rtol=0.1)


@pytest.mark.filterwarnings("ignore:The model is not observable")
def test_compare_sensors():
    table = analysis.compare_sensors(parity(6), [["velocity", "angle"], "angle", "velocity"])
    assert_allclose(table.ratio["velocity, angle"], analysis.fault_to_noise(parity(6)).ratio)
    assert table.undetectable["angle"].tolist() == [False, True]
    X, y = make_dc_motor(magnitude=1.0, random_state=0)
    for detector in (ParitySpaceDetector(inputs=[0]), ParitySpaceDetector(MOTOR)):
        detector.set_params(window_length=6)
        learned = analysis.compare_sensors(detector, {"cheap": ["angle"]}, X, y).loc["cheap"]
        assert learned.undetectable.tolist() == [False, True]
        assert learned.ratio.iloc[0] == pytest.approx(table.ratio["angle"].iloc[0], rel=0.15)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: analysis.roc_curve(parity(2, accumulator=Cusum())), ValueError, "accumulator"),
        (lambda: analysis.roc_curve(TrackingSubspaceDetector(TANAKA)), ValueError, "tracking"),
        (lambda: analysis.roc_curve(MOTOR), TypeError, "Expected a detector"),
        (lambda: analysis.roc_curve(parity(2), false_alarm_rates=0), ValueError, "above 0"),
        (lambda: analysis.compare_windows(PCADetector(), [2]), NotFittedError, "give X and y"),
        (lambda: analysis.diagnosability(parity(2), {"leak": 1}), ValueError, "leak"),
        (lambda: analysis.diagnosability(parity(2), np.nan), ValueError, "finite"),
        (lambda: analysis.diagnosability(parity(2), profile=[1, 2, 3]), ValueError, "profile"),
        (lambda: analysis.detection_bound(parity(2)), ValueError, "measurement_noise"),
        (lambda: analysis.compare_sensors(parity(4), [["heat"]]), ValueError, "heat"),
        (lambda: analysis.weakly_diagnosable_space(PCADetector()), ValueError, "no StateSpace"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_limits_of_learned_detectors_are_stated():
    X, y = make_dc_motor(1000, 200, random_state=0)
    detector = PCADetector(window_length=3)
    with pytest.raises(ValueError, match="knows no faults"):
        analysis.fault_to_noise(detector.fit(X.iloc[:1000]))
    with pytest.warns(UserWarning, match="only each fault's mean"):
        analysis.fault_to_noise(clone(detector).set_params(isolation="angle").fit(X, y))
    with pytest.warns(UserWarning, match="not calibrated"):
        analysis.fault_to_noise(clone(detector).set_params(threshold="chi2").fit(X, y))
