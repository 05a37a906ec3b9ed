"""The generalised likelihood ratio test over a sliding window."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._parameters import check_choice
from .._typing import Floats, Seed
from ..decisions import (
    Accumulator,
    AngleIsolator,
    BestF,
    BestSubspace,
    Chain,
    Decisions,
    MixtureNoise,
    MixtureTest,
    Subspaces,
)
from ..logs import Columns
from ..residuals import InnovationResiduals, LinearGenerator
from ..systems import StateSpaceModel, as_matrix, observability
from ..training import Design, Plant, Training
from ._base import BaseDetector


class GLRDetector(BaseDetector):
    """The most powerful invariant test for each fault of a known model.

    A fault's course over the window is f = Φθ, for a basis Φ and any θ, which moves the whitened
    residual r by Mθ. The statistic is rᵀ P_M r, twice the log-likelihood ratio, for the fault that
    fits best. Noise and faults come from the model: `fit` needs no labels and only one row.

    Parameters
    ----------
    model : StateSpaceModel
        If it has no faults, an offset on each of its inputs and outputs is tested for.
    inputs : list of str or int, optional
        The input columns. By default those with the model's input names, or else the first.
    initial_state : {"parity", "smoothed"}, default "parity"
        "parity" projects the window's initial state out, which equals estimating it from the
        window. "smoothed" also uses a Kalman filter's prediction from the earlier rows.
    fault_basis : int, None, "signal_space" or array of shape (window_length, n_terms), default 1
        The number of orthonormal discrete Chebyshev terms (1 is a step, 2 adds a ramp), None for
        any course, or your own Φ. "signal_space" tests for whatever looks like a jump of the
        initial state, needs "smoothed", and names no fault.
    robust : bool, default False
        Ignore the part of a fault that a different initial state could explain. That is the
        parity test, whatever `initial_state` says.
    noise_scale : {"known", "estimated"}, default "known"
        "estimated" trusts the model's noise only up to a common factor, and uses the F test.
    measurement_noise : MixtureNoise, or a list of one per output, optional
        Replaces the model's R by independent non-Gaussian noise.
    {shared}
    random_state : int or Generator, default 0
        Seeds the simulation of the threshold, where no exact law gives it.

    Attributes
    ----------
    model_ : StateSpaceModel
        The model as tested: with its faults, and the variance of `measurement_noise`.
    fault_basis_ : ndarray of shape (window_length, n_terms)

    Examples
    --------
    >>> from skfd.datasets import dc_motor_model, make_dc_motor
    >>> X, y = make_dc_motor(magnitude=0.25, random_state=0)
    >>> GLRDetector(dc_motor_model(), window_length=8).fit(X).score(X, y) > 0.98
    True
    """

    def __init__(
        self,
        model: StateSpaceModel | None = None,
        *,
        inputs: Columns = None,
        initial_state: str = "parity",
        fault_basis: int | str | ArrayLike | None = 1,
        robust: bool = False,
        noise_scale: str = "known",
        measurement_noise: MixtureNoise | Sequence[MixtureNoise] | None = None,
        window_length: int | str = "auto",
        false_alarm_rate: float = 0.01,
        threshold: float | str = "auto",
        isolation: str = "auto",
        normal_label: Any = None,
        unknown_label: Any = None,
        accumulator: Accumulator | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.model = model
        self.inputs = inputs
        self.initial_state = initial_state
        self.fault_basis = fault_basis
        self.robust = robust
        self.noise_scale = noise_scale
        self.measurement_noise = measurement_noise
        self.window_length = window_length
        self.false_alarm_rate = false_alarm_rate
        self.threshold = threshold
        self.isolation = isolation
        self.normal_label = normal_label
        self.unknown_label = unknown_label
        self.accumulator = accumulator
        self.random_state = random_state

    def estimate(self, X: ArrayLike, groups: ArrayLike | None = None) -> pd.DataFrame:
        """Estimate, for every row, the fault that best fits the window that ends there.

        The columns are `fault`, its `magnitude` (the mean of its course), and its course as
        `profile_0` (the window's first row) onwards. A part of the course that no residual
        sees is estimated as zero. Whether there is an alarm is for `diagnose` to say.
        """
        return self._tabulate(X, groups, self._estimates)

    def _estimates(self, found: Decisions) -> dict[str, Any]:
        isolator, residuals = self._chain.isolator, found.residuals.values
        if not isinstance(isolator, AngleIsolator | MixtureTest) or _is_signal_space(
            self.fault_basis
        ):
            raise ValueError("The signal-space test has no fault to estimate.")
        best = isolator.scores(residuals, False).argmax(axis=1)
        solver = isolator if isinstance(isolator, MixtureTest) else isolator.subspaces
        course = solver.estimate(residuals, best) @ self.fault_basis_.T
        course[~found.decided] = np.nan
        faults = np.where(found.decided, self._classes.faults[best], self._classes.normal)
        profile = {f"profile_{row}": values for row, values in enumerate(course.T)}
        return {"fault": self.classes_[faults], "magnitude": course.mean(axis=1), **profile}

    def _design(self, training: Training) -> Design:
        check_choice("initial_state", self.initial_state, "parity", "smoothed")
        check_choice("robust", self.robust, False, True)
        check_choice("noise_scale", self.noise_scale, "known", "estimated")
        plant = Plant.of(self.model, training.log, self.inputs)
        noises = self._noises(plant.model)
        self.model_ = model = _as_tested(plant.model, noises)
        plant, length = replace(plant, model=model), self._window(plant)
        smoothed = self.initial_state == "smoothed" and not self.robust
        generator: LinearGenerator = plant.innovations(length) if smoothed else plant.parity(length)

        names: Sequence[str] = ()
        if _is_signal_space(self.fault_basis):
            self.fault_basis_: Floats = np.empty((length, 0))
            subspaces = _signal_space(generator)
            angles = AngleIsolator(np.empty((0, generator.size)), subspaces, np.empty((0, 0)))
        else:
            self.fault_basis_ = basis = _make_basis(self.fault_basis, length)
            subspaces, names = (
                Subspaces.of(*plant.fault_responses(generator, basis)),
                model.fault_names,
            )
            steps = generator.response(model, plant.outputs, model.Bf, model.Df).sum(axis=2)
            sizes = np.tile(basis.mean(axis=0), (len(names), 1))
            angles = AngleIsolator(steps * (subspaces.ranks > 0)[:, None], subspaces, sizes)
        if not subspaces.ranks.any():
            raise ValueError(f"No fault is visible to this test: {list(names)} are all invisible.")

        chain = Chain(generator, BestSubspace(subspaces), isolator=angles if names else None)
        if noises:
            gains = generator.response(model, plant.outputs, 0 * model.C.T, np.eye(len(noises)))
            gains = gains.transpose(1, 2, 0).reshape(generator.size, -1)
            table = MixtureTest.tabulate(noises, length)
            test = MixtureTest(angles.vectors, subspaces, angles.sizes, gains, *table)
            chain = replace(chain, test=test, isolator=test if names else None)
        elif self.noise_scale == "estimated":
            if subspaces.ranks.max() >= generator.size:
                raise ValueError(
                    "noise_scale='estimated' needs residuals to spare, but a fault can explain all "
                    f"{generator.size}. Use a smaller fault_basis or a longer window."
                )
            chain = replace(chain, test=BestF(subspaces))
        effort: dict[str, Any] = {"noises": noises, "alarms": 500} if noises else {}
        simulate = partial(plant.simulate, chain, self.random_state, **effort)
        exact = not noises and np.count_nonzero(subspaces.ranks) == 1
        return Design(chain, simulate, bool(exact), names)

    def _window(self, plant: Plant) -> int:
        """The user's own basis sets the window, unless that is given."""
        if self.window_length == "auto" and np.ndim(self.fault_basis):  # type: ignore[arg-type]
            return len(np.asarray(self.fault_basis))
        return plant.window(self.window_length)

    def _noises(self, model: StateSpaceModel) -> list[MixtureNoise]:
        given = self.measurement_noise
        if given is None:
            return []
        noises = list(given) if isinstance(given, Sequence) else [given] * model.n_outputs
        if len(noises) != model.n_outputs or not all(isinstance(n, MixtureNoise) for n in noises):
            raise ValueError(
                "measurement_noise must be a MixtureNoise, or a list of one for each of the "
                f"{model.n_outputs} outputs, not {given!r}."
            )
        if self.noise_scale != "known" or model.N.any():
            raise ValueError(
                "measurement_noise needs noise_scale='known', and a model whose process noise is "
                "independent of it (N = 0)."
            )
        return noises


def _as_tested(model: StateSpaceModel, noises: Sequence[MixtureNoise]) -> StateSpaceModel:
    if not model.fault_names:
        model = model.with_faults(actuators=model.input_names, sensors=model.output_names)
    if noises:
        offset = model.output_offset + np.array([noise.mean() for noise in noises])
        model = model.replace(R=[noise.var() for noise in noises], output_offset=offset)
    return model


def _is_signal_space(fault_basis: Any) -> bool:
    if isinstance(fault_basis, str):
        check_choice("fault_basis, as a string,", fault_basis, "signal_space")
    return isinstance(fault_basis, str)


def _signal_space(generator: LinearGenerator) -> Subspaces:
    """What an error in the predicted initial state does to the innovations."""
    if not isinstance(generator, InnovationResiduals) or not generator.kalman.model.n_states:
        raise ValueError(
            "fault_basis='signal_space' needs a model with states, initial_state='smoothed' and "
            "robust=False: the parity space is blind to the signal space."
        )
    kalman = generator.kalman
    O = observability(kalman.transition, kalman.whitener @ kalman.model.C, generator.length)
    return Subspaces.of((O / np.linalg.norm(O, axis=0).clip(min=1e-300))[None])


def _make_basis(fault_basis: Any, length: int) -> Floats:
    """Φ, shape (length, n_terms)."""
    if fault_basis is None:
        return np.eye(length)
    if not isinstance(fault_basis, Integral):
        terms = np.shape(fault_basis)[1] if np.ndim(fault_basis) > 1 else 1
        return as_matrix("fault_basis", fault_basis, length, terms, "a row per row of the window")
    if not 1 <= int(fault_basis) <= length:
        raise ValueError(f"fault_basis must be from 1 to the window's {length}, not {fault_basis}.")
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), int(fault_basis) - 1)
    basis, triangle = np.linalg.qr(powers)
    return basis * np.sign(np.diag(triangle))
