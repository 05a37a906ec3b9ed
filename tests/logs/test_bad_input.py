import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import train_test_split

from skfd import ParitySpaceDetector, PCADetector
from skfd.datasets import dc_motor_model, make_dc_motor
from tests.helpers import LEARNED, WITH_INPUTS, learned

X, y = make_dc_motor(1000, 200, random_state=0)
shuffled, _, y_shuffled, _ = train_test_split(X, y, random_state=0)
infinite = X.copy()
infinite.iloc[5, 2] = -np.inf


@pytest.mark.parametrize("kind", LEARNED)
@pytest.mark.parametrize(
    ("X", "y", "parameters", "message"),
    [
        (shuffled, y_shuffled, {}, "shuffled.*shuffle=False"),
        (shuffled.to_numpy(), y_shuffled, {"window_length": 12}, "shuffled"),
        (X[::-1], y[::-1], {}, "newest first"),
        (X.iloc[:30], None, {}, r"needs at least \d+ consecutive rows.* has 30"),
        (X.iloc[1000:], y.iloc[1000:], {"normal_label": "normal"}, "no healthy rows"),
        (X.iloc[:1005], y.iloc[:1005], {}, "'input_offset' has too few rows"),
        (X.assign(note="fine"), y, {}, "'note' holds text"),
        (X.assign(at=pd.Timestamp("2024")), y, {}, "'at' holds timestamps"),
        (infinite, y, {}, "'velocity' holds 1 infinite.*row 5"),
        (X * np.nan, y, {}, "Every value in the healthy rows is NaN"),
        (X, y.iloc[:-1], {}, "1400 rows, 1399 labels"),
        (X, y, {"false_alarm_rate": 5}, "false_alarm_rate must be"),
        (X, y, {"window_length": 2.5}, "window_length must be"),
        (X, y, {"window_length": 10**6}, "GB of memory. The limit"),
        (X, y, {"unknown_label": -1}, "same type"),
    ],
)
def test_fit_names_the_cause(kind, X, y, parameters, message):
    with pytest.raises(ValueError, match=message):
        learned(kind, [0], **{"window_length": 8} | parameters).fit(X, y)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (learned("parity", ["volts"]), "'volts', but the columns are"),
        (learned("subspace", [3]), "no position among 3"),
        (learned("parity", order=4, window_length=2), "order=4 leaves no residual"),
        (learned("subspace", order=4, window_length=2), "order=4 leaves no residual"),
        (PCADetector(6, window_length=2), "n_components=6 leaves no residual"),
        (ParitySpaceDetector(dc_motor_model(), window_length=1), "no residual.*window_length=2"),
        (ParitySpaceDetector(covariance="model"), "needs a model"),
        (ParitySpaceDetector(dc_motor_model().replace(R=0), covariance="model"), "definite R"),
    ],
)
def test_impossible_settings_are_named(detector, message):
    with pytest.raises(ValueError, match=message):
        detector.fit(X, y)


@pytest.mark.parametrize(
    ("X_new", "message"),
    [
        (shuffled, "shuffled"),
        (X.rename(columns={"angle": "theta"}), "theta"),
        (X[["angle", "voltage", "velocity"]], "same order"),
        (X[::2], "period of 0.8, but .* period of 0.4"),
        (infinite, "infinite"),
    ],
)
def test_predict_names_the_cause(X_new, message):
    detector = PCADetector(window_length=4).fit(X, y)
    with pytest.raises(ValueError, match=message):
        detector.predict(X_new)


@pytest.mark.parametrize("kind", LEARNED)
@pytest.mark.parametrize("size", [1e160, np.finfo(float).max])
@pytest.mark.parametrize(
    ("first", "message"), [(100, "'velocity': healthy readings"), (1100, "fault 'input_offset'")]
)
def test_readings_that_overflow_are_refused(kind, size, first, message):
    spoiled = X.copy()
    spoiled.iloc[first : first + 20, 2] = size
    with np.errstate(all="ignore"), pytest.raises(ValueError, match=f"{message}.*too large"):
        learned(kind).fit(spoiled, y)


def test_doubtful_input_is_warned_of():
    with pytest.warns(UserWarning, match="'input_offset', is taken as healthy"):
        PCADetector(window_length=2).fit(X.iloc[1000:], y.iloc[1000:])
    with pytest.warns(UserWarning, match="'input_offset' has too few rows"):
        PCADetector(window_length=2).fit(X.iloc[:1005], y.iloc[:1005])
    with pytest.warns(UserWarning, match="Too few healthy rows"):
        PCADetector().fit(X.iloc[:20])
    with pytest.warns(UserWarning, match="undecided.*140 runs"):
        PCADetector(window_length=8).fit(X, y).predict(X, groups=np.arange(1400) // 10)


@pytest.mark.parametrize("kind", WITH_INPUTS)
def test_an_input_that_never_moved_is_warned_of(kind):
    with pytest.warns(UserWarning, match="input 'heater' never moved"):
        learned(kind, ["voltage", "heater"]).fit(X.assign(heater=1.0), y)


def test_a_failed_fit_keeps_the_earlier_one():
    detector = PCADetector(window_length=4).fit(X, y)
    before = detector.predict(X)
    with pytest.raises(ValueError, match="Too few"):
        detector.fit(X[["angle"]].iloc[:10])
    assert np.array_equal(detector.predict(X), before)
