"""Twelve plants with modes, stops, curvature and drift, beside two peers."""

import json
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.mixture import GaussianMixture

from report import Row, percent, show, table, why_not
from skfd import Ewma, ParitySpaceDetector, PCADetector, SubspaceIdentifiedDetector

RATE, HALFLIFE, FOLDS = 0.01, 5, 5
PEER_ROWS = 10_000  # the most training rows that a peer is fitted to


@dataclass(frozen=True)
class Plant:
    """One machine's healthy training rows and its test rows, each with its run."""

    inputs: list[str]
    train: pd.DataFrame
    train_runs: np.ndarray
    test: pd.DataFrame
    test_runs: np.ndarray
    test_labels: np.ndarray

    def detector(self, kind: type | None = None, **options: object) -> BaseEstimator:
        """By default the subspace detector where there are inputs, and else the PCA one."""
        kind = kind or (SubspaceIdentifiedDetector if self.inputs else PCADetector)
        return (
            kind(**options) if kind is PCADetector else kind(inputs=self.inputs or None, **options)
        )

    def fit(self, detector: BaseEstimator) -> BaseEstimator:
        return detector.fit(self.train, groups=self.train_runs)

    def alarms(self, detector: BaseEstimator) -> np.ndarray:
        return self.fit(detector).predict(self.test, groups=self.test_runs) != 0

    def healthy_test_runs(self) -> np.ndarray:
        return _stretches(self.test_runs, self.test_labels == 0)


def folder() -> Path:
    return Path(os.environ.get("SKFD_DATA", "."), "plants").expanduser()


@cache
def inputs() -> dict[str, list[str]]:
    return json.loads((folder() / "inputs.json").read_text(encoding="utf-8"))


def load(name: str) -> list[Plant]:
    """A plant's machines."""
    machines = []
    for _, rows in pd.read_parquet(folder() / f"{name}.parquet").groupby("machine", sort=False):
        train, test = (rows[rows["split"] == split] for split in ("train", "test"))
        healthy = train["label"].to_numpy() == 0
        runs, labels = _stretches(train["run"].to_numpy(), healthy), test["label"].to_numpy()
        X, Z = (part.iloc[:, 4:].reset_index(drop=True) for part in (train[healthy], test))
        machines.append(Plant(inputs()[name], X, runs, Z, test["run"].to_numpy(), labels))
    return machines


def detection() -> None:
    """The detector that suits each plant, with and without an accumulator."""
    methods = {
        "`Ewma()`": lambda plant: plant.alarms(plant.detector(accumulator=Ewma())),
        "no accumulator": lambda plant: plant.alarms(plant.detector()),
        "`Ewma()`, one linear model": lambda plant: plant.alarms(
            plant.detector(accumulator=Ewma(), operating_points=None)
        ),
    }
    show("### Twelve plants", _table(methods))


def other_detectors() -> None:
    """Each of the three learned detectors, with `Ewma()`."""
    methods = {
        f"`{kind.__name__}`": lambda plant, kind=kind: plant.alarms(
            plant.detector(kind, accumulator=Ewma())
        )
        for kind in (ParitySpaceDetector, SubspaceIdentifiedDetector, PCADetector)
    }
    show("### Twelve plants: each detector", _table(methods))


def peer_results() -> None:
    """Nearest neighbours and a Gaussian mixture, smoothed and calibrated as skfd is."""
    methods = {
        "pyod `KNN`": lambda plant: _peer_alarms(plant, _neighbours),
        "scikit-learn `GaussianMixture`": lambda plant: _peer_alarms(plant, _mixture),
    }
    show("### Twelve plants: peers", _table(methods))


def with_labels() -> None:
    """The plants with labelled faults in training."""
    rows = []
    for name in "tennessee_modes", "flow_rig", "aircraft", "waterworks":
        train, test = _labelled_split(name)
        options = {"inputs": inputs()[name]} if inputs()[name] else {}
        detector = (SubspaceIdentifiedDetector if options else PCADetector)(
            accumulator=Ewma(), **options
        )
        with warnings.catch_warnings(action="ignore"):
            detector.fit(train.iloc[:, 4:], train["label"], groups=train["run"])
            found = detector.predict(test.iloc[:, 4:], groups=test["run"])
        y = test["label"].to_numpy()
        shares = (found != 0)[y == 0], (found != 0)[y > 0], (found == y)[y > 0]
        columns = dict(zip(["false alarms", "detected", "right labels"], shares, strict=True))
        rows.append({"plant": f"`{name}`"} | {k: percent(v.mean(), 1) for k, v in columns.items()})
    show("### Twelve plants: with labels", table(rows))


def updates() -> None:
    """The gas turbine, whose relations shift for good, updated every 720 rows from then on."""
    (plant,), step = load("gas_turbine"), 720
    later, rows = plant.test[plant.test_labels > 0], []
    for halflife in None, 5000:
        with warnings.catch_warnings(action="ignore"):
            detector = plant.fit(plant.detector(accumulator=Ewma(), history_halflife=halflife))
            shares = []
            for first in range(0, len(later) - 2 * step + 1, step):
                detector.partial_fit(later[first : first + step])
                X = later[first + step : first + 2 * step]
                shares.append(
                    [detector.predict(X.assign(TIT=X["TIT"] + b)).mean() for b in (0, 15)]
                )
        false, found = (percent(share, 1) for share in np.mean(shares, axis=0))
        rows.append(
            {"`history_halflife`": halflife, "false alarms": false, "15 on TIT found": found}
        )
    show("### Updates", table(rows))


def _labelled_split(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = pd.read_parquet(folder() / f"{name}.parquet")
    fault, train = rows.groupby("run")["label"].transform("max"), rows["split"] == "train"
    if name == "tennessee_modes":  # the faults of the first three modes; a mode has 11 test runs
        train |= (fault > 0) & (rows["run"] < 6 + 3 * 11)
    if name == "aircraft":  # every other flight with one fault
        flights = fault[~train & fault.between(1, 4)].groupby(rows["run"], sort=False).first()
        train |= rows["run"].isin(flights.sort_values(kind="stable").index[::2])
        rows, train = rows[train | (fault < 5)], train[train | (fault < 5)]
    return rows[train & (rows["label"] >= 0)], rows[~train]


def _table(methods: dict[str, Callable[[Plant], np.ndarray]]) -> str:
    """Per cent false alarms / detection, averaged over each plant's machines."""
    rows: list[Row] = []
    for name in inputs():
        machines, row = load(name), {"plant": f"`{name}`"}
        for title, method in methods.items():
            try:
                with warnings.catch_warnings(action="ignore"):
                    shares = pd.DataFrame(
                        [_shares(method(each), each.test_labels) for each in machines]
                    )
            except (ValueError, ImportError) as error:
                row[title] = why_not(error)
            else:
                row[title] = " / ".join(percent(share, 1) for share in shares.mean().dropna())
        rows.append(row)
    return table(rows)


def _shares(alarms: np.ndarray, labels: np.ndarray) -> list[float]:
    return [alarms[rows].mean() if rows.any() else np.nan for rows in (labels == 0, labels > 0)]


def _stretches(runs: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Number the unbroken stretches of the kept rows."""
    return np.cumsum(np.r_[True, (np.diff(runs) != 0) | np.diff(kept)])[kept]


Scorer = Callable[[np.ndarray], np.ndarray]


def _neighbours(rows: np.ndarray) -> Scorer:
    from pyod.models.knn import KNN

    return KNN(algorithm="brute").fit(rows).decision_function


def _mixture(rows: np.ndarray) -> Scorer:
    """With one, three or eight components, whichever gives held-out rows the best likelihood."""
    held_out = np.arange(len(rows)) * 20 // len(rows) % 4 == 0
    mixtures = [GaussianMixture(count, reg_covar=1e-4, random_state=0) for count in (1, 3, 8)]
    best = max(mixtures, key=lambda mixture: mixture.fit(rows[~held_out]).score(rows[held_out]))
    best.fit(rows)
    return lambda X: -best.score_samples(X)


def _peer_alarms(plant: Plant, fit: Callable[[np.ndarray], Scorer]) -> np.ndarray:
    """On standardised rows. The score is compressed, smoothed within each run, and held against
    its own quantile on held-out blocks, of which each fold has every fifth of 20."""
    train = plant.train.dropna(axis=1, how="all").ffill().bfill()
    mean, scale = train.mean(), train.std().replace(0, 1)
    X = ((train - mean) / scale).to_numpy()
    Z = ((plant.test[train.columns].ffill() - mean) / scale).fillna(0).to_numpy()
    folds, step = np.arange(len(X)) * 20 // len(X) % FOLDS, -(-len(X) // PEER_ROWS)
    held_out = np.empty(len(X))
    for k in range(FOLDS):
        held_out[folds == k] = fit(X[folds != k][::step])(X[folds == k])
    low, middle, high = np.quantile(held_out, [0.25, 0.5, 0.75])

    def smoothed(scores: np.ndarray, runs: np.ndarray) -> np.ndarray:
        compressed = pd.Series(np.arcsinh((scores - middle) / (high - low + 1e-12)))
        by_run = compressed.groupby(runs).transform(lambda run: run.ewm(halflife=HALFLIFE).mean())
        return by_run.to_numpy()

    threshold = np.quantile(smoothed(held_out, plant.train_runs), 1 - RATE)
    return smoothed(fit(X[::step])(Z), plant.test_runs) > threshold
