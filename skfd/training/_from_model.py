"""The steps that detectors share when the user brings a model."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._random import make_generator
from .._typing import Floats, Ints, Seed
from ..decisions import Chain, MixtureNoise
from ..logs import Columns, Log
from ..residuals import InnovationResiduals, LinearGenerator, WindowResiduals
from ..systems import KalmanFilter, StateSpaceModel, as_matrix, parity_basis, toeplitz
from ..windows import Sampling
from ._memory import require_memory

Uncertainty = Sequence[Mapping[str, ArrayLike]] | None


@dataclass(frozen=True)
class Plant:
    """A model, and the columns of a log that are its inputs and outputs."""

    model: StateSpaceModel
    inputs: Ints
    outputs: Ints

    @classmethod
    def of(cls, model: Any, log: Log, inputs: Columns) -> "Plant":
        """Check that the model fits the log."""
        if not isinstance(model, StateSpaceModel):
            raise TypeError(
                f"model must be a StateSpaceModel, not {type(model).__name__}. "
                "StateSpaceModel.from_system converts systems of scipy.signal and python-control; "
                "input columns go in inputs=."
            )
        clock = log.clock if len(log.values) > 10 else None
        if clock and model.dt and not clock.sampling.agrees_with(Sampling(model.dt, model.dt)):
            message = (
                f"This log has a sampling period of {clock}, but the model's is {model.dt:g} s."
            )
            if clock.unit == "seconds":
                raise ValueError(message)
            if clock.unit == "numbers":
                warnings.warn(
                    f"{message} Unless the index has another unit, resample.", stacklevel=5
                )
        return cls(model, *log.split_columns(inputs, model))

    def shortest_window(self) -> int:
        """The window in which every output is observed for long enough to be checked."""
        lengths = range(1, self.model.n_states + 2)
        growth = np.diff([0] + [len(parity_basis(self.model, length)) for length in lengths])
        return int(np.argmax(growth == growth[-1])) + 1

    def window(self, window_length: int | str) -> int:
        """The window to use with no data to choose by: "auto" is four times the shortest."""
        model = self.model
        if isinstance(window_length, str):
            return 4 * self.shortest_window() if model.n_states else 1
        width = window_length * (model.n_inputs + model.n_outputs + len(model.Q))
        require_memory(width, 8, f"window_length={window_length}")
        return int(window_length)

    def parity(self, length: int) -> WindowResiduals:
        """The normalised parity space. Warns if the model has states that no output sees."""
        model, n = self.model, self.model.n_states
        if n and (
            hidden := n
            - n * model.n_outputs
            + len(parity_basis(model.replace(Bd=None, Dd=None), n))
        ):
            warnings.warn(
                f"The model is not observable: no output sees {hidden} of its {n} states, or a "
                "fault that acts on them alone.",
                stacklevel=5,
            )
        return WindowResiduals.from_model(model, length, self.inputs, self.outputs)

    def innovations(
        self, length: int, uncertainty: Uncertainty = None, signals: Ints | None = None
    ) -> InnovationResiduals:
        """Windows of the Kalman filter's innovations."""
        if self.model.Bd.any() or self.model.Dd.any():
            raise ValueError(
                "A Kalman filter cannot decouple the model's disturbances (Bd, Dd). Describe them "
                "as process noise (Bv, Q), or use a test in the parity space."
            )
        directions = np.array(list(map(self._direction, uncertainty))) if uncertainty else None
        kalman = KalmanFilter.of(self.model)
        return InnovationResiduals(length, kalman, self.inputs, self.outputs, directions, signals)

    def _direction(self, error: Any) -> Floats:
        if not isinstance(error, Mapping) or not error or set(error) - {"A", "B"}:
            raise ValueError(
                "uncertainty must be a list of dicts with the keys 'A' and 'B', or one of them, "
                f"but holds {error!r}."
            )
        n, shapes = self.model.n_states, {"A": self.model.n_states, "B": self.model.n_inputs}
        why = "that of the model's matrix"
        return np.hstack(
            [as_matrix(f"uncertainty's {k}", error.get(k), n, m, why) for k, m in shapes.items()]
        )

    def fault_responses(self, generator: LinearGenerator, basis: Floats) -> tuple[Floats, Floats]:
        """How each fault, with each profile in `basis`, moves the residuals; and per fault the
        size below which a response is mere rounding. Warns of faults with no more than that."""
        model, length = self.model, generator.length
        responses = generator.response(model, self.outputs, model.Bf, model.Df) @ basis
        H = toeplitz(model.A, model.Bf, model.C, model.Df, length)
        gain = np.abs(
            generator.response(model, self.outputs, 0 * model.C.T, np.eye(model.n_outputs))
        )
        reach = np.abs(H).reshape(length, model.n_outputs, length, -1).max(axis=(0, 2))
        negligible = 1e-9 * gain.max(axis=(1, 2)) @ reach * np.abs(basis).max()
        hidden = np.abs(responses).max(axis=(1, 2)) <= negligible
        if hidden.any():
            warnings.warn(
                f"The faults {np.array(model.fault_names)[hidden].tolist()} are invisible to this "
                f"test: once they fill a window of {length}, no residual reacts to them.",
                stacklevel=5,
            )
        return responses * ~hidden[:, None, None], negligible

    def simulate(
        self,
        chain: Chain,
        seed: Seed,
        rate: float,
        accumulated: bool,
        *,
        drive: Floats | None = None,
        noises: Sequence[MixtureNoise] = (),
        alarms: int = 2000,
    ) -> Floats:
        """The chain's statistic on a healthy log that the model makes, long enough for `alarms`.

        The inputs repeat the rows of `drive`, or rest. `noises` replace the measurement noise.
        """
        model, rng, length = self.model, make_generator(seed), chain.generator.length
        if isinstance(chain.generator, InnovationResiduals):
            # Allowing for model errors absorbs some noise too, but not for a plant at the bounds.
            chain = replace(chain, generator=replace(chain.generator, uncertainty=None))
        alarms *= 1 + accumulated
        rows = int(np.clip(alarms / rate, 25 * alarms, 500 * alarms))
        loop = _stabilised(model.replace(R=0) if noises else model)
        # A plant that stays unstable is restarted before its growth swamps the noise.
        run = int(np.clip(15 / (_growth(loop.A) + 1e-9), 2 * length, rows))
        values = np.empty((rows // run * run, len(self.inputs) + len(self.outputs)))
        drive = model.input_offset[None] if drive is None else drive
        columns = np.r_[self.outputs, self.inputs]
        for first in range(0, len(values), run):
            u = drive[np.arange(first, first + run) % len(drive)]
            values[first : first + run, columns] = loop.simulate(u, random_state=rng)
        for column, noise in zip(self.outputs, noises, strict=False):
            values[:, column] += noise.rvs(len(values), rng) - noise.mean()
        scan = replace(chain, isolator=None).scan(values, np.arange(len(values)) % run == 0)
        return np.concatenate([found.statistic[found.decided] for _, found in scan])[:, None]


def _growth(A: Floats) -> float:
    """The rate at which the fastest unstable mode grows, or zero."""
    return float(np.log(np.abs(np.linalg.eigvals(A)).max(initial=1)))


def _stabilised(model: StateSpaceModel) -> StateSpaceModel:
    """The plant, with its inputs as further outputs, under state feedback if it is unstable.

    Feedback leaves the law of the residuals as it is.
    """
    A, B, (n, m) = model.A, model.B, model.B.shape
    K = np.zeros((m, n))
    if m and _growth(A) > 1e-5:
        with suppress(linalg.LinAlgError):  # the inputs do not reach the unstable modes
            P = linalg.solve_discrete_are(A, B, np.eye(n), np.eye(m))
            K = np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    return StateSpaceModel(
        A - B @ K,
        B,
        np.vstack([model.C - model.D @ K, -K]),
        np.vstack([model.D, np.eye(m)]),
        model.Bv,
        model.Q,
        np.pad(model.R, (0, m)),
        N=np.pad(model.N, [(0, 0), (0, m)]),
        input_offset=model.input_offset,
        output_offset=np.r_[model.output_offset, model.input_offset],
        drift=model.drift,
    )
