"""A small plant whose right answers are known, for the tests of special columns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import skfd

DRIVEN = {
    "subspace": lambda **options: skfd.SubspaceIdentifiedDetector(["feed"], **options),
    "parity": lambda **options: skfd.ParitySpaceDetector(inputs=["feed"], **options),
}
ALL = {**DRIVEN, "pca": skfd.PCADetector}
every_kind = pytest.mark.parametrize("make", ALL.values(), ids=ALL)


def tanks(seed, n=4000, delay=0, curve=lambda feed: feed):
    """Two lags in series, with steady gains of 2 and 1 from the feed, and sensor noise of 0.05."""
    rng = np.random.default_rng(seed)
    feed = rng.normal(size=n + delay)[np.cumsum(rng.random(n + delay) < 0.1)]
    upper = lfilter([0, 0.6], [1, -0.7], curve(feed[:n]))
    lower = lfilter([0, 0.075], [1, -0.85], upper)
    levels = np.c_[upper, lower] + 0.05 * rng.normal(size=(n, 2))
    return pd.DataFrame(np.c_[feed[delay:], levels], columns=["feed", "upper", "lower"])


def shifted(X, column, size):
    return X.assign(**{column: X[column] + size})


def assert_streams_and_saves(detector, X, path):
    """A monitor that is saved and loaded half way decides as the batch does."""
    monitor, half = detector.monitor(), len(X) // 2
    first = [monitor.update(row).statistic for row in X.to_numpy()[:half]]
    skfd.save(monitor, path)
    second = skfd.load(path).update(X.to_numpy()[half:]).statistic
    assert_allclose(np.r_[first, second], detector.diagnose(X).statistic, rtol=1e-5)


def fit_files(detector, logs, folder):
    paths = [folder / f"{k}.csv" for k in range(len(logs))]
    for log, path in zip(logs, paths, strict=True):
        log.to_csv(path, index=False)
    return skfd.batch.fit_logs(detector, paths, n_jobs=1)


def gains(model):
    return model.C @ np.linalg.solve(np.eye(model.n_states) - model.A, model.B) + model.D
