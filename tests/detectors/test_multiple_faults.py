"""Structured residuals, and several faults at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfd import ParitySpaceDetector, StateSpaceModel

PLANT = StateSpaceModel(
    [[0.7, 0.2], [0, 0.5]], [0, 1], [[1, 0], [0, 1], [1, 1], [1, -1]], Q=1e-3, R=0.01
).with_faults(actuators=0, sensors=[0, 1, 2])


def log(sizes, rows=4000, noise=True):
    rng = np.random.default_rng(0)
    u, faults = rng.normal(size=rows), np.broadcast_to(sizes, (rows, 4))
    return np.c_[u, PLANT.simulate(u, faults=faults, noise=noise, random_state=rng)]


def known(model=PLANT):
    return ParitySpaceDetector(model, covariance="model", window_length=6).fit(log(0, 1))


@pytest.mark.parametrize("sizes", [[0, 2, 0, 0], [1, 0, -3, 0], [-1, 2, 0, 1]])
def test_sizes_are_exact_without_noise(sizes):
    X, detector = log(sizes, 50, noise=False), known()
    for found in (detector.structured_residuals(X), detector.simultaneous_faults(X)):
        assert tuple(found.columns) == PLANT.fault_names
        assert_allclose(found.iloc[5:], np.tile(sizes, (45, 1)), atol=1e-9)


def test_structured_residuals_reach_the_gauss_markov_bound():
    detector = known()
    bound = np.linalg.inv(detector.fault_vectors_ @ detector.fault_vectors_.T)
    assert_allclose(detector.structured_residuals(log(0, 50_000)).var(), np.diag(bound), rtol=0.05)


@pytest.mark.parametrize("sizes", [[0, 0, 0, 0], [0, 0, 0, -1], [1, 0, -1, 0]])
def test_only_the_faults_present_are_named(sizes):
    named = known().simultaneous_faults(log(sizes)).to_numpy() != 0
    assert np.all(named == np.not_equal(sizes, 0), axis=1).mean() > 0.98


def test_max_faults_is_a_limit():
    found = known().simultaneous_faults(log([1, 2, -1, 1], 100), max_faults=2)
    assert (np.count_nonzero(found.iloc[5:], axis=1) == 2).all()


def test_faults_learned_singly_are_found_together():
    y = np.repeat([0, 1, 0, 2], 2000)
    X = log(np.array([[0, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])[y], len(y))
    detector = ParitySpaceDetector(inputs=[0], window_length=6).fit(X, y)
    both = log([0, 2, 0, -1])
    assert_allclose(detector.simultaneous_faults(both).median(), [2, -1], atol=0.05)
    assert_allclose(detector.structured_residuals(both).median(), [2, -1], atol=0.05)


def test_faults_that_cannot_be_separated_are_named():
    twins = PLANT.replace(Bf=None, Df=np.eye(4)[:, [0, 1, 1]], fault_names=["a", "b", "c"])
    X = log([0, 0, 2, 0], 50, noise=False)
    with pytest.raises(ValueError, match=r"\['b', 'c'\] are invisible or combinations"):
        known(twins).structured_residuals(X)
    assert_allclose(np.sort(known(twins).simultaneous_faults(X).iloc[-1]), [0, 0, 2])
    with pytest.raises(ValueError, match="knows no faults"):
        known(PLANT.replace(Bf=None, Df=None, fault_names=None)).simultaneous_faults(X)
