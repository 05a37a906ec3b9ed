"""Save one detector of each kind, with its decisions on a log, for later releases to open.

Run `python -m tests.saving.saved.make` once for each format version. The files of earlier versions
are never written again.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import skfd
from skfd.datasets import dc_motor_model, make_aircraft, make_dc_motor, make_pump
from skfd.saving._format import FORMAT_VERSION
from tests.plants import PUMP_INPUTS, grades, offset, wandering
from tests.residuals.plants import tanks


def drain(level, inflow, leak):
    return (0.8 - leak) * level + inflow


def gauge(level, inflow):
    return level + 0.1 * np.tanh(level)


FUNCTIONS = {"f": drain, "h": gauge}
MONITOR_ROWS = 40  # the saved monitor has seen this many rows of its log


def tank(n_rows, seed):
    """A log of `drain` and `gauge` that leaks in its last 20 rows."""
    rng, level, rows = np.random.default_rng(seed), 5.0, []
    for t, inflow in enumerate(rng.uniform(0.5, 1.5, n_rows)):
        rows.append([inflow, gauge(level, inflow) + rng.normal(0, 0.4)])
        level = drain(level, inflow, 0.12 * (t >= n_rows - 20)) + rng.normal(0, 0.1)
    return pd.DataFrame(rows, columns=["inflow", "level"])


def cases():
    """Each case's name, its detector, its training data and a log to decide."""
    motor, known = make_dc_motor(600, 100, random_state=0), dc_motor_model()
    log = make_dc_motor(30, 20, random_state=1)[0]
    short = {"window_length": 4}
    outliers = skfd.MixtureNoise([0.9, 0.1], [0.01, 1])
    detectors = {
        "parity": skfd.ParitySpaceDetector(inputs=["voltage"], unknown_label="?", **short),
        "parity_model": skfd.ParitySpaceDetector(
            known, covariance="model", accumulator=skfd.Cusum(), **short
        ),
        "subspace": skfd.SubspaceIdentifiedDetector(
            [0], initial_state="smoothed", isolation="angle", **short
        ),
        "glr": skfd.GLRDetector(
            known, fault_basis=2, random_state=np.random.default_rng(0), **short
        ),
        "glr_f": skfd.GLRDetector(known, noise_scale="estimated", threshold=9, **short),
        "glr_mixture": skfd.GLRDetector(
            known, measurement_noise=outliers, window_length=3, threshold=9
        ),
        "step": skfd.StepGLRDetector(
            known, uncertainty=[{"B": known.B / 10}], accumulator=skfd.IntervalSums(2, 9), **short
        ),
        "tracking": skfd.TrackingSubspaceDetector(known, changes="B", **short),
    }
    members = [
        ("known", skfd.ParitySpaceDetector(known, covariance="model"), None),
        ("speed", skfd.ParitySpaceDetector(inputs=[0], order=1, accumulator=skfd.Ewma()), [0, 2]),
    ]
    signatures = pd.DataFrame({"known": 1, "speed": [1, 0]}, index=["speed", "angle"])
    table = skfd.FusionDetector(members, signatures=signatures, threshold=25, **short)
    detectors["fusion"] = skfd.FusionDetector(members, threshold=25, **short)
    yield "fusion_table", table, (motor[0].iloc[:600],), log
    for name, detector in detectors.items():
        yield name, detector, motor, log
    aircraft = make_aircraft(600, 60, faults=["pitch_offset"], random_state=0)
    log = make_aircraft(30, 20, faults=["pitch_offset"], random_state=1)[0]
    yield "pca", skfd.PCADetector(window_length=2, accumulator=skfd.Ewma()), aircraft, log
    plant = {"inputs": [0], "x0": [5], "Q": 0.01, "R": 0.16, "parameters": {"leak": 0}}
    plant |= FUNCTIONS | short | {"threshold": 12}
    training, log = (tank(70, 0).iloc[:50],), tank(50, 1)
    yield "nonlinear", skfd.NonlinearParityDetector(**plant), training, log
    yield "particle", skfd.ParticleFilterDetector(P0=0.1, n_particles=100, **plant), training, log


def real_plants():
    """As `cases`, for the steps that modes, curvature, drift and special columns bring."""
    options = {"window_length": 2, "accumulator": skfd.Ewma(), "max_history": 500}
    log = make_pump(30, 10, random_state=1)[0].reset_index(drop=True)
    detector = skfd.SubspaceIdentifiedDetector(PUMP_INPUTS, **options)
    X, y = make_pump(2500, 200, random_state=0)
    yield "curved", detector, (X.reset_index(drop=True), y.to_numpy()), log
    log = offset(grades(70, 1), "b", 1, 50)
    yield "modes", skfd.PCADetector(**options), (grades(1500, 0),), log
    log = offset(wandering(400, 1), "own", 2, 300)
    yield "drifting", skfd.PCADetector(**options), (wandering(2000, 0),), log

    def special(seed, n):
        X = tanks(seed, n, delay=25)
        return X.assign(twice=2 * X["upper"], lower=X["lower"].where(X.index % 10 == 0))

    log = offset(special(1, 70), "lower", 1, 50)
    yield "special", skfd.ParitySpaceDetector(inputs=["feed"], **options), (special(0, 1500),), log


def write(path, saved, detector, log):
    skfd.save(saved, path)
    log.join(detector.diagnose(log)[["statistic", "label"]]).to_csv(path.with_suffix(".csv"))


if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    (folder / "monitors").mkdir(parents=True, exist_ok=True)
    for name, detector, training, log in [*cases(), *real_plants()]:
        log = log.round(5)
        if not (path := folder / f"{name}.skfd").exists():
            write(path, detector.fit(*training), detector, log)
            if name in ("curved", "modes", "drifting", "special", "fusion", "step"):
                monitor = detector.monitor()
                monitor.update(log.iloc[:MONITOR_ROWS])
                skfd.save(monitor, folder / "monitors" / path.name)
        if name == "subspace" and not (path := folder / "monitor.skfd").exists():
            monitor = detector.set_params(accumulator=skfd.Cusum()).fit(*training).monitor()
            monitor.update(log.iloc[:MONITOR_ROWS])
            write(path, monitor, detector, log)
