"""`expected`, `sensor_faults` and `sensitivity`."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import skfd
from skfd import Ewma, ParitySpaceDetector, PCADetector, SubspaceIdentifiedDetector
from skfd.datasets import dc_motor_model, make_dc_motor, make_pump
from skfd.decisions import Chain
from skfd.diagnosis._sensitivity import sensitivities
from tests.plants import PUMP_INPUTS, grades, lags, offset
from tests.residuals.plants import tanks
from tests.saving.saved.make import FUNCTIONS
from tests.saving.test_saving import EXAMPLE

ONSET = 1200
PLANTS = {
    "pump": (PUMP_INPUTS, lambda n, seed: make_pump(n, 0, random_state=seed)[0], "head"),
    "grades": (None, grades, "b"),
    "linear": (["u"], lags, "b"),
}


@cache
def fitted(name):
    inputs, make, sensor = PLANTS[name]
    detector = SubspaceIdentifiedDetector(inputs) if inputs else PCADetector()
    return detector.set_params(accumulator=Ewma()).fit(make(15_000, 0)), make(3000, 1), sensor


plants = pytest.mark.parametrize("name", PLANTS)


@plants
@pytest.mark.parametrize("kind", ["offset", "drift", "stuck", "noisy", "missing"])
def test_a_sensors_fault_is_told_by_kind_and_size(name, kind):
    detector, X, sensor = fitted(name)
    size, n, X = 3 * detector.sensitivity()[sensor], len(X) - ONSET, X.copy()
    values = X[sensor].to_numpy()[ONSET:]
    X.iloc[ONSET:, X.columns.get_loc(sensor)] = {
        "offset": values + size,
        "drift": values + size * np.linspace(0, 1, n),
        "stuck": values[0],
        "noisy": values + size * np.random.default_rng(0).normal(size=n),
        "missing": np.nan,
    }[kind]
    (found,) = detector.sensor_faults(X).itertuples()
    assert (found.sensor, found.kind, found.end) == (sensor, kind, X.index[-1])
    assert abs(X.index.get_loc(found.start) - ONSET) < (30 if kind in ("offset", "stuck") else 300)
    if kind not in ("stuck", "missing"):
        assert found.size == pytest.approx(size, rel=0.2)


def test_a_step_from_a_standing_error_is_no_drift():
    def log(n, seed):
        return pd.DataFrame(np.random.default_rng(seed).normal(size=(n, 4)), columns=list("abcd"))

    detector = PCADetector(window_length=1, false_alarm_rate=1e-3).fit(log(20_000, 0))
    found = detector.sensor_faults(offset(offset(log(2000, 1), "b", 2.3, 0), "b", 2.7, 1000))
    last = found.iloc[-1]
    assert (last["sensor"], last["kind"]) == ("b", "offset")
    assert last["start"] == pytest.approx(1000, abs=10)
    assert last["size"] == pytest.approx(5, abs=0.25)  # the median of a few hundred unit errors


@plants
def test_a_healthy_log_has_no_finding(name):
    detector, X, _ = fitted(name)
    found = detector.sensor_faults(X)
    assert found.empty
    assert list(found.columns[:5]) == ["sensor", "kind", "start", "end", "size"]


@plants
def test_a_gross_fault_drags_no_expected_value(name):
    detector, X, sensor = fitted(name)
    size = 100 * detector.sensitivity()[sensor]
    expected, later = detector.expected(offset(X, sensor, size, ONSET)), slice(ONSET + 50, None)
    assert expected.index.equals(X.index)
    usual = (X - detector.expected(X))[later].abs().median()
    errors = (X - expected)[later].abs().median()
    assert errors[sensor] < size / 100
    assert (errors <= 3 * usual + 1e-12).all()


def test_expected_values_are_the_conditional_means_of_a_gaussian():
    covariance = np.array([[4, 1.8, 1], [1.8, 1, 0.4], [1, 0.4, 2]])
    X = np.random.default_rng(0).multivariate_normal([5, 0, -5], covariance, 50_000)
    weights = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    found = PCADetector(0, window_length=1).fit(X).expected(X[:100])[0]
    np.testing.assert_allclose(found, 5 + (X[:100, 1:] - [0, -5]) @ weights, atol=0.05)


@plants
def test_the_sensitivity_is_what_injection_measures(name):
    detector, X, sensor = fitted(name)
    size = detector.sensitivity()[sensor]
    found = [detector.predict(offset(X, sensor, size * k)).mean() for k in (0.6, 1.6)]
    assert found[0] < 0.9 < found[1]


@pytest.mark.parametrize("accumulator", [None, Ewma()])
@pytest.mark.parametrize(("length", "run"), [(1, 3000), (8, 30), (110, 3000)])
def test_offsets_added_to_residuals_act_as_those_added_to_rows(accumulator, length, run):
    X, y = make_dc_motor(3000, 300, random_state=0)
    detector = PCADetector(window_length=length, accumulator=accumulator, operating_points=None)
    detector.fit(X.assign(constant=1.0), y, np.arange(len(X)) // run)
    found = detector.sensitivity()
    with mock.patch.object(Chain, "is_windowed", False):
        expected = sensitivities(detector._chain, detector._explainer().healthy)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_models_sensitivity_follows_the_noncentral_chi2_law():
    detector = ParitySpaceDetector(dc_motor_model(), covariance="model", window_length=8)
    found = detector.fit(make_dc_motor(10, 0)[0]).sensitivity()
    needed = optimize.brentq(lambda x: stats.ncx2.sf(detector.threshold_, 14, x) - 0.9, 1, 99)
    size = np.sqrt(needed) / np.linalg.norm(detector.fault_vectors_[1])
    assert found["velocity"] == pytest.approx(size, rel=0.12)
    assert found["angle"] == np.inf  # an integrator's offset is a valid state
    assert detector.expected(make_dc_motor(50, 0)[0])["angle"].isna().all()


def test_twin_sensors_cannot_be_told_apart():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        rng.normal(size=(4000, 1)) + rng.normal(0, 0.01, (4000, 2)), columns=["a", "b"]
    )
    (found,) = (
        PCADetector().fit(X[:3000]).sensor_faults(offset(X[3000:], "a", 0.1, 500)).itertuples()
    )
    assert (found.sensor, sorted(found.suspects), found.kind) == (None, ["a", "b"], "offset")


def test_a_fault_in_the_process_blames_no_sensor():
    found = fitted("pump")[0].sensor_faults(make_pump(500, 1500, faults="clog", random_state=3)[0])
    longest = found.loc[(found["end"] - found["start"]).idxmax()]
    assert (longest["sensor"], longest["kind"]) == (None, "process")
    assert "flow" in longest["suspects"]


def test_a_second_sensor_that_fails_later_is_found_too():
    detector, X, _ = fitted("pump")
    found = detector.sensor_faults(offset(offset(X, "head", 0.3, 600), "bearing", -4, 1800))
    assert found[["sensor", "kind"]].to_numpy().tolist() == [
        ["head", "offset"],
        ["bearing", "offset"],
    ]
    assert found["size"].tolist() == pytest.approx([0.3, -4], rel=0.1)


def test_with_every_sensor_frozen_each_is_stuck():
    detector, X, _ = fitted("grades")
    found = detector.sensor_faults(X.iloc[np.minimum(np.arange(1000), 500)].reset_index(drop=True))
    assert (found["sensor"].tolist(), set(found["kind"])) == (list("abcde"), {"stuck"})


@pytest.mark.parametrize("name", ["nonlinear", "particle", "fusion", "tracking"])
def test_detectors_for_which_these_mean_nothing_say_so(name):
    detector = skfd.load(EXAMPLE.with_stem(name), functions=FUNCTIONS)
    X = pd.read_csv(EXAMPLE.with_name(f"{name}.csv"), index_col=0).iloc[:, :-2]
    for ask in (
        detector.sensitivity,
        lambda: detector.expected(X),
        lambda: detector.sensor_faults(X),
    ):
        with pytest.raises(ValueError, match=f"has no meaning for this {type(detector).__name__}"):
            ask()


def test_an_inputs_offset_is_sized_though_its_latest_reading_has_not_acted():
    detector = SubspaceIdentifiedDetector(["voltage"]).fit(
        make_dc_motor(3000, 0, random_state=0)[0]
    )
    X = make_dc_motor(2000, 0, random_state=1)[0]
    (found,) = detector.sensor_faults(offset(X, "voltage", 0.5, 1000)).itertuples()
    assert (found.sensor, found.kind) == ("voltage", "offset")
    assert found.size == pytest.approx(0.5, rel=0.2)
    assert abs(X.index.get_loc(found.start) - 1000) < 30


def test_a_sensor_is_blamed_behind_a_dead_time():
    detector = SubspaceIdentifiedDetector(["feed"]).fit(tanks(0, delay=60))
    (found,) = detector.sensor_faults(offset(tanks(1, delay=60), "upper", 1, 2000)).itertuples()
    assert (found.sensor, found.kind, found.size) == ("upper", "offset", pytest.approx(1, rel=0.1))


def test_a_slow_swing_is_no_offset():
    detector, X, sensor = fitted("grades")
    t = np.arange(len(X))
    found = detector.sensor_faults(X.assign(b=X["b"] + 3 * np.sin(t / 20) * (t >= ONSET)))
    assert found[["sensor", "kind"]].to_numpy().tolist() == [[sensor, "noisy"]]
