"""The steps that detectors share when the user brings a model."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._random import make_generator
from .._typing import Floats, Ints, Seed
from ..decisions import Chain, WindowResiduals
from ..systems import StateSpaceModel, parity_basis, toeplitz
from ..windows import Sampling
from ._log import Columns, Log
from ._training import require_memory


def match_model(model: Any, log: Log, inputs: Columns) -> tuple[Ints, Ints]:
    """Check that the model fits the log, and return the columns of its inputs and outputs."""
    if not isinstance(model, StateSpaceModel):
        raise TypeError(
            f"model must be a StateSpaceModel, not {type(model).__name__}. "
            "StateSpaceModel.from_system converts systems of scipy.signal and python-control; "
            "input columns go in inputs=."
        )
    clock = log.clock if len(log.values) > 10 else None
    if clock and model.dt and not clock.sampling.agrees_with(Sampling(model.dt, model.dt)):
        message = f"This log has a sampling period of {clock}, but the model's is {model.dt:g} s."
        if clock.unit == "seconds":
            raise ValueError(message)
        if clock.unit == "numbers":
            warnings.warn(
                f"{message} That is wrong, unless the index has another unit.", stacklevel=5
            )
    return log.split_columns(inputs, model)


def shortest_window(model: StateSpaceModel) -> int:
    """The window in which every output is observed for long enough to be checked."""
    lengths = range(1, model.n_states + 2)
    sizes = [0] + [len(parity_basis(model, length)) for length in lengths]
    growth = np.diff(sizes)
    return int(np.argmax(growth == growth[-1])) + 1


def window_for(model: StateSpaceModel, window_length: int | str) -> int:
    """The window to use with no data to choose by: "auto" is four times the shortest."""
    if isinstance(window_length, str):
        return 4 * shortest_window(model) if model.n_states else 1
    width = window_length * (model.n_inputs + model.n_outputs + len(model.Q))
    require_memory(width, 8, f"window_length={window_length}")
    return int(window_length)


def fault_responses(model: StateSpaceModel, generator: WindowResiduals, outputs: Ints) -> Floats:
    """How a unit of each fault in each row of the window moves the whitened residuals.

    The shape is (n_faults, n_residuals, L). No fault acts before the window.
    """
    length, size = generator.length, generator.size
    system: tuple[Floats, Floats, Floats, Floats]
    if generator.prefilter:
        kalman = generator.prefilter.kalman
        white, W = kalman.whitener, generator.matrix
        system = (
            kalman.transition,
            model.Bf - kalman.K @ model.Df,
            white @ model.C,
            white @ model.Df,
        )
    else:
        W = generator.matrix.reshape(size, length, -1)[:, :, outputs].reshape(size, -1)
        system = model.A, model.Bf, model.C, model.Df
    return (W @ toeplitz(*system, length)).reshape(size, length, -1).transpose(2, 0, 1)


def visible(model: StateSpaceModel, responses: Floats, length: int) -> Floats:
    """Zero the responses (a fault each) that are mere rounding error, and warn of those faults."""
    H = toeplitz(model.A, model.Bf, model.C, model.Df, length).reshape(
        length, model.n_outputs, length, -1
    )
    noise = np.sqrt(np.diag(model.R)).clip(min=1e-300)[:, None, None]
    plain = np.sqrt(np.sum((H / noise) ** 2, axis=(0, 1, 2))) if np.diag(model.R).all() else 1
    hidden = (
        np.linalg.norm(responses.reshape(len(responses), -1), axis=1) <= 1e-9 * plain
        if len(responses)
        else np.zeros(0, bool)
    )
    if hidden.any():
        warnings.warn(
            f"The faults {np.array(model.fault_names)[hidden].tolist()} are invisible to this "
            f"test: in a window of {length} they look like an initial state or a disturbance, so "
            "they raise no alarm once they fill it.",
            stacklevel=6,
        )
    responses = responses.copy()
    responses[hidden] = 0
    return responses


def simulated_statistics(
    model: StateSpaceModel, chain: Chain, inputs: Ints, outputs: Ints, rate: float, seed: Seed
) -> Floats:
    """The chain's statistic on a healthy log that the model makes, long enough for `rate`."""
    rng = make_generator(seed)
    length, rows = chain.generator.length, int(np.clip(2000 / rate, 100_000, 2_000_000))
    # An unstable plant is restarted before its growth swamps the noise.
    growth = np.log(np.abs(np.linalg.eigvals(model.A)).max(initial=1)) + 1e-9
    run = int(np.clip(15 / growth, 2 * length, rows))
    values = np.empty((rows // run * run, len(inputs) + len(outputs)))
    values[:, inputs] = model.input_offset
    values[:, outputs] = np.vstack(
        [model.simulate(run, random_state=rng) for _ in range(rows // run)]
    )
    scan = replace(chain, isolator=None).scan(values, np.arange(len(values)) % run == 0)
    return np.concatenate([found.statistic[found.decided] for _, found in scan])
