"""How well does the parity space tell faults apart, and what does a longer window add?

Figures 1, 2 and 6 to 8 of Gustafsson, "Statistical signal processing approaches to fault
detection". Its figure 11 is in non_gaussian.py, and its figure 12 in ../compare_detectors.py.
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from skfd import ParitySpaceDetector
from skfd.analysis import diagnosability, fault_pairs
from skfd.datasets import aircraft_model, dc_motor_model, make_dc_motor

motor = dc_motor_model()
X, y = make_dc_motor(300, 300, magnitude=1, random_state=0)


def parity(model, window):
    detector = ParitySpaceDetector(model, covariance="model", window_length=window)
    return detector.fit(X if model is motor else np.zeros((1, 6)))


def scatter(ax, points, window, title):
    """Draw the windows that lie within one class."""
    for label in y.unique():
        ax.plot(*np.asarray(points)[y == label][window:].T, ".", markersize=3, label=label)
    ax.set_title(title)
    ax.set_aspect("equal", adjustable="datalim")


figure, axes = plt.subplots(2, 3, figsize=(13, 8), layout="constrained")
structured, short, long, series, errors, aircraft = axes.flat

scatter(structured, parity(motor, 2).structured_residuals(X), 2, "Fig. 1a: structured, window 2")
for ax, window, name in [(short, 2, "1b"), (long, 3, "6")]:
    detector = parity(motor, window)
    plane = np.linalg.qr(detector.fault_vectors_.T)[0]
    plane *= np.sign(detector.fault_vectors_.sum(axis=0) @ plane)
    scatter(ax, detector.transform(X) @ plane, window, f"Fig. {name}: normalised, window {window}")
    vectors = detector.fault_vectors_ @ plane
    for centre in [(0, 0), *vectors]:
        ax.add_patch(plt.Circle(centre, np.sqrt(stats.chi2.isf(0.05, 2)), fill=False, zorder=3))
    bisector = np.sum(vectors / np.linalg.norm(vectors, axis=1, keepdims=True), axis=0)
    ax.axline((0, 0), bisector, color="k", linestyle="--")

clean = X.copy()
sizes = {fault: 1.0 * (y == fault) for fault in motor.fault_names}
clean[["angle", "velocity"]] = motor.simulate(X["voltage"], faults=sizes, noise=False)
for log, style in [(X, {"alpha": 0.3, "linewidth": 0.5}), (clean, {})]:
    series.set_prop_cycle(color=["tab:orange", "tab:green"])
    series.plot(parity(motor, 2).structured_residuals(log), **style)
series.set(title="Fig. 2: structured, with and without noise", xlabel="time (s)")

windows = range(2, 7)
risks = pd.DataFrame({n: fault_pairs(parity(motor, n))["any_sign"] for n in windows}).T
risks.columns = [f"{fault} taken for {other}" for fault, other in risks]
risks.plot(ax=errors, logy=True, marker="o", xticks=windows, xlabel="window length")
errors.set_title("Fig. 7: risk of the wrong label")

# The aircraft's six fault vectors span four dimensions. Show the plane that holds most of them.
with warnings.catch_warnings(action="ignore"):  # that the altitude offset is invisible
    detector = parity(aircraft_model(), 3)
lengths = np.linalg.norm(detector.fault_vectors_, axis=1, keepdims=True)
units = detector.fault_vectors_ / np.where(lengths > 0, lengths, 1)
for k, tip in enumerate(units @ np.linalg.svd(units)[2][:2].T):
    label = f"{k + 1}: {detector.fault_labels_[k]}"
    aircraft.plot([0, tip[0]], [0, tip[1]], marker="osD*x^"[k], markevery=[1], label=label)
aircraft.set(
    title="Fig. 8: aircraft, directions of the faults", xticks=[-1, 0, 1], yticks=[-1, 0, 1]
)
aircraft.legend(fontsize="small")

print("Motor, window 2: probability of each diagnosis")
print(diagnosability(parity(motor, 2)).round(3).to_string())
hidden = diagnosability(detector, magnitude=10).attrs["undetectable"]
print("\nAircraft, window 3. Undetectable even at size 10:", hidden)
angles = fault_pairs(detector)["angle"]
print("Closest pair:", np.abs(np.cos(np.radians(angles))).idxmax())

structured.legend(markerscale=3)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/survey.png")
print("Saved output/survey.png")
