"""Inputs that act only after many rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import skfd
from tests.residuals.plants import (
    DRIVEN,
    assert_streams_and_saves,
    fit_files,
    gains,
    shifted,
    tanks,
)


@pytest.mark.parametrize("delay", [17, 25, 300])
def test_identify_finds_the_step_response(delay):
    model, step = skfd.identify(tanks(0, delay=delay), ["feed"]), np.ones(delay + 50)
    rest = model.simulate(0 * step, noise=False)
    upper = lfilter([0] * (delay + 1) + [0.6], [1, -0.7], step)
    expected = np.c_[upper, lfilter([0, 0.075], [1, -0.85], upper)]
    assert_allclose(model.simulate(step, noise=False) - rest, expected, atol=0.06)


def test_each_input_has_its_own():
    rng = np.random.default_rng(0)
    u = lfilter([0.4], [1, -0.9], rng.normal(size=(6000, 3)), axis=0)
    y = 0.05 * rng.normal(size=6000)
    for column, (delay, gain, pole) in zip(
        u.T, [(1, 1, 0.8), (35, 2, 0.95), (120, -1, 0.6)], strict=True
    ):
        y += lfilter([0] * delay + [gain * (1 - pole)], [1, -pole], column)
    assert_allclose(gains(skfd.identify(np.c_[u, y], [0, 1, 2])), [[1, 2, -1]], atol=0.05)


def test_in_closed_loop():
    rng = np.random.default_rng(0)
    wanted, (u, y), level, integral = np.repeat(rng.normal(size=60), 100), np.zeros((2, 6000)), 0, 0
    for t in range(6000):
        level = 0.9 * level + 0.1 * u[t - 40] + 0.01 * rng.normal()
        y[t] = level + 0.02 * rng.normal()
        integral += 0.01 * (wanted[t] - y[t])
        u[t] = 0.3 * (wanted[t] - y[t]) + integral
    assert_allclose(gains(skfd.identify(np.c_[u, y], [0])), [[1]], atol=0.05)


def test_a_daily_cycle_is_no_dead_time():
    rng = np.random.default_rng(0)
    load = lfilter([1], np.r_[1, np.zeros(23), -0.8], rng.normal(size=4000))
    X = np.c_[load, 2 * load] + 0.1 * rng.normal(size=(4000, 2))
    assert skfd.identify(X, [0]).n_states < 5


def test_an_effect_that_comes_too_late_is_named():
    soon = tanks(0, delay=50)
    soon["meter"] = soon.feed + 0.05 * np.random.default_rng(1).normal(size=len(soon))
    for X in soon, tanks(0, delay=400):
        with pytest.warns(UserWarning, match="'feed' reaches some output later"):
            skfd.identify(X, ["feed"])


@pytest.mark.parametrize("make", DRIVEN.values(), ids=DRIVEN)
def test_detectors_see_an_offset_of_the_input_with_a_short_window(make):
    detector, new = make().fit(tanks(0, delay=60)), tanks(1, delay=60)
    assert detector.window_length_ <= 20
    assert detector.predict(new).mean() < 0.025
    assert detector.predict(shifted(new, "feed", 1))[100:].mean() > 0.95


def test_in_files_updates_and_monitors(tmp_path):
    logs = [tanks(k, 1500, delay=60) for k in range(4)]
    detector = fit_files(DRIVEN["subspace"](), logs[:2], tmp_path).partial_fit(logs[2])
    assert_allclose(gains(detector.model_), [[2], [1]], atol=0.05)
    assert detector.predict(logs[3]).mean() < 0.03
    assert_streams_and_saves(detector, logs[3][:200], tmp_path / "m")
