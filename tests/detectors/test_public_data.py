"""Figures on the public benchmarks, fitted on their training files alone."""

from dataclasses import replace

import numpy as np
import pytest

from skfd import read_log
from skfd.datasets import load_tennessee_eastman
from tests.helpers import learned

# Both plants log some columns that their controllers compute from others.
pytestmark = pytest.mark.filterwarnings("ignore:.*these agree up to rounding")


@pytest.fixture(scope="module")
def tennessee(public_data):
    return [load_tennessee_eastman(subset, data_home=public_data) for subset in ("train", "test")]


@pytest.mark.parametrize("kind", ["parity", "subspace", "pca"])
def test_tennessee_eastman_with_a_window_of_three(tennessee, kind):
    train, (X, y) = tennessee
    labels = learned(kind, None, window_length=3).fit(*train).predict(X)
    detectable = ~y.isin([0, 3, 9, 15])
    assert np.mean(labels[X.index.get_level_values("run") == 0] != 0) <= 0.02
    assert np.mean(labels[detectable] != 0) >= 0.90
    if kind == "pca":
        assert np.mean(labels[detectable] == y[detectable]) >= 0.88


@pytest.mark.parametrize("kind", ["parity", "subspace", "pca"])
def test_tennessee_eastman_with_missing_values(tennessee, kind):
    (X_train, y_train), (X, y) = tennessee
    detector = learned(kind, None, window_length=3).fit(X_train[y_train == 0])
    healthy, detectable = X.index.get_level_values("run") == 0, ~y.isin([0, 3, 9, 15])
    found = detector.diagnose(X.mask(np.random.default_rng(0).random(X.shape) < 0.05))
    assert found.decided.mean() >= 0.95
    assert found.alarm[healthy].mean() <= 0.025
    assert found.alarm[detectable].mean() >= detector.predict(X)[detectable].mean() - 0.03
    for column in X:
        found = detector.diagnose(X[healthy].assign(**{column: np.nan}))
        assert found.decided.mean() >= 0.95
        assert found.alarm.mean() <= 0.025


@pytest.mark.parametrize("kind", ["parity", "subspace", "pca"])
def test_the_cooling_water_flow_explains_fault_four(tennessee, kind):
    (X_train, y_train), (X, _) = tennessee
    events = learned(kind, None, window_length=3).fit(X_train[y_train == 0]).events(X.loc[4])
    assert events.sensors[events.alarms.idxmax()][0] == "reactor_cooling_water_flow"


@pytest.mark.filterwarnings("ignore:historian.csv|The healthy rows from|.* look like spikes")
@pytest.mark.parametrize("kind", ["parity", "subspace", "pca"])
@pytest.mark.parametrize("end", ["2018-01-01 00:00", "2018-01-01 23:59"])
def test_the_historians_failure_is_flagged(public_data, kind, end):
    log = read_log(public_data / "exports/historian.csv")
    alarm = learned(kind, None).fit(log.loc["2017-12-24 12:00":end]).diagnose(log).alarm
    assert alarm.loc["2018-01-02 06:00":"2018-01-02 09:00"].mean() > 0.8
    assert alarm.loc["2017-12-24 12:00":end].mean() < 0.02


def test_allowing_for_rounding_adds_no_false_alarm(tennessee):
    (X_train, y_train), (X, y) = tennessee
    detector = learned("pca", None, window_length=2).fit(X_train[y_train == 0])
    alarms = detector.predict(X[y == 0]).sum()
    detector._chain = replace(detector._chain, derived=None)
    assert alarms <= detector.predict(X[y == 0]).sum()
