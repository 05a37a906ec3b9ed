"""How a class is described in the file format, and the fields that many of them have."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .. import systems
from ._fields import (
    Field,
    Sizes,
    instance,
    number,
)


@dataclass(frozen=True)
class Part:
    """A saved class. Its `fields` go to the constructor, and `fitted` ones are set afterwards.

    Both are checked in the order given. `renamed` maps a name in the file to that in the code,
    where they differ. `rule` checks what ties the object's fields together. `memory` is about how
    many numbers the object needs in use, where no array of its own shows that.
    """

    kind: type
    fields: Mapping[str, Field]
    fitted: Mapping[str, Field] | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)
    rule: Callable[[Any, Sizes], None] | None = None
    memory: Callable[[Sizes], int] | None = None


FLAG, TEXT, POSITIVE = instance(bool), instance(str), number(above=0)
MODEL = instance(systems.StateSpaceModel, apart=True)


def one_of(parts: Mapping[str, Part]) -> Field:
    return instance(*(part.kind for part in parts.values()))
