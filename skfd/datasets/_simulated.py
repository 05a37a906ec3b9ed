"""Two simulated plants from Gustafsson's survey, with labelled faults."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from .._random import make_generator
from .._typing import Seed
from ..systems import StateSpaceModel


def dc_motor_model() -> StateSpaceModel:
    """The DC motor of Gustafsson's survey: voltage in; angle and velocity out, every 0.4 s.

    Its faults are "input_offset", on the voltage, and "velocity_offset", on that sensor.
    """
    motor = StateSpaceModel(
        A=[[1, 0.3297], [0, 0.6703]],
        B=[0.0703, 0.3297],
        C=np.eye(2),
        Bv=[0.08, 0.16],
        Q=0.01**2,
        R=0.1**2,
        dt=0.4,
        input_names=["voltage"],
        output_names=["angle", "velocity"],
    ).with_faults(actuators="voltage", sensors="velocity")
    return motor.replace(fault_names=["input_offset", "velocity_offset"])


def aircraft_model() -> StateSpaceModel:
    """The longitudinal aircraft model AIRC (Maciejowski), sampled every 0.1 s.

    Its six faults are offsets on the three inputs, then on the three outputs. No residual can
    see the altitude offset. The noise is this library's choice: standard deviation 0.01 on each
    sensor, and on each input as process noise.
    """
    A: list[list[float]] = [
        [0, 0, 1.132, 0, -1],
        [0, -0.0538, -0.1712, 0, 0.0705],
        [0, 0, 0, 1, 0],
        [0, 0.0485, 0, -0.8556, -1.013],
        [0, -0.2909, 0, 1.0532, -0.6859],
    ]
    B = np.array([[0, 0, 0], [-0.12, 1, 0], [0, 0, 0], [4.419, 0, -1.665], [1.575, 0, -0.0732]])
    return StateSpaceModel.from_continuous(
        A,
        B,
        np.eye(3, 5),
        dt=0.1,
        Bv=B,
        Q=0.01**2,
        R=0.01**2,
        input_names=["spoiler", "acceleration", "elevator"],
        output_names=["altitude", "speed", "pitch"],
    ).with_faults(actuators=range(3), sensors=range(3))


def make_dc_motor(
    n_normal: int = 5000,
    n_faulty: int = 1000,
    *,
    faults: Sequence[str] | None = None,
    magnitude: float | Mapping[str, float] = 0.5,
    profile: Literal["step", "drift"] = "step",
    input_scale: float = 1.0,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate one log of `dc_motor_model` under white-noise input: healthy, then each fault.

    Parameters
    ----------
    n_normal : int, default 5000
        Healthy rows, which come first.
    n_faulty : int, default 1000
        Rows per fault. Each fault ends where the next begins.
    faults : sequence of str, optional
        Which of the model's faults occur, in order. By default all of them.
    magnitude : float or dict, default 0.5
        Signed size of the faults, or of each fault by name.
    profile : {"step", "drift"}, default "step"
        A step has its full size at once; a drift grows evenly to reach it in its last row.
    input_scale : float, default 1.0
        Standard deviation of the input.
    random_state : int or Generator, optional

    Returns
    -------
    X : DataFrame
        Inputs and outputs, indexed by time in seconds.
    y : Series
        "normal", or the fault's name.

    Examples
    --------
    >>> X, y = make_dc_motor(100, 20, random_state=0)
    >>> list(X.columns), y.unique().tolist()
    (['voltage', 'angle', 'velocity'], ['normal', 'input_offset', 'velocity_offset'])
    """
    scenario = (n_normal, n_faulty, faults, magnitude, profile, input_scale, random_state)
    return _make_log(dc_motor_model(), *scenario)


def make_aircraft(
    n_normal: int = 5000,
    n_faulty: int = 1000,
    *,
    faults: Sequence[str] | None = None,
    magnitude: float | Mapping[str, float] = 0.5,
    profile: Literal["step", "drift"] = "step",
    input_scale: float = 1.0,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate one log of `aircraft_model`. Parameters and results are as in `make_dc_motor`."""
    scenario = (n_normal, n_faulty, faults, magnitude, profile, input_scale, random_state)
    return _make_log(aircraft_model(), *scenario)


def _make_log(
    model: StateSpaceModel,
    n_normal: int,
    n_faulty: int,
    faults: Sequence[str] | None,
    magnitude: float | Mapping[str, float],
    profile: str,
    input_scale: float,
    random_state: Seed,
) -> tuple[pd.DataFrame, pd.Series]:
    names = model.fault_names if faults is None else [faults] if isinstance(faults, str) else faults
    sizes = magnitude if isinstance(magnitude, Mapping) else dict.fromkeys(names, magnitude)
    if unknown := {*names, *sizes} - set(model.fault_names):
        raise ValueError(
            f"Unknown faults {sorted(unknown)}; choose from {list(model.fault_names)}."
        )
    if unsized := set(names) - set(sizes):
        raise ValueError(f"magnitude gives no size for {sorted(unsized)}.")
    if profile not in ("step", "drift"):
        raise ValueError(f"profile must be 'step' or 'drift', not {profile!r}.")
    if min(n_normal, n_faulty) < 0:
        raise ValueError("n_normal and n_faulty count rows, and cannot be negative.")

    labels = np.repeat(["normal", *names], [n_normal] + [n_faulty] * len(names))
    shape = np.ones(n_faulty) if profile == "step" else np.arange(1, n_faulty + 1) / n_faulty
    course = np.r_[np.zeros(n_normal), np.tile(shape, len(names))]
    rng = make_generator(random_state)
    u = input_scale * rng.standard_normal((len(labels), model.n_inputs))
    f = {name: sizes[name] * course * (labels == name) for name in names}
    outputs = model.simulate(u, faults=f, random_state=rng)
    time = pd.Index(np.round(np.arange(len(u)) * (model.dt or 1), 6), name="time")
    X = pd.DataFrame(np.hstack([u, outputs]), time, [*model.input_names, *model.output_names])
    return X, pd.Series(labels, time, name="label")
