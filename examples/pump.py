"""What do operating points gain on a variable-speed pump?

Fits on healthy rows only, once as by default and once as one linear model.
"""

from pathlib import Path

import matplotlib.pyplot as plt

from skfd import Ewma, SubspaceIdentifiedDetector
from skfd.datasets import make_pump
from skfd.plotting import StatisticDisplay

healthy, _ = make_pump(15_000, 0, random_state=0)
X, y = make_pump(3000, 1000, random_state=1)

figure, axes = plt.subplots(2, sharex=True, figsize=(9, 5), layout="constrained")
alarm_rates = {}
for operating_points, ax in zip(["auto", None], axes, strict=True):
    detector = SubspaceIdentifiedDetector(
        ["speed", "valve", "ambient"], accumulator=Ewma(), operating_points=operating_points
    ).fit(healthy)
    alarm_rates[operating_points] = detector.diagnose(X)["alarm"].groupby(y, sort=False).mean()
    print(detector.operating_points_, alarm_rates[operating_points].round(3).to_dict())
    StatisticDisplay.from_estimator(detector, X, y, ax=ax)
    ax.set_title(f"operating_points={operating_points!r}: {detector.operating_points_}", loc="left")
Path("output").mkdir(exist_ok=True)
figure.savefig("output/pump.png")
print("Saved output/pump.png")
