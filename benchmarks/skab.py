"""SKAB under its leaderboard's protocol. Only the `valve1` files choose the setting."""

import warnings
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.metrics import f1_score

import peers
from report import Row, percent, show, table, why_not
from settings import ACCUMULATORS, DETECTORS, describe, with_and_without_accumulator
from skfd import Ewma, PCADetector
from skfd.datasets import load_skab

WINDOWS = ["auto", 1, 2, 4, 8]
TRAINING_ROWS = 400
BUDGET = 0.10  # false alarms allowed on valve1 when choosing

#: From a file's training rows and all its rows, to each variant's alarms on all its rows.
Method = Callable[[pd.DataFrame, pd.DataFrame], dict[str, ArrayLike]]


class Score(NamedTuple):
    f1: float
    false_alarms: float

    @classmethod
    def of(cls, alarm: pd.Series, y: pd.Series) -> "Score":
        """Pool the rows that `alarm` has."""
        faulty = y.loc[alarm.index] != "normal"
        return cls(f1_score(faulty, alarm), alarm[~faulty].mean())


def alarms(method: Method, X: pd.DataFrame) -> pd.DataFrame:
    """Each variant's alarms on the rows that count: those after each file's training rows."""
    parts = []
    for _, log in X.groupby(level="run", sort=False):
        found = pd.DataFrame(method(log.iloc[:TRAINING_ROWS], log), index=log.index)
        parts.append(found.iloc[TRAINING_ROWS:] != 0)
    return pd.concat(parts)


def choose(scores: dict[BaseEstimator, Score]) -> BaseEstimator:
    """The best F1 within the budget or, if none is within it, the fewest false alarms."""
    return min(scores, key=lambda each: (max(scores[each].false_alarms, BUDGET), -scores[each].f1))


def detection() -> None:
    """Choose on valve1, then report every file."""
    X, y = load_skab("valve1")
    settings = list(product(DETECTORS, WINDOWS, ACCUMULATORS))
    scores, refusals = {}, {}
    for kind, window, accumulator in settings:
        detector = kind(window_length=window, accumulator=accumulator)
        try:
            with warnings.catch_warnings(action="ignore"):
                scores[detector] = Score.of(alarms(_ours(detector), X).squeeze(), y)
        except ValueError as error:
            refusals[f"`{kind.__name__}`, window {window}"] = why_not(error)
    within = sum(score.false_alarms <= BUDGET for score in scores.values())
    X, y = _load()
    found = [alarms(_ours(each), X) for each in with_and_without_accumulator(choose(scores))]
    healthy = load_skab("anomaly-free")[0]
    first, second = healthy[: len(healthy) // 2], healthy[len(healthy) // 2 :]
    later = {
        describe(each): each.fit(first).predict(second).mean()
        for each in (PCADetector(), PCADetector(accumulator=Ewma()))
    }
    show(
        "### SKAB",
        f"Of {len(settings)} settings, {len(scores)} could be fitted, and {within} had at most "
        f"{BUDGET:.0%} false alarms on `valve1`.",
        *(f"{setting}: {why}" for setting, why in refusals.items()),
        table(_rows(pd.concat(found, axis=1), y)),
        "Fitted on the first half of the healthy record, false alarms on the second:",
        table({"method": name, "false alarms": percent(share)} for name, share in later.items()),
    )


def peer_results() -> None:
    """The same figures for the other libraries, and the leaderboard's best."""
    X, y = _load()
    rows = []
    for name, peer in peers.DETECTORS.items():
        try:
            found = alarms(_theirs(peer), X)
        except Exception as error:
            rows.append({"method": f"{name}: {why_not(error)}"})
        else:
            rows += _rows(found.add_prefix(f"{name}, "), y)
    rows += _rows(alarms(lambda _, log: {"always alarming": np.ones(len(log))}, X), y)
    best = "best published: a convolutional autoencoder that looks ahead (third-party figures)"
    show(
        "### SKAB: peers",
        table([*rows, {"method": best, "F1, all": "0.78", "false alarms, all": "13.55"}]),
        "scikit-learn's classifiers cannot take part: the protocol gives no labels to train on.",
    )


@cache
def _load() -> tuple[pd.DataFrame, pd.Series]:
    return load_skab()


def _ours(detector: BaseEstimator) -> Method:
    return lambda train, log: {describe(detector): clone(detector).fit(train).predict(log)}


def _theirs(peer: peers.Peer) -> Method:
    return lambda train, log: peers.run(peer, train, pd.Series(0, index=train.index), log)


def _rows(found: pd.DataFrame, y: pd.Series) -> list[Row]:
    valve1 = found.index.get_level_values("run").str.startswith("valve1/")
    rows = {method: {"method": method} for method in found}
    for files, part in {"`valve1`": found[valve1], "others": found[~valve1], "all": found}.items():
        for method, alarm in part.items():
            score = Score.of(alarm, y)
            rows[method][f"F1, {files}"] = f"{score.f1:.3f}"
            rows[method][f"false alarms, {files}"] = percent(score.false_alarms, 2)
    return list(rows.values())
