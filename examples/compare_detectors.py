"""How much detection is lost by not knowing the model?

Detection rate over fault size on the DC motor, after figure 12 of Gustafsson, "Statistical signal
processing approaches to fault detection". All detectors see the same logs.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skfd import ParitySpaceDetector, PCADetector, SubspaceIdentifiedDetector
from skfd.datasets import dc_motor_model, make_dc_motor

model = dc_motor_model()
detectors = {
    "known model": ParitySpaceDetector(model, covariance="model"),
    "parity space": ParitySpaceDetector(inputs=["voltage"]),
    "subspace": SubspaceIdentifiedDetector(inputs=["voltage"]),
    "PCA": PCADetector(),
}
healthy = make_dc_motor(n_faulty=0, random_state=0)
for detector in detectors.values():
    detector.set_params(window_length=8, false_alarm_rate=0.01).fit(*healthy)

rates = {}
for size in np.linspace(0, 0.35, 15).round(3):
    X, y = make_dc_motor(0, 10_000, magnitude=size, random_state=1)
    alarms = pd.DataFrame({name: d.diagnose(X)["alarm"] for name, d in detectors.items()})
    rates[size] = alarms.groupby(y).mean()
table = pd.concat(rates, names=["size", "fault"])

figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 4), layout="constrained")
for ax, fault in zip(axes, model.fault_names, strict=True):
    curves = table.xs(fault, level="fault")
    print(f"Detection rate of {fault}; at size 0, the false-alarm rate")
    print(curves.iloc[::2].round(3), end="\n\n")
    curves.plot(ax=ax, style=["k-", "o--", "x--", "+:"], title=fault, xlabel="fault size")
axes[0].set_ylabel("detection rate (window 8, 1% false alarms)")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/compare_detectors.png")
print("Saved output/compare_detectors.png")
