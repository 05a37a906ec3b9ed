"""How much is gained by knowing that a sensor has outliers?

Figures 2 to 5 of Hendeby and Gustafsson, "Detection limits for linear non-Gaussian state-space
models". The sensor's usual spread is π/360, which gives the paper's results; it prints π/180.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skfd import GLRDetector, MixtureNoise, StateSpaceModel
from skfd.analysis import relative_accuracy, roc_curve

RUNS, SIZE, RATE = 120, 0.1, 0.05
noise = MixtureNoise([0.9, 0.1], np.array([1, 100]) * (np.pi / 360) ** 2)
motor = StateSpaceModel.from_continuous(
    [[0, 1], [0, -1]], C=[1, 0], dt=0.4, Bv=[0, 1], Bf=[0, 1], Q=(np.pi / 180) ** 2, R=noise.var()
)
common = {"window_length": 6, "fault_basis": 2, "false_alarm_rate": RATE}


def bound(accuracy, rates):
    """The asymptotic detection probability: that under Gaussian noise of the same information."""
    equivalent = GLRDetector(motor.replace(R=noise.var() / accuracy), **common)
    return roc_curve(equivalent, SIZE, false_alarm_rates=rates).squeeze()


def rough_accuracy(share, factor):
    """`relative_accuracy` on a fixed grid, which is quick enough for a map: I = 4 ∫ ((√p)')²."""
    law, x = MixtureNoise([1 - share, share], [1, factor]), np.geomspace(0.01, 300, 200)
    return law.var() * 8 * np.sum(np.diff(np.sqrt(law.pdf(x))) ** 2 / np.diff(x))


figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
inverse, gain, roc, alarms = axes.flat

shares, factors = np.linspace(0.1, 0.97, 20) ** 2, np.geomspace(1, 1000, 19)
accuracies = np.array([[rough_accuracy(share, factor) for share in shares] for factor in factors])
levels = np.geomspace(1, accuracies.max(), 14)
gains = np.interp(accuracies, levels, [bound(level, RATE) for level in levels]) / bound(1, RATE)
for ax, values, title in [
    (inverse, 1 / accuracies, "Fig. 2: inverse relative accuracy"),
    (gain, gains, f"Fig. 3: detection bound, where 1 is {bound(1, RATE):.0%}"),
]:
    figure.colorbar(ax.contourf(shares, factors, values))
    ax.plot(0.1, 100, "rx")
    ax.set(title=title, xlabel="share of outliers", ylabel="their variance / usual", yscale="log")

# The runs follow each other in one log, with 10 rows between them for the window to clear.
time = np.arange(-10, 46)
fault = np.clip((time - 20) / 100, 0, SIZE)
X = motor.replace(R=0).simulate(RUNS * len(time), faults=np.tile(fault, RUNS), random_state=0)
X += noise.rvs(X.shape, random_state=1)

rates = np.geomspace(0.002, 1, 80)
print(f"Relative accuracy {relative_accuracy(noise):.1f}. Detection at {RATE:.0%} false alarms:")
for name, law, accuracy in [("Gaussian", None, 1), ("mixture", noise, relative_accuracy(noise))]:
    # Both thresholds come from the healthy rows, so the χ² one saves simulating another.
    detector = GLRDetector(motor, measurement_noise=law, threshold="chi2", **common).fit(X[:1])
    statistic = -detector.score_samples(X).reshape(RUNS, -1)
    healthy, faulty = statistic[:, (time >= 0) & (time <= 20)], statistic[:, time >= 35]
    detected = [np.mean(faulty > threshold) for threshold in np.quantile(healthy, 1 - rates)]
    (line,) = roc.plot(rates, detected, label=f"{name} test")
    roc.plot(rates, bound(accuracy, rates), "--", color=line.get_color(), label=f"{name} theory")
    threshold = np.quantile(healthy, 1 - RATE)
    alarms.plot(time, np.mean(statistic > threshold, axis=0), label=f"{name} test")
    print(f"  {name:9} {np.mean(faulty > threshold):.2f}, in theory {bound(accuracy, RATE):.2f}")
alarms.plot(time, fault, "k:", label="fault")
roc.set(title="Fig. 4: ROC", xlabel="false alarms", ylabel="detection")
alarms.set(title="Fig. 5: alarm rate", xlabel="row", xlim=(0, 45), ylim=(0, 1))

roc.legend()
alarms.legend()
Path("output").mkdir(exist_ok=True)
figure.savefig("output/non_gaussian.png")
print("Saved output/non_gaussian.png")
