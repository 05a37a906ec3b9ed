"""Tennessee Eastman: detection, labels and unknown faults. Only training files choose anything."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV

import peers
from report import Row, percent, show, table, why_not
from settings import (
    ACCUMULATORS,
    DETECTORS,
    changed,
    describe,
    describe_accumulator,
    with_and_without_accumulator,
)
from skfd import PCADetector
from skfd.datasets import TENNESSEE_EASTMAN_INPUTS, load_tennessee_eastman
from skfd.metrics import fault_report
from skfd.model_selection import ContiguousKFold

WINDOWS = [1, 2, 3, 4]
FAULTS = list(range(1, 22))
DETECTABLE = [fault for fault in FAULTS if fault not in (3, 9, 15)]
UNKNOWN = -1

COLUMNS = [
    "detected, 18",
    "detected, 21",
    "false alarms, `d00_te`",
    "false alarms, before faults",
    "right labels, 18",
]
_PUBLISHED_COLUMNS = ["method", "detected, 18", "detected, 21", "false alarms"]
_PUBLISHED = [
    ("PCA, Q statistic (Russell, Chiang and Braatz 2000)", 73.0, 62.8, "1, tuned on `d00_te`"),
    ("dynamic PCA (Yin et al. 2012)", 87.6, 77.2, "10.1"),
    ("subspace-aided parity (Yin et al. 2012)", 92.2, 80.8, "1.5"),
    (
        "DPCA with decorrelated residuals (Rato and Reis 2013)",
        95.1,
        83.5,
        "1, tuned on a second healthy set",
    ),
]

_load = cache(load_tennessee_eastman)


def figures(y: pd.Series, labels: ArrayLike) -> dict[str, float]:
    """The shares that `COLUMNS` names, in its order. A missed row is a wrong label."""
    labels = np.asarray(labels)
    alarm, healthy_file = labels != 0, y.index.get_level_values("run") == 0
    shares = [
        alarm[y.isin(DETECTABLE)],
        alarm[y != 0],
        alarm[healthy_file],
        alarm[(y == 0) & ~healthy_file],
        (labels == y)[y.isin(DETECTABLE)],
    ]
    return {name: float(rows.mean()) for name, rows in zip(COLUMNS, shares, strict=True)}


def detection() -> None:
    """The chosen detector, the others at its setting, and each fault."""
    chosen = _search().best_estimator_
    y = _load("test")[1]
    ours = {describe(each): _predict(each) for each in with_and_without_accumulator(chosen)}
    rows = [_row(name, labels) for name, labels in ours.items()]
    for kind in DETECTORS[1:]:
        for inputs in (TENNESSEE_EASTMAN_INPUTS, None):
            other = kind(
                inputs=inputs, window_length=chosen.window_length, accumulator=chosen.accumulator
            )
            try:
                rows.append(_row(describe(other), _predict(other)))
            except ValueError as error:
                rows.append({"method": f"{describe(other)}: {why_not(error)}"})
    X, labels = _load("train")
    unlabelled = changed(chosen).fit(X[labels == 0]).predict(_load("test")[0])
    rows.append(_row(f"{describe(chosen)}, healthy rows only", unlabelled) | {COLUMNS[-1]: "n/a"})
    show("### Tennessee Eastman", table(rows))
    show("### Tennessee Eastman: each fault", table(_per_fault(y, ours[describe(chosen)])))
    show(
        "### Tennessee Eastman: the search",
        "Cross-validated accuracy on the training files:",
        table(_search_scores()),
    )


def unknown_faults() -> None:
    """Leave each fault out of training, and fit with and without `unknown_label`."""
    chosen = _search().best_estimator_
    X, y = _load("train")
    X_test, y_test = _load("test")
    shares, unlabelled = {}, changed(chosen).fit(X[y == 0]).predict(X_test)
    for fault in DETECTABLE:
        plain, wary = (
            changed(chosen, unknown_label=label).fit(X[y != fault], y[y != fault]).predict(X_test)
            for label in (None, UNKNOWN)
        )
        known = y_test.isin(DETECTABLE) & (y_test != fault)
        before, after = ((labels == y_test)[known].mean() for labels in (plain, wary))
        shares[fault] = {
            "detected": np.mean(plain[y_test == fault] != 0),
            "with no labels at all": np.mean(unlabelled[y_test == fault] != 0),
            "its alarms called unknown": np.mean(wary[(y_test == fault) & (wary != 0)] == UNKNOWN),
            "cost, points": before - after,
        }
    found = pd.DataFrame(shares).T
    most = (found["its alarms called unknown"] > 0.5).sum()
    found.loc["mean"] = found.mean()
    show(
        "### Tennessee Eastman: unknown faults",
        f"Most alarms are called unknown for {most} of the {len(DETECTABLE)} faults.",
        table({"left out": fault, **row.map(percent)} for fault, row in found.iterrows()),
    )


def reliability() -> None:
    """How often an alarm's label is right, by the probability that it was given."""
    chosen, (X, y) = _search().best_estimator_, _load("test")
    labels = chosen.predict(X)
    alarms = pd.DataFrame(
        {"probability": chosen.predict_proba(X).max(axis=1), "right": labels == y.to_numpy()}
    )[labels != 0]
    bins = pd.cut(alarms["probability"], [0, 0.5, 0.7, 0.9, 0.99, 1]).astype(str)
    parts = {
        **dict(list(alarms.groupby(bins))),
        "all": alarms,
        "wrong labels": alarms[~alarms["right"]],
    }
    show(
        "### Tennessee Eastman: probabilities",
        table(
            {"alarms": name, "rows": len(part), **part.mean().map(percent)}
            for name, part in parts.items()
        ),
    )


def peer_results() -> None:
    """The same figures for the other libraries, and those in the literature."""
    rows = []
    for name, peer in (peers.DETECTORS | peers.CLASSIFIERS).items():
        data = (*_load("train"), _load("test")[0])
        try:
            found = peers.run(peer, *data)
        except Exception as error:
            rows.append({"method": f"{name}: {why_not(error)}"})
            continue
        for variant, labels in found.items():
            row = _row(f"{name}, {variant}", labels)
            rows.append(row if name in peers.CLASSIFIERS else {**row, "right labels, 18": "n/a"})
    show(
        "### Tennessee Eastman: peers",
        table(rows),
        "Published figures, from third-party transcriptions of the papers' tables:",
        table(dict(zip(_PUBLISHED_COLUMNS, row, strict=True)) for row in _PUBLISHED),
    )


@cache
def _search() -> GridSearchCV:
    return GridSearchCV(
        PCADetector(),
        {"window_length": WINDOWS, "accumulator": ACCUMULATORS},
        scoring="accuracy",  # counts misses, wrong labels and false alarms alike
        cv=ContiguousKFold(5),
    ).fit(*_load("train"))


def _search_scores() -> list[Row]:
    results = _search().cv_results_
    rows = {window: {"window": window} for window in WINDOWS}
    for setting, score in zip(results["params"], results["mean_test_score"], strict=True):
        rows[setting["window_length"]][describe_accumulator(setting["accumulator"])] = percent(
            score
        )
    return list(rows.values())


def _predict(detector: BaseEstimator) -> ArrayLike:
    return detector.fit(*_load("train")).predict(_load("test")[0])


def _row(method: str, labels: ArrayLike) -> Row:
    found = figures(_load("test")[1], labels)
    return {"method": method, **{name: percent(share, 2) for name, share in found.items()}}


def _per_fault(y: pd.Series, labels: ArrayLike) -> list[Row]:
    return [
        {
            "fault": fault,
            "detected": percent(found["alarm_rate"]),
            "delay": "never" if found["missed"] else f"{found['delay']:.0f}",
            "right labels": percent(found["correct_rate"]),
        }
        for fault, found in fault_report(y, labels).loc[FAULTS].iterrows()
    ]
