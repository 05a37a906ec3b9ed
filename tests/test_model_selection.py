import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import config_context
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import GridSearchCV, KFold, cross_validate

from skfd.model_selection import ContiguousKFold

# Stretches of one label, long enough for every class to reach every fold.
labels = st.lists(st.tuples(st.sampled_from("abc"), st.integers(5, 30)), min_size=1, max_size=6)
labels = labels.map(lambda stretches: np.repeat(*zip(*stretches, strict=True)))


@given(labels, st.integers(2, 5))
def test_each_class_is_cut_in_order_into_even_blocks(y, n_splits):
    tests = [test for _, test in ContiguousKFold(n_splits).split(y, y)]
    assert len(tests) == n_splits
    assert all((np.diff(test) > 0).all() for test in tests)
    for label in set(y):
        blocks = [test[y[test] == label] for test in tests]
        np.testing.assert_array_equal(np.concatenate(blocks), np.flatnonzero(y == label))
        sizes = [len(block) for block in blocks]
        assert min(sizes) >= max(1, max(sizes) - 1)


@given(labels, st.integers(2, 5), st.integers(0, 4))
def test_training_is_every_row_beyond_the_gap(y, n_splits, gap):
    expected = [
        ([row for row in range(len(y)) if np.abs(test - row).min() > gap], test.tolist())
        for _, test in ContiguousKFold(n_splits).split(y, y)
    ]
    splits = ContiguousKFold(n_splits, gap).split(y, y)
    if all(set(y[train]) == set(y) for train, _ in expected):
        assert [(train.tolist(), test.tolist()) for train, test in splits] == expected
    else:
        with pytest.raises(ValueError, match="no training rows"):
            list(splits)


@given(st.integers(5, 50), st.integers(2, 5))
def test_without_labels_it_is_kfold(n_rows, n_splits):
    X = pd.DataFrame({"flow": np.zeros(n_rows)})
    np.testing.assert_equal(
        list(ContiguousKFold(n_splits).split(X)), list(KFold(n_splits).split(X))
    )


@pytest.mark.parametrize("routing", [False, True])
def test_groups_are_accepted(routing):
    X, y, groups = np.zeros((20, 1)), np.repeat([0, 1], [15, 5]), np.repeat([0, 1], 10)
    cv = ContiguousKFold()
    with config_context(enable_metadata_routing=routing):
        passed = {"params": {"groups": groups}} if routing else {"groups": groups}
        scores = cross_validate(DummyClassifier(), X, y, cv=cv, **passed)["test_score"]
        search = GridSearchCV(DummyClassifier(), {}, cv=cv).fit(X, y, groups=groups)
    assert scores.tolist() == [0.75] * 5
    assert search.best_score_ == 0.75


@pytest.mark.parametrize(
    ("y", "gap", "message"),
    [
        (["ok"] * 18 + ["leak"] * 2, 0, "Class 'leak' has 2 rows, too few for n_splits=3"),
        (["ok"] * 17 + ["leak"] * 3, 1, "Class 'leak' has no training rows left in fold 1"),
        (["ok"] * 19 + [None], 0, "no label in 1 rows"),
        (["ok"] * 19, 0, "inconsistent numbers"),
        (None, 20, "The log has no training rows"),
    ],
)
def test_impossible_splits(y, gap, message):
    with pytest.raises(ValueError, match=message):
        list(ContiguousKFold(3, gap).split(np.zeros((20, 1)), y))


@pytest.mark.parametrize(("name", "value"), [("n_splits", 1), ("n_splits", 2.5), ("gap", -1)])
def test_bad_parameters(name, value):
    with pytest.raises(ValueError, match=f"{name} must be an integer"):
        ContiguousKFold(**{name: value})
