"""Does the road bend, or is the car ahead changing lane?

The state is the road's curvature c and its rate of change c' along the road. A camera measures c
poorly. A radar measures the heading c d + c' d² / 2 of the car at distance d well, until that car
changes lane (after Gustafsson's survey, section 5.2). The two take turns, a row each. The CUSUM
watches the radar's rows, and an alarm discards them back to the change time.
"""

from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter
from sklearn import clone
from sklearn.model_selection import ParameterGrid

from skfd.adaptive import KalmanRegressor, TwoSidedCusum

RATE, ROWS, SPEED = 10, 1200, 25  # rows per second, rows per drive, m/s
CAMERA, RADAR = 3e-4, 3e-3  # standard deviations, in 1/m and rad
LANE, MANOEUVRE = 3.5, 40  # m, rows
STEP = SPEED / RATE  # m per row


def simulate(seed):
    """Regressors and measurements, each over its sensor's noise; curvature; lane changes' rows."""
    rng = np.random.default_rng(seed)
    rate = lfilter([1], [1, -0.99], rng.normal(0, 1e-7, ROWS))
    curvature = STEP * rate.cumsum()
    distance = 60 + 10 * np.sin(np.arange(ROWS) / 200 + rng.uniform(0, 6))
    heading = curvature * distance + rate * distance**2 / 2 + rng.normal(0, RADAR, ROWS)
    starts = np.array([250, 600, 950]) + rng.integers(-80, 80, 3)
    swerve = np.sin(np.linspace(0, np.pi, MANOEUVRE))
    for start, side in zip(starts, [1, -1, 1], strict=True):
        heading[start : start + MANOEUVRE] += side * LANE / STEP * swerve / swerve.sum()
    X, y = np.column_stack([distance, distance**2 / 2]) / RADAR, heading / RADAR
    X[::2], y[::2] = [1 / CAMERA, 0], rng.normal(curvature[::2], CAMERA) / CAMERA
    return X, y, curvature, starts


def track(model, radar_weight, drive):
    """The curvature as known at each row. A weight below 1 overstates the radar's noise."""
    weights = np.resize([1, radar_weight], ROWS)
    return model.fit(drive[0] * weights[:, None], drive[1] * weights).coef_path_[:, 0]


def error(model, radar_weight, drives):
    """Root mean square error of the curvature, in 1/km."""
    misses = [track(model, radar_weight, drive) - drive[2] for drive in drives]
    return 1e3 * np.sqrt(np.mean(np.square(misses)))


def tune(model, grid, radar_weights, drives):
    candidates = [clone(model).set_params(**values) for values in ParameterGrid(grid)]
    return min(product(candidates, radar_weights), key=lambda pair: error(*pair, drives))


training, test = [simulate(seed) for seed in range(2)], [simulate(seed) for seed in range(100, 105)]
kalman = KalmanRegressor(transition=[[1, STEP], [0, 1]], initial_covariance=[1e-7, 1e-13])
grid = {"process_noise": [[0, q] for q in (1e-16, 1e-15, 1e-14, 1e-13)]}
fixed, weight = tune(kalman, grid, [0, 0.1, 0.3, 1], training)
cusum = TwoSidedCusum(action="discard", lookback=MANOEUVRE, feature=1)  # zero in camera rows
grid = {
    "process_noise": [[0, 3e-15], [0, 1e-14]],
    "cusum__drift": [0.5, 1],
    "cusum__threshold": [2, 4],
}
adaptive, _ = tune(clone(kalman).set_params(cusum=cusum), grid, [1], training)
errors = {"fixed": error(fixed, weight, test), "cusum": error(adaptive, 1, test)}
print(f"Best fixed: process noise {fixed.process_noise[1]:.1g}, radar weight {weight}")
print(f"Best with CUSUM: process noise {adaptive.process_noise[1]:.1g}, {adaptive.cusum}")
print("RMS error on unseen drives: {fixed:.3f} and {cusum:.3f} per km".format(**errors))

time, (_, _, curvature, starts) = np.arange(ROWS) / RATE, test[0]
figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
unguarded = clone(adaptive).set_params(cusum=None)
axes.plot(time, 1e3 * track(unguarded, 1, test[0]), "0.6", linewidth=0.8, label="CUSUM off")
axes.plot(time, 1e3 * track(fixed, weight, test[0]), label=f"best fixed (radar × {weight})")
axes.plot(time, 1e3 * track(adaptive, 1, test[0]), label="with CUSUM")
axes.plot(time, 1e3 * adaptive.revised_coef_path_[:, 0], linewidth=0.8, label="and re-processed")
axes.plot(time, 1e3 * curvature, "k--", linewidth=1, label="true")
for start in starts:
    axes.axvspan(time[start], time[start + MANOEUVRE], color="0.9")
axes.set(title="The car ahead changes lane (grey)", xlabel="time (s)", ylabel="curvature (1/km)")
figure.legend(loc="outside lower center", ncols=5)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/road_curvature.png")
print("Saved output/road_curvature.png")
