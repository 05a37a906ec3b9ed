"""One JSON object in a line, as a message broker's client prints it."""

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

from ._cells import clean

_OBJECT = re.compile(r'\s*(?:[^\s{",;]+ )?(\{\s*".*)')  # perhaps after the message's topic


class Number(str):
    """A JSON number as it was written. Its decimal mark is a point, whatever the log's is."""


def is_json(line: str) -> bool:
    """Whether a line is meant as a JSON object."""
    return "{" in line and bool(_OBJECT.match(line))


def cells_of(line: str, wanted: Collection[str]) -> dict[str, str]:
    """An object's values as cells. A nested one is ``outer.inner``, or ``inner`` if `wanted` so."""
    try:
        found = json.loads(
            line[line.index("{") :], parse_int=Number, parse_float=Number, parse_constant=str
        )
        leaves = list(_leaves(found, ()))
    except (ValueError, RecursionError):
        raise ValueError("it is not a whole JSON object") from None
    cells = {".".join(path): cell for path, cell in leaves}
    for path, _ in leaves:
        whole = ".".join(path)
        # Readings often come as {"values": {"flow": 1}} or as {"flow": {"value": 1}}.
        short = [*(path[-2:-1] if path[-1].lower() in ("value", "v") else ()), path[-1]]
        name = next((name for name in short if name in wanted and name not in cells), None)
        if name and whole not in wanted and whole in cells:
            cells[name] = cells.pop(whole)
    return cells


def _leaves(value: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, (*path, clean(key)))
    else:
        yield path, value if isinstance(value, Number) else "" if value is None else clean(value)
