"""Write the API reference, docs/api.md, from the docstrings. Run it after changing one."""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skfd.detectors._base import BaseDetector
from skfd.detectors._docs import SHARED

MODULES = ["skfd"] + [
    f"skfd.{name}"
    for name in (
        "metrics",
        "model_selection",
        "analysis",
        "plotting",
        "batch",
        "adaptive",
        "datasets",
    )
]


def public_objects() -> Iterator[tuple[str, str, Any]]:
    """Each public class, function and constant, with its module and name."""
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield module.__name__, name, value


def members(cls: type, skip: type = object) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that skfd gives a class, less those of `skip`."""
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        ours = owner.__module__.startswith("skfd") and owner not in skip.__mro__
        if ours and not name.startswith("_") and not name.endswith("_request"):
            value = getattr(cls, name)
            if isinstance(value, property) or inspect.isroutine(value):
                yield name, value


def signature(name: str, value: Any) -> str:
    """The name with its parameters and their defaults, if it has any."""
    if not inspect.isclass(value) and not inspect.isroutine(value):
        return name
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self"
    ]
    return name + re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(parameters)))


def markdown(docstring: str) -> str:
    """A numpydoc docstring as Markdown."""
    text = re.sub(r"^::\n\n", "", docstring, flags=re.MULTILINE)
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)
    parts = [summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            body = re.sub(
                r"^>>>.*?(?=\n\n|\Z)", r"```pycon\n\g<0>\n```", body.strip(), flags=re.M | re.S
            )
        elif title not in ("Notes", "References"):
            listed, _, after = body.strip().partition("\n\n")
            body = "\n".join(map(_bullet, re.split(r"\n(?=\S)", listed))) + f"\n\n{after}"
        parts.append(f"*{title}*\n\n{body.strip()}")
    return "\n\n".join(parts)


def _bullet(entry: str) -> str:
    head, _, description = entry.partition("\n")
    name, _, kind = head.partition(" : ")
    head = f"`{name}` ({kind})" if kind else head
    text = f"- {head}: {' '.join(description.split())}" if description else f"- {head}"
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def _document(cls: type, skip: type) -> Iterator[str]:
    for name, value in members(cls, skip):
        yield f"#### `{signature(name, value)}`\n\n{markdown(inspect.getdoc(value) or '')}"


def reference() -> str:
    """The whole page."""
    parts = [
        "# API reference\n\nEverything public, from the docstrings. Any other name may change.",
        "## Every detector\n\n"
        + markdown(f"All take these by keyword.\n\nParameters\n---\n{SHARED}"),
        *_document(BaseDetector, object),
    ]
    for module, name, value in public_objects():
        if (heading := f"## `{module}`") not in parts:
            parts.append(heading)
        parts.append(f"### `{name}`")
        if inspect.isclass(value) or inspect.isroutine(value):
            call = textwrap.fill(signature(name, value), 96, subsequent_indent="    ")
            link = "[The parameters of every detector](#every-detector)"
            docstring = (inspect.getdoc(value) or "").replace(SHARED, link)
            parts += [f"```text\n{call}\n```", markdown(docstring)]
        else:
            page = "[the guide](guide.md#metrics)" if "scorer" in name else "its loader"
            parts.append(f"A constant; see {page}.")
        if inspect.isclass(value):
            parts += _document(value, BaseDetector)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(reference(), encoding="utf-8")
