"""How does a detector keep up with its plant through a year?

A simulated pump clogs in May. The maintenance log names that, the detector is updated, and when the
clog returns in November it is called by its name.
"""

from pathlib import Path

import pandas as pd

import skfd
from skfd.datasets import make_pump


def weeks_from(start, n_healthy, n_clogged, seed):
    X, _ = make_pump(n_healthy, n_clogged, faults=["clog"], random_state=seed)
    return X.set_axis(pd.date_range(start, periods=len(X), freq="min", name="time"))


january = weeks_from("2025-01-06", 14_400, 0, seed=0)
detector = skfd.SubspaceIdentifiedDetector(
    ["speed", "valve", "ambient"], accumulator=skfd.Ewma(), unknown_label="unknown"
).fit(january, ["normal"] * len(january))
print(f"January: fitted. The plant is {detector.operating_points_}.")
Path("output").mkdir(exist_ok=True)
skfd.save(detector, "output/pump.skfd")

may = weeks_from("2025-05-05", 4320, 2880, seed=1)
first = detector.events(may, max_gap=30).nlargest(1, "alarms").iloc[0]
print(f"May: an alarm from {first.start}, {first.label}. Look at {', '.join(first.sensors)}.")

repairs = pd.DataFrame({"start": ["2025-05-08"], "end": ["2025-05-09"], "label": ["clog"]})
detector = skfd.load("output/pump.skfd").partial_fit(may, skfd.label_rows(may, repairs))
print(f"June: updated from the maintenance log. It now knows {', '.join(detector.fault_labels_)}.")

november = weeks_from("2025-11-03", 4320, 1440, seed=2)
second = detector.events(november, max_gap=30).nlargest(1, "alarms").iloc[0]
print(f"November: an alarm from {second.start}, {second.label}.")
