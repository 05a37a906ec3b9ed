"""The filters as scikit-learn estimators, in streams and on bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.utils.estimator_checks import check_estimator

from skfd import Cusum
from skfd.adaptive import KalmanRegressor, LMSRegressor, NLMSRegressor, RLSRegressor, TwoSidedCusum

KINDS = [RLSRegressor, KalmanRegressor, LMSRegressor, NLMSRegressor]
rng = np.random.default_rng(0)
X = rng.normal(1, 1, size=(150, 2))
y = X[:, 0] * np.repeat([0, 4, -1], 50) + rng.normal(size=150)
gappy = np.where(np.arange(150) % 13, y, np.nan)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cusum", [None, TwoSidedCusum()])
def test_estimator_checks(kind, cusum):
    check_estimator(kind(cusum=cusum), on_skip=None)


@pytest.mark.parametrize("kind", KINDS)
@given(
    cuts=st.sets(st.integers(1, 149)) | st.just(range(1, 150)),
    action=st.sampled_from(["boost", "restart", "discard"]),
    lookback=st.sampled_from([0, 2, 40]),
    feature=st.sampled_from([None, 0]),
)
def test_any_cutting_gives_the_same_result(kind, cuts, action, lookback, feature):
    whole = kind(cusum=TwoSidedCusum(0.5, 5, action=action, lookback=lookback, feature=feature))
    pieces, paths, innovations = clone(whole.fit(X, gappy)), [], []
    for rows in np.split(np.arange(150), sorted(cuts)):
        buffer = X[rows]
        paths.append(pieces.partial_fit(buffer, gappy[rows]).coef_path_)
        innovations.append(pieces.innovations_)
        buffer[:] = 0  # the caller's to reuse
    assert len(whole.alarm_times_)
    assert_array_equal(np.concatenate(paths), whole.coef_path_)
    assert_array_equal(np.concatenate(innovations), whole.innovations_)
    for name in ("coef_", "alarm_times_", "change_times_", "n_samples_seen_"):
        assert_array_equal(getattr(pieces, name), getattr(whole, name))


def test_grid_search_reaches_the_cusum():
    model = RLSRegressor(1, noise_variance=1, cusum=TwoSidedCusum(action="restart"))
    folds = TimeSeriesSplit(2, test_size=15)
    search = GridSearchCV(model, {"cusum__threshold": [1e6, 8]}, cv=folds).fit(X, y)
    assert search.best_params_ == {"cusum__threshold": 8}


def test_nullable_pandas_targets():
    model = RLSRegressor().fit(pd.DataFrame(X), pd.Series(gappy).astype("Float64"))
    assert_array_equal(model.coef_, RLSRegressor().fit(X, gappy).coef_)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("rows", "targets", "message"),
    [
        (np.vstack([X, 10 * X]), np.tile(y, 2), "LMS diverges: step_size=0.05"),
        ([[1, 2], [3, np.inf]], [1, 2], "infinity in row 1, column 1"),
        ([[np.nan, 2]], [1], "NaN in row 0, column 0"),
        (X[:2], [1, -np.inf], "y holds infinity in row 1"),
        (1e200 * X, y, "overflowed: X or y is too large"),
        (X[:, :1], y[:5], "150 rows, but y has 5|has 1 features"),
        (X, X, "1d array"),
        (X[0], y[:1], "Expected 2D array"),
    ],
)
def test_bad_input_leaves_the_state_as_it_was(method, rows, targets, message):
    model = LMSRegressor(0.05, cusum=TwoSidedCusum(lookback=5)).fit(X, y)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(rows, targets)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (RLSRegressor(1.1), "forgetting_factor must be at most 1"),
        (RLSRegressor(initial_coef=[1, 2, 3]), "initial_coef has shape .* X has 2 columns"),
        (RLSRegressor(initial_covariance=-1), "positive semidefinite"),
        (NLMSRegressor(2), "step_size must be"),
        (LMSRegressor(1), "LMS diverges"),
        (KalmanRegressor(transition=np.eye(3)), "transition has shape"),
        (KalmanRegressor(noise_variance="auto"), "noise_variance must be"),
        (RLSRegressor(cusum=Cusum()), "must be a skfd.adaptive.TwoSidedCusum"),
        (RLSRegressor(cusum=TwoSidedCusum(action="reset")), "action must be one of"),
        (RLSRegressor(cusum=TwoSidedCusum(boost=0.5)), "boost must be at least 1"),
        (RLSRegressor(cusum=TwoSidedCusum(feature="speed")), "feature must be one of"),
    ],
)
def test_bad_parameters_leave_it_unfitted(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_unstable_unmeasured_state_is_named():
    with pytest.raises(ValueError, match="transition is unstable"):
        KalmanRegressor(transition=np.diag([1, 1e3])).fit(X * [1, 0], y)
