"""What several test modules share."""

import numpy as np

from skfd import Cusum, ParitySpaceDetector, PCADetector, SubspaceIdentifiedDetector
from skfd.windows import Blocking, BlockMoments, window_moments

LEARNED = ["parity", "subspace", "smoothed", "pca"]
WITH_INPUTS = LEARNED[:3]


def learned(kind, inputs=("voltage",), **parameters):
    """One of the detectors that need no model."""
    if kind == "accumulated":
        return learned("smoothed", inputs, accumulator=Cusum(), **parameters)
    if kind == "pca":
        return PCADetector(**parameters)
    if kind == "parity":
        return ParitySpaceDetector(inputs=inputs, **parameters)
    initial_state = "smoothed" if kind == "smoothed" else "parity"
    return SubspaceIdentifiedDetector(inputs, initial_state=initial_state, **parameters)


def closed_loop(model, gain, reference, seed):
    """Columns (u, y) of `model` under u = reference - gain·y, simulated row by row."""
    rng = np.random.default_rng(seed)
    x, rows = np.zeros(model.n_states), []
    v = rng.multivariate_normal(np.zeros(len(model.Q)), model.Q, len(reference))
    e = rng.multivariate_normal(np.zeros(len(model.R)), model.R, len(reference))
    for t, r in enumerate(reference):
        y = model.C @ x + e[t]
        u = r - np.atleast_2d(gain) @ y
        rows.append(np.r_[u, y])
        x = model.A @ x + model.B @ u + model.Bv @ v[t]
    return np.array(rows)


def block_moments(values, ends, length):
    """The moments, in blocks, of the windows that end at the rows `ends`."""
    blocking = Blocking.of(len(ends), length, len(ends))
    parts = ((k, window_moments(values, ends[a:b], length)) for k, a, b in blocking.ranges)
    return BlockMoments.gather(blocking, parts)
