"""Residuals from a state-space model identified from the healthy rows."""

from typing import Any

from .._parameters import check_choice
from ..decisions import Accumulator
from ..logs import Columns, Log
from ..residuals import InnovationResiduals, LinearGenerator, WindowResiduals, parity_projection
from ..systems import KalmanFilter
from ..training import (
    Design,
    Guess,
    Plan,
    Training,
    learned_design,
    mode_tellers,
    prepare_to_learn,
)
from ..windows import WindowLaw
from ._learned import LearnedDetector


class SubspaceIdentifiedDetector(LearnedDetector):
    """Identify a state-space model from the healthy rows, and detect departures from it.

    Parameters
    ----------
    inputs : list of str or int, optional
        The input columns, by name or position. The others are outputs.
    order : "auto" or int, default "auto"
        Number of states.
    initial_state : {"parity", "smoothed"}, default "parity"
        "parity" projects a window's initial state out. "smoothed" predicts it with a Kalman
        filter from the earlier rows of the run, so that the residuals are the window's
        innovations. That sees more of a fault's onset, and relies more on the model.
    {shared}
    {learning}

    Attributes
    ----------
    operating_points_ : str
        What was found, in words.
    model_ : StateSpaceModel
        The identified model, with its noise, in the log's own units. It has a further state
        for each row of an input's long dead time.
    order_ : int
        The number of states, without those.

    Examples
    --------
    >>> from skfd.datasets import make_dc_motor
    >>> detector = SubspaceIdentifiedDetector(["voltage"]).fit(*make_dc_motor(random_state=0))
    >>> detector.model_
    StateSpaceModel(2 states, inputs=['voltage'], outputs=['angle', 'velocity'], faults=[])
    """

    def __init__(
        self,
        inputs: Columns = None,
        *,
        order: int | str = "auto",
        initial_state: str = "parity",
        window_length: int | str = "auto",
        false_alarm_rate: float = 0.01,
        threshold: float | str = "auto",
        isolation: str = "auto",
        normal_label: Any = None,
        unknown_label: Any = None,
        accumulator: Accumulator | None = None,
        operating_points: Columns = "auto",
        max_history: int = 20_000,
        history_halflife: float | None = None,
    ) -> None:
        self.inputs = inputs
        self.order = order
        self.initial_state = initial_state
        self.window_length = window_length
        self.false_alarm_rate = false_alarm_rate
        self.threshold = threshold
        self.isolation = isolation
        self.normal_label = normal_label
        self.unknown_label = unknown_label
        self.accumulator = accumulator
        self.operating_points = operating_points
        self.max_history = max_history
        self.history_halflife = history_halflife

    def _guess(self, first: Log) -> Guess:
        inputs = first.split_columns(self.inputs)[0]
        return Guess.of(first, inputs, self.window_length, self.normal_label).without_moments()

    def _design(self, training: Training) -> Design:
        check_choice("initial_state", self.initial_state, "parity", "smoothed")
        smoothed = self.initial_state == "smoothed"
        inputs, outputs = training.log.split_columns(self.inputs)
        tellers = mode_tellers(training, self.operating_points, self.threshold)
        length = prepare_to_learn(training, inputs, self.window_length, self.order, len(outputs))
        most = None if smoothed else length * len(outputs) - 1
        plan = Plan.of(training, inputs, outputs, self.order, span=length, most=most)
        whole = plan.model(plan.blocks.law)
        self.model_, self.order_ = plan.with_delays(whole), plan.order

        def learn(law: WindowLaw) -> LinearGenerator:
            model = whole if law is plan.blocks.law else plan.model(law)
            if smoothed:
                return InnovationResiduals(length, KalmanFilter.of(model), inputs, outputs)
            projection = parity_projection(model, length, inputs, outputs)
            return WindowResiduals.from_law(projection, law.head(length))

        return learned_design(training, plan.blocks, outputs, learn, tellers, self.false_alarm_rate)
