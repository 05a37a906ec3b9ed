"""Which of the 21 Tennessee Eastman faults are detected, and which are named right?

Fits on the training files only. Reads the benchmark from SKFD_DATA, or downloads it on first use
(see datasets/README.md).
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt

from skfd import PCADetector
from skfd.datasets import TENNESSEE_EASTMAN_FAULTS, load_tennessee_eastman
from skfd.metrics import fault_report

# Two valves are set in proportion to two levels, which fit points out.
warnings.filterwarnings("ignore", ".*these agree up to rounding")

X_train, y_train = load_tennessee_eastman("train")
X_test, y_test = load_tennessee_eastman("test")

detector = PCADetector(window_length=3).fit(X_train, y_train)
report = fault_report(y_test, detector.predict(X_test))

table = report[["alarm_rate", "correct_rate", "delay"]].round(3)
print(table.assign(fault={0: "Healthy", **TENNESSEE_EASTMAN_FAULTS}).to_string())
detectable = report.drop([0, 3, 9, 15])
print(
    f"\nFalse alarms: {report.loc[0, 'alarm_rate']:.1%}. Without faults 3, 9 and 15, which barely "
    f"show in the data: {detectable['alarm_rate'].mean():.1%} detected, "
    f"{detectable['correct_rate'].mean():.1%} labelled right."
)

faults = report.drop(0)
figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.bar(faults.index, faults["alarm_rate"], color="0.75", label="detected")
ax.bar(faults.index, faults["correct_rate"], width=0.5, label="labelled right")
ax.set(xticks=faults.index, xlabel="fault", ylabel="share of the faulty test rows")
ax.set_title("Tennessee Eastman: PCADetector, window 3")
figure.legend(loc="outside lower center", ncols=2)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/tennessee_eastman.png")
print("Saved output/tennessee_eastman.png")
