"""What a saved field may hold. `load` checks each one before it builds the object that owns it.

A shape is written in sizes, such as "r, L*m". A size takes its value where it first appears, and
must then agree throughout a detector. "_" stands for any size.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

Sizes = dict[str, int]


@dataclass(frozen=True)
class Field:
    """`check` raises ValueError for a wrong value. What a field `apart` holds has its own sizes."""

    check: Callable[[Any, Sizes], None]
    apart: bool = False

    def __or__(self, other: "Field | None") -> "Field":
        """Either of the two."""

        def check(value: Any, sizes: Sizes) -> None:
            if other is None:
                return None if value is None else self.check(value, sizes)
            try:
                return self.check(value, sizes)
            except ValueError:
                return other.check(value, sizes)

        return Field(check, self.apart)


ANYTHING = Field(lambda value, sizes: None, apart=True)


def require(condition: Any, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def size_of(formula: str, sizes: Sizes) -> int:
    """The value of a sum of products, such as "k+p" or "L*m"."""
    terms = (term.strip().split("*") for term in formula.split("+"))
    return sum(math.prod(int(x) if x.isdigit() else sizes[x] for x in term) for term in terms)


def agree(formula: str, actual: int, sizes: Sizes) -> None:
    """Give a new size its value, or hold `actual` against a known one."""
    if formula == "_":
        return
    if formula.isidentifier():
        sizes.setdefault(formula, actual)
    expected = size_of(formula, sizes)
    require(actual == expected, f"has a size of {actual:,} where the rest calls for {expected:,}")


def instance(*kinds: type, apart: bool = False) -> Field:
    """An object of one of these classes."""

    def check(value: Any, sizes: Sizes) -> None:
        require(type(value) in kinds, f"is {_kind(value)}, which does not belong there")

    return Field(check, apart)


def choice(*words: str) -> Field:
    """One of these words."""

    def check(value: Any, sizes: Sizes) -> None:
        require(isinstance(value, str) and value in words, f"is none of {words}")

    return Field(check)


def number(above: float = -math.inf, most: float = math.inf) -> Field:
    """A finite number."""

    def check(value: Any, sizes: Sizes) -> None:
        require(isinstance(value, Real) and not isinstance(value, bool), f"is {_kind(value)}")
        require(math.isfinite(value) and above < value <= most, f"cannot be {value}")

    return Field(check)


def count(size: str = "_", least: int = 0) -> Field:
    """An integer, which may be one of the sizes."""

    def check(value: Any, sizes: Sizes) -> None:
        require(isinstance(value, Integral) and not isinstance(value, bool), f"is {_kind(value)}")
        require(least <= value < 2**63, f"cannot be {value}")
        agree(size, value, sizes)

    return Field(check)


def array(
    shape: str,
    kinds: str = "f",
    *,
    finite: bool = True,
    holes: bool = False,
    positive: bool = False,
) -> Field:
    """An array of one of numpy's `kinds`. With `holes`, it may hold NaN but no infinity."""
    formulas = [formula.strip() for formula in shape.split(",")]

    def check(value: Any, sizes: Sizes) -> None:
        require(isinstance(value, np.ndarray), f"is {_kind(value)}, not an array")
        require(value.dtype.kind in kinds, f"holds values of the type {value.dtype}")
        require(value.ndim == len(formulas), f"has the shape {value.shape}")
        for formula, actual in zip(formulas, value.shape, strict=True):
            agree(formula, actual, sizes)
        if value.dtype.kind == "f":
            known = value[~np.isnan(value)] if holes else value
            require(not finite or np.isfinite(known).all(), "holds NaN or infinity")
            require(not positive or (value > 0).all(), "must be positive")

    return Field(check)


def positions(length: str, among: str) -> Field:
    """An array of `length` distinct positions among so many."""

    def check(value: Any, sizes: Sizes) -> None:
        array(length, "i").check(value, sizes)
        # A fusion's member learns its number of columns from its own fields, so later.
        limit = math.inf if among == "m" and "m" not in sizes else size_of(among, sizes)
        require(((value >= 0) & (value < limit)).all(), f"points outside 0 to {limit - 1}")
        require(len(np.unique(value)) == len(value), "holds a position twice")

    return Field(check)


def sequence(item: Field, length: str = "_") -> Field:
    """A list or tuple of like items."""

    def check(value: Any, sizes: Sizes) -> None:
        require(isinstance(value, list | tuple), f"is {_kind(value)}, not a list")
        agree(length, len(value), sizes)
        for each in value:
            item.check(each, sizes)

    return Field(check, item.apart)


def mapping(item: Field, keys: Field | None = None) -> Field:
    """Like items by name, or by other `keys`."""

    def check(value: Any, sizes: Sizes) -> None:
        require(isinstance(value, dict), f"is {_kind(value)}, not a mapping")
        sequence(keys or instance(str)).check(list(value), sizes)
        sequence(item).check(list(value.values()), sizes)

    return Field(check, item.apart)


def _kind(value: Any) -> str:
    return "empty" if value is None else f"of the type {type(value).__name__}"
