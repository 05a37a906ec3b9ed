"""Other libraries' detectors, each asked for 1% false alarms from its training data alone.

A peer takes the training rows, their labels (0 is healthy) and the test rows, all indexed by run
and time. It returns, for each of its variants, a label for every test row. Each imports its own
library, so that a missing one costs only its own line.
"""

import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, clone
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import cross_val_predict
from sklearn.preprocessing import StandardScaler

from skfd.model_selection import ContiguousKFold

Predictions = dict[str, NDArray[Any]]
Peer = Callable[[pd.DataFrame, pd.Series, pd.DataFrame], Predictions]

FALSE_ALARM_RATE = 0.01
WINDOW = 3
HALFLIVES, REACHES = [0.1, 2, 5, 10], [10, 30, 100, 1000]  # tried for the classifiers' smoothing


def run(peer: Peer, X: pd.DataFrame, y: pd.Series, X_test: pd.DataFrame) -> Predictions:
    """Call a peer, without the warnings that would bury the tables."""
    with warnings.catch_warnings(action="ignore"):
        return peer(X, y, X_test)


def lagged(X: pd.DataFrame, window: int = WINDOW) -> NDArray[np.float64]:
    """Each row after those before it in its run. A run's first row stands in for earlier ones."""
    rows, age = np.arange(len(X)), X.groupby(level=0).cumcount().to_numpy()
    return np.hstack([X.to_numpy()[rows - age.clip(max=lag)] for lag in reversed(range(window))])


def _standardised_windows(
    X: pd.DataFrame, y: pd.Series, X_test: pd.DataFrame, window: int = WINDOW
) -> list[NDArray]:
    scaler = StandardScaler().fit(lagged(X[y == 0], window))
    return [scaler.transform(lagged(rows, window)) for rows in (X, X_test)]


def _pyod(name: str, **options: Any) -> Peer:
    """One of pyod's detectors on lagged rows. Its own TimeSeriesOD would look ahead."""

    def peer(X: pd.DataFrame, y: pd.Series, X_test: pd.DataFrame) -> Predictions:
        kind = getattr(import_module(f"pyod.models.{name.lower()}"), name)
        train, test = _standardised_windows(X, y, X_test)
        detector = kind(contamination=FALSE_ALARM_RATE, **options).fit(train[y == 0])
        return {"lagged rows": detector.predict(test)}

    return peer


def _bibmon(X: pd.DataFrame, y: pd.Series, X_test: pd.DataFrame) -> Predictions:
    """The SPE, with its default limit and with one from the last 15% of the training rows."""
    import bibmon

    found = {}
    for variant, validate in [("default limit", False), ("validated limit", True)]:
        model = bibmon.PCA()
        healthy = X[y == 0].reset_index(drop=True)
        model.fit(healthy, lim_conf=1 - FALSE_ALARM_RATE, redefine_limit=validate)
        model.predict(X_test.reset_index(drop=True))
        found[variant] = model.alarmOutlier.to_numpy(dtype=int)
    return found


def _process_improve(X: pd.DataFrame, y: pd.Series, X_test: pd.DataFrame) -> Predictions:
    """The SPE and T², with the number of components from its own cross-validation."""
    from process_improve.multivariate import PCA, MCUVScaler

    healthy = X[y == 0].reset_index(drop=True)
    most = X.shape[1] - 1  # with every component there would be no SPE
    count = PCA.select_n_components(healthy, max_components=most, random_state=0).n_components
    scaler = MCUVScaler().fit(healthy)
    model = PCA(n_components=count).fit(scaler.transform(healthy))
    found = model.diagnose(scaler.transform(X_test.reset_index(drop=True)))
    level = 1 - FALSE_ALARM_RATE
    spe = found.spe > model.spe_limit(conf_level=level)
    t2 = found.hotellings_t2.iloc[:, -1] > model.hotellings_t2_limit(conf_level=level)
    return {"SPE": spe.to_numpy(dtype=int), "T²": t2.to_numpy(dtype=int)}


def _qda(X: pd.DataFrame, y: pd.Series, X_test: pd.DataFrame) -> Predictions:
    models = [
        QuadraticDiscriminantAnalysis(reg_param=ridge, tol=1e-12) for ridge in (1e-6, 1e-4, 1e-2)
    ]
    return _classify(product(models, [1, 2, 3, 4]), "decision_function", X, y, X_test)


def _forest(X: pd.DataFrame, y: pd.Series, X_test: pd.DataFrame) -> Predictions:
    forest = RandomForestClassifier(random_state=0)
    return _classify([(forest, WINDOW)], "predict_proba", X, y, X_test)


def _classify(
    candidates: Iterable[tuple[BaseEstimator, int]],
    method: str,
    X: pd.DataFrame,
    y: pd.Series,
    X_test: pd.DataFrame,
) -> Predictions:
    """Smooth the scores, and alarm where the best fault's lead over health passes a threshold.

    The threshold comes from the held-out healthy rows. The classifier, its window and the smoothing
    are those of the best held-out accuracy, as for skfd.
    """
    trials = []
    for classifier, window in candidates:
        rows = _standardised_windows(X, y, X_test, window)[0]
        scores = cross_val_predict(classifier, rows, y, cv=ContiguousKFold(5), method=method)
        for smoothing in product(HALFLIVES, REACHES):
            lead, fault = _leads(scores, X.index, *smoothing)
            threshold = np.quantile(lead[y == 0], 1 - FALSE_ALARM_RATE)
            accuracy = np.mean(np.unique(y)[fault * (lead > threshold)] == y)
            trials.append((accuracy, classifier, window, smoothing, threshold))
    _, classifier, window, smoothing, threshold = max(trials, key=lambda trial: trial[0])
    train, test = _standardised_windows(X, y, X_test, window)
    lead, fault = _leads(
        getattr(clone(classifier).fit(train, y), method)(test), X_test.index, *smoothing
    )
    return {
        f"window {window}, half-life {smoothing[0]:g}": np.unique(y)[fault * (lead > threshold)]
    }


def _leads(
    scores: NDArray, index: pd.Index, halflife: float, reach: float
) -> tuple[NDArray, NDArray]:
    """The best fault's smoothed lead over health, and its column. `reach` bounds a row's leads."""
    behind = pd.DataFrame((scores - scores.max(axis=1, keepdims=True)).clip(min=-reach))
    runs = behind.groupby(index.get_level_values(0), sort=False)
    means = np.vstack([run.ewm(halflife=halflife).mean() for _, run in runs])
    return means[:, 1:].max(axis=1) - means[:, 0], 1 + means[:, 1:].argmax(axis=1)


#: Peers that learn from healthy rows alone, and label an alarm 1.
DETECTORS: dict[str, Peer] = {
    "pyod PCA": _pyod("PCA", random_state=0),
    "pyod IForest": _pyod("IForest", random_state=0),
    "pyod KNN": _pyod("KNN"),
    "bibmon PCA": _bibmon,
    "process-improve PCA": _process_improve,
}

#: Peers that need labelled faults, and name them.
CLASSIFIERS: dict[str, Peer] = {"scikit-learn QDA": _qda, "scikit-learn random forest": _forest}
