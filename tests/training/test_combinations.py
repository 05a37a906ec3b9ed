"""Operating points together with missing inputs, updates, other rates and other accumulators."""

import numpy as np
import pandas as pd
import pytest

from skfd import Cusum, Ewma, PCADetector
from tests.diagnosis.test_sensors import fitted
from tests.plants import batches, lags, offset, wandering


def test_a_missing_input_leaves_the_other_sensors_watched():
    detector, X, _ = fitted("pump")
    X = X.assign(ambient=np.nan)  # which bears on the bearing alone
    assert detector.predict(X).mean() < 0.02
    assert detector.predict(offset(X, "head", 0.5)).mean() > 0.9


def test_a_monitor_allows_for_missing_inputs_as_a_batch_does():
    detector, X, _ = fitted("pump")
    X, monitor = X[:300].mask(np.random.default_rng(0).random((300, 7)) < 0.1), detector.monitor()
    parts = pd.concat(monitor.update(X[at : at + 3]) for at in range(0, 300, 3))
    pd.testing.assert_frame_equal(parts, detector.diagnose(X), rtol=1e-6)


def test_the_steps_of_a_recipe_are_modes_and_no_curve():
    detector, new = PCADetector(accumulator=Ewma()).fit(batches(50, 0)), batches(15, 1)
    assert "modes" in detector.operating_points_
    assert detector.predict(new).mean() < 0.03
    assert detector.predict(offset(new, "current", 1)).mean() > 0.9


def test_an_update_that_alarms_in_part_is_no_new_mode():
    X = lags(6000, 0)
    X["a"] += 0.4 * (np.arange(6000) / 6000) ** 8
    detector = PCADetector(accumulator=Ewma()).fit(X[:3000])
    assert 0.15 < detector.predict(X[3000:]).mean() < 0.8
    assert "modes" not in detector.partial_fit(X[3000:]).operating_points_


def test_a_higher_rate_keeps_the_margin_for_drift():
    def log(n, seed):
        return wandering(n, seed).assign(own=lambda X: X["own"] / 100 + np.arange(n) / 6000)

    X, new = log(6000, 0), offset(log(2000, 1), "own", 7)
    refit = PCADetector(accumulator=Ewma(), false_alarm_rate=0.2).fit(X)
    copy = PCADetector(accumulator=Ewma()).fit(X).with_false_alarm_rate(0.2)
    assert copy.predict(new).mean() == pytest.approx(refit.predict(new).mean(), abs=0.1)


def test_a_cusum_that_would_take_long_to_clear_is_named():
    X = lags(20_000, 0)
    X["a"] += np.random.default_rng(0).normal(0, 3, len(X)) * (X.index % 5000 < 40)
    with pytest.warns(UserWarning, match="outlast its fault by"):
        PCADetector(window_length=2, accumulator=Cusum()).fit(X)
