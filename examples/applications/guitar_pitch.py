"""Can a pitch tracker be steady, and still follow a new guitar note within 10 ms?

Three partials satisfy s₃ + s₋₃ = θ₁ (s₂ + s₋₂) + θ₂ (s₁ + s₋₁) + θ₃ s₀, where sₖ is the signal k
lags from a centre. RLS tracks θ, whose polynomial has the roots 2 cos(ω lag), and an alarm boosts
it (after Gustafsson's survey, section 5.3). The audio is at 44.1 kHz, with one update per lag;
every delay includes the low-pass filter's.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import butter, sosfilt
from sklearn import clone
from sklearn.model_selection import ParameterGrid

from skfd.adaptive import RLSRegressor, TwoSidedCusum

RATE, LAG, NOTE, N_NOTES = 44_100, 12, 4410, 6  # Hz, samples, samples, notes per tune
ENDS = np.arange(6 * LAG, NOTE * N_NOTES, LAG)  # the newest sample of each row


def simulate(seed):
    """Regressors, targets and the true pitch of a tune on the top string, from E4 to C5."""
    rng = np.random.default_rng(seed)
    frets = rng.integers(1, 9, N_NOTES).cumsum() % 9
    age = np.arange(NOTE * N_NOTES) % NOTE / RATE
    pitch = 329.63 * 2 ** (np.repeat(frets, NOTE) / 12) * (1 + 0.002 * np.sin(2 * np.pi * 5 * age))
    phase = 2 * np.pi * pitch.cumsum() / RATE
    audio = rng.normal(0, 0.02, len(age))
    for k in (1, 2, 3):
        shift = np.repeat(rng.uniform(0, 2 * np.pi, N_NOTES), NOTE)
        audio += np.exp(-k * age) * np.sin(k * phase + shift) / k
    s = sliding_window_view(sosfilt(butter(4, 1700, fs=RATE, output="sos"), audio)[::LAG], 7).T
    return np.column_stack([s[1] + s[5], s[2] + s[4], s[3]]), s[0] + s[6], pitch[ENDS]


def track(model, tune):
    """The pitch at each row, from the largest root of u³ - θ₁ u² - (3 + θ₂) u + 2 θ₁ - θ₃."""
    a, b, c = model.fit(*tune[:2]).coef_path_.T
    companion = np.tile(np.eye(3, k=-1), (len(a), 1, 1))
    companion[:, 0] = np.column_stack([a, 3 + b, c - 2 * a])
    root = np.linalg.eigvals(companion).real.max(axis=1)
    return (np.arccos((root / 2).clip(-1, 1)) * RATE / (2 * np.pi * LAG)).clip(300, 560)


def cents(model, tunes):
    """The size of the error at each row, in hundredths of a semitone."""
    return np.array([1200 * np.abs(np.log2(track(model, tune) / tune[2])) for tune in tunes])


def search(model, grid, tunes):
    candidates = [clone(model).set_params(**values) for values in ParameterGrid(grid)]
    return min(candidates, key=lambda candidate: cents(candidate, tunes).mean())


training, test = [simulate(seed) for seed in range(2)], [simulate(seed) for seed in range(100, 107)]
fixed = search(RLSRegressor(), {"forgetting_factor": [0.6, 0.7, 0.75, 0.8, 0.85, 0.9]}, training)
grid = {"forgetting_factor": [0.9, 0.95, 0.99], "cusum__boost": [10, 100]}
adaptive = search(RLSRegressor(cusum=TwoSidedCusum(drift=3, threshold=4)), grid, training)
misses = {"fixed": cents(fixed, test), "cusum": cents(adaptive, test)}
errors = {name: miss.mean() for name, miss in misses.items()}
# A note is followed once the estimate is nearer to it than to any other, and stays so.
wrong = (misses["cusum"] > 50).any(axis=0)
worst_delay_ms = 1e3 * ((ENDS[wrong] % NOTE).max() + LAG) / RATE
print(f"Best fixed: forgetting factor {fixed.forgetting_factor}")
print(f"Best with CUSUM: forgetting factor {adaptive.forgetting_factor}, {adaptive.cusum}")
print("Mean error on unseen tunes: {fixed:.1f} and {cusum:.1f} cents".format(**errors))
print(f"With CUSUM, the slowest of {len(test) * N_NOTES} notes takes {worst_delay_ms:.1f} ms")

time, tune = 1e3 * ENDS / RATE, test[0]
figure, panels = plt.subplots(1, 2, figsize=(10, 4), width_ratios=[2, 1], layout="constrained")
for axes in panels:
    axes.plot(time, track(fixed, tune), linewidth=0.8, label="best fixed RLS")
    axes.plot(time, track(adaptive, tune), label="with CUSUM")
    axes.plot(time, tune[2], "k--", linewidth=1, label="true")
panels[0].set(title="Six notes", xlabel="time (ms)", ylabel="pitch (Hz)")
panels[1].set(title="The first 10 ms of a note (grey)", xlabel="time (ms)", xlim=(195, 225))
panels[1].axvspan(200, 210, color="0.9")
figure.legend(handles=list(panels[0].lines), loc="outside lower center", ncols=3)
Path("output").mkdir(exist_ok=True)
figure.savefig("output/guitar_pitch.png")
print("Saved output/guitar_pitch.png")
