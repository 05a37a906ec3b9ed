"""Has the road turned slippery? Tyre-road friction from wheel slip.

A driven wheel's slip is s = θ₁ μ + θ₂ + e at the normalised traction force μ, and the slip slope
1 / θ₁ falls with the friction (Gustafsson's survey, section 5.1). The force varies little, so an
accurate Kalman filter is slow. An alarm boosts the uncertainty of θ₁ alone, from the change time.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter
from sklearn import clone
from sklearn.model_selection import ParameterGrid

from skfd.adaptive import KalmanRegressor, TwoSidedCusum

RATE, ROWS, NOISE = 5, 1200, 4e-4  # Hz, rows per drive, standard deviation of the slip


def simulate(seed):
    """Regressors, slip and the true slip slope over asphalt, snow, asphalt and ice."""
    rng = np.random.default_rng(seed)
    surface = np.searchsorted(rng.integers(-60, 60, 3) + np.array([300, 600, 900]), np.arange(ROWS))
    slope = (np.array([40, 28, 40, 22]) + rng.normal(0, 1.5, 4))[surface]
    slope += rng.normal(0, 0.02, ROWS).cumsum()
    force = 0.06 + lfilter([1], [1, -0.9], rng.normal(0, 0.007, ROWS))
    offset = 0.005 + rng.normal(0, 1e-6, ROWS).cumsum()
    slip = force / slope + offset + rng.normal(0, NOISE, ROWS)
    return np.column_stack([force, np.ones(ROWS)]), slip, slope


def track(model, drive):
    return 1 / model.fit(*drive[:2]).coef_path_[:, 0]


def error(model, drives):
    """Root mean square error of the slip slope."""
    return np.sqrt(np.mean([(track(model, drive) - drive[2]) ** 2 for drive in drives]))


def tune(model, grid, drives):
    candidates = [clone(model).set_params(**values) for values in ParameterGrid(grid)]
    return min(candidates, key=lambda candidate: error(candidate, drives))


training, test = [simulate(seed) for seed in range(3)], [simulate(seed) for seed in range(100, 106)]
kalman = KalmanRegressor(
    noise_variance=NOISE**2, initial_coef=[1 / 40, 0.005], initial_covariance=[1e-5, 1e-7]
)
fixed = tune(kalman, {"process_noise": [[q, 1e-12] for q in np.logspace(-8, -5, 7)]}, training)
grid = {
    "process_noise": [[1e-9, 1e-12], [1e-8, 1e-12]],
    "cusum__threshold": [7, 10],
    "cusum__boost": [[30, 1], [300, 1]],
}
adaptive = tune(clone(kalman).set_params(cusum=TwoSidedCusum(lookback=50)), grid, training)
errors = {"fixed": error(fixed, test), "cusum": error(adaptive, test)}
print(f"Best fixed: process noise {fixed.process_noise[0]:.1g}")
print(f"Best with CUSUM: process noise {adaptive.process_noise[0]:.1g}, {adaptive.cusum}")
print("RMS error of the slip slope on unseen drives: {fixed:.2f} and {cusum:.2f}".format(**errors))

time, drive = np.arange(ROWS) / RATE, test[0]
figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
axes.plot(time, drive[2], "k--", linewidth=1, label="true")
axes.plot(time, track(fixed, drive), linewidth=0.8, label="best fixed Kalman filter")
axes.plot(time, track(adaptive, drive), label="with CUSUM")
axes.plot(time[adaptive.alarm_times_], [16] * len(adaptive.alarm_times_), "r^", label="alarm")
axes.set(title="Asphalt, snow, asphalt, ice", xlabel="time (s)", ylabel="slip slope")
figure.legend(loc="outside lower center", ncols=4)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/friction.png")
print("Saved output/friction.png")
