"""What do a Kalman filter's prior and a fault basis add to the parity test?

Figures 1, 2 and 4 to 6 of Törnqvist and Gustafsson, "Eliminating the initial state for the
generalized likelihood ratio test": a torque fault on a DC motor whose angle alone is measured.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skfd import GLRDetector, StateSpaceModel

DEGREE, WINDOW, ONSET, RUNS = np.pi / 180, 8, 100, 2000
motor = StateSpaceModel.from_continuous(
    [[0, 1], [0, -1]], [0, 1], [1, 0], dt=0.4, Bv=[0, 1], Q=DEGREE**2, R=DEGREE**2
).with_faults(actuators=0)

# The runs follow each other in one log, with 30 rows between them for the filter to recover.
time = np.arange(-30, 200)
fault = -2 * DEGREE * (time >= ONSET)
u = np.ones(RUNS * len(time))
X = np.c_[u, motor.simulate(u, faults=np.tile(fault, RUNS), random_state=0)]

figure, axes = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
basis, angle, velocity, mean, alarms, roc = axes.flat

terms = GLRDetector(motor, fault_basis=3, window_length=WINDOW).fit(X[:1]).fault_basis_
basis.plot(terms, ".--", label=["constant", "linear", "quadratic"])
basis.plot(terms @ [0.5, 0.8, 0.3], "k", label="θ = (0.5, 0.8, 0.3)")
basis.set(title="Fig. 1: fault basis", xlabel="row of the window")

both_states = motor.replace(
    C=np.eye(2), D=None, Df=None, R=0, output_offset=None, output_names=None
)
for label, size in {"faulty": 1, "healthy": 0}.items():
    states = both_states.simulate(np.ones(200), faults=size * fault[30:], random_state=0)
    angle.plot(states[:, 0], label=label)
    velocity.plot(states[:, 1], label=label)
angle.set(title="Fig. 2a: angle", xlabel="row")
velocity.set(title="Fig. 2b: velocity", xlabel="row", ylim=(0.9, 1.05))

rates = np.linspace(0, 1, 201)
print("Detection rate one window after the onset, at 1% false alarms")
for shape, fault_basis, line in [("any fault", None, "--"), ("step", 1, "-")]:
    for initial_state, color in [("parity", "C0"), ("smoothed", "C1")]:
        detector = GLRDetector(
            motor, initial_state=initial_state, fault_basis=fault_basis, window_length=WINDOW
        ).fit(X[:1])
        statistic = -detector.score_samples(X).reshape(RUNS, -1)[:, time >= 0]
        alarm_rate = np.mean(statistic > detector.threshold_, axis=0)
        style = {"label": f"{initial_state}, {shape}", "color": color, "linestyle": line}
        mean.plot(statistic.mean(axis=0), **style)
        alarms.plot(alarm_rate, **style)
        thresholds = np.quantile(statistic[:, :ONSET], 1 - rates)
        roc.plot(rates, np.mean(statistic[:, [ONSET + WINDOW - 1]] > thresholds, axis=0), **style)
        print(f"  {style['label']:20} {alarm_rate[ONSET + WINDOW - 1]:.2f}")
mean.set(title="Fig. 4: mean statistic", xlabel="row")
alarms.set(title="Fig. 5: alarm rate", xlabel="row")
roc.set(title="Fig. 6: one window after the onset", xlabel="false alarms", ylabel="detection")

for ax in (basis, angle, alarms):
    ax.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/initial_state.png")
print("Saved output/initial_state.png")
