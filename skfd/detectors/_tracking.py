"""Tanaka's tracking functional subspace method."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._parameters import check_choice, check_count
from .._typing import Seed
from ..decisions import Accumulator, Chain, Decisions, TrackingSubspace
from ..logs import Columns
from ..residuals import InnovationResiduals
from ..systems import StateSpaceModel
from ..training import Design, Plant, Training, Uncertainty
from ._base import BaseDetector
from ._step import step_responses


class TrackingSubspaceDetector(BaseDetector):
    """Detect changes in a model's parameters, A + ΔA and B + ΔB.

    Such a change adds ΔA x + ΔB u to the state equation, which no step imitates when the signals
    swing. The test projects a window of Kalman innovations on the responses to the inputs and
    outputs themselves, the outputs standing in for the state. It needs no labels.

    Parameters
    ----------
    model : StateSpaceModel
        Its own faults are not used.
    inputs : list of str or int, optional
        The input columns. By default those with the model's input names, or else the first.
    changes : {"both", "A", "B"}, default "both"
        Which matrices may change. With "B" the χ² threshold is exact. Otherwise it is simulated,
        under the inputs given to `fit`, which should be typical. Either way it is approximate
        if a controller makes the inputs from the outputs.
    reduced : bool or "per_signal", default True
        Into how many directions of the state each signal may enter: False for all, True for the
        strongly diagnosable space, and "per_signal" for as many, chosen in each window as those
        to which the innovations respond most.
    n_components : int, optional
        Keep only so many dominant combinations of the responses in each window. Which dominate
        depends on the signals' units.
    uncertainty : list of dict, optional
        Directions in which the model may be wrong, such as `[{"A": ΔA}, {"B": ΔB}]`, each at its
        bound: A + αΔA with |α| ≤ 1 raises no alarm.
    {shared}
    random_state : int or Generator, default 0
        Seeds the simulation of the threshold.

    Attributes
    ----------
    directions_ : ndarray of shape (n_states, n_directions)
        An orthonormal basis of the directions tested for.

    Examples
    --------
    >>> tank = StateSpaceModel(A=0.9, B=1, C=1, Q=0.01, R=0.01)
    >>> u = np.sin(np.arange(500))
    >>> X = np.c_[u, tank.replace(B=0.8).simulate(u, random_state=0)]
    >>> detector = TrackingSubspaceDetector(tank, changes="B", window_length=40).fit(X)
    >>> round(float(detector.estimate(X).x1_from_u1.mean()), 1)
    -0.2
    """

    def __init__(
        self,
        model: StateSpaceModel | None = None,
        *,
        inputs: Columns = None,
        changes: str = "both",
        reduced: bool | str = True,
        n_components: int | None = None,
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
        self.changes = changes
        self.reduced = reduced
        self.n_components = n_components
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
        """Estimate, for every row, the change that best fits the window that ends there.

        The column `x<i>_from_<signal>` is the added gain from that signal to state i. For an
        input it is an entry of ΔB; for the outputs they form a matrix G with ΔA ≈ G C.
        """
        return self._tabulate(X, groups, self._estimates)

    def _estimates(self, found: Decisions) -> dict[str, Any]:
        test, generator = self._chain.test, self._chain.generator
        assert isinstance(test, TrackingSubspace)
        assert isinstance(generator, InnovationResiduals)
        model = generator.kalman.model
        names = np.array(model.input_names + model.output_names)[generator.signals]
        gains = test.fit(found.residuals)[1] @ self.directions_.T
        gains[~found.decided] = np.nan
        return {
            f"x{i + 1}_from_{name}": gains[:, j, i]
            for j, name in enumerate(names)
            for i in range(model.n_states)
        }

    def _design(self, training: Training) -> Design:
        check_choice("changes", self.changes, "both", "A", "B")
        check_choice("reduced", self.reduced, False, True, "per_signal")
        check_count("n_components", self.n_components, 1, None)
        plant = Plant.of(self.model, training.log, self.inputs)
        m, p = plant.model.n_inputs, plant.model.n_outputs
        signals = np.arange(m if self.changes == "A" else 0, m if self.changes == "B" else m + p)
        if not len(signals):
            raise ValueError("changes='B' needs a model with inputs.")
        generator = plant.innovations(plant.window(self.window_length), self.uncertainty, signals)
        per_signal = min(p, plant.model.n_states) if self.reduced == "per_signal" else None
        fixed = bool(self.reduced) and not per_signal
        self.directions_, responses = step_responses(generator, "dynamics", fixed)
        chain = Chain(
            generator, TrackingSubspace(responses, len(signals), per_signal, self.n_components)
        )
        drive = training.log.values[np.ix_(training.log.complete, plant.inputs)]
        simulate = partial(
            plant.simulate,
            chain,
            self.random_state,
            drive=drive if len(drive) else None,
        )
        return Design(chain, simulate, exact=self.changes == "B")
