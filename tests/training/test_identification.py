import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from skfd import StateSpaceModel, identify
from skfd.systems import KalmanFilter, toeplitz
from tests.helpers import closed_loop, learned

PLANT = StateSpaceModel([[0.8, 0.4], [-0.3, 0.7]], [0.2, 1], [[1, 0], [0.5, 1]], Q=0.04, R=0.09)


def response(model):
    return toeplitz(model.A, model.B, model.C, model.D, 12)[:, 0]


def innovation_covariance(model):
    return model.C @ KalmanFilter.of(model).P @ model.C.T + model.R


@pytest.mark.parametrize("gain", [[0, 0], [0.1, 0.6]])
def test_open_and_closed_loop_give_the_plant_and_its_noise(gain):
    reference = np.random.default_rng(0).normal(0, 0.5, 20_000)
    model = identify(closed_loop(PLANT, gain, reference, seed=1), inputs=[0])
    assert model.n_states == 2
    assert_allclose(response(model), response(PLANT), atol=0.03)
    assert_allclose(innovation_covariance(model), innovation_covariance(PLANT), atol=0.01)


def test_without_inputs_the_poles_are_found():
    model = identify(PLANT.simulate(20_000, random_state=0))
    assert_allclose(
        np.sort(np.linalg.eigvals(model.A)), np.sort(np.linalg.eigvals(PLANT.A)), atol=0.02
    )


def test_feedthrough_and_operating_point_are_found():
    plant = PLANT.replace(D=[2, -1], input_offset=50, output_offset=[1e5, -3])
    u = 50 + np.random.default_rng(0).normal(size=5000)
    model = identify(np.c_[u, plant.simulate(u, random_state=1)], [0])
    assert_allclose(
        model.simulate(u, noise=False)[50:], plant.simulate(u, noise=False)[50:], atol=0.2
    )


@pytest.mark.parametrize("automatic", [False, True])
@pytest.mark.parametrize(
    ("name", "n_inputs", "order", "n4sid"),
    [("dryer", 1, 4, 85.8), ("CD_player_arm", 2, 8, 24.3), ("evaporator", 3, 4, 47.9)],
)
@pytest.mark.filterwarnings("ignore:.* look like spikes")  # the evaporator has a few
def test_daisy_records_are_simulated_as_well_as_by_n4sid(
    public_data, name, n_inputs, order, n4sid, automatic
):
    first, second = np.array_split(np.loadtxt(public_data / "daisy" / f"{name}.dat"), 2)
    model = identify(first, range(n_inputs), order="auto" if automatic else order)
    u, y = np.hsplit(second, [n_inputs])
    error = np.linalg.norm(y - model.simulate(u, noise=False), axis=0)
    assert np.mean(100 * (1 - error / np.linalg.norm(y - y.mean(axis=0), axis=0))) >= n4sid - 2


def test_noise_on_a_measured_input_is_not_taken_for_feedback():
    rng = np.random.default_rng(0)
    force = StateSpaceModel(0.95, C=1, Q=1).simulate(10_000, random_state=rng)
    log = np.c_[force, 2 * force] + 0.2 * rng.normal(size=(10_000, 2))
    assert identify(log, [0]).D[0, 0] == pytest.approx(2, rel=0.1)


def test_a_log_shorter_than_the_plant_takes_to_settle_is_warned_of():
    heater = StateSpaceModel(0.99, 0.01, 1, Q=1e-6, R=1e-4)
    u = np.repeat([1.0, 3, 0], 100)
    log = np.c_[u, heater.simulate(u, random_state=0)]
    with pytest.warns(UserWarning, match="does not settle within the log's 300 rows"):
        model = identify(log, [0], order=1, integrators=False)
    assert (model.C @ model.B / (1 - model.A) + model.D).item() == pytest.approx(1, rel=0.15)


ROWS = np.arange(2000)


def driven_by(**inputs):
    lag = StateSpaceModel([[0.8, 0], [0.1, 0.9]], [0.2, 0], np.eye(2), R=0.05**2)
    outputs = lag.simulate(sum(inputs.values()), random_state=0)
    return pd.DataFrame(outputs, columns=["a", "b"]).assign(**inputs)


@pytest.mark.parametrize(
    "weak",
    [5 * np.sin(0.3 * ROWS), (5 * np.sin(0.3 * ROWS)).round(3), ROWS / 100, (-1.0) ** ROWS, None],
    ids=["sine", "rounded sine", "ramp", "alternating", "copy"],
)
def test_an_input_that_excites_too_little_is_named(weak):
    rich = np.random.default_rng(0).normal(size=len(ROWS))
    X = driven_by(rich=rich, weak=2 * rich if weak is None else weak)
    with pytest.warns(UserWarning, match="input 'weak' excites"):
        identify(X, ["rich", "weak"])
    with pytest.warns(UserWarning, match="input 'weak' excites|these agree") as caught:
        learned("parity", ["rich", "weak"], window_length=4).fit(X)
    assert ["agree" in str(each.message) for each in caught] == [True] * (weak is None) + [False]


@pytest.mark.parametrize(
    "u",
    [
        1.0 * (ROWS // 100 % 2),
        lfilter([0.01], [1, -1.9, 0.9025], np.random.default_rng(0).normal(size=len(ROWS))) * 5,
    ],
    ids=["steps", "smooth noise"],
)
def test_steps_or_smooth_noise_give_the_gains_and_no_warning(u):
    model = identify(driven_by(u=u), ["u"])
    gains = model.C @ np.linalg.solve(np.eye(model.n_states) - model.A, model.B) + model.D
    assert gains.ravel() == pytest.approx([1, 1], abs=0.1)
