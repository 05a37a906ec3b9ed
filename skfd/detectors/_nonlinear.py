"""The parity test for a nonlinear or time-varying model."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._typing import Seed
from ..decisions import Accumulator, Chain, SignalIsolator
from ..logs import Columns
from ..residuals import LinearisedResiduals
from ..training import Design, Dynamics, NonlinearPlant, Training, require_memory
from ._base import BaseDetector


class NonlinearParityDetector(BaseDetector):
    """The parity test for x[t+1] = f(x, u) + v, y = h(x, u) + e, with Gaussian noise.

    Each window is linearised along the trajectory that fits it best. That must hold over the
    whole window, so windows cannot be long. A window with a missing input is undecided.

    Parameters
    ----------
    f, h : callable
        `f(x, u)` returns the next state and `h(x, u)` the outputs. They run far faster if they
        also work on stacked vectors, as rows or as columns; that is found out by trying.
    inputs : list of str or int, optional
        The columns that make up u, in order; the others are the outputs. To make the model vary
        with time, pass the time or the varying coefficients as inputs.
    x0 : array-like or callable
        Where the search for a window's first state starts: a typical state or, better for a
        plant that moves far, a function of that row's (u, y).
    Q, R : array-like
        Covariances of v and e. A number or a vector gives the diagonal.
    f_jacobian, h_jacobian : callable, optional
        The derivatives by x, called as `f` and `h` are. By default central differences are used,
        with steps of 1e-6 times a state, or 1e-6 for states below 1.
    parameters : dict, optional
        Nominal values by name, passed to `f` and `h` if they take them as keywords.
    faults : list of str, optional
        The parameters that may change, each a fault of its name. By default all. An additive
        fault is a parameter whose nominal value is 0.
    calibration : {"model", "data"}, default "model"
        Whether the threshold trusts the model's noise, or is calibrated on the healthy rows.
    {shared}
    random_state : int or Generator, default 0
        Seeds the simulation that calibrates an accumulator.

    Examples
    --------
    >>> import numpy as np
    >>> def f(level, inflow, drain):
    ...     return level + inflow - drain * np.sqrt(level)
    >>> tank = NonlinearParityDetector(
    ...     f, lambda x, u: x, inputs=[0], x0=[4], R=1e-4, parameters={"drain": 0.1}
    ... )
    >>> X = np.tile([0.2, 2.56], (50, 1))  # at rest, with a drain of 0.125
    >>> found = tank.fit(X).diagnose(X).iloc[-1]
    >>> found.label, round(float(found.magnitude), 3)
    ('drain', 0.025)
    """

    def __init__(
        self,
        f: Dynamics | None = None,
        h: Dynamics | None = None,
        *,
        inputs: Columns = None,
        x0: ArrayLike | Dynamics | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        f_jacobian: Dynamics | None = None,
        h_jacobian: Dynamics | None = None,
        parameters: Mapping[str, float] | None = None,
        faults: Sequence[str] | None = None,
        calibration: str = "model",
        window_length: int | str = "auto",
        false_alarm_rate: float = 0.01,
        threshold: float | str = "auto",
        isolation: str = "auto",
        normal_label: Any = None,
        unknown_label: Any = None,
        accumulator: Accumulator | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.f = f
        self.h = h
        self.inputs = inputs
        self.x0 = x0
        self.Q = Q
        self.R = R
        self.f_jacobian = f_jacobian
        self.h_jacobian = h_jacobian
        self.parameters = parameters
        self.faults = faults
        self.calibration = calibration
        self.window_length = window_length
        self.false_alarm_rate = false_alarm_rate
        self.threshold = threshold
        self.isolation = isolation
        self.normal_label = normal_label
        self.unknown_label = unknown_label
        self.accumulator = accumulator
        self.random_state = random_state

    def _design(self, training: Training) -> Design:
        plant = NonlinearPlant.of(self, training, self.R, (self.f_jacobian, self.h_jacobian))
        length = plant.window(self.window_length)
        require_memory(length * len(plant.outputs), 100, f"window_length={length}")
        windows = plant.windows(length, 10)
        generator = LinearisedResiduals.of(
            plant.model, plant.inputs, plant.outputs, plant.faults, windows
        )
        if not generator.size:
            raise ValueError(
                f"window_length={length} leaves no residual: the state can explain all "
                f"{generator.rank} readings in a window. Use a longer one."
            )
        vectors = generator.project(windows[:1])[0][0, :, 1 : 1 + len(plant.faults)].T
        chain = Chain(generator, isolator=SignalIsolator(vectors) if plant.faults else None)
        simulate = partial(plant.simulate, chain, self.random_state, alarms=150)
        return plant.design(chain, training, self.calibration, simulate, exact=True)
