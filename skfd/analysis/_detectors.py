"""What the analysis needs from a detector: a fitted copy, its model, and that model's faults."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from .._typing import Floats
from ..detectors import (
    FusionDetector,
    NonlinearParityDetector,
    ParticleFilterDetector,
    StepGLRDetector,
    TrackingSubspaceDetector,
)
from ..detectors._base import BaseDetector
from ..residuals import Generator, InnovationResiduals, WindowResiduals
from ..systems import StateSpaceModel, as_matrix
from ..training import Plant


def require_theory(detector: Any) -> None:
    """Refuse a detector whose decision is not a fixed function of one window's residuals."""
    if not isinstance(detector, BaseDetector):
        raise TypeError(
            f"Expected a detector of skfd, not {type(detector).__name__}. From a search take "
            "best_estimator_, and from a pipeline its last step."
        )
    if detector.accumulator is not None:
        reason = "an accumulator, whose alarms depend on how long a fault has lasted"
    elif isinstance(detector, TrackingSubspaceDetector):
        reason = "the tracking test, whose power depends on how the plant is driven"
    elif getattr(detector, "signatures", None) is not None:
        reason = "signatures, which say nothing of a fault's size"
    elif not (reason := _beyond_theory(detector)):
        return
    raise ValueError(
        f"The theory does not cover {reason}. Simulate a faulty log, for a linear model with "
        "model.simulate, and score the detector on it with skfd.metrics."
    )


def _beyond_theory(detector: Any) -> str:
    """What keeps a detector's residuals from being white with a fixed mean per fault, if any."""
    if isinstance(detector, NonlinearParityDetector | ParticleFilterDetector):
        return f"a {type(detector).__name__}, whose power depends on the plant's trajectory"
    if getattr(detector, "uncertainty", None):
        return "uncertainty, whose effect depends on how the plant is driven"
    if not isinstance(detector, FusionDetector):
        return ""
    reasons = [_beyond_theory(member) for _, member, _ in detector.detectors]
    fused: Any = detector._chain.generator if detector.__sklearn_is_fitted__() else None
    if fused and fused.is_redundant:
        reasons.append("members whose residuals repeat each other or never move")
    return next(filter(None, reasons), "")


def is_learned(detector: Any) -> bool:
    """Whether the residuals' law comes from data, and not from a model."""
    return not hasattr(detector, "model") or getattr(detector, "covariance", "model") != "model"


def fitted(detector: Any) -> Any:
    """The detector if it is fitted, or else a copy fitted at its model's operating point."""
    if detector.__sklearn_is_fitted__():
        return detector
    if is_learned(detector):
        raise NotFittedError(
            f"This {type(detector).__name__} learns from data. Fit it on a log with labelled "
            "faults first; in a comparison, give X and y."
        )
    model, copy = model_of(detector), clone(detector).set_params(inputs=None)
    if copy.normal_label is None and isinstance(copy.unknown_label, str | None):
        copy.set_params(normal_label="normal")
    with allowing_invisible_faults():
        return copy.fit(np.r_[model.input_offset, model.output_offset][None])


@contextmanager
def allowing_invisible_faults() -> Iterator[None]:
    """The tables flag invisible faults, so there is no need to warn of them too."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The faults .* are invisible")
        yield


def model_of(detector: Any) -> StateSpaceModel:
    """The model that a detector has identified or was given."""
    model = getattr(detector, "model_", getattr(detector, "model", None))
    if not isinstance(model, StateSpaceModel):
        raise ValueError(
            f"This {type(detector).__name__} has no StateSpaceModel. Use a detector that is given "
            "one as model=, or fit a SubspaceIdentifiedDetector."
        )
    return model


def with_some_faults(model: StateSpaceModel) -> StateSpaceModel:
    """A model without faults gets an offset on each input and output, as in `GLRDetector`."""
    if model.fault_names:
        return model
    return model.with_faults(actuators=model.input_names, sensors=model.output_names)


def plant_of(model: StateSpaceModel) -> Plant:
    """The model on a log of its inputs, then its outputs."""
    return Plant(model, np.arange(model.n_inputs), model.n_inputs + np.arange(model.n_outputs))


def model_faults(
    detector: Any, generator: Generator, profile: ArrayLike | None
) -> tuple[list[Any], Floats]:
    """The labels of the model's faults, and the mean residual of each with the course `profile`."""
    plant, length = plant_of(with_some_faults(model_of(detector))), generator.length
    model = plant.model
    course = np.ones(length) if profile is None else profile
    course = as_matrix("profile", course, length, 1, "a value per row of the window")[:, 0]
    if not isinstance(generator, InnovationResiduals):  # the log's columns may be in any order
        generator = WindowResiduals.from_model(model, length, plant.inputs, plant.outputs)
    with allowing_invisible_faults():
        vectors = plant.fault_responses(generator, course[:, None])[0][..., 0]
        if isinstance(detector, StepGLRDetector):  # its steps show in the first row's state
            longer = replace(generator, length=length + 1)
            early = plant.fault_responses(longer, np.r_[course, 0][:, None])[0]
            vectors = np.where(
                np.abs(model.Df).sum(axis=0)[:, None] > 0, vectors, early[:, model.n_outputs :, 0]
            )
    return detector.fault_labels_.tolist() or list(model.fault_names), vectors
