"""Which tyres are low? Four models that each see too little, fused.

A low tyre has a smaller rolling radius, so its wheel turns faster. Ratios of wheel speeds show
differences in pressure, but not all four tyres leaking alike. The resonance of the driven front
wheels sees absolute pressure, but not the side (after Gustafsson's survey, section 4.11).
"""

from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn import clone

from skfd import FusionDetector, ParitySpaceDetector, PCADetector, StateSpaceModel

TYRES = np.array(["FL", "FR", "RL", "RR"])
TRACK, SLIP_SLOPE = 1.55, 40  # metres; normalised traction force per unit of slip


def simulate(seed, healthy=1500, faulty=100):
    """A healthy drive, then one with each set of low tyres. A row averages ten seconds."""
    rng = np.random.default_rng(seed)
    cases = np.array(list(product([False, True], repeat=4)))
    low = np.repeat(cases, [healthy] + 15 * [faulty], axis=0)
    n = len(low)
    pressure = 1 - low * rng.uniform(0.22, 0.28, (n, 4)) + rng.normal(0, 0.005, (n, 4))
    curvature = rng.normal(0, 0.002, n)  # 1/m
    force = 0.05 + lfilter([1], [1, -0.7], rng.normal(0, 0.015, n))

    radius = 0.31 * (1 - 0.008 * (1 / pressure - 1))  # deflection is load over stiffness
    path = 1 + np.outer(curvature, [-1, 1, -1, 1]) * TRACK / 2
    slip = np.outer(force, [1, 1, 0, 0]) / SLIP_SLOPE
    fl, fr, rl, rr = (np.log(path * (1 + slip) / radius) + rng.normal(0, 2.5e-4, (n, 4))).T
    resonance = 45 * np.sqrt(0.5 + 0.5 * pressure[:, :2]).mean(axis=1)  # half the stiffness is air
    log = {
        "curvature": curvature + rng.normal(0, 2e-4, n),  # one gyro's error reaches both axles
        "force": force + rng.normal(0, 0.005, n),
        "front_ratio": fl - fr,
        "rear_ratio": rl - rr,
        "axle_ratio": (fl + fr - rl - rr) / 2,
        "resonance": resonance + rng.normal(0, 0.25, n),
    }
    return pd.DataFrame(log), pd.Series(["+".join(TYRES[row]) or "normal" for row in low])


def proportional(gain):
    """A detector for output = gain · input, which learns the noise from the data."""
    model = StateSpaceModel(A=np.zeros((0, 0)), B=np.zeros((0, 1)), C=np.zeros((1, 0)), D=gain)
    return ParitySpaceDetector(model, **row_by_row)


# A residual's sign tells left from right, so faults keep the sign that they were learned with.
row_by_row = {"window_length": 1, "isolation": "likelihood"}
members = [
    ("front", proportional(-TRACK), ["curvature", "front_ratio"]),
    ("rear", proportional(-TRACK), ["curvature", "rear_ratio"]),
    ("axles", proportional(1 / SLIP_SLOPE), ["force", "axle_ratio"]),
    ("resonance", PCADetector(0, **row_by_row), ["resonance"]),
]
(X, y), (X_new, y_new) = simulate(0), simulate(1, healthy=1000)
fused = FusionDetector(members, **row_by_row).fit(X, y)
labels = {name: clone(one).fit(X[at], y).predict(X_new[at]) for name, one, at in members}
labels["fused"] = fused.predict(X_new)
right = pd.DataFrame(labels).eq(y_new, axis=0).groupby(y_new, sort=False).mean()
faulty = right.drop("normal")
print("Share of unseen rows labelled right:", right.round(2), sep="\n")
print("Mean over the 15 faults:", faulty.mean().round(3).to_dict())
assert faulty["fused"].min() >= 0.9, "the fused detector tells all 15 combinations apart"
assert faulty.drop(columns="fused").mean().max() < 0.4, "no member does so alone"

figure, (left, table) = plt.subplots(1, 2, figsize=(11, 5), width_ratios=[3, 2], layout="tight")
for k, (name, _, at) in enumerate(members):
    residual = fused.named_detectors_[name].transform(X_new[at])[900:, 0]
    left.plot(residual - 30 * k, ".", markersize=1.5)
left.set_yticks(-30 * np.arange(4), [name for name, _, _ in members])
left.set_xticks(50 + 100 * np.arange(16), right.index, rotation=90)
left.grid(axis="y")
left.set(title="Each member's whitened residual (lines 30σ apart)", xlabel="low tyres")
image = table.imshow(right, vmin=0, vmax=1, cmap="Blues", aspect="auto")
table.set_xticks(range(5), right.columns, rotation=90)
table.set_yticks(range(16), right.index)
table.set_title("Share of rows labelled right")
figure.colorbar(image)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/tyre_pressure.png")
print("Saved output/tyre_pressure.png")
