"""How do I tune a detector inside a Pipeline?

Searches the window and the isolation rule on the bundled aircraft logs, and watches the false
alarms and the delay beside the accuracy.
"""

from pathlib import Path

import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skfd import ParitySpaceDetector
from skfd.metrics import delay_scorer, false_alarm_scorer, fault_report
from skfd.model_selection import ContiguousKFold

logs = Path(__file__).resolve().parents[1] / "datasets"
X_train = pd.read_csv(logs / "aircraft_train.csv", index_col="time")
X_test = pd.read_csv(logs / "aircraft_test.csv", index_col="time")
y_train, y_test = X_train.pop("label"), X_test.pop("label")

# The scaler stands for your own preprocessing: the detectors need no scaling.
# Pandas output keeps the column names, and the index that marks the seams between folds.
detector = ParitySpaceDetector(inputs=["spoiler", "acceleration", "elevator"])
pipeline = Pipeline([("scale", StandardScaler()), ("detect", detector)])
pipeline.set_output(transform="pandas")

search = GridSearchCV(
    pipeline,
    {"detect__window_length": [4, 8, 12], "detect__isolation": ["angle", "likelihood"]},
    scoring={"accuracy": "accuracy", "false_alarms": false_alarm_scorer, "delay": delay_scorer},
    refit="accuracy",
    cv=ContiguousKFold(3),
).fit(X_train, y_train)

results = pd.DataFrame(search.cv_results_["params"])
for name in search.scoring:
    results[name] = abs(search.cv_results_[f"mean_test_{name}"])  # scorers negate the costs
print(results.round(3).to_string(index=False))
print(f"\nOn the unseen log, with {search.best_params_}:")
print(fault_report(y_test, search.predict(X_test)).round(3).to_string())
