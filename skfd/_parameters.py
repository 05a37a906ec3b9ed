"""Checks of single parameters, with one style of message."""

from collections.abc import Hashable
from numbers import Integral, Real
from typing import Any


def check_choice(name: str, value: Any, *choices: Any) -> None:
    """Require one of `choices`."""
    if not _among(value, choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_count(name: str, value: Any, least: int, *words: str | None) -> None:
    """Require an integer of at least `least`, or one of `words`."""
    is_count = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_count and value >= least) and not _among(value, words):
        raise ValueError(f"{name} must be an integer ≥ {least}{_or(words)}, not {value!r}.")


def check_number(name: str, value: Any, low: float, high: float, *words: str | None) -> None:
    """Require a number strictly between `low` and `high`, or one of `words`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and low < value < high) and not _among(value, words):
        raise ValueError(
            f"{name} must be a number above {low} and below {high}{_or(words)}, not {value!r}."
        )


def _among(value: Any, choices: tuple[Any, ...]) -> bool:
    return isinstance(value, Hashable) and value in choices


def _or(words: tuple[str | None, ...]) -> str:
    return "".join(f" or {word!r}" for word in words)
