"""A simulated pump, whose readings curve with its speed and its valve."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._parameters import check_count
from .._random import make_generator
from .._typing import Floats, Seed
from ..windows import low_pass

_FAULTS = ("head_offset", "clog", "hot_bearing")
_NOISE = {"flow": 0.4, "head": 0.015, "power": 0.04, "bearing": 0.2}
_HOLD = (60, 400)  # rows for which a set point is held
_DAY = 1440


def make_pump(
    n_normal: int = 20_000,
    n_faulty: int = 2000,
    *,
    faults: Sequence[str] | None = None,
    stopped: float = 0.0,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate a variable-speed pump on a throttled line, a row a minute: healthy, then each fault.

    The pump gives the head 4 n² - q² / 10⁴ at speed n and flow q, and the line takes (q / 50 v)²
    at the valve's opening v. The shaft follows its set point within a few rows, and the bearing
    warms with the power within half an hour. No one linear model fits all of that.

    Parameters
    ----------
    n_normal : int, default 20000
        Healthy rows, which come first.
    n_faulty : int, default 2000
        Rows per fault. Each fault ends where the next begins.
    faults : sequence of str, optional
        Which occur, in order; by default all three. "head_offset" adds 0.1 bar to that sensor,
        "clog" narrows the line by 15%, and "hot_bearing" makes 25% more heat.
    stopped : float, default 0
        About the share of the time for which the pump stands still.
    random_state : int or Generator, optional

    Returns
    -------
    X : DataFrame
        The inputs `speed`, `valve` (both from 0 to 1) and `ambient` (°C), and the outputs `flow`
        (m³/h), `head` (bar), `power` (kW) and `bearing` (°C), indexed by time.
    y : Series
        "normal", or the fault's name.

    Examples
    --------
    >>> X, y = make_pump(1000, 100, random_state=0)
    >>> X.shape, y.unique().tolist()
    ((1300, 7), ['normal', 'head_offset', 'clog', 'hot_bearing'])
    """
    names = list(_FAULTS if faults is None else [faults] if isinstance(faults, str) else faults)
    if unknown := set(names) - set(_FAULTS):
        raise ValueError(f"Unknown faults {sorted(unknown)}; choose from {list(_FAULTS)}.")
    check_count("n_normal", n_normal, 0)
    check_count("n_faulty", n_faulty, 0)
    if not 0 <= stopped < 1:
        raise ValueError(f"stopped must be a share from 0 to below 1, not {stopped!r}.")
    labels = np.repeat(["normal", *names], [n_normal] + [n_faulty] * len(names))
    n, rng = len(labels), make_generator(random_state)

    def held(low: float, off: float = 0.0) -> Floats:
        count = n // _HOLD[0] + 1
        levels = rng.uniform(low, 1, count) * (rng.random(count) >= off)
        return np.repeat(levels, rng.integers(*_HOLD, count))[:n]

    def lagging(values: Floats, rows: float) -> Floats:
        return low_pass(values[:, None], np.exp(-1 / rows), values[:1])[:, 0] if n else values

    speed, valve = held(0.4, stopped), held(0.3)
    ambient = 18 + 5 * np.sin(2 * np.pi * (np.arange(n) / _DAY + rng.random()))
    ambient += low_pass(rng.normal(0, 10, (n, 1)), 0.995, np.zeros(1))[:, 0]  # the weather
    shaft, opening = lagging(speed, 2), 50 * valve * np.where(labels == "clog", 0.85, 1)
    flow = 2 * shaft / np.sqrt(1e-4 + opening**-2.0)
    head = (flow / opening) ** 2
    power = flow * head / 27 + 2 * shaft**3
    heat = 2.5 * power * np.where(labels == "hot_bearing", 1.25, 1)
    outputs = np.c_[
        flow, head + 0.1 * (labels == "head_offset"), power, lagging(ambient + heat, 30)
    ]
    outputs += rng.normal(0, list(_NOISE.values()), outputs.shape)
    time = pd.date_range("2024-01-01", periods=n, freq="min", name="time")
    X = pd.DataFrame(
        np.c_[speed, valve, ambient, outputs], time, ["speed", "valve", "ambient", *_NOISE]
    )
    return X, pd.Series(labels, time, name="label")
