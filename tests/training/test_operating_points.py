"""Plants with modes, stops, curvature and drift."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skfd
from skfd import Ewma, PCADetector, analysis
from skfd.batch import fit_logs
from skfd.datasets import make_dc_motor, make_pump
from tests.helpers import LEARNED, learned
from tests.plants import PUMP_INPUTS, grades, lags, offset, reactor

PUMP, PUMP_LABELS = make_pump(12_000, 1500, random_state=0)
NEW, NEW_LABELS = make_pump(8000, 1500, random_state=1)
HEALTHY = (NEW_LABELS == "normal").to_numpy()


@cache
def pump_detector(kind="subspace"):
    return learned(kind, PUMP_INPUTS, accumulator=Ewma()).fit(PUMP, PUMP_LABELS)


@cache
def grades_detector():
    return PCADetector(accumulator=Ewma()).fit(grades(6000, 0))


@pytest.mark.parametrize("kind", LEARNED)
def test_a_curved_plants_faults_are_found_and_named(kind):
    labels = pump_detector(kind).predict(NEW)
    assert pump_detector(kind).operating_points_.startswith("curved in speed and valve")
    assert np.mean(labels[HEALTHY] != "normal") < 0.03
    assert np.mean(labels[~HEALTHY] == NEW_LABELS[~HEALTHY]) > 0.85


def test_one_linear_model_misses_them():
    detector = learned("subspace", PUMP_INPUTS, accumulator=Ewma(), operating_points=None)
    detector.fit(PUMP[PUMP_LABELS == "normal"])
    assert detector.operating_points_ == "linear"
    assert detector.predict(NEW)[NEW_LABELS == "head_offset"].mean() < 0.5


def test_modes_that_no_column_tells():
    detector, new = grades_detector(), grades(12_000, 1)
    assert detector.operating_points_ == "3 modes"
    assert detector.predict(new).mean() < 0.02
    assert detector.predict(offset(new, "b", 0.7)).mean() > 0.95
    assert detector.contributions(offset(new, "b", 0.7)).median().idxmax() == "b"


def test_columns_that_tell_the_mode():
    detector = PCADetector(operating_points=["grade"]).fit(grades(6000, 0, told=True))
    new = grades(6000, 1, told=True)
    assert detector.operating_points_.startswith("3 modes, told by grade")
    assert detector.predict(new).mean() < 0.02
    # The readings of another grade are a fault only if the grade is known.
    assert detector.predict(new.assign(grade=(new["grade"] + 1) % 3)).mean() > 0.95


@pytest.mark.parametrize("kind", ["subspace", "pca"])
@pytest.mark.parametrize("rows", [60, 300])
@pytest.mark.filterwarnings("ignore:The healthy rows from")
def test_a_stop_hides_no_offset(kind, rows):
    def drive(u):
        return (30 + u) * (np.abs(np.arange(len(u)) - 2000) > rows / 2)

    detector, new = learned(kind, ["u"]).fit(lags(5000, 2, drive)), lags(4000, 3, lambda u: 30 + u)
    assert detector.predict(new).mean() < 0.02
    assert detector.predict(offset(new, "b", 0.6)).mean() > 0.9


def test_a_reactor_with_curvature_hidden_feedstocks_and_fouling():
    auto, plain = (
        learned("subspace", ["feed", "target"], accumulator=Ewma(), operating_points=each).fit(
            reactor(15_000, 0)
        )
        for each in ("auto", None)
    )
    new = reactor(10_000, 1)
    assert "modes; curved in feed" in auto.operating_points_
    assert auto.predict(new).mean() < 0.03
    for faulty in offset(new, "temperature", 0.8), reactor(4000, 2, activity=0.85):
        assert auto.predict(faulty).mean() > plain.predict(faulty).mean() + 0.25


@pytest.mark.parametrize("kind", LEARNED)
def test_a_linear_plant_gets_one_linear_model(kind):
    X, new = (make_dc_motor(n, 0, random_state=n)[0] for n in (4000, 500))
    auto, plain = (learned(kind, operating_points=each).fit(X) for each in ("auto", None))
    assert auto.operating_points_ == "linear"
    pd.testing.assert_frame_equal(auto.diagnose(new), plain.diagnose(new))


def test_an_integrators_wandering_is_not_taken_for_curvature():
    logs = (make_dc_motor(1500, 0, random_state=seed)[0] for seed in range(25))
    assert {learned("subspace").fit(X).operating_points_ for X in logs} == {"linear"}


@pytest.mark.parametrize("threshold", [50, "chi2"])
def test_a_given_threshold_keeps_the_linear_statistic(threshold):
    X = grades(2000, 0)
    detector = PCADetector(window_length=2, threshold=threshold).fit(X)
    assert_allclose(-detector.score_samples(X), np.sum(detector.transform(X) ** 2, axis=1))


def test_the_linear_step_is_described_as_without_operating_points():
    plain = learned("subspace", PUMP_INPUTS, operating_points=None).fit(PUMP, PUMP_LABELS)
    for name in "projection_", "residual_covariance_", "fault_vectors_":
        assert_allclose(getattr(pump_detector(), name), getattr(plain, name))
    assert_allclose(pump_detector().transform(NEW[:300]), plain.transform(NEW[:300]))


def test_inputs_beyond_their_range_make_it_unsure_and_not_alarmed():
    X, new = (make_pump(n, 0, random_state=n)[0] for n in (30_000, 6000))
    detector = learned("subspace", PUMP_INPUTS, accumulator=Ewma()).fit(X[X["speed"] < 0.75])
    assert detector.predict(new)[new["speed"] > 0.8].mean() < 0.1


@pytest.mark.parametrize("column", ["flow", "valve", None])
def test_missing_values_raise_no_alarm(column):
    holes = np.random.default_rng(0).random(NEW.shape) < 0.03
    patchy = NEW.mask(holes) if column is None else NEW.assign(**{column: np.nan})
    alarms = pump_detector().predict(patchy) != "normal"
    assert alarms[HEALTHY].mean() < 0.03
    if column != "valve":
        assert alarms[NEW_LABELS == "head_offset"].mean() > 0.85


@settings(max_examples=8)
@given(st.lists(st.integers(1, 299), max_size=4, unique=True))
def test_any_blocks_and_a_restart_give_what_the_whole_log_does(tmp_path_factory, cuts):
    X = NEW[7850:8150].mask(np.random.default_rng(1).random((300, 7)) < 0.01)
    monitor, path, parts = pump_detector().monitor(), tmp_path_factory.mktemp("state") / "m", []
    for first, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 300], strict=True):
        parts.append(monitor.update(X[first:stop]))
        skfd.save(monitor, path)
        monitor = skfd.load(path)
    pd.testing.assert_frame_equal(pd.concat(parts), pump_detector().diagnose(X), rtol=1e-6)


@settings(max_examples=3)
@given(st.permutations(range(5)), st.lists(st.floats(-3, 3), min_size=5, max_size=5))
def test_units_offsets_and_column_order_change_nothing(order, exponents):
    def converted(X):
        return ((X + 100) * 10 ** np.array(exponents)).iloc[:, order]

    new = offset(grades(600, 1), "b", 0.7, 300)
    detector = PCADetector(accumulator=Ewma()).fit(converted(grades(6000, 0)))
    assert_allclose(
        detector.score_samples(converted(new)), grades_detector().score_samples(new), 1e-4
    )


def test_single_rows_may_come_in_any_order():
    X, new = grades(4000, 0).to_numpy(), grades(500, 1).to_numpy()
    detector, order = PCADetector(window_length=1).fit(X), np.random.default_rng(0).permutation(500)
    assert detector.operating_points_ == "3 modes"
    assert_allclose(detector.score_samples(new[order]), detector.score_samples(new)[order])


def test_fit_logs_finds_the_modes(tmp_path):
    for k in range(3):
        grades(2000, k).to_csv(tmp_path / f"{k}.csv", index=False)
    detector = fit_logs(PCADetector(accumulator=Ewma()), sorted(tmp_path.iterdir()))
    assert detector.operating_points_ == "3 modes"
    assert detector.predict(offset(grades(2000, 5), "b", 0.7)).mean() > 0.95


def test_the_theory_says_that_it_does_not_apply():
    X, y = (
        pd.concat([grades(3000, 0), offset(grades(900, 1), "b", 3)]),
        np.repeat([0, 1], [3000, 900]),
    )
    with pytest.warns(UserWarning, match=r"not linear \(3 modes\), so the theory does not apply"):
        analysis.diagnosability(PCADetector().fit(X, y))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"operating_points": "a"}, r"list of columns, such as \['a'\]"),
        ({"operating_points": ["z"]}, "operating_points names 'z'"),
        ({"operating_points": ["a"], "threshold": "chi2"}, "cannot name columns"),
    ],
)
def test_wrong_operating_points_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        PCADetector(**options).fit(grades(500, 0))
