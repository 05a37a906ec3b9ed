"""Questions of design: which window, which sensors, which noise law, which steps stay hidden."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._parameters import check_choice
from .._typing import Seed
from ..decisions import intrinsic_accuracy
from ..detectors import FusionDetector
from ..systems import StateSpaceModel
from ._detectors import (
    allowing_invisible_faults,
    model_of,
    plant_of,
    require_theory,
    with_some_faults,
)
from ._tables import fault_to_noise, signal_table
from ._theory import N_SAMPLES, Magnitude, Theory, noises_of


def compare_windows(
    detector: Any,
    lengths: Iterable[int],
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    magnitude: Magnitude = 1.0,
    groups: ArrayLike | None = None,
    n_samples: int = N_SAMPLES,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Return the table of `fault_to_noise` for each window length, indexed by length and fault.

    The added column `correct_label` is the probability of an alarm with the right label. A
    detector that learns from data is fitted afresh on `X`, `y` and `groups` for each length.
    """
    require_theory(detector)
    variants = {n: (clone(detector).set_params(window_length=n), X) for n in lengths}
    return _compare("window_length", variants, y, groups, magnitude, n_samples, random_state)


def compare_sensors(
    detector: Any,
    sensor_sets: Iterable[Sequence[Any]] | Mapping[str, Sequence[Any]],
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    magnitude: Magnitude = 1.0,
    groups: ArrayLike | None = None,
    n_samples: int = N_SAMPLES,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Return the table of `compare_windows` for each set of sensors.

    A set lists the outputs to keep: by the model's names, or else by the columns of `X`. The
    detector's `inputs` are always kept. A dict gives the sets names.
    """
    require_theory(detector)
    named = (
        sensor_sets.items() if isinstance(sensor_sets, Mapping) else ((0, s) for s in sensor_sets)
    )
    variants = {}
    for name, chosen in named:
        sensors = [chosen] if isinstance(chosen, str | int) else list(chosen)
        variants[name or ", ".join(map(str, sensors))] = _with_sensors(detector, sensors, X)
    return _compare("sensors", variants, y, groups, magnitude, n_samples, random_state)


def detection_bound(
    detector: Any,
    magnitude: Magnitude = 1.0,
    *,
    profile: ArrayLike | None = None,
    n_samples: int = N_SAMPLES,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Return, per fault, what a `GLRDetector` could gain from its non-Gaussian `measurement_noise`.

    `gaussian_*` holds for Gaussian noise of the same variance. `bound_*` has one over the intrinsic
    accuracy in place of that variance: the asymptotic bound of Hendeby and Gustafsson, which a
    short window may be far from. Both are at `false_alarm_rate`. For the mixture test's own power,
    see `detection_probability`; for the parameters, `diagnosability`.
    """
    require_theory(detector)
    if not (noises := noises_of(detector)):
        raise ValueError("detection_bound needs a GLRDetector with measurement_noise.")
    variances = {
        "gaussian": [noise.var() for noise in noises],
        "bound": [1 / intrinsic_accuracy(noise) for noise in noises],
    }
    columns = {}
    for name, R in variances.items():
        model = model_of(detector).replace(R=R)
        twin = clone(detector).set_params(model=model, measurement_noise=None, threshold="auto")
        table = fault_to_noise(
            twin, magnitude, profile=profile, n_samples=n_samples, random_state=random_state
        )
        columns[f"{name}_noncentrality"] = table["noncentrality"]
        columns[f"{name}_probability"] = table["detection_probability"]
    return pd.DataFrame(columns).rename_axis(columns="quantity")


def weakly_diagnosable_space(model_or_detector: Any, fault: str = "dynamics") -> pd.DataFrame:
    """Return the steps that the Kalman filter absorbs, so that only their onset can be seen.

    `fault` is "dynamics", for steps added to the state equation, or "sensor". The columns are an
    orthonormal basis; there are none if every step leaves a lasting innovation.
    """
    check_choice("fault", fault, "dynamics", "sensor")
    model = model_or_detector
    if not isinstance(model, StateSpaceModel):
        model, noises = model_of(model_or_detector), noises_of(model_or_detector)
        model = model.replace(R=[noise.var() for noise in noises]) if noises else model
    n, p = model.n_states, model.n_outputs
    if fault == "sensor":
        into, through = np.zeros((n, p)), np.eye(p)
        index = pd.Index(model.output_names, name="output")
    else:
        into, through = np.eye(n), np.zeros((p, n))
        index = pd.Index([f"x{i + 1}" for i in range(n)], name="state")
    weak = plant_of(model).innovations(1).kalman.step_directions(into, through)[1]
    return pd.DataFrame(weak, index).rename_axis(columns="direction")


def _compare(
    name: str,
    variants: Mapping[Any, tuple[Any, Any]],
    y: ArrayLike | None,
    groups: ArrayLike | None,
    magnitude: Magnitude,
    n_samples: int,
    random_state: Seed,
) -> pd.DataFrame:
    """Stack the tables of some detectors, each with its own X."""
    if not variants:
        raise ValueError(f"There is nothing to compare: give at least one choice of {name}.")
    tables = {}
    for key, (detector, X) in variants.items():
        try:
            if X is not None:
                with allowing_invisible_faults():
                    detector.fit(X, y, groups)
            theory = Theory(detector, None, n_samples, random_state)
        except ValueError as error:
            error.add_note(f"This is for {name}={key!r}.")
            raise
        table, sizes = signal_table(theory, magnitude), theory.sizes(magnitude)
        right = [theory.labels(k, sizes[k]).get(f, np.nan) for k, f in enumerate(theory.faults)]
        table.insert(4, "correct_label", table["detection_probability"] * right)
        tables[key] = table
    return pd.concat(tables, names=[name])


def _with_sensors(detector: Any, sensors: list[Any], X: Any) -> tuple[Any, Any]:
    """An unfitted copy of the detector for these outputs, and the columns of X that it reads."""
    if isinstance(detector, FusionDetector):
        raise ValueError(
            "The members of a FusionDetector choose their own columns, so sensor sets do not "
            "apply. Compare fusions of different members instead."
        )
    copy, model = clone(detector), getattr(detector, "model", None)
    if model is not None:
        model = model_of(copy)
        kept = _positions(sensors, list(model.output_names))
        if noises := noises_of(copy):
            copy.set_params(measurement_noise=[noises[i] for i in kept])
        copy.set_params(model=_keep_outputs(with_some_faults(model), kept))
    if X is None:
        return copy, None
    frame, inputs = pd.DataFrame(X), getattr(copy, "inputs", None)
    columns = list(frame.columns)
    if inputs is None and model is not None:
        inputs = model.input_names if {*model.input_names} <= {*columns} else range(model.n_inputs)
    listed = [] if inputs is None else [inputs] if isinstance(inputs, str | int) else inputs
    inputs = [column if isinstance(column, str) else columns[column] for column in listed]
    _positions(sensors, [column for column in columns if column not in inputs])
    if inputs:
        copy.set_params(inputs=list(range(len(inputs))))
    return copy, frame[inputs + sensors]


def _positions(sensors: list[Any], available: list[Any]) -> list[int]:
    if not sensors or len(set(sensors)) < len(sensors) or not set(sensors) <= set(available):
        raise ValueError(f"A sensor set must list some of {available}, once each, not {sensors}.")
    return [available.index(sensor) for sensor in sensors]


def _keep_outputs(model: StateSpaceModel, kept: list[int]) -> StateSpaceModel:
    fields = {name: getattr(model, name)[kept] for name in ("C", "D", "Dd", "Df", "output_offset")}
    fields |= {"R": model.R[np.ix_(kept, kept)], "N": model.N[:, kept]}
    names = [model.output_names[i] for i in kept]
    return model.replace(output_names=names, **{k: v for k, v in fields.items() if v.size})
