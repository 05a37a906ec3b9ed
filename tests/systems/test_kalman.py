import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from skfd import StateSpaceModel
from skfd.datasets import aircraft_model, dc_motor_model
from skfd.systems import KalmanFilter, noise_covariance, observability, toeplitz

CORRELATED = StateSpaceModel([[1.1, 1], [0, 0.5]], [0, 1], [1, 0], 0.3, Q=1, R=2, N=[0.5, -0.4])
ROD = np.diff(np.eye(40), axis=0)  # the flows of heat between its cells


def misfit(model, u, y):
    """What least squares leaves of the readings, with the first state free."""
    seen, n = ~np.isnan(y.ravel()), len(y)
    z = y.ravel() - toeplitz(model.A, model.B, model.C, model.D, n) @ u.ravel()
    root = np.linalg.cholesky(noise_covariance(model, n)[np.ix_(seen, seen)])
    O, z = (np.linalg.solve(root, each[seen]) for each in (observability(model.A, model.C, n), z))
    return np.sum((z - O @ np.linalg.lstsq(O, z, rcond=1e-12)[0]) ** 2)


def slow_lags(n, beside=0.5):
    """A row of lags, measured at its end, and one more measured state with the pole `beside`."""
    A = linalg.block_diag(0.99 * np.eye(n) + 0.01 * np.eye(n, k=-1), beside)
    return StateSpaceModel(A, C=np.eye(n + 1)[-2:], Q=1e-4, R=0.01)


@pytest.mark.parametrize(
    "model",
    [
        dc_motor_model(),
        aircraft_model(),
        CORRELATED,
        StateSpaceModel(0.5, C=1, Q=4, R=1, N=2),  # one noise, which the output cannot give back
        *(slow_lags(15, beside) for beside in (0.5, 1, 1.1)),
        StateSpaceModel(np.eye(40) - 0.2 * ROD.T @ ROD, C=np.eye(40)[0], Q=1e-3, R=0.01),
        StateSpaceModel(np.diag([3.5, *np.linspace(0.1, 0.9, 19)]), C=np.eye(20), Q=1, R=1),
    ],
)
def test_stationary_covariance_equals_scipys(model):
    Q, N = model.Bv @ model.Q @ model.Bv.T, model.Bv @ model.N
    expected = linalg.solve_discrete_are(model.A.T, model.C.T, Q, model.R, s=N)
    assert_allclose(KalmanFilter.of(model).P, expected, rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize("model", [dc_motor_model(), aircraft_model(), CORRELATED])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_innovation_energy_is_the_least_squares_misfit_for_an_unknown_start(model, missing):
    rng, n = np.random.default_rng(0), 25
    u = rng.normal(size=(n, model.n_inputs))
    y = model.simulate(u, x0=np.full(model.n_states, 1e4), random_state=0)
    y[rng.random(y.shape) < missing] = np.nan
    innovations, _ = KalmanFilter.of(model).innovations(u, y)
    assert np.nansum(innovations**2) == pytest.approx(misfit(model, u, y), rel=1e-3)


def two_halves(first, second, seed, outputs=2):
    """Two unconnected plants with a sensor each, and poles of these sizes, in mixed states."""
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    T = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
    A = T @ linalg.block_diag(first * turn, second * turn) @ T.T
    return StateSpaceModel(A, np.ones(4), T.T[::2][:outputs], Q=0.01, R=0.01)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("outputs", "dead"), [(2, 8), (2, 40), (1, 0)])
def test_states_that_no_output_sees_at_the_start_leave_the_misfit_right(seed, outputs, dead):
    model, u = two_halves(0.9, 0.95, seed, outputs), np.random.default_rng(0).normal(size=(60, 1))
    y = model.simulate(u, x0=np.full(4, 10), random_state=0)
    y[:dead, -1] = np.nan
    innovations, _ = KalmanFilter.of(model).innovations(u, y)
    assert np.nansum(innovations**2) == pytest.approx(misfit(model, u, y), rel=1e-3)


@pytest.mark.parametrize("poles", [(1, 0.2), (0.2, 1), (0.9, 0.5)])
def test_a_sensor_that_is_dead_at_the_start_leaves_the_others_innovations_alone(poles):
    model, u = two_halves(*poles, 0), np.random.default_rng(0).normal(size=(300, 1))
    y = model.simulate(u, x0=np.full(4, 10), random_state=0)
    whole, _ = KalmanFilter.of(model).innovations(u, y)
    y[:200, 1] = np.nan
    innovations, _ = KalmanFilter.of(model).innovations(u, y)
    assert_allclose(innovations[:, 0], whole[:, 0], atol=0.02)  # a gain settles to within 1%
    assert np.abs(innovations[202:, 1]).max() < 4


@given(
    st.lists(
        st.tuples(st.integers(1, 4), st.sampled_from([0.1, 0.5, 0.99])), min_size=2, max_size=4
    ),
    st.sampled_from(["unmeasured", "dead", "holes"]),
    st.booleans(),
    st.integers(0, 99),
)
def test_innovations_are_standard_whatever_part_of_a_plant_goes_unseen(parts, lack, mixed, seed):
    rng, n = np.random.default_rng(seed), sum(size for size, _ in parts)
    blocks = [(rng.normal(size=(size, size)), pole) for size, pole in parts]
    A = linalg.block_diag(*(a * pole / np.abs(np.linalg.eigvals(a)).max() for a, pole in blocks))
    C = linalg.block_diag(*(rng.normal(size=size) for size, _ in parts))[lack == "unmeasured" :]
    T = np.linalg.qr(rng.normal(size=(n, n)))[0] if mixed else rng.permutation(np.eye(n))
    model = StateSpaceModel(T @ A @ T.T, np.ones(n), C @ T.T, Q=0.01, R=0.01)
    u = rng.normal(size=(100, 1))
    y = model.simulate(u, x0=rng.normal(0, 20, n), random_state=seed)
    y[: 40 * (lack == "dead"), 0] = y[rng.random(y.shape) < 0.3 * (lack == "holes")] = np.nan
    innovations, _ = KalmanFilter.of(model).innovations(u, y)
    assert np.isnan(innovations).sum() <= np.isnan(y).sum() + n
    assert 0.45 < np.nanmean(innovations**2) < 1.8  # χ² with 90 degrees, to five deviations


@given(
    st.sampled_from([[[0.95, 0.1], [-0.1, 0.95]], [[0.999, 0], [0, 0.99]], [[1, 0.1], [0, 1]]]),
    st.lists(st.integers(-12, 12), min_size=2, max_size=2),
)
def test_innovations_do_not_depend_on_the_units_of_the_states(A, exponents):
    model, units = StateSpaceModel(A, [0, 0.1], [1, 1], Q=1e-6, R=1e-4), 10.0 ** np.c_[exponents]
    other = model.replace(
        A=units * model.A / units.T, B=units * model.B, C=model.C / units.T, Bv=units * model.Bv
    )
    u = np.random.default_rng(0).normal(size=(50, 1))
    y = model.simulate(u, x0=[5, 2], random_state=0)
    innovations, _ = KalmanFilter.of(other).innovations(u, y)
    assert np.isnan(innovations).sum() == 2
    assert np.nansum(innovations**2) == pytest.approx(misfit(model, u, y), rel=1e-3)


@pytest.mark.parametrize(
    ("poles", "links", "measured", "dead"),
    [
        ([0.5, 1.02, 1.02], {(0, 1): 1e-3, (0, 2): 1}, [0, 1], 10),
        ([0.1, 0.9, 0.9, 0.99], {(0, 1): 1e-3, (0, 2): 1, (0, 3): 1, (2, 3): 0.1}, [0, 3], 30),
        ([0.9, 0.99, 0.99, 0.9], {(0, 1): 0.1, (0, 2): 1e-3, (1, 3): 1, (2, 3): 1e-3}, [0, 3], 0),
    ],
)
def test_faint_and_alike_states_far_from_zero_leave_the_misfit_right(poles, links, measured, dead):
    A, n, rng = np.diag(poles), len(poles), np.random.default_rng(0)
    A[tuple(zip(*links, strict=True))] = list(links.values())
    model = StateSpaceModel(A, np.ones(n), np.eye(n)[measured], Q=1e-4, R=0.01)
    u = rng.normal(size=(60, 1))
    y = model.simulate(u, x0=rng.normal(0, 1e6, n), random_state=0)
    y[:dead, -1] = np.nan
    innovations, _ = KalmanFilter.of(model).innovations(u, y)
    assert np.nansum(innovations**2) == pytest.approx(misfit(model, u, y), rel=1e-2)


@given(st.integers(105, 200), st.lists(st.integers(10, 90), min_size=1, max_size=3))
def test_without_process_noise_an_unstable_pole_multiplies_the_innovations_spread(pole, others):
    A = linalg.companion(np.poly(np.r_[pole, others] / 100))
    kalman = KalmanFilter.of(StateSpaceModel(A, C=np.eye(len(A))[-1], Q=0, R=0.01))
    assert 1 / kalman.whitener[0, 0] == pytest.approx(0.1 * pole / 100, rel=1e-3)


@pytest.mark.parametrize("lag", [0.5, 0.997, 0.999, 1])
def test_a_noiseless_double_integrator_with_a_lag_gets_a_stable_filter(lag):
    model = StateSpaceModel(linalg.companion(np.poly([1, 1, lag])), C=[0, 0, 1], Q=0, R=0.01)
    assert np.abs(np.linalg.eigvals(KalmanFilter.of(model).transition)).max() < 1


@pytest.mark.parametrize("n", [6, 15])
def test_innovations_of_many_slow_lags_are_standard(n):
    u = np.empty((3000, 0))
    y = slow_lags(n).simulate(u, x0=np.full(n + 1, 10), random_state=0)
    innovations, _ = KalmanFilter.of(slow_lags(n)).innovations(u, y)
    assert np.nanmean(innovations**2) == pytest.approx(1, abs=0.07)  # four deviations
    assert np.nanmax(np.abs(innovations)) < 4.5


def test_a_state_that_no_output_shows_is_left_at_zero():
    rooms = np.eye(3) + 0.005 * np.array([[-1.2, 1, 0], [1, -2.2, 1], [0, 1, -1.2]])
    model, u = StateSpaceModel(rooms, C=[0, 1, 0], Q=1e-4, R=0.01), np.empty((100, 0))
    _, predicted, _ = KalmanFilter.of(model).run(u, model.simulate(u, random_state=0), None)
    assert_allclose(predicted[:, 0], predicted[:, 2], atol=1e-6)  # the outer rooms look alike


@pytest.mark.parametrize(("first", "outage"), [(100, 100), (100, 2000), (0, 260), (0, 1000)])
@pytest.mark.parametrize("dead", [[0], [0, 1]])
@pytest.mark.parametrize("seed", range(2))
def test_an_unstable_plant_under_control_is_followed_after_an_outage(first, outage, dead, seed):
    rng = np.random.default_rng(seed)
    T = np.linalg.qr(rng.normal(size=(2, 2)))[0]
    model = StateSpaceModel(T.T @ np.diag([1.05, 0.9]) @ T, np.eye(2), T, Q=0.01, R=0.01)
    x = rng.normal(size=(first + outage + 201, 2))  # the inputs steer the plant along these states
    u = x[1:] - x[:-1] @ model.A.T - rng.normal(0, 0.1, (len(x) - 1, 2))
    y = x[:-1] @ model.C.T + rng.normal(0, 0.1, (len(u), 2))
    y[first:-200, dead] = np.nan
    innovations, _ = KalmanFilter.of(model).innovations(u, y)
    assert np.nanmax(np.abs(innovations)) < 4.5
    assert np.mean(innovations[-196:] ** 2) == pytest.approx(1, abs=0.25)


def test_an_undetectable_model_is_named():
    blind = StateSpaceModel([[1, 1], [0, 0.5]], C=[0, 1], Q=1, R=1)
    with pytest.raises(ValueError, match="not detectable: its pole at 1"):
        KalmanFilter.of(blind)


@pytest.mark.parametrize("angle", [0.3, 0.5, 0.7, 1.1])
@pytest.mark.parametrize("pole", [1, 1.02])
def test_a_repeated_pole_is_undetectable_in_any_coordinates(angle, pole):
    T = linalg.expm(angle * np.array([[0, 1], [-1, 0]]))
    speed_only = StateSpaceModel(T @ [[pole, 1], [0, pole]] @ T.T, C=T[:, 1], Q=1e-4, R=0.01)
    with pytest.raises(ValueError, match=f"not detectable: its pole at {pole} "):
        KalmanFilter.of(speed_only)


@pytest.mark.parametrize("feedthrough", [0, 1e-5, 1e-3, 1])
@pytest.mark.parametrize("lost_inputs", [0.3, 1])
def test_missing_inputs_are_fitted_as_by_least_squares(feedthrough, lost_inputs):
    model = dc_motor_model().replace(D=[feedthrough, -2 * feedthrough])
    rng, n = np.random.default_rng(0), 60
    u = rng.normal(size=(n, 1))
    y = model.simulate(u, random_state=0)
    y[rng.random(y.shape) < 0.2], u[rng.random(n) < lost_inputs] = np.nan, np.nan
    seen, H = ~np.isnan(y.ravel()), toeplitz(model.A, model.B, model.C, model.D, n)
    free = np.c_[observability(model.A, model.C, n), H[:, np.isnan(u.ravel())]][seen]
    root = np.linalg.cholesky(noise_covariance(model, n)[np.ix_(seen, seen)])
    z = np.linalg.solve(root, (y.ravel() - H @ np.nan_to_num(u.ravel()))[seen])
    basis = linalg.orth(np.linalg.solve(root, free), rcond=1e-7)
    innovations, _ = KalmanFilter.of(model).innovations(u, y)
    # An output that barely sees an input may count as spent on it or not: one degree of freedom.
    assert np.nansum(innovations**2) == pytest.approx(z @ z - np.sum((z @ basis) ** 2), abs=1)
    assert np.sum(~np.isnan(innovations)) == pytest.approx(len(z) - basis.shape[1], abs=1)
