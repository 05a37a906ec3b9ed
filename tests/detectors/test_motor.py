"""Detection and isolation on the survey's DC motor, against theory."""

import numpy as np
import pytest
from scipy import stats

from skfd import ParitySpaceDetector, PCADetector
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.metrics import false_alarm_rate, isolation_rate
from tests.helpers import LEARNED, WITH_INPUTS, closed_loop, learned

X, y = make_dc_motor(5000, 1000, magnitude=0.25, random_state=0)


def known(model=None, **parameters):
    return ParitySpaceDetector(model or dc_motor_model(), covariance="model", **parameters).fit(
        X.iloc[:1]
    )


@pytest.mark.parametrize(
    ("length", "size", "norms", "angle"),
    [
        (2, 2, [2.7419, 3.8023], 46.83),
        (3, 4, [5.3503, 7.1457], 48.79),
        (4, 6, [8.2381, 10.4736], 51.16),
        (8, 14, [22.1911, 21.6840], 61.22),
    ],
)
def test_fault_vectors_of_the_known_model(length, size, norms, angle):
    detector = known(window_length=length)
    first, second = detector.fault_vectors_
    assert detector.threshold_ == pytest.approx(stats.chi2.isf(0.01, size))
    assert np.linalg.norm([first, second], axis=1) == pytest.approx(norms, abs=1e-4)
    cosine = abs(first @ second) / np.linalg.norm(first) / np.linalg.norm(second)
    assert np.degrees(np.arccos(cosine)) == pytest.approx(angle, abs=0.01)


def test_the_known_model_misses_and_confuses_as_often_as_theory_says():
    X_new, y_new = make_dc_motor(50_000, 50_000, magnitude=1, random_state=1)
    found = known(window_length=2).diagnose(X_new)
    rates = found.alarm.groupby(y_new, sort=False).mean()
    wrong = (found.label != y_new)[found.alarm].groupby(y_new, sort=False).mean()
    assert rates.iloc[0] == pytest.approx(0.01, abs=0.002)
    assert rates.iloc[1:].tolist() == pytest.approx([1 - 0.5462, 1 - 0.1797], abs=0.008)
    assert wrong.iloc[1:].tolist() == pytest.approx([0.1010, 0.0556], abs=0.008)


def test_a_known_model_with_the_covariance_of_the_data_finds_the_same_vectors():
    detector = ParitySpaceDetector(dc_motor_model(), window_length=8).fit(X, y)
    assert np.linalg.norm(detector.fault_vectors_, axis=1) == pytest.approx(
        [0.25 * 22.19, 0.25 * 21.68], rel=0.08
    )


def test_disturbances_are_decoupled():
    model = dc_motor_model().replace(Bd=[0.0703, 0.3297], Bf=None, Df=None, fault_names=None)
    u, d = X.voltage.to_numpy(), 100 * np.sin(np.arange(len(X)))
    calm, disturbed = (
        np.c_[u, model.simulate(u, disturbances=k * d, random_state=0)] for k in (0, 1)
    )
    detector = ParitySpaceDetector(model, covariance="model", window_length=5).fit(calm)
    assert detector.transform(disturbed) == pytest.approx(detector.transform(calm), abs=1e-6)


@pytest.mark.parametrize("kind", LEARNED)
@pytest.mark.parametrize("size", [0.25, -0.25, 1.0])
def test_learned_detectors_label_faults_of_any_sign_and_size(kind, size):
    X_new, y_new = make_dc_motor(20_000, 3000, magnitude=size, random_state=1)
    found = learned(kind, window_length=8).fit(X, y).diagnose(X_new)
    assert 0.005 <= false_alarm_rate(y_new, found.label) <= 0.02
    assert isolation_rate(y_new, found.label) >= (0.99 if size == 1 else 0.85)
    assert found.magnitude[y_new != "normal"].median() == pytest.approx(size / 0.25, rel=0.1)


@pytest.mark.parametrize("kind", WITH_INPUTS)
@pytest.mark.parametrize("seed", range(4))
def test_driving_the_motor_harder_is_no_fault(kind, seed):
    detector = learned(kind, window_length=8).fit(make_dc_motor(5000, 0, random_state=seed)[0])
    assert (
        detector.predict(make_dc_motor(20_000, 0, input_scale=5, random_state=9)[0]).mean() < 0.03
    )


@pytest.mark.parametrize("kind", WITH_INPUTS)
def test_relations_learned_in_closed_loop_hold_under_another_controller(kind):
    reference = np.random.default_rng(0).normal(0, 0.3, 10_000)
    train = closed_loop(dc_motor_model(), [1, 1], reference, seed=1)
    test = closed_loop(dc_motor_model(), [0.3, 0], 3 * reference[::-1], seed=2)
    assert learned(kind, [0], window_length=6).fit(train).predict(test).mean() < 0.03


def test_automatic_sizes():
    assert PCADetector(window_length=8).fit(X, y).n_components_ == 2 + 8  # states and inputs
    assert learned("parity").fit(X, y).order_ == learned("subspace").fit(X, y).order_ == 2
    assert PCADetector().fit(X, y).window_length_ > 4
    assert PCADetector().fit(np.random.default_rng(0).normal(size=(2000, 4))).window_length_ == 1


def test_likelihood_tells_faults_apart_that_differ_in_variance_alone():
    def log(seed):
        X, _ = make_dc_motor(4000, 0, random_state=seed)
        labels = np.repeat(["ok", "ok", "angle", "velocity"], 1000)
        for column in ("angle", "velocity"):
            X.loc[labels == column, column] += np.random.default_rng(seed + 7).normal(0, 0.4, 1000)
        return X, labels

    scores = {
        rule: PCADetector(window_length=8, isolation=rule).fit(*log(0)).score(*log(1))
        for rule in ("angle", "likelihood", "auto")
    }
    assert scores["angle"] + 0.1 < scores["likelihood"] < scores["auto"] + 0.005


@pytest.mark.parametrize("isolation", ["auto", "angle", "likelihood"])
def test_a_fault_that_was_not_in_training_is_unknown(isolation):
    train = make_dc_motor(faults=["input_offset"], random_state=0)
    detector = PCADetector(window_length=8, isolation=isolation, unknown_label="?").fit(*train)
    X_new, y_new = make_dc_motor(random_state=1)
    assert np.mean(detector.predict(X_new)[y_new == "velocity_offset"] == "?") > 0.95
    assert np.mean(detector.predict(X_new)[y_new == "input_offset"] == "input_offset") > 0.95
