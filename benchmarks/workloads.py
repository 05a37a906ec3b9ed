"""The speed benchmarks' simulated logs, and the rows of their table."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skfd import StateSpaceModel

Floats = NDArray[np.float64]


class Result(NamedTuple):
    work: str
    skfd: str
    against: str = ""
    ratio: str = ""


def make_plant(n_states: int, n_inputs: int, n_outputs: int) -> StateSpaceModel:
    """A random stable plant, the same at every call, with poles of modulus 0.9."""
    normal = np.random.default_rng(0).standard_normal
    A = 0.9 * np.linalg.qr(normal((n_states, n_states)))[0]
    B, C = normal((n_states, n_inputs)) / n_inputs**0.5, normal((n_outputs, n_states))
    return StateSpaceModel(A, B, C, Q=0.01, R=0.1)


def make_log(plant: StateSpaceModel, n_rows: int, seed: int = 1) -> Floats:
    """Healthy rows: white-noise inputs, then the outputs."""
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((n_rows, plant.n_inputs))
    return np.hstack([u, plant.simulate(u, random_state=rng)])


def faster(work: str, ours: float, other: str, theirs: float) -> Result:
    ratio = theirs / ours
    return Result(work, f"{ours:.3g} s", f"{other}: {theirs:.3g} s", f"{ratio:.1f}× as fast")


def within(work: str, ours: float, other: str, base: float) -> Result:
    ratio = ours / base
    return Result(work, f"{ours:.3g} s", f"{other}: {base:.3g} s", f"{ratio:.2f}× the time")


def shape(array: Floats) -> str:
    return f"{array.shape[0]:,} × {array.shape[1]:,}"


SMALL_PLANT = make_plant(4, 2, 3)
LARGE_PLANT = make_plant(10, 11, 41)
