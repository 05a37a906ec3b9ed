"""Sensor faults of a known kind and size, added to healthy logs."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from plants import Plant, load
from report import Row, percent, show, table
from skfd import Ewma

PLANTS = ["pump", "grades", "gas_turbine", "flow_rig", "car"]
KINDS = ["offset", "drift", "stuck", "noisy"]
ROWS = 6000  # of each plant's healthy test rows, for the faults
ONSET = 0.4  # of the way through those
SIZE = 2  # in units of the sensor's sensitivity


def inject(X: pd.DataFrame, sensor: str, kind: str, size: float, onset: int) -> pd.DataFrame:
    """A copy with a fault from the row `onset` on. A drift reaches `size` in the last row."""
    values, n = X[sensor].to_numpy(float, copy=True), len(X) - onset
    if kind == "stuck":
        values[onset:] = values[onset]
    else:
        shapes = {"offset": 1, "drift": np.linspace(0, 1, n)}
        values[onset:] += size * shapes.get(kind, np.random.default_rng(0).normal(size=n))
    return X.assign(**{sensor: values})


def trials(detector, X: pd.DataFrame, runs: np.ndarray, sensors: list[str]) -> Iterator[Row]:
    """For each sensor and kind: whether the longest new finding has both right, and the size."""
    sensitivity, onset = detector.sensitivity(), int(ONSET * len(X))
    before = detector.sensor_faults(X, runs)
    old = set(zip(before["suspects"], before["kind"], before["start"], strict=True))
    for sensor in sensors:
        size = SIZE * sensitivity[sensor]
        for kind in KINDS if 0 < size < np.inf else ():
            found = detector.sensor_faults(inject(X, sensor, kind, size, onset), runs)
            keys = zip(found["suspects"], found["kind"], found["start"], strict=True)
            new = found[np.array([key not in old for key in keys], dtype=bool)]
            main = new.loc[(new["end"] - new["start"]).idxmax()] if len(new) else None
            right = main is not None and (main["sensor"], main["kind"]) == (sensor, kind)
            sized = right and (kind != "offset" or abs(main["size"] / size - 1) <= 0.2)
            yield {"sensor": sensor, "kind": kind, "right": sized, "found": main}


def within_a_factor_of_two(detector, X: pd.DataFrame, runs: np.ndarray, sensor: str) -> bool:
    """Whether half the sensitivity is found in under 90% of the rows, and twice it in more."""

    def found(size: float) -> bool:
        diagnosis = detector.diagnose(inject(X, sensor, "offset", size, 0), runs)
        return bool(diagnosis["alarm"][diagnosis["decided"]].mean() >= 0.9)

    size = detector.sensitivity()[sensor]
    if np.isinf(size):
        return not found(100 * X[sensor].std())
    return found(max(2 * size, 1e-6)) and (size == 0 or not found(size / 2))


def sensor_faults() -> None:
    """Each kind of fault in each output in turn."""
    with warnings.catch_warnings(action="ignore"):
        show("### Sensor faults", table(_row(name, load(name)[0]) for name in PLANTS))


def _row(name: str, plant: Plant) -> Row:
    detector = plant.fit(plant.detector(accumulator=Ewma()))
    healthy = plant.test_labels == 0
    X, runs = plant.test[healthy].reset_index(drop=True), plant.healthy_test_runs()
    outputs = [column for column in X if column not in plant.inputs]
    results = pd.DataFrame(trials(detector, X[:ROWS], runs[:ROWS], outputs))
    close = [within_a_factor_of_two(detector, X, runs, sensor) for sensor in outputs]
    return {
        "plant": f"`{name}`",
        "outputs tried": f"{results['sensor'].nunique()} of {len(outputs)}",
        **{kind: percent(results["right"][results["kind"] == kind].mean(), 0) for kind in KINDS},
        "all": percent(results["right"].mean(), 0),
        "sensitivity within 2×": percent(np.mean(close), 0),
        "findings when untouched": f"{len(detector.sensor_faults(X, runs))} in {len(X):,} rows",
    }
