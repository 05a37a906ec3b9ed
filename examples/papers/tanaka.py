"""Which of Tanaka's tests suits a large step, a changed gain, and a small lasting step?

The figures of Tanaka, "Fault detection in linear discrete dynamic systems using
generalized-likelihood-ratio technique", are sketches, and it gives no plant. The top row draws its
figures 1, 2 and 4 from a third-order plant of our own; the bottom row compares its three methods.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skfd import IntervalSums, StateSpaceModel, StepGLRDetector, TrackingSubspaceDetector

RUNS, PERIOD, ONSET = 50, 600, 350
A = [[0.9, 0.2, 0], [0, 0.7, 0.3], [0, 0, 0.5]]
plant = StateSpaceModel(A, B=[0, 0, 1], C=[1, 0, 0], Q=0.01, R=0.01, Bf=[1, 0, 0])

# The runs follow each other in one log. Each fault is an addition to the first state's equation.
u = np.sin(2 * np.pi * np.arange(RUNS * PERIOD) / 8)
since = np.arange(len(u)) % PERIOD - ONSET
on = since >= 0
large, gain, small = (
    np.c_[u, plant.simulate(u, faults=fault * on, random_state=0)]
    for fault in (0.1, 0.15 * u, 0.04)
)

common = {"window_length": 20, "min_length": 5}
full = StepGLRDetector(plant, reduced=False, **common).fit(large)
reduced = StepGLRDetector(plant, **common).fit(large)
pattern = StepGLRDetector(plant, accumulator=IntervalSums(5, 200), **common).fit(large)
tracking = TrackingSubspaceDetector(plant, changes="B", window_length=40).fit(large)

figure, (top, bottom) = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")

rows = np.arange(120)
course = 1 - np.exp(-np.maximum(rows - 104, 0) / 3)
X = np.c_[u[:120], plant.simulate(u[:120], faults=course, random_state=0)]
found = reduced.estimate(X).iloc[-1]
# A reduced step stands for all that leave the same lasting innovation: show that in state 1.
size = found.filter(like="step_").to_numpy() @ reduced.directions_[:, 0] / reduced.directions_[0, 0]
top[0].plot(rows + 1, course, label="fault")
top[0].step(rows, size * (rows >= found["onset"]), where="post", label="fitted step")
top[0].set(title="Fig. 1: a step models the fault", xlabel="row", xlim=(95, 119))

innovations = tracking.transform(gain)[PERIOD - 1 :: PERIOD]
top[1].plot(innovations[0], ".-", linewidth=0.6, label="one window")
top[1].plot(innovations.mean(axis=0), "k", label="mean of all runs")
top[1].set(title="Fig. 2: innovations follow the input after ΔB", xlabel="row of the window")

fixed = StepGLRDetector(plant, window_length=20, min_length=20).fit(large)
ratios = -fixed.score_samples(large).reshape(RUNS, PERIOD)
for label, row in {"healthy": ONSET - 1, "faulty": PERIOD - 1}.items():
    top[2].plot(ratios[:, row], ratios[:, row - 20], ".", label=label)
each, total = 7.87, 9.21  # 1% false alarms: the larger of two χ²(1), and their sum
top[2].plot([0, each, each], [each, each, 0], "k--", label="either window")
top[2].plot([0, total], [total, 0], "k", label="their sum")
top[2].set(title="Fig. 4: two windows' statistics", xlabel="last window", ylabel="the one before")

detectors = {"step": full, "reduced step": reduced, "tracking": tracking, "pattern": pattern}
logs = {"step of 0.1": large, "ΔB of 0.15": gain, "step of 0.04": small}
print("Alarm rate 200 rows after the onset, at 1% false alarms")
for ax, (title, X) in zip(bottom, logs.items(), strict=True):
    for name, detector in detectors.items():
        rate = detector.predict(X).reshape(RUNS, PERIOD).mean(axis=0)
        ax.plot(since[:PERIOD], rate, linewidth=1, label=name)
        print(f"  {title:13} {name:13} {rate[ONSET + 199]:.2f}")
    ax.set(title=title, xlabel="rows since the onset", xlim=(-50, 250), ylim=(0, 1.02))
bottom[0].set_ylabel("alarm rate")

for ax in (*top, bottom[2]):
    ax.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/tanaka.png")
print("Saved output/tanaka.png")
