"""Fitted objects as JSON values and arrays."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from ._format import DETECTORS, MONITOR, PARTS, is_note

_TAGS = {part.kind: tag for tag, part in PARTS.items()}


def is_saveable(value: Any) -> bool:
    return any(type(value) is part.kind for part in (*DETECTORS.values(), MONITOR))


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
        tag = _TAGS[type(value)]
        part = PARTS[tag]

        def encoded(names: Iterable[str]) -> dict[str, Any]:
            return {
                name: self.encode(getattr(value, part.renamed.get(name, name)), name)
                for name in names
            }

        node = {"type": tag, "fields": encoded(part.fields)}
        if part.fitted is not None:
            held = [name for name in part.fitted if part.renamed.get(name, name) in vars(value)]
            notes = {*filter(is_note, vars(value))} - {*held, *part.renamed.values()}
            node["fitted"] = encoded([*held, *sorted(notes)])
        return node
