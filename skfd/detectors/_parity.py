"""Residuals from parity relations, of a known model or estimated directly."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from .._parameters import check_choice, check_count
from .._typing import Floats, Seed
from ..decisions import Accumulator, AngleIsolator, Chain, Decisions, sparse_sizes
from ..logs import Columns, Log
from ..residuals import WindowResiduals, parity_projection
from ..systems import StateSpaceModel
from ..training import (
    Design,
    Guess,
    Plan,
    Plant,
    Training,
    learned_design,
    mode_tellers,
    prepare,
    prepare_to_learn,
)
from ..windows import WindowLaw
from ._learned import LearnedDetector


class ParitySpaceDetector(LearnedDetector):
    """Detect faults in the parity space: what no initial state or disturbance can explain.

    The residual is r = Wᵀ (Y - H_u U) over a window, with Wᵀ [O H_d] = 0, whitened.

    Parameters
    ----------
    model : StateSpaceModel, optional
        Without one, the parity relations are estimated from the healthy rows, consistently
        with noise on the outputs and in closed loop.
    inputs : list of str or int, optional
        The input columns, by name or position. The others are outputs. With a model, the default
        is the columns with its input names, or else the first columns.
    order : "auto" or int, default "auto"
        Number of states, when there is no model.
    covariance : {"data", "model"}, default "data"
        Where the residuals' covariance and the fault vectors come from. With "model" the χ²
        threshold is exact, and `fit` needs no labels and only one row.
    {shared}
    random_state : int or Generator, default 0
        Seeds the simulation that calibrates an accumulator when covariance="model".
    {learning}

    Attributes
    ----------
    operating_points_ : str
        What was found, in words.
    order_ : int

    Examples
    --------
    >>> from skfd.datasets import dc_motor_model, make_dc_motor
    >>> X, _ = make_dc_motor(random_state=0)
    >>> detector = ParitySpaceDetector(dc_motor_model(), covariance="model", window_length=8)
    >>> detector.fit(X.iloc[:1]).predict(X)[[100, 5100, 6100]].tolist()
    ['normal', 'input_offset', 'velocity_offset']
    """

    def __init__(
        self,
        model: StateSpaceModel | None = None,
        *,
        inputs: Columns = None,
        order: int | str = "auto",
        covariance: str = "data",
        window_length: int | str = "auto",
        false_alarm_rate: float = 0.01,
        threshold: float | str = "auto",
        isolation: str = "auto",
        normal_label: Any = None,
        unknown_label: Any = None,
        accumulator: Accumulator | None = None,
        random_state: Seed = 0,
        operating_points: Columns = "auto",
        max_history: int = 20_000,
        history_halflife: float | None = None,
    ) -> None:
        self.model = model
        self.inputs = inputs
        self.order = order
        self.covariance = covariance
        self.window_length = window_length
        self.false_alarm_rate = false_alarm_rate
        self.threshold = threshold
        self.isolation = isolation
        self.normal_label = normal_label
        self.unknown_label = unknown_label
        self.accumulator = accumulator
        self.random_state = random_state
        self.operating_points = operating_points
        self.max_history = max_history
        self.history_halflife = history_halflife

    def structured_residuals(self, X: ArrayLike, groups: ArrayLike | None = None) -> pd.DataFrame:
        """Return a residual per known fault, whose mean is that fault's size whatever the others'.

        They are the least noisy such residuals, but correlated, and noisier the closer the faults.
        """
        check_is_fitted(self)
        norms = np.linalg.norm(self._known_vectors(), axis=1, keepdims=True).clip(min=1e-300)
        left, values, right = np.linalg.svd(self.fault_vectors_ / norms)
        if (rank := np.sum(values > 1e-8)) < len(norms):
            tangled = self.fault_labels_[np.abs(left[:, rank:]).max(axis=1) > 1e-6].tolist()
            raise ValueError(
                f"The faults {tangled} are invisible or combinations of each other in these "
                f"{len(right)} residuals, so they cannot have one each. Try a longer window."
            )
        matrix = left / values @ right[:rank] / norms
        return self._tabulate(
            X, groups, lambda found: self._by_fault(found.residuals.values @ matrix.T)
        )

    def simultaneous_faults(
        self, X: ArrayLike, groups: ArrayLike | None = None, *, max_faults: int = 3
    ) -> pd.DataFrame:
        """Return the size of each known fault in each row, allowing for several at once.

        An alarm is explained by sparse least squares, with at most `max_faults` faults. A further
        fault is taken only if it is significant at `false_alarm_rate`. All other sizes are zero.
        """
        check_is_fitted(self)
        check_count("max_faults", max_faults, 1)
        vectors = self._known_vectors()
        penalty = stats.chi2.isf(self.false_alarm_rate / max(len(vectors) - 1, 1), 1)

        def sizes(found: Decisions) -> dict[Any, Floats]:
            result = np.zeros((len(found.alarm), len(vectors)))
            residuals = found.residuals.values[found.alarm]
            result[found.alarm] = sparse_sizes(residuals, vectors, max_faults, penalty)
            return self._by_fault(result)

        return self._tabulate(X, groups, sizes)

    def _known_vectors(self) -> Floats:
        if not len(self.fault_vectors_):
            raise ValueError(
                "This detector knows no faults. Fit it with labelled faults, or with a model that "
                "has faults and covariance='model'."
            )
        return self.fault_vectors_

    def _by_fault(self, sizes: Floats) -> dict[Any, Floats]:
        return dict(zip(self.fault_labels_.tolist(), sizes.T, strict=True))

    def _guess(self, first: Log) -> Guess | None:
        if self.covariance != "data" or not isinstance(self.model, StateSpaceModel | None):
            return None  # no rows are summed, or `_design` will refuse the model
        inputs = first.split_columns(self.inputs, self.model)[0]
        guess = Guess.of(first, inputs, self.window_length, self.normal_label)
        return guess.without_moments() if self.model is None else guess  # `Plan` sums longer ones

    def _design(self, training: Training) -> Design:
        check_choice("covariance", self.covariance, "data", "model")
        if self.model is None:
            if self.covariance == "model":
                raise ValueError("covariance='model' needs a model. Give one, or use 'data'.")
            return self._estimate(training)
        if not (self.operating_points is None or isinstance(self.operating_points, str)):
            raise ValueError(
                "A model has one operating point, so operating_points cannot name columns."
            )
        plant = Plant.of(self.model, training.log, self.inputs)
        self.order_ = plant.model.n_states
        if self.order not in ("auto", self.order_):
            raise ValueError(f"order={self.order!r}, but the model has {self.order_} states.")
        if self.covariance == "model":
            return self._derive(plant)
        length = prepare(training, plant.inputs, self.window_length)
        if self.window_length == "auto" and length < plant.shortest_window():
            length = plant.shortest_window()
            training.require(length, f"this model's window of {length}")
        projection = parity_projection(plant.model, length, plant.inputs, plant.outputs)
        learn = partial(WindowResiduals.from_law, projection)
        return learned_design(training, training.moments(length), plant.outputs, learn)

    def _derive(self, plant: Plant) -> Design:
        """Take everything from the model."""
        generator = plant.parity(plant.window(self.window_length))
        chain = Chain(generator)
        if plant.model.fault_names:
            steps = plant.fault_responses(generator, np.ones((generator.length, 1)))[0]
            chain = replace(chain, isolator=AngleIsolator.of_vectors(steps[..., 0]))
        simulate = partial(plant.simulate, chain, self.random_state)
        return Design(chain, simulate, exact=True, fault_names=plant.model.fault_names)

    def _estimate(self, training: Training) -> Design:
        """Estimate the parity relations without forming a model."""
        inputs, outputs = training.log.split_columns(self.inputs)
        tellers = mode_tellers(training, self.operating_points, self.threshold)
        length = prepare_to_learn(training, inputs, self.window_length, self.order, len(outputs))
        most = length * len(outputs) - 1
        plan = Plan.of(training, inputs, outputs, self.order, future=length, most=most)
        self.order_ = plan.order

        def learn(law: WindowLaw) -> WindowResiduals:
            relations = plan.predictor(law).relations[plan.order :]
            return WindowResiduals.from_law(relations, law.head(length))

        return learned_design(training, plan.blocks, outputs, learn, tellers, self.false_alarm_rate)
