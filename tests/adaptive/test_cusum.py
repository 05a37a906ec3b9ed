"""The change test in the loop, and what its alarms do."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skfd.adaptive import KalmanRegressor, LMSRegressor, NLMSRegressor, RLSRegressor, TwoSidedCusum

ONES, STEP = np.ones((130, 1)), np.repeat([0.0, 3.0], [100, 30])


def run_length(shift, drift, threshold):
    """Siegmund's approximation of the two-sided test's mean run length."""
    b, excess = threshold + 1.166, np.array([shift - drift, -shift - drift])
    return 1 / np.sum(2 * excess**2 / (np.exp(-2 * excess * b) + 2 * excess * b - 1))


@pytest.mark.parametrize(("shift", "rows"), [(0, 20_000), (1, 4000), (-1, 4000)])
def test_run_lengths_agree_with_theory_in_any_unit(shift, rows):
    y = 10 * np.random.default_rng(0).normal(shift, 1, rows)
    model = LMSRegressor(noise_variance=100, cusum=TwoSidedCusum(0.5, 3))
    alarms = model.fit(np.zeros((rows, 1)), y).alarm_times_  # the innovations are y itself
    assert rows / len(alarms) == pytest.approx(run_length(shift, 0.5, 3), rel=0.12)


@pytest.mark.parametrize("kind", ["kalman", "auto"])
def test_innovations_are_standardised(kind):
    rng, cusum = np.random.default_rng(0), TwoSidedCusum(0.5, 3, boost=1)
    X, y = rng.normal(size=(15_000, 2)), rng.normal(0, 0.01, 15_000)
    model = RLSRegressor(cusum=cusum)
    if kind == "kalman":  # most of the innovations' variance comes from the drift
        y += (X * rng.normal(0, 0.1, X.shape).cumsum(axis=0)).sum(axis=1)
        model = KalmanRegressor(0.01, noise_variance=1e-4, cusum=cusum)
    mean = len(y) / len(model.fit(X, y).alarm_times_)
    assert mean == pytest.approx(run_length(0, 0.5, 3), rel=0.15)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("lookback", "first"), [(0, 103), (2, 101), (50, 100)])
def test_restart_is_a_fresh_fit_from_the_change(sign, lookback, first):
    y = sign * (STEP + 0.01 * np.sin(np.arange(130)))
    cusum = TwoSidedCusum(action="restart", lookback=lookback)
    rls = RLSRegressor(1, noise_variance=1, cusum=cusum).fit(ONES, y)
    assert (rls.alarm_times_.tolist(), rls.change_times_.tolist()) == ([103], [100])
    plain, fresh = RLSRegressor(1).fit(ONES, y), RLSRegressor(1).fit(ONES[first:], y[first:])
    assert_array_equal(rls.coef_path_[:103], plain.coef_path_[:103])
    assert_array_equal(rls.coef_path_[103:], rls.revised_coef_path_[103:])
    assert_allclose(rls.revised_coef_path_[first:], fresh.coef_path_, rtol=1e-5)


def test_boost_divides_the_weight_of_the_past():
    rls = RLSRegressor(1, noise_variance=1, cusum=TwoSidedCusum(boost=200, lookback=9))
    expected = np.average(STEP, weights=np.where(STEP, 1, 1 / 200))
    assert_allclose(rls.fit(ONES, STEP).coef_, expected)


@pytest.mark.parametrize("model", [RLSRegressor(1), LMSRegressor(1e-3, initial_coef=0)])
def test_boost_of_one_coefficient(model):
    X = np.column_stack([ONES, (-1.0) ** np.arange(130)])
    model.set_params(noise_variance=1, cusum=TwoSidedCusum(boost=[1e4, 1], lookback=9))
    model.fit(X, STEP)
    assert model.coef_[0] == pytest.approx(3, rel=0.05)
    assert np.abs(model.coef_path_[103:, 1]).max() < 0.02


def test_discarding_equals_missing_targets_and_spares_unwatched_rows():
    watched = np.arange(130) % 2
    X = pd.DataFrame({"level": 1.0, "radar": watched})
    y = np.random.default_rng(0).normal(0, 0.1, 130)
    suspect = (watched == 1) & (abs(np.arange(130) - 105) < 8)
    cusum = TwoSidedCusum(action="discard", lookback=9, feature="radar")
    model = KalmanRegressor(cusum=cusum).fit(X, y + 5 * suspect * (np.arange(130) != 111))
    suspect[111] = False
    # Six suspect rows make three alarms of two rows each.
    assert model.change_times_.tolist() == [99, 103, 107]
    expected = KalmanRegressor().fit(X, np.where(suspect, np.nan, y))
    assert_allclose(model.revised_coef_path_, expected.coef_path_)


@pytest.mark.parametrize("action", ["boost", "restart"])
@pytest.mark.parametrize(
    "model", [RLSRegressor(1), KalmanRegressor(1e-7), LMSRegressor(1e-3), NLMSRegressor(2e-3)]
)
def test_a_slow_filter_follows_a_jump_and_slows_down_again(model, action):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 2))
    y = X[:, 0] * np.repeat([0, 6], [300, 1200]) + rng.normal(size=1500)
    cusum = TwoSidedCusum(action=action, boost=1e3, lookback=20, feature=0)
    path = model.set_params(cusum=cusum).fit(X, y).coef_path_
    assert 297 <= model.change_times_[0] <= model.alarm_times_[0] <= 306
    assert_allclose(path[360], [6, 0], atol=0.6)
    assert np.abs(np.diff(path[-200:], axis=0)).mean() < 0.003


def test_noise_free_data_alarms_only_at_the_change():
    model = NLMSRegressor(1, cusum=TwoSidedCusum()).fit(ONES, STEP)
    assert model.alarm_times_.tolist() == [100]


def test_endless_alarms_neither_overflow_nor_fill_the_memory():
    X = np.column_stack([np.ones(1000), np.zeros(1000)])
    model = KalmanRegressor(cusum=TwoSidedCusum(boost=1e4, lookback=10))
    assert len(model.fit(X, 1e7 * (-1.0) ** np.arange(1000)).alarm_times_) > 900
    sizes = [
        len(pickle.dumps(model.fit(X[:n], X[:n, 1]).partial_fit(X[:1], [0]))) for n in (50, 999)
    ]
    assert sizes[1] < sizes[0] + 100
