"""Is the magnetic field disturbed? An inertial unit checks its own sensors.

The state is the orientation, a quaternion that the gyroscope turns. The accelerometer and the
magnetometer see gravity and the earth's field from it (Gustafsson's survey, section 4.7). With
SKFD_DATA set, the same model also runs on the log of github.com/xioTechnologies/Fusion.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.transform import Rotation

from skfd import NonlinearParityDetector

RATE, WINDOW = 20, 10  # Hz, as the magnetometer; rows
TURN = np.radians(0.1) * 0.01 * np.sqrt(5)  # noise of a row's turn: five readings of 0.1 deg/s


def f(q, turn):
    return (Rotation.from_quat(q) * Rotation.from_rotvec(turn)).as_quat()


def h(q, turn, gravity, north, up):
    axes = Rotation.from_quat(q).as_matrix()  # its rows are north, west and up, seen from the unit
    field = north * axes[..., 0, :] + up * axes[..., 2, :]
    return np.concatenate([gravity * axes[..., 2, :], field], axis=-1)


def orientation(turn, y):
    """A first guess, from one row's two directions."""
    up, west = y[..., :3], np.cross(y[..., :3], y[..., 3:])
    axes = np.stack([np.cross(west, up), west, up], axis=-2)
    return Rotation.from_matrix(axes / np.linalg.norm(axes, axis=-1, keepdims=True)).as_quat()


def detector(earth, noise, calibration):
    """Columns: the turn until the next row (rad), acceleration (g) and field (µT), three each."""
    return NonlinearParityDetector(
        f,
        h,
        inputs=[0, 1, 2],
        x0=orientation,
        Q=(TURN / 2) ** 2,
        R=np.repeat(noise, 3) ** 2,
        parameters=earth,
        faults=["north", "up"],
        window_length=WINDOW,
        calibration=calibration,
    )


def simulate(time, earth, noise, disturbance, rng):
    """A unit that tumbles at up to 150 deg/s, in the earth's field plus `disturbance`."""
    turns = np.radians(90) / RATE * np.sin(np.outer(time, [0.7, 1.1, 1.9]) + rng.uniform(0, 6, 3))
    poses = [Rotation.identity()]
    for turn in Rotation.from_rotvec(turns[:-1]):
        poses.append(poses[-1] * turn)
    inward = Rotation.concatenate(poses).inv()
    field = np.array([earth["north"], 0, earth["up"]]) + disturbance
    clean = np.c_[turns, inward.apply([0, 0, earth["gravity"]]), inward.apply(field)]
    return pd.DataFrame(rng.normal(clean, np.repeat([TURN, *noise], 3)), time)


def fresh_rows(log):
    """Keep the rows with a new magnetometer reading, since a held one is no new evidence."""
    time, values = log.index.to_numpy(), log.to_numpy()
    fresh = np.flatnonzero(np.diff(values[:, 6:], axis=0).any(axis=1)) + 1
    turns = np.radians(values[1:, :3] + values[:-1, :3]) / 2 * np.diff(time)[:, None]
    turns = np.add.reduceat(turns[: fresh[-1]], fresh[:-1])
    # The turns bridge uneven steps, so the rows go on as an array, with no gaps to find.
    return time[fresh[:-1]], np.c_[turns, values[fresh[:-1], 3:]]


def survey(rows):
    """Gravity, the field and the two sensors' noise, from what no orientation changes."""
    gravity, field = (np.linalg.norm(rows[:, k : k + 3], axis=1) for k in (3, 6))
    up = np.median(np.sum(rows[:, 3:6] * rows[:, 6:], axis=1) / gravity)
    north = np.sqrt(np.median(field) ** 2 - up**2)
    return {"gravity": np.median(gravity), "north": north, "up": up}, [gravity.std(), field.std()]


def draw(axes, found, title, span):
    axes.semilogy(found.statistic.where(found.decided), linewidth=0.7, label="statistic")
    axes.plot(found.threshold, "k--", linewidth=1, label="threshold")
    axes.axvspan(*span, color="C1", alpha=0.15, label="disturbance")
    axes.set(title=title, xlabel="time (s)")
    axes.legend(loc="upper left")


path = Path(os.environ.get("SKFD_DATA", ""), "imu", "sensor_data.csv")
has_log = bool(os.environ.get("SKFD_DATA")) and path.is_file()
figure, panels = plt.subplots(2 + has_log, figsize=(9, 5.5 + 2.5 * has_log), layout="constrained")

earth, noise = {"gravity": 1, "north": 15, "up": -41}, [0.003, 0.3]
time = np.arange(120 * RATE) / RATE
growth = (time - 100).clip(min=0) / 20  # from nothing at 100 s to 1.5 µT, 3% of the field
X = simulate(time, earth, noise, np.outer(growth, [1, 0.5, 1]), np.random.default_rng(0))
simulated = detector(earth, noise, "model").fit(X.iloc[:100]).diagnose(X)
law = stats.chi2(6 * WINDOW - 3)  # an orientation takes three degrees of freedom
healthy = simulated[simulated.decided & (time < 100)]
fit = stats.kstest(healthy.statistic.iloc[::WINDOW], law.cdf).pvalue  # windows that do not overlap
caught = simulated.alarm[time >= 112].mean()
print(f"Simulated: mean statistic {healthy.statistic.mean():.1f}, and {law.mean():.0f} in theory")
print(f"  Kolmogorov-Smirnov p = {fit:.2f}; {healthy.alarm.mean():.1%} false alarms")
print(f"  {caught:.1%} of rows flagged once the disturbance passes 2% of the field")
assert fit > 0.05
assert caught > 0.95
grid = np.linspace(*law.ppf([1e-4, 1 - 1e-4]))
panels[0].hist(healthy.statistic, 40, density=True, alpha=0.6, label="healthy windows")
panels[0].plot(grid, law.pdf(grid), "k", label=f"χ²({law.mean():.0f})")
panels[0].set(title="Simulated: the statistic's law", xlabel="statistic")
panels[0].legend()
draw(panels[1], simulated, "Simulated: a slowly growing disturbance", (100, 120))

if has_log:
    log = pd.read_csv(path, index_col=0)
    time, rows = fresh_rows(log)
    early = rows[time < 60]
    real = detector(*survey(early), "data").fit(early).diagnose(rows).set_axis(time)
    alarm = real.alarm.reindex(log.index, method="ffill", fill_value=False)
    disturbed, still = alarm.loc[100.4:116.2].mean(), alarm.loc[120:].mean()  # model-labelled
    print(f"Real log: flags {disturbed:.1%} of the disturbance, {still:.1%} after 120 s")
    print(f"  and {alarm.loc[60:100].mean():.1%} of 60-100 s, where the field weakens for a while")
    assert disturbed >= 0.9
    assert still <= 0.05
    draw(panels[2], real, "Real log, calibrated on the first 60 s", (100.4, 116.2))

Path("output").mkdir(exist_ok=True)
figure.savefig("output/imu.png")
print("Saved output/imu.png")
