"""Fitted objects as JSON values and arrays.

The tags below and the field names of their classes are the file format. To rename or change
either, raise the format's version and migrate older documents; the saved fixtures check that.
"""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from .. import decisions, detectors, logs, residuals, systems, windows

_DETECTORS: dict[str, type] = {
    "PCADetector": detectors.PCADetector,
    "ParitySpaceDetector": detectors.ParitySpaceDetector,
    "SubspaceIdentifiedDetector": detectors.SubspaceIdentifiedDetector,
    "NonlinearParityDetector": detectors.NonlinearParityDetector,
    "ParticleFilterDetector": detectors.ParticleFilterDetector,
    "FusionDetector": detectors.FusionDetector,
    "GLRDetector": detectors.GLRDetector,
    "StepGLRDetector": detectors.StepGLRDetector,
    "TrackingSubspaceDetector": detectors.TrackingSubspaceDetector,
}
_TYPES: dict[str, type] = _DETECTORS | {
    "Monitor": detectors.Monitor,
    "filter_state": systems.FilterState,
    "Cusum": decisions.Cusum,
    "Ewma": decisions.Ewma,
    "IntervalSums": decisions.IntervalSums,
    "MixtureNoise": decisions.MixtureNoise,
    "StateSpaceModel": systems.StateSpaceModel,
    "chain": decisions.Chain,
    "classes": logs.Classes,
    "clock": logs.Clock,
    "sampling": windows.Sampling,
    "frozen_columns": residuals.FrozenColumns,
    "window_residuals": residuals.WindowResiduals,
    "innovation_residuals": residuals.InnovationResiduals,
    "linearised_residuals": residuals.LinearisedResiduals,
    "particle_ratios": residuals.ParticleRatios,
    "fused_residuals": decisions.FusedResiduals,
    "nonlinear_model": systems.NonlinearModel,
    "user_function": systems.Function,
    "largest_ratio_test": decisions.LargestRatio,
    "signal_isolator": decisions.SignalIsolator,
    "kalman_filter": systems.KalmanFilter,
    "energy_test": decisions.Energy,
    "subspace_test": decisions.BestSubspace,
    "f_test": decisions.BestF,
    "tracking_test": decisions.TrackingSubspace,
    "mixture_test": decisions.MixtureTest,
    "subspaces": decisions.Subspaces,
    "clamped_recursion": decisions.ClampedRecursion,
    "moving_sums": decisions.MovingSums,
    "sensor_watch": decisions.SensorWatch,
    "angle_isolator": decisions.AngleIsolator,
    "likelihood_isolator": decisions.LikelihoodIsolator,
}
_TAGS = {kind: tag for tag, kind in _TYPES.items()}
_STATE = ("_chain", "_classes", "_clock", "_names", "_state")
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")


class MissingFunctionsError(Exception):
    """The file names functions that the caller did not give."""


def is_saveable(value: Any) -> bool:
    return type(value) in (*_DETECTORS.values(), detectors.Monitor)


def _is_state(name: str) -> bool:
    """Whether an estimator's attribute is a result of fitting, and none of scikit-learn's own."""
    return name in _STATE or (name.endswith("_") and not name.startswith("_"))


class Encoder:
    """Turns an object into JSON values, and collects its arrays under entry names."""

    def __init__(self) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        self._functions: dict[int, str] = {}
        self._prefix = ""

    def encode(self, value: Any, name: str = "") -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) in _TAGS:
            return self._object(value)
        if isinstance(value, pd.DataFrame):
            parts = [value.to_numpy(), value.index.tolist(), value.columns.tolist()]
            return {"type": "table", "items": self.encode(parts)}
        if isinstance(value, pd.Index | pd.Series):
            value = value.to_numpy()
        if isinstance(value, np.ndarray):
            if value.dtype.kind == "O":
                return {"type": "objects", "items": self.encode(value.tolist())}
            entry = f"arrays/{len(self.arrays)}.npy"
            self.arrays[entry] = value
            return {"type": "array", "entry": entry}
        if isinstance(value, list | range | tuple):
            items = self._items(value, name)
            return {"type": "tuple", "items": items} if isinstance(value, tuple) else items
        if isinstance(value, Mapping):
            return {
                "type": "bunch" if isinstance(value, Bunch) else "dict",
                "items": self.encode([list(pair) for pair in value.items()], name),
            }
        if isinstance(value, np.random.Generator):
            return {"type": "generator", "state": self.encode(value.bit_generator.state)}
        if isinstance(value, np.random.RandomState):
            return {"type": "random_state", "state": self.encode(value.get_state(legacy=False))}
        if callable(value) and not hasattr(value, "logpdf"):
            name = self._functions.setdefault(id(value), self._prefix + name)
            return {"type": "function", "name": name}
        raise TypeError(f"Cannot save {name or 'a value'}: it is a {type(value).__name__}.")

    def _items(self, values: Sequence[Any], name: str) -> list[Any]:
        outer = self._prefix
        match values:
            case (str(member), BaseEstimator(), _):  # its functions are named as in set_params
                self._prefix += f"{member}__"
        items = [self.encode(item, f"{name}[{k}]") for k, item in enumerate(values)]
        self._prefix = outer
        return items

    def _object(self, value: Any) -> dict[str, Any]:
        if dataclasses.is_dataclass(value):
            names = [field.name for field in dataclasses.fields(value)]
        else:
            names = list(inspect.signature(type(value)).parameters)
        fields = {name: self.encode(getattr(value, name), name) for name in names}
        encoded = {"type": _TAGS[type(value)], "fields": fields}
        if isinstance(value, BaseEstimator | detectors.Monitor):
            state = sorted(filter(_is_state, vars(value)))
            encoded["fitted"] = {name: self.encode(getattr(value, name), name) for name in state}
        return encoded


class Decoder:
    """The inverse of `Encoder`. It builds only the types listed in this module."""

    def __init__(
        self, read: Callable[[str], NDArray[Any]], functions: Mapping[str, Callable[..., Any]]
    ) -> None:
        self._read, self._functions = read, functions
        self._arrays: dict[str, NDArray[Any]] = {}
        self._missing: set[str] = set()

    def decode_checked(self, content: Any) -> Any:
        """Decode a whole document, and check that the parts of its detector fit together."""
        detector = self.decode(content)
        if self._missing:
            wanted = ", ".join(f"{name!r}: ..." for name in sorted(self._missing))
            raise MissingFunctionsError(
                "This detector holds functions of yours, and code is never saved. Give them again: "
                f"load(path, functions={{{wanted}}})."
            )
        if not is_saveable(detector):
            raise ValueError("it holds no detector")
        getattr(detector, "detector", detector)._check_fitted_parts()
        return detector

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        match value["type"]:
            case "float":
                return float(value["value"])
            case "array":
                if (entry := value["entry"]) not in self._arrays:
                    self._arrays[entry] = self._read(entry)
                return self._arrays[entry]
            case "objects":
                return np.array(self.decode(value["items"]), dtype=object)
            case "tuple":
                return tuple(self.decode(value["items"]))
            case "table":
                return pd.DataFrame(*self.decode(value["items"]))
            case "bunch":
                return Bunch(**dict(self.decode(value["items"])))
            case "dict":
                return dict(self.decode(value["items"]))
            case "generator" | "random_state":
                return self._random(value["type"], self.decode(value["state"]))
            case "function":
                if value["name"] not in self._functions:
                    self._missing.add(value["name"])
                return self._functions.get(value["name"])
            case tag if tag not in _TYPES:
                raise ValueError(f"it holds an object of the unknown type {tag!r}")
        built = _TYPES[tag](**{name: self.decode(item) for name, item in value["fields"].items()})
        for name, item in value.get("fitted", {}).items():
            if not _is_state(name):
                raise ValueError(f"it sets the unknown attribute {name!r}")
            setattr(built, name, self.decode(item))
        return built

    @staticmethod
    def _random(tag: str, state: dict[str, Any]) -> Any:
        if state["bit_generator"] not in _BIT_GENERATORS:
            raise ValueError(f"it holds the unknown generator {state['bit_generator']!r}")
        bits = getattr(np.random, state["bit_generator"])()
        if tag == "generator":
            bits.state = state
            return np.random.Generator(bits)
        random = np.random.RandomState(bits)
        random.set_state(state)
        return random
