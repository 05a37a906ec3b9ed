"""Which test sees a torque fault, a jump of the state, or a wrong noise level?

Törnqvist, Gustafsson and Klein, "GLR tests for fault detection over sliding data windows", has no
figures. This draws the tests of its table 1, with the signal-space test and the test for an unknown
noise scale, on a DC motor whose angle alone is measured.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skfd import GLRDetector, StateSpaceModel

DEGREE, WINDOW, RUNS, PERIOD = np.pi / 180, 8, 1000, 30
motor = StateSpaceModel.from_continuous(
    [[0, 1], [0, -1]], C=[1, 0], dt=0.4, Bv=[0, 1], Bf=[0, 1], Q=DEGREE**2, R=DEGREE**2
)
options = {
    "cases 1 and 2: parity": {},
    "case 3: smoothed": {"initial_state": "smoothed"},
    "case 3, robust": {"initial_state": "smoothed", "robust": True},
    "signal space": {"initial_state": "smoothed", "fault_basis": "signal_space"},
    "case 3, unknown scale": {"initial_state": "smoothed", "noise_scale": "estimated"},
}
healthy = motor.simulate(RUNS * PERIOD, random_state=0)
detectors = {
    name: GLRDetector(motor, window_length=WINDOW, **chosen).fit(healthy[:1])
    for name, chosen in options.items()
}

# The log is a series of periods. The fault fills the last window of each; the jump sets its start.
row = np.arange(len(healthy)) % PERIOD
torque = motor.simulate(len(row), faults=DEGREE * (row >= PERIOD - WINDOW), noise=False)
kicked = motor.replace(Bf=[0, 1])  # not held over the period, so it moves the velocity alone
jump = kicked.simulate(len(row), faults=DEGREE * (row == PERIOD - WINDOW - 1), noise=False)
experiments = {
    "torque fault (degrees)": {size: healthy + size * torque for size in np.linspace(0, 6, 13)},
    "jump in velocity (degrees/s)": {size: healthy + size * jump for size in np.linspace(0, 6, 13)},
    "no fault: true noise / model's": {size: size * healthy for size in np.linspace(0.5, 3, 11)},
}

figure, axes = plt.subplots(1, 3, sharey=True, figsize=(13, 4), layout="constrained")
for ax, (title, logs) in zip(axes, experiments.items(), strict=True):
    rates = {
        name: [
            np.mean(-d.score_samples(X)[row == PERIOD - 1] > d.threshold_) for X in logs.values()
        ]
        for name, d in detectors.items()
    }
    table = pd.DataFrame(rates, pd.Index(logs, name=title))
    print(table.iloc[::4].round(2).to_string(), end="\n\n")
    table.plot(ax=ax, style=["-", "-", "kx", "--", ":"], legend=ax is axes[-1])
axes[0].set_ylabel("alarm rate, with 1% false alarms asked for")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/sliding_windows.png")
print("Saved output/sliding_windows.png")
