"""A likelihood-ratio test from particle filters."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._parameters import check_count
from .._random import make_generator
from .._typing import Floats, Seed
from ..decisions import Accumulator, Chain, LargestRatio, SignalIsolator, intrinsic_accuracy
from ..logs import Columns
from ..residuals import ParticleRatios
from ..systems import as_covariance
from ..training import Design, Dynamics, NonlinearPlant, Training, covariance_root
from ._base import BaseDetector


class ParticleFilterDetector(BaseDetector):
    """The likelihood-ratio test for x[t+1] = f(x, u) + v, y = h(x, u) + e, with any noise e.

    The statistic is twice the log-likelihood ratio of a window, for the parameter change that
    fits it best. On a linear Gaussian model it approaches that of `GLRDetector` with a smoothed
    initial state. Rows are filtered one by one, at about a millisecond per fault, so use it
    where linearising fails. It cannot tell that a fault is unknown.

    Parameters
    ----------
    f, h : callable
        `f(x, u)` returns the next state and `h(x, u)` the outputs. They run far faster if they
        also work on stacked vectors, as rows or as columns; that is found out by trying.
    inputs : list of str or int, optional
        The columns that make up u, in order; the others are the outputs. To make the model vary
        with time, pass the time or the varying coefficients as inputs.
    x0 : array-like or callable
        The mean state at the start of a run, or a function of its first row's (u, y).
    P0, Q, R : array-like
        Covariances of the first state, of v and of e. A number or a vector gives the diagonal.
    measurement_noise : noise law, or a list of one per output, optional
        In place of R: a `MixtureNoise`, or a frozen distribution of scipy.stats (which `save`
        cannot store).
    parameters : dict, optional
        Nominal values by name, passed to `f` and `h` if they take them as keywords.
    faults : list of str, optional
        The parameters that may change, each a fault of its name. By default all. An additive
        fault is a parameter whose nominal value is 0. At least one is needed.
    n_particles : int, default 200
        Per filter.
    calibration : {"model", "data"}, default "model"
        Whether the threshold is simulated, under the inputs given to `fit`, or calibrated on the
        healthy rows.
    {shared}
    random_state : int or Generator, default 0
        Seeds the filters and the simulation.

    Examples
    --------
    >>> detector = ParticleFilterDetector(
    ...     lambda x, u: 0.5 * x, lambda x, u, bias: np.abs(x) + bias,
    ...     x0=[0], Q=1, R=0.1, parameters={"bias": 0}, threshold="chi2",
    ... )
    >>> X = np.r_[np.ones(30), -0.5 * np.ones(5)][:, None]  # no state gives a negative reading
    >>> detector.fit(X).predict(X)[[29, 34]].tolist()
    ['normal', 'bias']
    """

    def __init__(
        self,
        f: Dynamics | None = None,
        h: Dynamics | None = None,
        *,
        inputs: Columns = None,
        x0: ArrayLike | Dynamics | None = None,
        P0: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        measurement_noise: Any = None,
        parameters: Mapping[str, float] | None = None,
        faults: Sequence[str] | None = None,
        n_particles: int = 200,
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
        self.P0 = P0
        self.Q = Q
        self.R = R
        self.measurement_noise = measurement_noise
        self.parameters = parameters
        self.faults = faults
        self.n_particles = n_particles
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
        check_count("n_particles", self.n_particles, 10)
        noises = self._noises(len(training.log.split_columns(self.inputs)[1]))
        R = [_equivalent_variance(noise) for noise in noises] or self.R
        plant = NonlinearPlant.of(self, training, R)
        if not plant.faults:
            raise ValueError(
                "A likelihood ratio needs a fault to test for. Name one in parameters, such as "
                "parameters={'bias': 0} with h(x, u, bias)."
            )
        length, rng = plant.window(self.window_length), make_generator(self.random_state)
        spread = covariance_root(
            as_covariance("P0", self.P0, len(plant.model.process_root), "a row per state")
        )
        generator = ParticleRatios(
            length,
            plant.model,
            plant.inputs,
            plant.outputs,
            plant.faults,
            _standard_errors(plant, length),
            noises,
            spread,
            int(self.n_particles),
            int(rng.integers(2**31)),
        )
        isolator = SignalIsolator(np.full((len(plant.faults), generator.size), np.nan))
        chain = Chain(generator, LargestRatio(), isolator=isolator)
        simulate = partial(plant.simulate, chain, rng, alarms=50, noises=noises, spread_root=spread)
        return plant.design(chain, training, self.calibration, simulate, exact=False)

    def _noises(self, count: int) -> tuple[Any, ...]:
        given = self.measurement_noise
        if given is None:
            return ()
        noises = tuple(given) if isinstance(given, Sequence) else (given,) * count
        if (
            self.R is not None
            or len(noises) != count
            or not all(hasattr(n, "logpdf") for n in noises)
        ):
            raise ValueError(
                "measurement_noise takes the place of R, and must be a MixtureNoise or a frozen "
                f"distribution of scipy.stats, or a list of one for each of the {count} outputs."
            )
        return noises


def _equivalent_variance(noise: Any) -> float:
    """That of a Gaussian which tells as much as the noise, to scale the grid and innovations."""
    variance = 1 / intrinsic_accuracy(noise)
    return variance or float(noise.var())  # a density with a jump has no finite accuracy


def _standard_errors(plant: NonlinearPlant, length: int) -> Floats:
    """About how precisely a window shows each fault's size, from a noisy simulation with and
    without a small one."""
    model, windows = plant.model, plant.windows(length, 200)
    u = windows[..., plant.inputs]
    x = model.guess(u[:, 0], windows[:, 0, plant.outputs])

    def outputs(seed: int, parameters: Mapping[str, float]) -> Floats:
        return model.simulate(x, u, np.random.default_rng(seed), parameters).reshape(len(x), -1)

    healthy, other = outputs(0, model.parameters), outputs(1, model.parameters)
    if not np.abs([healthy, other]).max() < 1e100:
        raise ValueError(f"The model's trajectory diverges within {length} rows from x0.")
    noise = (healthy - other) / np.sqrt(2)
    covariance = noise.T @ noise / len(x) + np.kron(np.eye(length), model.R)
    errors = []
    for name in plant.faults:
        step = 1e-4 * (abs(model.parameters[name]) or 1)
        slope = (outputs(0, model.changed(name, step)) - healthy) / step
        information = np.sum(slope.T * np.linalg.solve(covariance, slope.T)) / len(x)
        if not information > 0:
            raise ValueError(
                f"The fault {name!r} is invisible: from x0, under the inputs given to fit, it "
                f"changes no output within {length} rows."
            )
        errors.append(information**-0.5)
    return np.array(errors)
