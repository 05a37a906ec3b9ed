"""Small simulated plants with modes, stops, curvature and drift."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

PUMP_INPUTS = ["speed", "valve", "ambient"]


def held(rng, n, draw, shortest=60, longest=300):
    """A set point that takes a new value from `draw` every so often."""
    count = n // shortest + 1
    return np.repeat(draw(count), rng.integers(shortest, longest, count))[:n]


def grades(n, seed, told=False):
    """Five sensors with noise 0.1 on two slow factors. Three grades mix them differently."""
    recipe, rng = np.random.default_rng(99), np.random.default_rng(seed)
    levels, mixes = recipe.normal(0, 8, (3, 5)), recipe.normal(size=(3, 5, 2))
    grade = held(rng, n, lambda count: np.cumsum(rng.integers(1, 3, count)) % 3)
    factors = lfilter([0.4], [1, -0.9], rng.normal(size=(n, 2)), axis=0)
    values = levels[grade] + np.einsum("nij,nj->ni", mixes[grade], factors)
    X = pd.DataFrame(values + rng.normal(0, 0.1, (n, 5)), columns=list("abcde"))
    return X.assign(grade=grade) if told else X


def lags(n, seed, drive=lambda u: u):
    """A linear plant from u to a and b, with noise 0.05 on those and on c = a - b."""
    rng = np.random.default_rng(seed)
    u = drive(np.repeat(rng.normal(size=n // 10 + 30), 10))
    a = lfilter([0, 0.25], [1, -0.75], u)
    b = lfilter([0, 0.1], [1, -0.9], a)
    outputs = np.c_[a, b, a - b] + rng.normal(0, 0.05, (len(u), 3))
    return pd.DataFrame(np.c_[u, outputs][300:], columns=list("uabc"))


def reactor(n, seed, activity=1.0):
    """A cooled exothermic reactor under PI control, with Arrhenius kinetics.

    It runs on two feedstocks that no column tells, and its cooler fouls and recovers slowly.
    """
    rng = np.random.default_rng(seed)
    feed = held(rng, n, lambda count: rng.uniform(0.6, 1.4, count))
    target = held(rng, n, lambda count: rng.uniform(340, 360, count))
    richness = held(rng, n, lambda count: 1 + 0.25 * (np.arange(count) % 2), 400, 900)
    transfer = 1 + 0.02 * np.sin(np.arange(n) / 2500 + seed)
    c, T, integral, rows = 0.5, target[0], 20.0, []
    for t in range(n):
        rate = activity * np.exp(6000 * (1 / 350 - 1 / T)) * c
        integral += 0.2 * (T - target[t])
        jacket = T - integral - 2 * (T - target[t])
        rows.append([c, T, jacket, richness[t] - c])
        c += 0.1 * (feed[t] * (richness[t] - c) - rate)
        T += 0.1 * (feed[t] * (320 - T) + 100 * rate - transfer[t] * (T - jacket))
    outputs = np.array(rows) + rng.normal(0, [0.003, 0.1, 0.2, 0.003], (n, 4))
    columns = ["feed", "target", "reactant", "temperature", "jacket", "product"]
    return pd.DataFrame(np.c_[feed, target, outputs], columns=columns)[100:]


def offset(X, column, size, start=0):
    """A copy with `size` added to a column, from the row `start` on."""
    return X.assign(**{column: X[column] + size * (np.arange(len(X)) >= start)})


def wandering(n, seed):
    """`lags` with outliers in c, and a sensor of its own that takes random steps of 0.01."""
    rng, X = np.random.default_rng(seed), lags(n, seed)
    return X.assign(c=X["c"] + rng.standard_t(1.5, n) / 20, own=rng.normal(0, 0.01, n).cumsum())


def batches(count, seed):
    """A vessel that fills, heats to one of two set points, cools and drains. Its stirrer's current
    has noise 0.05."""
    rng, rows, level, heat = np.random.default_rng(seed), [], 0.0, 25.0
    for _ in range(count):
        target, full = [(70, 80), (85, 60)][rng.integers(2)]
        for phase in np.repeat(range(5), [20, 80 + rng.integers(10), 30, 20, rng.integers(5, 20)]):
            level += full / 20 * (int(phase == 0) - int(phase == 3))
            wanted = target if phase == 1 else 25
            heat += 0.2 * (wanted - heat)
            feed, current = (phase == 0) * full, (0 < phase < 3) * level / 10
            rows.append([wanted, level, heat, 1 + heat**2 / 1e4, feed, current])
    X = pd.DataFrame(rows, columns=["target", "level", "heat", "pressure", "feed", "current"])
    return X + rng.normal(0, [0, 0.2, 0.1, 0.003, 0.5, 0.05], X.shape)


def gauges(n, seed):
    """Six gauges about 50, with a noise of 0.1, on two hidden quantities."""
    rng, angles = np.random.default_rng(seed), np.pi * np.arange(6) / 6
    hidden = rng.normal(size=(n, 2)) @ [np.cos(angles), np.sin(angles)]
    return pd.DataFrame(50 + hidden + rng.normal(0, 0.1, (n, 6)), columns=list("abcdef"))
