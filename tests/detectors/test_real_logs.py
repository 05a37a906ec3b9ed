"""What real logs do to a fit: other kinds of index, outages, sentinels and odd columns."""

import warnings

import numpy as np
import pandas as pd
import pytest

import skfd
from skfd import ParitySpaceDetector, PCADetector
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.metrics import false_alarm_rate, isolation_rate
from tests.helpers import learned
from tests.plants import lags, offset
from tests.residuals.plants import shifted, tanks

X, y = make_dc_motor(magnitude=1, random_state=0)
X_new, y_new = make_dc_motor(magnitude=1, random_state=1)
DAYS = pd.date_range("2001-01-01", periods=len(X), freq="D")


@pytest.mark.parametrize(
    "index",
    [
        DAYS.astype("timestamp[ns][pyarrow]"),
        pd.Index(DAYS.date),
        DAYS.astype(str),
        DAYS.to_period(),
    ],
    ids=["arrow", "dates", "text", "periods"],
)
def test_every_form_of_time_stamp_shows_gaps_and_disorder(index):
    log = X.set_axis(index)
    detector, cut = PCADetector(window_length=4).fit(log, y), log.iloc[np.r_[:50, 60:100]]
    for found in detector.diagnose(cut), detector.monitor().update(cut):
        assert np.flatnonzero(~found.decided).tolist() == [0, 1, 2, 50, 51, 52]
    with pytest.raises(ValueError, match="shuffled"):
        detector.predict(log.sample(frac=1, random_state=0))


def test_a_period_that_changes_is_named():
    joined = pd.concat([X.iloc[:3000], X.iloc[:2000:2]])
    with pytest.raises(ValueError, match="between 0.4 and 0.8"):
        PCADetector().fit(joined)
    with pytest.warns(UserWarning, match="between 0.4 and 0.8"):
        PCADetector().fit(X, y).predict(joined)


@pytest.mark.filterwarnings("ignore:.*fitted at a period of 0.4")
@pytest.mark.parametrize("trained_on", [X, X.reset_index(drop=True)], ids=["seconds", "rows"])
@pytest.mark.parametrize(
    "times", [np.arange(90), np.r_[:300:10, 300:330, 340:370]], ids=["rows", "uneven"]
)
def test_times_of_another_kind_cut_the_same_runs_in_any_way_of_asking(trained_on, times, tmp_path):
    detector = PCADetector(window_length=3).fit(trained_on, y)
    log = X.iloc[:90].set_axis(
        times if len(set(np.diff(times))) == 1 else pd.to_datetime(times, unit="s")
    )
    groups = pd.Series([pd.NaT] * 80 + [pd.Timestamp("2025")] * 10)
    whole, monitor = detector.diagnose(log, groups), detector.monitor()
    assert whole.decided.sum() >= 84
    assert monitor.update(log, group=groups).decided.equals(whole.decided)
    assert detector.diagnose(log.iloc[:30]).decided.equals(whole.decided.iloc[:30])
    skfd.save(monitor, tmp_path / "state")


@pytest.mark.parametrize(("rows", "column"), [([1000, 1001], 0), ([0], 2), ([4999], 1)])
def test_a_sentinel_anywhere_changes_little(rows, column):
    spoilt = X.copy()
    spoilt.iloc[rows, column] = -9999
    clean, found = (learned("parity", window_length=4).fit(log, y) for log in (X, spoilt))
    assert np.mean(found.predict(X_new) == clean.predict(X_new)) > 0.995


@pytest.mark.filterwarnings("ignore:'angle'. NaN in most")
@pytest.mark.parametrize("last", [150, 500, 3000])
def test_a_sensor_that_dies_in_training_keeps_the_rate(last):
    log = X.iloc[:5000].copy()
    log.iloc[last:, 1] = np.nan
    assert PCADetector(window_length=4).fit(log).predict(X_new.iloc[:5000]).mean() < 0.02


@pytest.mark.parametrize("column", ["voltage", "angle"])
def test_a_fault_is_learned_though_a_sensor_was_dead_throughout(column):
    log = X.assign(**{column: X[column].mask(y == "velocity_offset")})
    assert isolation_rate(y_new, PCADetector(window_length=4).fit(log, y).predict(X_new)) > 0.9


def test_constant_columns_add_no_degrees_of_freedom_and_survive_single_precision():
    constants = dict.fromkeys("abcde", 0.1)
    detector = PCADetector(window_length=4, threshold="chi2").fit(
        X.assign(**constants).astype("float32"), y
    )
    for log in X_new, X_new.assign(angle=np.nan):
        assert 0.004 < false_alarm_rate(y_new, detector.predict(log.assign(**constants))) < 0.02
    with pytest.warns(UserWarning, match="undecided"):
        assert not detector.diagnose((X_new * np.nan).assign(**constants)).decided.any()


def test_columns_that_are_not_named_by_text_are_checked_too():
    log = X.set_axis([101, 102, 103], axis=1)
    with pytest.raises(ValueError, match="same order"):
        PCADetector(window_length=2).fit(log, y).predict(log[[102, 101, 103]])


def test_labels_that_would_mislead_are_refused():
    with pytest.raises(ValueError, match="contains NaN"):
        PCADetector().fit(X, [*y.iloc[:-1], np.nan])
    with pytest.raises(ValueError, match="also that of a fault"):
        ParitySpaceDetector(dc_motor_model(), covariance="model", normal_label=1).fit(X)


def test_setpoint_changes_that_recur_count_towards_the_rate():
    def log(seed):
        rng = np.random.default_rng(seed)
        setpoint = np.repeat(rng.choice([-2, -1, 1, 2], 30).cumsum(), 200)[:, None]
        return setpoint + 0.01 * rng.normal(size=(6000, 2))

    assert PCADetector(window_length=8).fit(log(0)).predict(log(1)).mean() < 0.02


def test_a_curved_plant_raises_alarms_without_an_accumulator():
    train, new = (tanks(k, curve=lambda u: u + u * u / 2) for k in (0, 1))
    detector = learned("subspace", ["feed"]).fit(train)
    assert detector.predict(new).mean() < 0.025
    assert detector.predict(shifted(new, "lower", 2)).mean() > 0.9


@pytest.mark.parametrize("kind", ["parity", "subspace", "pca"])
@pytest.mark.parametrize("rows", [2, 8])
def test_a_switch_that_comes_on_in_the_last_rows_is_no_obstacle(kind, rows):
    X, new = lags(3000, 0).assign(on=np.arange(3000) >= 3000 - rows), lags(1000, 1).assign(on=0)
    with warnings.catch_warnings(action="ignore"):  # of so rare a move
        detector = learned(kind, ["u", "on"]).fit(X)
    assert detector.predict(new).mean() < 0.03
    assert detector.predict(offset(new, "b", 1)).mean() > 0.9


@pytest.mark.parametrize("reading", [1e7, 2**31, 3.4e38])
def test_the_scores_agree_with_the_labels_however_wild_a_reading(reading):
    X = pd.concat([lags(2000, 0), *(offset(lags(300, 1), name, 1) for name in "abc")])
    y, new = np.repeat(range(4), [2000, 300, 300, 300]), offset(lags(300, 9), "c", reading, 100)
    detector = ParitySpaceDetector(inputs=["u"], accumulator=skfd.Ewma()).fit(X, y)
    assert (detector.decision_function(new).argmax(axis=1) == detector.predict(new)).all()
