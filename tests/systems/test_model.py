import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from skfd import StateSpaceModel
from skfd.datasets import dc_motor_model
from skfd.systems import linear_recursion, noise_covariance, observability, parity_basis


@given(st.sampled_from([0, 0.3, 0.99, 1, 1.05]), st.sampled_from([0, 1, 2, 3, 64, 5000]))
def test_recursion_equals_a_loop(radius, rows):
    rng = np.random.default_rng(rows)
    A = rng.normal(size=(3, 3))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    drive, states = rng.normal(size=(rows, 3)), [np.ones(3)]
    for row in drive:
        states.append(A @ states[-1] + row)
    assert_allclose(linear_recursion(A, drive, states[0]), states, rtol=1e-7, atol=1e-8)


def test_simulation_equals_scipy_and_faults_act_as_offsets():
    model = dc_motor_model()
    u = np.random.default_rng(0).normal(size=200)
    expected = signal.dlsim((model.A, model.B, model.C, model.D, 1), u + 0.3, x0=[1, 2])[1]
    faults = {"input_offset": 0.3, "velocity_offset": -1}
    outputs = model.simulate(u, faults=faults, x0=[1, 2], noise=False)
    assert_allclose(outputs, expected - [0, 1], atol=1e-10)


def test_simulated_noise_has_the_stacked_covariance():
    model = StateSpaceModel(0.5, C=[[1], [2]], Q=2, R=[1, 3], N=[0.8, -0.5])
    y = model.simulate(200_000, random_state=0)
    O = observability(model.A, model.C, 2)
    expected = O @ O.T * 2 / (1 - 0.25) + noise_covariance(model, 2)
    assert_allclose(np.cov(np.hstack([y[:-1], y[1:]]).T), expected, atol=0.15)


@pytest.mark.parametrize(
    "system",
    [
        signal.lti([1], [1, 1, 0]),
        control.tf([1], [1, 1, 0]),
        control.tf([1], [1, 1, 0]).sample(0.4),
    ],
)
def test_converted_systems_have_the_closed_form_step_response(system):
    t = 0.4 * np.arange(20)
    model = StateSpaceModel.from_system(system, dt=0.4, R=1)
    assert_allclose(model.simulate(np.ones(20), noise=False)[:, 0], t - 1 + np.exp(-t), atol=1e-10)
    assert model.dt == 0.4


@pytest.mark.parametrize(
    ("fields", "size"),
    [
        ({}, 4),
        ({"Bd": [0.0703, 0.3297]}, 2),
        ({"C": [0, 1], "D": 0, "R": 1, "Df": 0, "output_offset": 0, "output_names": None}, 2),
    ],
)
def test_number_of_parity_relations(fields, size):
    assert len(parity_basis(dc_motor_model().replace(**fields), 3)) == size


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"A": np.ones((2, 3))}, "A has shape"),
        ({"B": np.ones((3, 1))}, "B has shape .* a row per state"),
        ({"C": None}, "C is missing"),
        ({"R": [[1, 2], [2, 1]]}, "R .* indefinite"),
        ({"R": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"Q": np.nan}, "Q holds NaN"),
        ({"dt": -1}, "dt must be"),
        ({"output_names": ["a"]}, "2 distinct names"),
    ],
)
def test_a_bad_model_is_refused_by_name(fields, message):
    with pytest.raises(ValueError, match=message):
        StateSpaceModel(**{"A": np.eye(2), "C": np.eye(2)} | fields)


def test_a_model_cannot_be_changed_in_place():
    model = dc_motor_model()
    with pytest.raises(AttributeError, match="replace"):
        model.A = np.eye(2)
    with pytest.raises(ValueError, match="read-only"):
        model.A[0, 0] = 2
    with pytest.raises(ValueError, match="no output 'speed'"):
        model.with_faults(sensors="speed")


def test_a_system_with_no_time_base_is_refused_unless_it_is_static():
    control = pytest.importorskip("control")
    with pytest.raises(ValueError, match="dt=None.*dt=0"):
        StateSpaceModel.from_system(control.ss(0.9, 1, 1, 0, None), dt=1)
    assert StateSpaceModel.from_system(control.tf(2, 1), dt=1).D.item() == 2
