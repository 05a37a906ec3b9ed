"""From each version's document to the next one's. They work on JSON values, and know no class."""

from collections.abc import Callable
from typing import Any

Node = dict[str, Any]


def migrate(content: Any, version: int) -> Any:
    """The content of a document of `version`, as the current version would hold it."""
    for step in _MIGRATIONS[version - 1 :]:
        content = _each_object(content, step)
    return content


def _each_object(value: Any, change: Callable[[Node], None]) -> Any:
    """Apply `change` to every object in `value`, the innermost first."""
    if isinstance(value, list):
        return [_each_object(item, change) for item in value]
    if isinstance(value, dict):
        value = {key: _each_object(item, change) for key, item in value.items()}
        if isinstance(value.get("type"), str) and "fields" in value:
            change(value)
    return value


def _from_version_1(node: Node) -> None:
    """A monitor's state was nested tuples, and is now an object for each step and group.

    A clock did not tell whether its grid is exact, and no row counted as lost. A filter did
    not keep the doubt from missing inputs apart. Every learned detector was one linear model, whose
    faults had no tests of their own. No detector kept rows or its calibration, or allowed for
    dead time, or for derived or rarely read columns.
    """
    if node["type"] in ("PCADetector", "ParitySpaceDetector", "SubspaceIdentifiedDetector"):
        node["fields"] |= {
            "operating_points": None,
            "max_history": 20_000,
            "history_halflife": None,
        }
        if node["fitted"]:
            node["fitted"]["_history"] = None
    if node["type"].endswith("Detector") and node["fitted"]:
        node["fitted"] |= dict.fromkeys(["_calibration", "_vectors"])
    if node["type"] == "likelihood_isolator":
        node["fields"]["strictness"] = 0.5
    if node["type"] == "chain":
        node["fields"] |= dict.fromkeys(
            ["operating", "levels", "allowance", "symptoms", "faults", "sharpness"]
        )
        node["fields"] |= dict.fromkeys(["derived", "delays", "rare"])
        node["fields"]["patience"] = 2.0
    if node["type"] == "clock":
        node["fields"]["exact"] = False
    if node["type"] == "filter_state":
        node["fields"]["wide"] = None
    if node["type"] == "Monitor":
        fitted = node["fitted"]
        state, place = fitted.pop("_state")["items"]
        group, last, steps = place["items"]
        unit, time = last["items"] if last else (None, None)
        chain = node["fields"]["detector"]["fitted"]["_chain"]
        names = "group unit time steps repeats stretch era skips"
        place = _object("place", names, [group, unit, time, steps, 0, 1, 0, 0])
        for name, value in ("states", _chain_state(state, chain)), ("places", place):
            fitted[name] = {"type": "dict", "items": [] if state is None else [[group, value]]}
        fitted.pop("_names")  # the detector has them


def _from_version_2(node: Node) -> None:
    """No level had a baseline, or was tested with an input missing. Least limits were not kept."""
    if node["type"] == "operating_points":
        node["fields"]["infers"] = False
    if node["type"] == "level_watch":
        node["fields"]["least"] = None
    if node["type"] in ("chain", "chain_state"):
        node["fields"]["baseline"] = None


def _chain_state(state: Node | None, chain: Node) -> Node | None:
    if state is None:
        return None
    generator = chain["fields"]["generator"]
    own, accumulated, watched, evidence = state["items"]
    match generator["type"]:
        case "innovation_residuals":
            own = _object("innovation_state", "history filtering errors last", own["items"])
        case "particle_ratios":
            names = "row ready strain held clouds scores recent"
            own = _object("particle_state", names, own["items"])
        case "fused_residuals":
            seen, states = own["items"]
            members = list(map(_chain_state, states, generator["fields"]["members"]["items"]))
            own = _object("fused_state", "seen members", [seen, members])
    if isinstance(accumulated, dict) and accumulated["type"] == "tuple":
        accumulated = _object("sums_state", "recent counted", accumulated["items"])
    values = [own, accumulated, watched, evidence, *[None] * 5]
    names = "generator accumulator watch evidence operating levels faults delays rare"
    return _object("chain_state", names, values)


def _object(tag: str, names: str, values: list[Any]) -> Node:
    return {"type": tag, "fields": dict(zip(names.split(), values, strict=True))}


_MIGRATIONS = [_from_version_1, _from_version_2]
