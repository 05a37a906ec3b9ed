"""Save one detector of each kind, with its decisions on a log, for later releases to open.

Run it once for each format version. The files of earlier versions are never written again.
"""

from pathlib import Path

import numpy as np

import skfd
from skfd.datasets import dc_motor_model, make_aircraft, make_dc_motor
from skfd.io._saving import FORMAT_VERSION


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
    for name, detector in detectors.items():
        yield name, detector, motor, log
    aircraft = make_aircraft(600, 60, faults=["pitch_offset"], random_state=0)
    log = make_aircraft(30, 20, faults=["pitch_offset"], random_state=1)[0]
    yield "pca", skfd.PCADetector(window_length=2, accumulator=skfd.Ewma()), aircraft, log


if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name, detector, training, log in cases():
        if not (folder / f"{name}.skfd").exists():
            skfd.save(detector.fit(*training), folder / f"{name}.skfd")
            log = log.round(5)
            log.join(detector.diagnose(log)[["statistic", "label"]]).to_csv(folder / f"{name}.csv")
