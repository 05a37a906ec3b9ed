"""The detectors as citizens of scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import clone, config_context
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from skfd import ParitySpaceDetector, PCADetector, SubspaceIdentifiedDetector
from skfd.datasets import make_dc_motor
from skfd.metrics import false_alarm_scorer, roc_auc_scorer
from skfd.model_selection import ContiguousKFold
from tests.helpers import LEARNED, learned

X, y = make_dc_motor(2000, 400, random_state=0)
X_new, y_new = make_dc_motor(1000, 300, random_state=1)


@parametrize_with_checks([ParitySpaceDetector(), SubspaceIdentifiedDetector(), PCADetector()])
@pytest.mark.filterwarnings(
    "ignore:Too few healthy|No label reads|The fault .* too few|.*undecided"
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", LEARNED)
@pytest.mark.parametrize("output", ["default", "pandas"])
class TestPipeline:
    def test_as_last_step_in_cross_validation(self, kind, output):
        steps = make_pipeline(StandardScaler(), learned(kind, [0], window_length=8))
        assert cross_val_score(steps.set_output(transform=output), X, y, cv=5).min() > 0.88

    def test_as_middle_step(self, kind, output):
        steps = make_pipeline(
            StandardScaler(), learned(kind, [0], window_length=8), LogisticRegression(max_iter=2000)
        )
        assert steps.set_output(transform=output).fit(X, y).score(X_new, y_new) > 0.95


@pytest.mark.parametrize("kind", LEARNED)
@pytest.mark.parametrize(("cv", "n_jobs"), [(5, None), (ContiguousKFold(3, gap=8), 2)])
def test_grid_search_prefers_the_window_that_sees_the_faults(kind, cv, n_jobs):
    X, y = make_dc_motor(2000, 500, magnitude=0.3, random_state=0)
    search = GridSearchCV(learned(kind), {"window_length": [2, 8]}, cv=cv, n_jobs=n_jobs)
    assert search.fit(X, y).best_params_ == {"window_length": 8}


@pytest.mark.parametrize("kind", LEARNED)
def test_clones_and_pickles_decide_alike(kind):
    detector = learned(kind).fit(X, y)
    for twin in clone(detector).fit(X, y), pickle.loads(pickle.dumps(detector)):
        pd.testing.assert_frame_equal(twin.diagnose(X_new), detector.diagnose(X_new))


def test_groups_are_routed_to_fit_predict_and_scorers():
    logs = [make_dc_motor(100, 0, random_state=seed)[0] for seed in range(40)]
    values, groups = np.vstack(logs), np.repeat(np.arange(40), 100)
    labels = np.zeros(4000, int)
    with config_context(enable_metadata_routing=True):
        steps = make_pipeline(StandardScaler(), PCADetector(window_length=8))
        alarms = steps.fit(values, labels, groups=groups).predict(values, groups=groups)
        scores = cross_val_score(
            steps[-1], values, labels, params={"groups": groups}, scoring=false_alarm_scorer
        )
    assert not alarms.reshape(40, 100)[:, :7].any()
    assert steps.predict(values).reshape(40, 100)[1:, :7].mean() > 0.5
    assert scores.mean() > -0.025


def test_residuals_are_named_and_keep_the_index():
    residuals = (
        learned("parity", window_length=8).set_output(transform="pandas").fit_transform(X, y)
    )
    assert list(residuals.columns) == [f"parityspacedetector{i}" for i in range(14)]
    assert residuals.index.equals(X.index)
    assert np.cov(residuals.iloc[7:2000].T) == pytest.approx(np.eye(14), abs=0.03)


@pytest.mark.parametrize(
    ("labels", "dtype"),
    [
        ((0, 7, 3), np.int8),
        (("OK", "b", "a"), object),
        ((False, True, True), bool),
        ((0, -1, 2), float),
    ],
)
def test_labels_keep_their_type_and_scores_agree_with_them(labels, dtype):
    relabel = dict(zip(y.unique(), labels, strict=True))
    detector = PCADetector(window_length=8).fit(X, y.map(relabel).to_numpy(dtype))
    predicted, scores = detector.predict(X_new), detector.decision_function(X_new)
    assert predicted.dtype == dtype
    assert np.mean(predicted == y_new.map(relabel)) > 0.95
    best = scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0).astype(int)
    assert np.array_equal(detector.classes_[best], predicted)


@pytest.mark.parametrize(
    ("given", "labels"), [(None, [0, 1]), (y.iloc[:2000], ["normal", "fault"])]
)
def test_without_faulty_rows_it_detects_novelty(given, labels):
    predicted = PCADetector().fit(X.iloc[:2000], given).predict(X_new)
    assert np.mean(predicted == np.where(y_new == "normal", *labels)) > 0.95


def test_groups_reach_the_detector_through_a_nested_search():
    values = np.vstack([make_dc_motor(50, 0, random_state=seed)[0] for seed in range(40)])
    search = GridSearchCV(PCADetector(), {"window_length": [8]}, cv=ContiguousKFold(2))
    options = {"params": {"groups": np.arange(2000) // 50}, "scoring": false_alarm_scorer, "cv": 2}
    with config_context(enable_metadata_routing=True):
        scores = cross_val_score(search, values, np.zeros(2000), error_score="raise", **options)
    assert scores.min() > -0.07  # the seams alone would give 0.14


@pytest.mark.parametrize("folds", [2, 3, 10])
@pytest.mark.parametrize("log", [X, X.reset_index(drop=True)], ids=["seconds", "rows"])
def test_shuffled_folds_are_named(log, folds):
    cv = KFold(folds, shuffle=True, random_state=0)
    with pytest.raises((ValueError, UserWarning), match="shuffle=False"):
        cross_val_score(PCADetector(window_length=4), log, y, cv=cv, error_score="raise")


@pytest.mark.parametrize("scoring", [None, false_alarm_scorer])
def test_a_search_without_labels_says_what_to_pass(scoring):
    search = GridSearchCV(
        PCADetector(), {"window_length": [2]}, scoring=scoring, error_score="raise"
    )
    with pytest.raises(ValueError, match="needs a label.*np.zeros"):
        search.fit(X.iloc[:2000])


@pytest.mark.parametrize("unknown", [-1, 2])
@pytest.mark.parametrize("rows", [2000, None], ids=["healthy", "with faults"])
def test_roc_auc_is_that_of_the_statistic_whatever_the_classes(unknown, rows):
    faulty, faulty_new = (1 * (labels != "normal") for labels in (y, y_new))
    detector = PCADetector(window_length=2, unknown_label=unknown)
    detector.fit(X.iloc[:rows], faulty.iloc[:rows])
    expected = roc_auc_score(faulty_new, detector.diagnose(X_new).statistic)
    assert roc_auc_scorer(detector, X_new, faulty_new) == pytest.approx(expected)
