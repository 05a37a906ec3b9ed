"""The filters without a change test, against independent results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skfd.adaptive import KalmanRegressor, LMSRegressor, NLMSRegressor, RLSRegressor

rng = np.random.default_rng(0)
X = rng.normal(size=(200, 3))
y = X @ [1, -2, 0.5] + rng.normal(0, 0.3, 200)
y[[0, 50, 51, 120]] = np.nan


@pytest.mark.parametrize("forgetting", [1, 0.95, 0.7])
def test_rls_is_weighted_least_squares(forgetting):
    P0, coef0 = np.array([[2, 1, 0], [1, 3, 0], [0, 0, 0.5]]), np.array([1, 2, 3])
    rls = RLSRegressor(forgetting, initial_covariance=P0, initial_coef=coef0).fit(X, y)
    for t in (1, 2, 10, 52, 200):
        weighted = X[:t].T * forgetting ** np.arange(t)[::-1] * ~np.isnan(y[:t])
        prior = forgetting**t * np.linalg.inv(P0)
        right = weighted @ np.nan_to_num(y[:t]) + prior @ coef0
        assert_allclose(rls.coef_path_[t - 1], np.linalg.solve(weighted @ X[:t] + prior, right))


@pytest.mark.parametrize("A", [None, np.array([[1, 0.1, 0], [0, 0.9, 0.2], [0, -0.2, 0.9]])])
def test_kalman_is_the_textbook_filter(A):
    Q, R = np.outer([1, 2, 0], [1, 2, 0]) / 100, 0.09
    kalman = KalmanRegressor(
        Q, transition=A, noise_variance=R, initial_covariance=[1, 2, 0], initial_coef=1
    ).fit(X, y)
    A, x, P = np.eye(3) if A is None else A, np.ones(3), np.diag([1.0, 2, 0])
    for t, C in enumerate(X):
        x, P = A @ x, A @ P @ A.T + Q
        assert_allclose(kalman.innovations_[t], y[t] - C @ x)
        if not np.isnan(y[t]):
            K = P @ C / (C @ P @ C + R)
            x, P = x + K * (y[t] - C @ x), P - np.outer(K, C @ P)
        assert_allclose(kalman.coef_path_[t], x, atol=1e-10)
    assert_allclose(kalman.predict(X), X @ x)


@pytest.mark.parametrize(
    ("model", "step"),
    [
        (LMSRegressor(0.05), lambda seen: 0.05),
        (LMSRegressor(), lambda seen: 0.5 / (seen**2).sum(axis=1).max()),
        (NLMSRegressor(0.4, alpha=0.1), lambda seen: 0.4 / (0.1 + seen[-1] @ seen[-1])),
    ],
)
def test_gradient_filters_follow_their_equations(model, step):
    coef, known = np.zeros(3), ~np.isnan(y)
    for t, (x, target) in enumerate(zip(X[known], y[known], strict=True)):
        coef = coef + step(X[known][: t + 1]) * x * (target - x @ coef)
    assert_allclose(model.fit(X, y).coef_, coef)


@pytest.mark.parametrize("model", [RLSRegressor(1), KalmanRegressor(0)])
def test_pascals_beside_fractions(model):
    mixed, known = X * [1e5, 1, 0.1] + [1e7, 0, 0], ~np.isnan(y)
    expected = np.linalg.lstsq(mixed[known], y[known], rcond=None)[0]
    assert_allclose(model.fit(mixed, y).coef_, expected, rtol=1e-4)


def test_rls_keeps_tracking_beside_dead_and_duplicated_columns():
    x = np.random.default_rng(1).normal(size=4000)
    columns, gain = np.column_stack([x, x, 0 * x]), np.repeat([1, 3], [3900, 100])
    rls = RLSRegressor(0.6).fit(columns, gain * x)  # unchecked, P would overflow
    assert_allclose(rls.predict(columns), 3 * x, rtol=1e-6)
