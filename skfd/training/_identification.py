"""Subspace identification of a log: the horizons, the order and the feedthrough."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._linalg import lower_root
from .._parameters import check_choice
from .._typing import Bools, Floats, Ints
from ..logs import Columns, Log
from ..residuals import Delays
from ..systems import Predictor, StateSpaceModel, delay_inputs, under_feedback
from ..windows import FEW_ROWS, BlockMoments, WindowLaw
from ._data import Training
from ._delays import LONGEST_DELAY, find_delays
from ._from_data import DELAY_SAMPLE, prepare, soft_sensors
from ._rare import fill_between_readings

_EXTRA_PAST = 6  # rows beyond the chosen lags, which shrink a model's bias at little cost
_SHORT_LOG = 1000  # rows; in a longer one, a mode that does not settle is an integrator in effect
_SETTLING = 5  # time constants
_CLEARLY_BETTER = 0.8  # a lower order must simulate the log with at most this share of the error
_FORESEEN = 1e-4  # of its steps' variance; an input whose past leaves less adds nothing new
_ABOVE_FLOOR = 100  # nor if what is left is within this factor of the noise floor, as for a ramp
_LATE = (
    20,
    1000,
)  # rows; a model misses an effect that starts so late, and a sample still shows it


def identify(
    X: ArrayLike,
    inputs: Columns = None,
    *,
    order: int | str = "auto",
    feedthrough: bool | str = "auto",
    integrators: bool = True,
    groups: ArrayLike | None = None,
) -> StateSpaceModel:
    """Identify a state-space model, with its noise, from a healthy log in open or closed loop.

    Parameters
    ----------
    X : table or array of shape (n_rows, n_columns)
        Rows in time order. Gaps, seams and NaN are handled as the detectors handle them.
    inputs : list of str or int, optional
        The input columns; the others are outputs. Without inputs, noise alone drives the model.
    order : "auto" or int, default "auto"
        Number of states. "auto" takes those that stand clear of sampling noise, or fewer if
        the model then simulates the log clearly better.
    feedthrough : "auto" or bool, default "auto"
        Whether an input may act on the outputs of its own row (D ≠ 0). "auto" allows it for
        inputs that are not under feedback.
    integrators : bool, default True
        Whether a level that the log never shows to settle gets a pole at exactly 1. Set it to
        False for a plant that is known to be stable, to get finite steady-state gains.
    groups : array of shape (n_rows,), optional
        The machine or log of each row. Each has its own runs, also if they are interleaved.

    Returns
    -------
    StateSpaceModel
        In the log's own units, about its mean as the operating point. An input's long dead time,
        of up to 300 rows, adds a state for each row of it, beyond `order`.

    Examples
    --------
    >>> from skfd.datasets import make_dc_motor
    >>> X, _ = make_dc_motor(n_faulty=0, random_state=0)
    >>> model = identify(X, inputs=["voltage"])
    >>> np.sort(np.abs(np.linalg.eigvals(model.A))).round(2)
    array([0.67, 1.  ])
    """
    check_choice("feedthrough", feedthrough, "auto", True, False)
    check_choice("integrators", integrators, True, False)
    log = Log.of(X, groups)
    log.require_order()
    healthy, columns = np.zeros(len(log.values), dtype=np.intp), log.split_columns(inputs)
    training = Training.of(log, healthy)
    prepare(training, columns[0], "auto", order, delays=True, rare=True)
    if sensors := soft_sensors(training):
        training = Training.of(
            fill_between_readings(training.log, training.cleaning.delays, sensors), healthy
        )
        prepare(training, columns[0], "auto", order, delays=True)
    _warn_of_late_effects(training, columns[0])
    plan = Plan.of(training, *columns, order, feedthrough=feedthrough)
    if not integrators:
        plan = replace(plan, blocks=replace(plan.blocks, free=None))
    if order == "auto" and len(plan.inputs) and plan.order > 1:
        plan = replace(plan, order=_validated_order(plan, training.longest_stretch(5000)))
    model, rows = plan.model(plan.blocks.law), training.n_windows(1)
    if (
        rows < _SHORT_LOG
        and np.abs(np.linalg.eigvals(model.A)).max(initial=0) > 1 - _SETTLING / rows > 0
    ):
        warnings.warn(
            f"The slowest mode does not settle within the log's {rows} rows, so the model's "
            "steady-state gains are unreliable, and so is a threshold taken from its noise. Give a "
            "longer log; if the plant is stable, also set integrators=False.",
            stacklevel=2,
        )
    return plan.with_delays(model)


def _warn_of_late_effects(training: Training, inputs: Ints) -> None:
    """Name the inputs that, moved by their delays, still reach some output too late."""
    late = find_delays(training.sample(*DELAY_SAMPLE), inputs, *_LATE, each_output=True)
    if names := [training.log.name(column) for column in late]:
        warnings.warn(
            f"The input {', '.join(names)} reaches some output later than the model allows for, so "
            f"that gain is wrong. An input has one dead time, of up to {LONGEST_DELAY} rows. "
            "Identify the late outputs apart from the others, or from a log with a longer period.",
            stacklevel=3,
        )


def _validated_order(plan: "Plan", rows: Floats) -> int:
    """The plan's order, unless a lower one simulates `rows` clearly better.

    Weak states always help to predict the next row, but on a real plant they can spoil the slow
    response, or make the model unstable. Integrators and unstable plants cannot be judged so.
    """
    predictor = plan.predictor(plan.blocks.law)
    information = np.log1p(predictor.strengths[: plan.order] ** 2).cumsum()
    u, y = rows[:, plan.inputs], rows[:, plan.outputs]
    spread = y.std(axis=0) + np.sqrt(plan.blocks.noise_floor[plan.outputs])
    errors = {}
    for order in (np.flatnonzero(information >= information[-1] / 2) + 1).tolist():
        model = predictor.model(order)
        radius = np.abs(np.linalg.eigvals(model.A)).max()
        if order == plan.order and abs(radius - 1) < 1e-3:
            return plan.order
        if radius < 1:
            errors[order] = np.mean((y - model.simulate(u, noise=False)).std(axis=0) / spread)
    bar = _CLEARLY_BETTER * min(errors.get(plan.order, 1), 1)
    best = min(errors, key=errors.__getitem__, default=plan.order)
    return best if errors.get(best, bar) < bar else plan.order


@dataclass(frozen=True)
class Plan:
    """The choices made once on all healthy rows, which each calibration fold then repeats."""

    log: Log
    blocks: BlockMoments
    past: int
    future: int
    inputs: Ints
    outputs: Ints
    direct: Bools
    order: int
    delays: Delays | None

    @classmethod
    def of(
        cls,
        training: Training,
        inputs: Ints,
        outputs: Ints,
        order: int | str,
        *,
        future: int | None = None,
        span: int = 1,
        most: int | None = None,
        feedthrough: bool | str = "auto",
    ) -> "Plan":
        """Choose the horizons, then the order, up to `most`.

        `future` fixes the future horizon. The moments cover at least `span` rows.
        """
        least = int(training.lags > 0) if isinstance(order, str) else -(-order // len(outputs))
        past = max(training.lags, least)
        while past > least and not training.supports(past + (future or past + 1)):
            past -= 1
        purpose = f"window_length={future}" if future else "identification"
        ahead = future or past + 1
        if past:
            training.require(past + ahead, f"{purpose} at order={order!r}")
        if past and not future:  # a model is the less biased the longer its past
            past = max(past, min(past + _EXTRA_PAST, training.longest_window(10) - ahead))
        blocks = training.moments(max(past + ahead, span), outputs)
        still = np.setdiff1d(inputs[blocks.frozen[inputs]], training.dead).tolist()
        if still:
            warnings.warn(
                f"The input {', '.join(map(training.log.name, still))} never moved in the healthy "
                "rows, so its effect cannot be learned: the plant's response may raise alarms.",
                stacklevel=5,
            )
        if feedthrough == "auto" and order != 0:  # without states, inputs can only act at once
            direct = ~under_feedback(blocks.law.head(past + 1), inputs, outputs)
        else:
            direct = np.full(len(inputs), bool(feedthrough))
        if isinstance(order, str):
            predictor = Predictor.of(blocks.law, past, ahead, inputs, outputs, direct)
            order = predictor.significant_order()
            order = order if most is None else min(order, most)
        elif most is not None and order > most:
            raise ValueError(
                f"order={order} leaves no residual: the outputs have {most + 1} values in a "
                "window, and the order must be lower. Lower it, or raise window_length."
            )
        _warn_of_weak_inputs(training.log, blocks, inputs[~blocks.frozen[inputs]], order)
        return cls(
            training.log,
            blocks,
            past,
            ahead,
            inputs,
            outputs,
            direct,
            order,
            training.cleaning.delays,
        )

    def predictor(self, law: WindowLaw) -> Predictor:
        return Predictor.of(law, self.past, self.future, self.inputs, self.outputs, self.direct)

    def model(self, law: WindowLaw) -> StateSpaceModel:
        """The identified model, with the log's column names and period."""
        names, clock = self.log.names, self.log.clock
        distinct = names and len(set(names)) == len(names)
        return self.predictor(law).model(
            self.order,
            dt=clock.sampling.step if clock and clock.unit == "seconds" else None,
            input_names=[names[i] for i in self.inputs] if names and distinct else None,
            output_names=[names[i] for i in self.outputs] if names and distinct else None,
        )

    def with_delays(self, model: StateSpaceModel) -> StateSpaceModel:
        """The `model` of the moved inputs, as one of the inputs as they were logged."""
        if self.delays is None:
            return model
        lags = np.zeros(len(self.inputs) + len(self.outputs), dtype=np.intp)
        lags[self.delays.columns] = self.delays.lags
        return delay_inputs(model, lags[self.inputs])


def _warn_of_weak_inputs(log: Log, blocks: BlockMoments, inputs: Ints, order: int) -> None:
    """Name the inputs that are not persistently exciting of order 2n + 1, for n states.

    Such an input follows from the inputs before it: it is a ramp, a few sine waves, or a copy of
    another. Many models then fit the log, and they differ on any other input.
    """
    if not len(inputs) or blocks.length == 1 or blocks.total.count < FEW_ROWS:
        return
    law, length = blocks.law, min(2 * order + 1, blocks.length)
    root = lower_root(law.root[law.positions(range(length), inputs)])
    steps = np.diag(blocks.total.covariance)[law.positions([1], inputs)]
    least = np.maximum(_FORESEEN * steps, _ABOVE_FLOOR * blocks.noise_floor[inputs])
    if len(weak := inputs[np.diag(root)[-len(inputs) :] ** 2 < least]):
        warnings.warn(
            f"The input {', '.join(map(log.name, weak.tolist()))} excites the plant too little: it "
            "follows from its own past or from other inputs, as a sine wave, a ramp or a copy "
            "does. The model will be wrong for any other way of driving the plant. Give a log in "
            "which it varies more freely, such as by random steps, or drop it if it is a copy.",
            stacklevel=6,
        )
