"""Which fault, if any, is behind each row of a new log?

Fits on the bundled motor log, grid-searches the window, and labels a log it has not seen.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV

from skfd import SubspaceIdentifiedDetector
from skfd.metrics import fault_report
from skfd.model_selection import ContiguousKFold

logs = Path(__file__).resolve().parents[1] / "datasets"
X_train = pd.read_csv(logs / "motor_train.csv", index_col="time")
X_test = pd.read_csv(logs / "motor_test.csv", index_col="time")
y_train, y_test = X_train.pop("label"), X_test.pop("label")

search = GridSearchCV(
    SubspaceIdentifiedDetector(inputs=["voltage"], false_alarm_rate=0.01),
    {"window_length": [2, 4, 8, 16]},
    cv=ContiguousKFold(5),
).fit(X_train, y_train)
print(f"Best: {search.best_params_}, with cross-validated accuracy {search.best_score_:.1%}")
print("\nOn the unseen log, with 1% false alarms asked for (delay in rows):")
print(fault_report(y_test, search.predict(X_test)).round(3).to_string())

evidence = search.best_estimator_.diagnose(X_test).query("decided")
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(9, 5), layout="constrained")
top.semilogy(evidence["statistic"], linewidth=0.6, label="statistic")
top.semilogy(evidence["threshold"], "k--", label="threshold")
top.set(title="DC motor: a log that the detector has not seen", ylabel="test statistic")
bottom.plot(y_test, "s", color="0.85", markersize=10, label="true")
bottom.plot(evidence["label"], "|", label="predicted")
bottom.set(xlabel="time (s)", ylim=(-0.5, 3))
top.legend(loc="upper left", ncols=2)
bottom.legend(loc="upper left", ncols=2)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/quick_start.png")
print("\nSaved output/quick_start.png")
