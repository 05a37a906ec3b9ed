"""Residuals from parity relations, of a known model or estimated directly."""

from functools import partial
from typing import Any

from .._parameters import check_choice
from .._typing import Ints, Seed
from ..decisions import Accumulator, AngleIsolator, Chain, WindowResiduals, parity_projection
from ..systems import StateSpaceModel
from ..windows import WindowLaw
from ._base import BaseDetector, Design
from ._identify import Plan
from ._known import (
    fault_responses,
    match_model,
    shortest_window,
    simulated_statistics,
    visible,
    window_for,
)
from ._learning import learned_design, prepare
from ._log import Columns
from ._training import Training


class ParitySpaceDetector(BaseDetector):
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

    Attributes
    ----------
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

    def _design(self, training: Training) -> Design:
        check_choice("covariance", self.covariance, "data", "model")
        if self.model is None:
            if self.covariance == "model":
                raise ValueError("covariance='model' needs a model. Give one, or use 'data'.")
            return self._estimate(training)
        model = self.model
        inputs, outputs = match_model(model, training.log, self.inputs)
        if self.order not in ("auto", model.n_states):
            raise ValueError(f"order={self.order!r}, but the model has {model.n_states} states.")
        self.order_ = model.n_states
        if self.covariance == "model":
            return self._derive(model, inputs, outputs)
        length = prepare(training, inputs, self.window_length)
        if self.window_length == "auto" and length < shortest_window(model):
            length = shortest_window(model)
            training.require(length, f"this model's window of {length}")
        projection = parity_projection(model, length, inputs, outputs)
        return learned_design(
            training,
            training.moments(length),
            outputs,
            lambda law: WindowResiduals.from_law(projection, law),
        )

    def _derive(self, model: StateSpaceModel, inputs: Ints, outputs: Ints) -> Design:
        """Take everything from the model."""
        length = window_for(model, self.window_length)
        generator = WindowResiduals.from_model(model, length, inputs, outputs)
        responses = visible(model, fault_responses(model, generator, outputs).sum(axis=2), length)
        isolator = AngleIsolator(responses) if model.fault_names else None
        chain = Chain(generator, isolator=isolator)
        simulate = partial(
            simulated_statistics,
            model,
            chain,
            inputs,
            outputs,
            self.false_alarm_rate,
            self.random_state,
        )
        return Design(chain, simulate, exact=True, fault_names=model.fault_names)

    def _estimate(self, training: Training) -> Design:
        """Estimate the parity relations without forming a model."""
        inputs, outputs = training.log.split_columns(self.inputs)
        length = prepare(training, inputs, self.window_length, self.order, len(outputs))
        most = length * len(outputs) - 1
        plan = Plan.of(training, inputs, outputs, self.order, future=length, most=most)
        self.order_ = plan.order

        def learn(law: WindowLaw) -> WindowResiduals:
            relations = plan.predictor(law).relations[plan.order :]
            return WindowResiduals.from_law(relations, law.head(length))

        return learned_design(training, plan.blocks, outputs, learn)
