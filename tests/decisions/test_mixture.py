"""Hendeby and Gustafsson's motor, whose sensor has outliers."""

import itertools

import numpy as np
import pytest
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

from skfd import GLRDetector, MixtureNoise, StateSpaceModel
from skfd.decisions import intrinsic_accuracy

L, SIGMA, a = 6, np.pi / 360, np.exp(-0.4)
NOISE = MixtureNoise([0.9, 0.1], [SIGMA**2, 100 * SIGMA**2])
B = np.array([a - 0.6, 1 - a])
MOTOR = StateSpaceModel([[1, 1 - a], [0, a]], C=[1, 0], Bv=B, Bf=B, Q=4 * SIGMA**2, R=NOISE.var())


def glr(model=MOTOR, **parameters):
    defaults = {"window_length": L, "fault_basis": 2, "false_alarm_rate": 0.05}
    return GLRDetector(model, **defaults | parameters).fit(np.zeros((1, model.n_outputs)))


def healthy(rows, model=MOTOR, noise=NOISE):
    y = model.replace(R=0).simulate(rows, random_state=1)
    return y + noise.rvs(y.shape, 2)


def faulty(count):
    """Windows end to end, each with the fault's response added."""
    response = MOTOR.simulate(L, faults=np.full(L, 0.1), noise=False)
    return healthy(count * L) + np.tile(response, (count, 1))


def at_ends(detector, X):
    return -detector.score_samples(X)[L - 1 :: L]


@pytest.mark.parametrize(
    ("variance", "expected", "power"),
    [(NOISE.var(), 2.4729, 0.2709), (1 / intrinsic_accuracy(NOISE), 19.4422, 0.9828)],
)
def test_gaussian_equivalent_and_asymptotic_bound(variance, expected, power):
    detector = glr(MOTOR.replace(R=variance))
    X = MOTOR.simulate(5 * L, faults=np.full(5 * L, 0.1), noise=False)
    found = at_ends(detector, X)[0]
    assert found == pytest.approx(expected, abs=5e-5)
    assert stats.ncx2.sf(detector.threshold_, 2, found) == pytest.approx(power, abs=5e-5)


def test_mixture_test_finds_what_the_gaussian_test_misses():
    mixture, gaussian, X = glr(measurement_noise=NOISE), glr(), faulty(3000)
    assert mixture.threshold_ == pytest.approx(9.11, abs=0.45)
    null = -mixture.score_samples(healthy(20_000))
    assert null.mean() == pytest.approx(2.849, abs=0.12)
    assert np.mean(null > mixture.threshold_) == pytest.approx(0.05, abs=0.01)
    assert np.mean(at_ends(mixture, X) > mixture.threshold_) == pytest.approx(0.799, abs=0.025)
    threshold = np.quantile(-gaussian.score_samples(healthy(100_000)), 0.95)
    assert np.mean(at_ends(gaussian, X) > threshold) == pytest.approx(0.088, abs=0.018)


@pytest.mark.parametrize("noise", [NOISE, MixtureNoise([0.2, 0.8], [4e-4, 1e-4], [0.1, 0.01])])
def test_statistic_is_the_maximised_likelihood_ratio(noise):
    O = np.vstack([MOTOR.C @ matrix_power(MOTOR.A, k) for k in range(L)])
    W = linalg.null_space(O.T).T
    H = W @ linalg.toeplitz(np.r_[0, O[:-1] @ B], np.zeros(L))
    drawn = np.array(list(itertools.product([0, 1], repeat=L)))
    covariances = MOTOR.Q * H @ H.T + W * noise.variances[drawn][:, None] @ W.T
    priors = np.log(noise.weights[drawn]).sum(axis=1) - np.linalg.slogdet(covariances)[1] / 2
    precisions, step = np.linalg.inv(covariances), H.sum(axis=1)

    def misfit(size, r):
        error = r - np.multiply.outer(size, step)[..., None, :] - noise.means[drawn] @ W.T
        energies = np.einsum("...ci,cij,...cj->...c", error, precisions, error)
        return -2 * special.logsumexp(priors - energies / 2, axis=-1)

    X, grid, expected = faulty(20), np.linspace(-0.6, 0.6, 121), []
    for r in X.reshape(-1, L) @ W.T:
        start = grid[misfit(grid, r).argmin()]
        best = optimize.minimize_scalar(misfit, bounds=(start - 0.01, start + 0.01), args=(r,))
        expected.append(misfit(0.0, r) - best.fun)
    found = at_ends(glr(measurement_noise=noise, fault_basis=1, threshold=9.0), X)
    assert_allclose(found, expected, atol=0.01)


def test_greedy_solver_is_nearly_as_powerful_as_the_full_sum(monkeypatch):
    null, X = healthy(12_000), faulty(1500)

    def run():
        detector = glr(measurement_noise=NOISE, threshold=9.0)
        found = at_ends(detector, X)
        return found, np.mean(found > np.quantile(-detector.score_samples(null), 0.95))

    exact, power = run()
    monkeypatch.setattr("skfd.decisions._mixture.MAX_EXACT", 1)
    greedy, greedy_power = run()
    assert np.median(np.abs(greedy - exact)) < 0.5
    assert np.corrcoef(greedy, exact)[0, 1] > 0.95
    assert greedy_power > power - 0.05


def test_three_outputs_and_a_window_of_twenty():
    noise = MixtureNoise([0.9, 0.1], [0.01, 1])
    model = StateSpaceModel(np.diag([0.8, 0.5]), C=[[1, 0], [0, 1], [1, 1]], Q=1e-4, R=noise.var())
    model = model.with_faults(sensors=[0, 1, 2])
    common = {"window_length": 20, "fault_basis": 1}
    mixture, null = glr(model, measurement_noise=noise, **common), healthy(12_000, model, noise)
    assert mixture.diagnose(null).alarm.mean() == pytest.approx(0.05, abs=0.02)

    X = null[:2000] + np.array([0, 0.12, 0])
    found = mixture.diagnose(X)
    assert np.mean(found.label == "y2_offset") > 0.85
    assert found.magnitude[found.label == "y2_offset"].mean() == pytest.approx(0.12, abs=0.015)
    assert glr(model, **common).diagnose(X).alarm.mean() < 0.4


def test_an_unknown_fault_is_not_given_a_known_name():
    model = StateSpaceModel(0.5, C=[[1], [1], [1]], Q=1e-6, R=1).with_faults(sensors=0)
    detector = glr(model, measurement_noise=NOISE, unknown_label="other", threshold=9.0)
    X = healthy(300, model)
    assert np.mean(detector.predict(X + np.array([0.5, 0, 0])) == "y1_offset") > 0.9
    assert np.mean(detector.predict(X + np.array([0.5, -0.5, 0])) == "other") > 0.9
