import pickle
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skfd.metrics import (
    delay_scorer,
    detection_delay,
    detection_rate,
    detection_scorer,
    false_alarm_rate,
    false_alarm_scorer,
    fault_report,
    isolation_rate,
    isolation_scorer,
    make_detection_scorer,
)
from skfd.model_selection import ContiguousKFold

TRUTH = ["ok", "ok", "leak", "leak", "leak", "ok", "ok", "jam", "jam", "leak"]
GUESS = ["ok", "jam", "ok", "jam", "leak", "ok", "ok", "ok", "ok", "leak"]
METRICS = [false_alarm_rate, detection_rate, isolation_rate, detection_delay]
SCORERS = {
    "false_alarms": false_alarm_scorer,
    "detection": detection_scorer,
    "isolation": isolation_scorer,
    "delay": delay_scorer,
    "budget": make_detection_scorer(max_false_alarm_rate=0.25),
}


class Limit(ClassifierMixin, BaseEstimator):
    """Alarms above a limit; given groups, never on a group's first row."""

    def __init__(self, limit=0.5):
        self.limit = limit

    def fit(self, X, y):
        self.classes_, self.normal_label_ = np.unique(y), "good"
        return self

    def predict(self, X, groups=None):
        alarm = X[:, 0] > self.limit
        if groups is not None:
            alarm &= np.diff(groups, prepend=-1) == 0
        return np.where(alarm, "bad", "good")


@pytest.mark.parametrize("dtype", [None, object, "string", "category"])
def test_figures_counted_by_hand(dtype):
    y_true, y_pred = (pd.Series(y, dtype=dtype) if dtype else np.array(y) for y in (TRUTH, GUESS))
    assert [metric(y_true, y_pred) for metric in METRICS] == [1 / 4, 3 / 6, 2 / 6, (1 + 2 + 0) / 3]


def test_report():
    expected = pd.DataFrame(
        [(4, 0.25, 0.75, np.nan, 0, 0), (2, 0, 0, 2, 1, 1), (4, 0.75, 0.5, 0.5, 2, 0)],
        index=pd.Index(["ok", "jam", "leak"], name="label"),
        columns=["rows", "alarm_rate", "correct_rate", "delay", "episodes", "missed"],
    )
    pd.testing.assert_frame_equal(fault_report(TRUTH, GUESS), expected)
    assert fault_report([0, 0], [0, 1]).loc[0, ["alarm_rate", "episodes"]].tolist() == [0.5, 0]
    assert fault_report([], []).empty


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1), st.booleans()), max_size=40))
def test_delay_agrees_with_a_loop(rows):
    rows = [(0, 0, False), *rows, (1, 0, False)]
    # Two machines take turns. After 20 rows on end of either, both start a new log.
    logs, era = {}, 0
    for group, turn in groupby(rows, key=lambda row: row[1]):
        logs.setdefault((era, group), []).extend(turn := list(turn))
        era += len(turn) >= 20
    delays = [
        [*(alarm for *_, alarm in episode), True].index(True)
        for log in logs.values()
        for label, episode in groupby(log, key=lambda row: row[0])
        if label
    ]
    y_true, groups, y_pred = zip(*rows, strict=True)
    assert detection_delay(y_true, y_pred, groups=groups) == pytest.approx(np.mean(delays))


def test_a_miss_is_worse_than_the_latest_alarm():
    y_true = [1, 0, 1, 1, 1]
    assert detection_delay(y_true, [1, 0, 0, 0, 0]) > detection_delay(y_true, [1, 0, 0, 0, 1])


@pytest.mark.parametrize(
    ("index", "episodes"),
    [
        ([0, 1, 0, 1], 2),
        (pd.Index([0, 1, 0, 1], dtype="Int64"), 2),
        (pd.to_datetime([5, 6, 1, 2], unit="s", utc=True), 2),
        (pd.MultiIndex.from_arrays([list("aabb"), range(4)]), 2),
        (pd.MultiIndex.from_arrays([list("aaaa"), [0, 1, 0, 1]]), 2),
        ([0, 1, 1, 9], 1),
        (list("dcba"), 1),
    ],
)
def test_the_index_ends_episodes(index, episodes):
    assert fault_report(pd.Series(1, index=index), [0, 1, 1, 1]).loc[1, "episodes"] == episodes


def test_finding_the_healthy_label():
    assert detection_rate(["leak"] * 2, ["leak", "Normal"]) == 0.5
    assert detection_rate([4, 4], [4, 4], normal_label=0) == 1
    assert false_alarm_rate([0, 0, 7], [0, 7, 7], normal_label=7) == 0
    with pytest.warns(UserWarning, match="'idle', is taken as healthy"):
        assert false_alarm_rate(["idle", "idle"], ["leak", "idle"]) == 0.5


def test_predictions_with_other_fault_labels():
    assert detection_rate([0, 4, 4, 7, 7], [0, 1, 0, 1, 1]) == 0.75
    assert detection_rate([False, True, True], [0, 1, 0]) == 0.5
    assert isolation_rate([0, 4, 4], [0, 4, "unknown"]) == 0.5


@pytest.mark.parametrize("metric", [*METRICS, fault_report])
@pytest.mark.parametrize(
    ("y_true", "y_pred", "normal_label", "message"),
    [
        (["ok", "leak"], [0, 1], None, "strings against numbers"),
        ([0, 1], ["0", "1"], 0, "strings against numbers"),
        ([1, 1], [1, 1], "ok", "'ok', matches none"),
        (["ok", "leak"], [0, "unknown"], 0, "0, matches none"),
        (["ok", "leak"], ["ok", "ok"], "OK", "'OK', matches none"),
        (["ok", "leak"], ["normal", "leak"], None, "all read as healthy"),
        ([0, 1], [0], None, "2 rows but y_pred has 1"),
        (["ok", np.nan], ["ok", "ok"], None, "y_true has no label in 1 rows"),
        ([0, 1], [[0, 1], [1, 0]], None, "one label per row"),
        ([0, 1], np.array([0.2, 0.9]), None, "fractions"),
    ],
)
def test_bad_labels(metric, y_true, y_pred, normal_label, message):
    with pytest.raises(ValueError, match=message):
        metric(y_true, y_pred, normal_label=normal_label)


def test_groups_of_another_length():
    with pytest.raises(ValueError, match="groups has shape"):
        detection_delay([0, 1], [0, 1], groups=[0])


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("n_rows", [0, 2])
def test_nothing_to_count(metric, n_rows):
    with pytest.warns(UndefinedMetricWarning, match="undefined"):
        assert np.isnan(metric([int(metric is false_alarm_rate)] * n_rows, [0] * n_rows))


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("routing", [False, True])
def test_scorers(piped, routing):
    X = np.tile([1, 1, 0, 1, 0, 0, 0, 1], 2)[:, None]
    y = np.tile(np.repeat(["bad", "good"], 4), 2)
    groups = np.repeat(range(8), 2)
    with config_context(enable_metadata_routing=routing):
        detector = Limit().set_predict_request(groups=True) if routing else Limit()
        scores = cross_validate(
            make_pipeline(FunctionTransformer(), detector) if piped else detector,
            X,
            y,
            cv=ContiguousKFold(2),
            scoring=pickle.loads(pickle.dumps(SCORERS)),
            params={"groups": groups} if routing else None,
            error_score="raise",
        )
    expected = [-0.25, 0.5, 0.5, -1, 0.5] if routing else [-0.25, 0.75, 0.75, 0, 0.75]
    assert [scores[f"test_{name}"].mean() for name in SCORERS] == expected


def test_groups_are_kept_from_an_estimator_that_does_not_ask():
    X, y = np.ones((2, 1)), ["bad", "bad"]
    with config_context(enable_metadata_routing=True):
        assert detection_scorer(Limit().fit(X, y), X, y, groups=[0, 1]) == 1


def test_one_fold_over_budget_ranks_below_detecting_nothing():
    X = np.repeat([2.0, 0.0], 10)[:, None]
    X[-1] = 1
    y = np.repeat(["bad", "good"], 10)
    search = GridSearchCV(
        Limit(), {"limit": [-1, 0.5, 1.5, 3]}, cv=ContiguousKFold(), scoring=SCORERS["budget"]
    ).fit(X, y)
    assert search.cv_results_["rank_test_score"].tolist() == [4, 3, 1, 2]
    assert detection_scorer(search, X, y) == 1


def test_a_budget_that_cannot_be_checked_is_not_met():
    X, y = np.ones((2, 1)), ["bad", "bad"]
    with pytest.warns(UndefinedMetricWarning, match="no healthy rows"):
        assert np.isnan(SCORERS["budget"](Limit().fit(X, y), X, y))


@pytest.mark.parametrize("budget", [-0.1, 5, np.nan, "1%"])
def test_bad_budget(budget):
    with pytest.raises(ValueError, match="from 0 to 1"):
        make_detection_scorer(budget)
