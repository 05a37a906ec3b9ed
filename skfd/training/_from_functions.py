"""The steps that detectors share when the user brings functions for a model."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._parameters import check_choice
from .._random import make_generator
from .._typing import Floats, Ints, Seed
from ..decisions import Chain
from ..systems import Function, NonlinearModel, as_array, as_covariance
from ._data import Training
from ._design import Design
from ._from_data import prepare
from ._odd_block import usual_rows

Dynamics = Callable[..., Any]
_RUN = 400


@dataclass(frozen=True)
class NonlinearPlant:
    """A checked model, the columns of its inputs and outputs, and the first rows of a log."""

    model: NonlinearModel
    inputs: Ints
    outputs: Ints
    faults: tuple[str, ...]
    rows: Floats

    @classmethod
    def of(
        cls, detector: Any, training: Training, R: Any, jacobians: Sequence[Any] = (None, None)
    ) -> "NonlinearPlant":
        """Read the parameters that the nonlinear detectors have in common."""
        check_choice("calibration", detector.calibration, "model", "data")
        log = training.log
        inputs, outputs = log.split_columns(detector.inputs)
        rows = _fill_forward(np.asarray(log.values[:5000], dtype=np.float64), log.name)
        parameters, faults = _read_parameters(detector.parameters, detector.faults)
        # Enough rows that stacked vectors cannot be mistaken for a vector or a square matrix.
        trial = rows[np.linspace(0, len(rows) - 1, 101, dtype=np.intp)]
        u, y = trial[:, inputs], trial[:, outputs]
        if detector.x0 is None:
            raise ValueError("x0 is missing: give a guess of the state, or a function of (u, y).")
        start: Floats | Function
        if callable(detector.x0):
            size = np.size(detector.x0(u[0], y[0]))
            start = Function.of("x0", detector.x0, (size,), {}, u, y)
            x = start(u, y, {})
        else:
            start = as_array("x0", detector.x0).ravel()
            size, x = len(start), np.tile(start, (len(u), 1))

        def checked(name: str, function: Any, *shape: int) -> Function:
            with np.errstate(all="ignore"):
                return Function.of(name, function, shape, parameters, x, u)

        f, h = checked("f", detector.f, size), checked("h", detector.h, len(outputs))
        if unused := set(parameters) - {*f.keywords, *h.keywords}:
            raise ValueError(f"Neither f nor h takes the parameters {sorted(unused)} by name.")
        F, H = (
            given and checked(f"{function.name}_jacobian", given, *function.shape, size)
            for function, given in zip((f, h), jacobians, strict=True)
        )
        Q = as_covariance("Q", detector.Q, size, "a row per state")
        R = as_covariance("R", R, len(outputs), "a row per output")
        if covariance_root(R).shape[1] < len(R):
            raise ValueError(
                "R, the covariance of the measurement noise, must be positive definite."
            )
        model = NonlinearModel(f, h, F, H, start, parameters, covariance_root(Q), R)
        _check_jacobians(model, x, u)
        return cls(model, inputs, outputs, faults, rows)

    def window(self, window_length: int | str) -> int:
        """The window to use: "auto" is four times the fewest rows that leave a residual."""
        shortest = len(self.model.process_root) // len(self.outputs) + 1
        return 4 * shortest if isinstance(window_length, str) else int(window_length)

    def windows(self, length: int, count: int) -> Floats:
        """Some windows of the rows, shape (count, length, n_columns). Few rows are repeated."""
        firsts = np.linspace(0, max(len(self.rows) - length, 0), count, dtype=np.intp)
        return self.rows[(firsts[:, None] + np.arange(length)) % len(self.rows)]

    def design(
        self,
        chain: Chain,
        training: Training,
        calibration: str,
        simulate: Callable[[float, bool], Floats],
        exact: bool,
    ) -> Design:
        """Calibrate by the model, or on the healthy rows: nothing was fitted to them."""
        if calibration == "model":
            return Design(chain, simulate, exact, self.faults)
        prepare(training, self.inputs, 1)
        length = chain.generator.length
        if training.n_windows(length) < 20:
            raise ValueError(
                f"calibration='data' needs at least {length + 19} consecutive healthy rows."
            )
        plain = replace(chain, isolator=None)

        def healthy(rate: float, accumulated: bool) -> Floats:
            table = training.held_out(length, lambda k: plain, int(500 / rate))
            return table[usual_rows(table[:, 0])]

        return Design(chain, healthy, False, self.faults)

    def simulate(
        self,
        chain: Chain,
        seed: Seed,
        rate: float,
        accumulated: bool,
        *,
        alarms: int,
        noises: Sequence[Any] = (),
        spread_root: Floats | None = None,
    ) -> Floats:
        """The chain's statistic on healthy runs that the model makes under the log's inputs."""
        model, rng = self.model, make_generator(seed)
        run = max(_RUN, 10 * chain.generator.length)
        rows = np.clip(alarms * (1 + accumulated) / rate, 40 * alarms, 400 * alarms)
        values = self.windows(run, int(np.ceil(rows / run)))
        x = model.guess(values[:, 0, self.inputs], values[:, 0, self.outputs])
        if spread_root is not None:
            x = x + rng.standard_normal((len(x), spread_root.shape[1])) @ spread_root.T
        y = model.simulate(x, values[..., self.inputs], rng)
        if not np.abs(y).max() < 1e100:
            raise ValueError(
                f"The model's trajectory diverges within {run} rows of the log's inputs, so no "
                "threshold can be simulated. Use calibration='data'."
            )
        if noises:
            y += np.stack(
                [noise.rvs(size=y.shape[:2], random_state=rng) for noise in noises], axis=2
            )
        else:
            y += rng.standard_normal(y.shape) @ np.linalg.cholesky(model.R).T
        values[..., self.outputs] = y
        values = values.reshape(-1, values.shape[2])
        scan = replace(chain, isolator=None).scan(values, np.arange(len(values)) % run == 0)
        return np.concatenate([found.statistic[found.decided] for _, found in scan])[:, None]


def covariance_root(covariance: Floats) -> Floats:
    """A matrix of as few columns as can be, whose product with its transpose is `covariance`."""
    scale = np.sqrt(np.diag(covariance)).clip(min=1e-150)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > 1e-12
    return scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def _check_jacobians(model: NonlinearModel, x: Floats, u: Floats) -> None:
    """Warn of a Jacobian that is wrong at most states near `x`."""
    x = x + 0.01 * np.maximum(np.abs(x), 1) * np.random.default_rng(0).standard_normal(x.shape)
    for function, jacobian in (model.f, model.f_jacobian), (model.h, model.h_jacobian):
        if jacobian:
            with np.errstate(all="ignore"):
                given, found = jacobian(x, u, model.parameters), model.slopes(function, x, u)
                wrong = np.abs(given - found) > 1e-2 * np.abs(found).max(axis=2, keepdims=True)
            if wrong.any(axis=(1, 2)).mean() > 0.5:
                message = f"{jacobian.name} disagrees with the slopes of {function.name}."
                warnings.warn(message, stacklevel=6)


def _read_parameters(parameters: Any, faults: Any) -> tuple[dict[str, float], tuple[str, ...]]:
    if not isinstance(parameters, Mapping | None):
        raise ValueError(f"parameters must map names to nominal values, not be {parameters!r}.")
    nominal = {str(name): float(value) for name, value in (parameters or {}).items()}
    chosen = tuple(nominal if faults is None else [faults] if isinstance(faults, str) else faults)
    if unknown := set(chosen) - set(nominal):
        raise ValueError(f"faults names {sorted(unknown)}, but the parameters are {list(nominal)}.")
    return nominal, chosen


def _fill_forward(rows: Floats, name: Callable[[int], str]) -> Floats:
    """Replace each NaN by the value before it, or else by the column's first."""
    seen = ~np.isnan(rows)
    if not seen.any(axis=0).all():
        raise ValueError(f"{name(int(seen.any(axis=0).argmin()))} is NaN in all the first rows.")
    source = np.where(seen, np.arange(len(rows))[:, None], seen.argmax(axis=0))
    return np.take_along_axis(rows, np.maximum.accumulate(source, axis=0), axis=0)
