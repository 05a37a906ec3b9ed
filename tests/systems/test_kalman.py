import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from skfd import StateSpaceModel
from skfd.datasets import aircraft_model, dc_motor_model
from skfd.systems import KalmanFilter, noise_covariance, observability, toeplitz

CORRELATED = StateSpaceModel([[1.1, 1], [0, 0.5]], [0, 1], [1, 0], 0.3, Q=1, R=2, N=[0.5, -0.4])


@pytest.mark.parametrize("model", [dc_motor_model(), aircraft_model(), CORRELATED])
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
    seen = ~np.isnan(y.ravel())
    z = y.ravel() - toeplitz(model.A, model.B, model.C, model.D, n) @ u.ravel()
    root = np.linalg.cholesky(noise_covariance(model, n)[np.ix_(seen, seen)])
    O = observability(model.A, model.C, n)[seen]
    misfit = np.linalg.lstsq(np.linalg.solve(root, O), np.linalg.solve(root, z[seen]), None)[1]
    innovations, _ = KalmanFilter.of(model).innovations(u, y)
    assert np.nansum(innovations**2) == pytest.approx(misfit[0], rel=1e-3)


def test_an_undetectable_model_is_named():
    blind = StateSpaceModel([[1, 1], [0, 0.5]], C=[0, 1], Q=1, R=1)
    with pytest.raises(ValueError, match="not detectable: its pole at 1"):
        KalmanFilter.of(blind)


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
