"""`partial_fit`, and the rows that a detector keeps for it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skfd
from skfd import Ewma, PCADetector
from skfd.datasets import make_dc_motor
from tests.helpers import LEARNED, learned
from tests.plants import lags, offset
from tests.saving.test_saving import EXAMPLE


def kept(detector):
    return np.vstack(detector._history.healthy_runs())


@pytest.mark.parametrize("kind", LEARNED)
def test_updates_come_close_to_one_fit_on_all_rows(kind):
    X, new = lags(10_000, 0), offset(lags(20_000, 1), "b", 0.15, 10_000)
    whole = learned(kind, ["u"], window_length=6).fit(X)
    updated = clone(whole)
    for first in range(0, 10_000, 2000):
        updated.partial_fit(X[first : first + 2000])
    once, by_parts = (each.predict(new).reshape(2, -1).mean(axis=1) for each in (whole, updated))
    assert once[1] > 0.05
    assert by_parts == pytest.approx(once, abs=0.015)


@pytest.mark.parametrize("first", ["labelled", "unlabelled"])
def test_a_new_fault_is_learned_after_save_and_load(first, tmp_path):
    X, y = make_dc_motor(random_state=0)
    old = (X.iloc[:6000], y.iloc[:6000]) if first == "labelled" else (X.iloc[:5000],)
    skfd.save(learned("subspace").fit(*old), tmp_path / "m")
    rest = slice(len(old[0]), None)
    detector = skfd.load(tmp_path / "m").partial_fit(X.iloc[rest], y.iloc[rest])
    assert detector.classes_.tolist() == ["input_offset", "normal", "velocity_offset"]
    assert detector.score(*make_dc_motor(random_state=1)) > 0.97


@pytest.mark.parametrize("kind", ["subspace", "pca"])
@pytest.mark.filterwarnings("ignore:The healthy rows from")
def test_an_overhaul_is_learned_without_going_blind(kind):
    detector = learned(kind, ["u"], accumulator=Ewma()).fit(lags(8000, 0))
    first, second, third = (offset(lags(800, seed), "b", 0.6) for seed in (1, 2, 3))
    assert detector.predict(first).mean() > 0.9
    detector.partial_fit(first).partial_fit(second)
    assert detector.predict(third).mean() < 0.05
    assert detector.predict(lags(800, 4)).mean() < 0.05
    assert detector.predict(offset(third, "b", 0.6)).mean() > 0.9


def test_what_is_kept_is_bounded_and_spread_over_time():
    detector, rng = (
        PCADetector(0, window_length=1, max_history=4000, operating_points=None),
        np.random.default_rng(0),
    )
    for k in range(15):
        detector.partial_fit(np.c_[rng.normal(size=2000), k + rng.random(2000)])
        assert len(kept(detector)) <= 4500
    assert np.histogram(kept(detector)[:, 1], [0, 5, 10, 15])[0].min() >= 1000


def test_old_rows_fade():
    detector = learned("subspace", ["u"], history_halflife=1000).fit(lags(3000, 0))
    for seed in 1, 2:
        detector.partial_fit(offset(lags(4000, seed), "b", 0.6))
    assert detector.predict(offset(lags(1000, 3), "b", 0.6)).mean() < 0.03
    assert detector.predict(lags(1000, 3)).mean() > 0.9


def test_the_kept_rows_are_rows_of_the_log_and_can_be_done_without():
    X = lags(3000, 0)
    assert np.array_equal(kept(PCADetector().fit(X)), X)
    assert PCADetector(max_history=0).fit(X)._history is None


@pytest.mark.parametrize(
    ("update", "message"),
    [
        (lambda X: (X[["u", "a"]],), "feature names"),
        (lambda X: (X[:3], ["leak"] * 3), "'leak' has too few rows"),
        (lambda X: (X, np.ones(len(X), int)), "same type"),
        (lambda X: (X, ["ok"] * len(X)), "'ok' reads as healthy"),
        (lambda X: (X, ["leak"] * len(X), ["normal"]), "not among classes"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*undecided")
def test_a_failed_update_changes_nothing(update, message):
    X = lags(1000, 0)
    detector = PCADetector(window_length=5).fit(X, ["normal"] * 1000)
    before, state = detector.diagnose(X), dict(vars(detector))
    with pytest.raises(ValueError, match=message):
        detector.partial_fit(*update(X))
    assert all(vars(detector)[name] is value for name, value in state.items())
    pd.testing.assert_frame_equal(detector.diagnose(X), before)


def test_a_file_of_the_first_release_must_be_fitted_again():
    with pytest.raises(ValueError, match="Fit it again"):
        skfd.load(EXAMPLE).partial_fit(make_dc_motor(500, 0, random_state=0)[0])
