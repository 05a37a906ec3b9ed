"""The steps that LMS and normalised LMS share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ._loop import State


class Gain(NamedTuple):
    """`State.gain` of a gradient filter."""

    step_size: float
    information: Floats | None = None  # the inverse of a raised step size, while there is one
    peak_power: float = 0.0  # the largest |φ|² so far
    peak_target: float = 0.0


@dataclass(frozen=True)
class GradientSteps:
    """All of a `Recursion` but `update`, which goes through `descend`."""

    step_size: float

    def start(self, coef: Floats) -> State:
        return State(coef, Gain(self.step_size))

    def advance(self, state: State) -> State:
        return state

    def boost(self, state: State, factors: Floats) -> State:
        information = 1 / (factors * state.gain.step_size)
        if state.gain.information is not None:
            information = np.minimum(information, state.gain.information)
        return State(state.coef, state.gain._replace(information=information))

    def restart(self, state: State) -> State:
        return State(state.coef, state.gain._replace(information=np.zeros(len(state.coef))))


def descend(coef: Floats, gain: Gain, gradient: Floats, power: float) -> State:
    """Step along `gradient`, for a regressor of squared length `power`.

    A raised step size is below 1 / power, so it cannot make the filter unstable. It falls back to
    the usual one as the weight of a new row in a running mean does.
    """
    if gain.information is None or not power:
        return State(coef + gain.step_size * gradient, gain)
    steps = np.maximum(gain.step_size, 1 / (gain.information + power))
    information = gain.information + power / len(coef) if steps.max() > gain.step_size else None
    return State(coef + steps * gradient, gain._replace(information=information))
