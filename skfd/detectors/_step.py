"""Tanaka's step-hypothesised likelihood ratio test on Kalman innovations."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._parameters import check_choice, check_count
from .._typing import Floats, Seed
from ..decisions import Accumulator, BestSubspace, Chain, Decisions, Subspaces
from ..logs import Columns, time_level
from ..residuals import InnovationResiduals
from ..systems import StateSpaceModel
from ..training import Design, Plant, Training, Uncertainty
from ._base import BaseDetector


class StepGLRDetector(BaseDetector):
    """Detect a step of unknown direction and onset, in the dynamics or the sensors of a model.

    The statistic is twice the log-likelihood ratio of the Kalman innovations, for the best step
    and the best onset in the window. With `accumulator=IntervalSums()` this is Tanaka's pattern
    recognition method. It needs no labels; given labelled faults, it learns to name them.

    Parameters
    ----------
    model : StateSpaceModel
        Its own faults are not used.
    inputs : list of str or int, optional
        The input columns. By default those with the model's input names, or else the first.
    fault : {"dynamics", "sensor"}, default "dynamics"
        Whether the step is added to the state equation or to the outputs.
    reduced : bool, default True
        Test only for steps that leave a lasting innovation. That gains power for those, and loses
        it for steps in the weakly diagnosable space.
    min_length : int, default 1
        The fewest rows that a step must have lasted. `window_length` is the most, and making the
        two equal fixes the onset.
    uncertainty : list of dict, optional
        Directions in which the model may be wrong, such as `[{"A": ΔA}, {"B": ΔB}]`, each at its
        bound: A + αΔA with |α| ≤ 1 raises no alarm.
    {shared}
    random_state : int or Generator, default 0
        Seeds the simulation of the threshold, which the maximum over onsets calls for.

    Attributes
    ----------
    directions_ : ndarray of shape (n_states or n_outputs, n_directions)
        An orthonormal basis of the steps tested for.

    Examples
    --------
    >>> tank = StateSpaceModel(A=0.9, C=1, Q=0.01, R=0.01, Bf=1)
    >>> X = tank.simulate(100, faults=1.0 * (np.arange(100) >= 90), random_state=0)
    >>> found = StepGLRDetector(tank, window_length=20).fit(X).estimate(X)
    >>> int(found.onset[99]), round(float(found.step_x1[99]))
    (91, 1)
    """

    def __init__(
        self,
        model: StateSpaceModel | None = None,
        *,
        inputs: Columns = None,
        fault: str = "dynamics",
        reduced: bool = True,
        min_length: int = 1,
        uncertainty: Uncertainty = None,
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
        self.fault = fault
        self.reduced = reduced
        self.min_length = min_length
        self.uncertainty = uncertainty
        self.window_length = window_length
        self.false_alarm_rate = false_alarm_rate
        self.threshold = threshold
        self.isolation = isolation
        self.normal_label = normal_label
        self.unknown_label = unknown_label
        self.accumulator = accumulator
        self.random_state = random_state

    def estimate(self, X: ArrayLike, groups: ArrayLike | None = None) -> pd.DataFrame:
        """Estimate, for every row, the step that best fits the window that ends there.

        The columns are `onset`, the index value of the first row whose state or reading the step
        changed; `duration`, the rows since, that one included; and the step vector, as
        `step_x1`, ... for the states, or `step_<output>`. Undecided rows have duration 0.
        """
        log = self._read(X, groups)
        found = self._gather(log, self._estimates)
        first = np.arange(len(log.values)) - np.maximum(found["duration"] - 1, 0)
        table, onsets = log.tabulate(found), log.layout.restore(log.layout.sources()[first])
        times = table.index.get_level_values(time_level(table.index, self._clock))
        table.insert(0, "onset", times[onsets])
        return table

    def _estimates(self, found: Decisions) -> dict[str, Any]:
        test, generator = self._chain.test, self._chain.generator
        assert isinstance(test, BestSubspace)
        assert isinstance(generator, InnovationResiduals)
        best = test.each(found.residuals).argmax(axis=1)
        steps = test.subspaces.estimate(found.residuals.values, best) @ self.directions_.T
        steps[~found.decided] = np.nan
        states = [f"x{i + 1}" for i in range(len(self.directions_))]
        names = generator.kalman.model.output_names if self.fault == "sensor" else states
        vector = {f"step_{name}": values for name, values in zip(names, steps.T, strict=True)}
        return {"duration": (generator.length - best) * found.decided, **vector}

    def _design(self, training: Training) -> Design:
        check_choice("fault", self.fault, "dynamics", "sensor")
        check_choice("reduced", self.reduced, False, True)
        check_count("min_length", self.min_length, 1)
        plant = Plant.of(self.model, training.log, self.inputs)
        length = plant.window(self.window_length)
        if self.min_length > length and self.window_length != "auto":
            raise ValueError(f"min_length={self.min_length} exceeds window_length={length}.")
        length = max(length, self.min_length)
        generator = plant.innovations(length, self.uncertainty)
        self.directions_, responses = step_responses(generator, self.fault, self.reduced)
        # A step from row j on is the sum of the impulses in rows j and later.
        steps = responses[..., ::-1].cumsum(axis=2)[..., ::-1].transpose(2, 1, 0)
        subspaces = Subspaces.of(steps[: length - self.min_length + 1])
        chain = Chain(generator, BestSubspace(subspaces, by_p_value=False))
        simulate = partial(plant.simulate, chain, self.random_state)
        return Design(chain, simulate, exact=self.min_length == length)


def step_responses(
    generator: InnovationResiduals, fault: str, reduced: bool
) -> tuple[Floats, Floats]:
    """The directions to test, as columns, and how an impulse in each, in each row of the window,
    moves the residuals (n_directions, n_residuals, L). It shows in the state of its own row."""
    kalman, length = generator.kalman, generator.length
    n, p = kalman.model.n_states, kalman.model.n_outputs
    into, through = (
        (np.zeros((n, p)), np.eye(p)) if fault == "sensor" else (np.eye(n), np.zeros((p, n)))
    )
    directions = kalman.step_directions(into, through)[0] if reduced else np.eye(into.shape[1])
    if not directions.size:
        raise ValueError(
            f"A {fault} step is invisible in the long run: the model has no states, or its filter "
            "absorbs every such step. With reduced=False its onset may still be caught."
        )
    late = int(fault == "dynamics")  # the state equation of the row before made this row's state
    H = kalman.response(into @ directions, through @ directions, length + late)[late * p :]
    return directions, H.reshape(length * p, length + late, -1)[:, :length].transpose(2, 0, 1)
