"""From JSON values and arrays back to objects, each checked before it is built."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils import Bunch

from ._fields import ANYTHING, Field, Sizes, require
from ._format import DETECTORS, PARTS, is_note
from ._part import Part

_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_HARMLESS_BYTES = 2**25  # of working memory, which a detector may need whatever max_bytes is


class RefusalError(Exception):
    """A file that may be whole, but cannot be loaded as asked."""


class _PlacedError(ValueError):
    """An error that says already which field is wrong."""


class Decoder:
    """The inverse of `Encoder`. It builds only the types that the format lists."""

    def __init__(
        self,
        read: Callable[[str], NDArray[Any]],
        functions: Mapping[str, Callable[..., Any]],
        max_bytes: int,
    ) -> None:
        self._read, self._functions = read, functions
        self._max_bytes = max(max_bytes, _HARMLESS_BYTES)
        self._entries: set[str] = set()

    def document(self, content: Any) -> Any:
        """The fitted detector or monitor in a document."""
        tag = content.get("type") if isinstance(content, dict) else None
        require(tag in (*DETECTORS, "Monitor"), "it holds no detector")
        if missing := set(_function_names(content)) - set(self._functions):
            wanted = ", ".join(f"{name!r}: ..." for name in sorted(missing))
            raise RefusalError(
                "This detector holds functions of yours, and code is never saved. Give them again: "
                f"load(path, functions={{{wanted}}})."
            )
        detector = content["fields"].get("detector") if tag == "Monitor" else content
        require(isinstance(detector, dict) and detector.get("fitted"), "its detector is not fitted")
        return self._value(content, {})

    def _value(self, value: Any, sizes: Sizes | None) -> Any:
        """Without `sizes`, each object in `value` has its own."""
        if isinstance(value, list):
            return [self._value(item, sizes) for item in value]
        if not isinstance(value, dict):
            return value
        match value["type"]:
            case "float":
                return float(value["value"])
            case "array":
                # An entry that is used many times would get around the limit on the file's size.
                require(value["entry"] not in self._entries, "shares its array with another field")
                self._entries.add(value["entry"])
                return self._read(value["entry"])
            case "objects":
                return np.array(self._value(value["items"], sizes), dtype=object)
            case "tuple":
                return tuple(self._value(value["items"], sizes))
            case "table":
                cells, index, columns = self._value(value["items"], sizes)
                require(np.shape(cells) == (len(index), len(columns)), "is no table")
                return pd.DataFrame(cells, index, columns)
            case "bunch":
                return Bunch(**dict(self._value(value["items"], sizes)))
            case "dict":
                return dict(self._value(value["items"], sizes))
            case "generator" | "random_state":
                return _random(value["type"], self._value(value["state"], sizes))
            case "function":
                return self._functions[value["name"]]
        require(value["type"] in PARTS, f"holds an object of the unknown type {value['type']!r}")
        return self._object(value, {} if sizes is None else sizes)

    def _object(self, node: dict[str, Any], sizes: Sizes) -> Any:
        tag = node["type"]
        part, fitted = PARTS[tag], node.get("fitted", {})
        fields = self._fields(tag, part, part.fields, node["fields"], sizes)
        if tag in DETECTORS and not fitted:  # a parameter of another detector
            return part.kind(**fields)
        expected = dict(part.fitted or {})
        if part.fitted is not None:
            expected |= {
                name: ANYTHING for name in fitted if is_note(name) and name not in expected
            }
        attributes = self._fields(tag, part, expected, fitted, sizes)
        if part.memory and (needed := 8 * part.memory(sizes)) > self._max_bytes:
            raise RefusalError(
                f"The saved {tag} would need {needed:,} bytes of memory in use, so the file is "
                "damaged or too large. If its window or sums really are that long, raise max_bytes."
            )
        with _blaming(f"the {tag}"):
            built = part.kind(**fields)
            for name, value in attributes.items():
                setattr(built, name, value)
            if part.rule:
                part.rule(built, sizes)
        return built

    def _fields(
        self, tag: str, part: Part, expected: Mapping[str, Field], given: Any, sizes: Sizes
    ) -> dict[str, Any]:
        """The checked values, under their names in the code."""
        with _blaming(f"the {tag}"):
            require(isinstance(given, dict), "has no fields")
            require(not (absent := [*expected.keys() - given.keys()]), f"lacks {sorted(absent)}")
            require(not (odd := [*given.keys() - expected.keys()]), f"has no field {sorted(odd)}")
        values = {}
        for name, field in expected.items():
            with _blaming(f"the {tag}'s {name}"):
                value = self._value(given[name], None if field.apart else sizes)
                field.check(value, sizes)
            values[part.renamed.get(name, name)] = value
        return values


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    """Say which field an error is about, unless one further in has been named."""
    try:
        yield
    except _PlacedError:
        raise
    except (ValueError, TypeError, LookupError) as error:
        raise _PlacedError(f"{place} {error}") from error


def _function_names(value: Any) -> Iterator[str]:
    if isinstance(value, dict) and value.get("type") == "function":
        yield value["name"]
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _function_names(item)


def _random(tag: str, state: dict[str, Any]) -> Any:
    name = state["bit_generator"]
    require(name in _BIT_GENERATORS, f"holds the unknown generator {name!r}")
    bits = getattr(np.random, name)()
    if tag == "generator":
        bits.state = state
        return np.random.Generator(bits)
    random = np.random.RandomState(bits)
    random.set_state(state)
    return random
