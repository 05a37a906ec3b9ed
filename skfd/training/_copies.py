"""A parsed log file, and what must be kept of it if its values can be had from the file again."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..logs import Log

Source = Callable[[Sequence[str], int], Floats | None]  # from the columns' names and the row count


class Parsed(NamedTuple):
    """A log, the number of each row's label, and those labels."""

    log: Log
    codes: Ints
    labels: list[Any]


class Outline(NamedTuple):
    """A parsed log less its values, which lie in its own file, and the checksum that they had."""

    rest: Parsed
    checksum: bytes

    @classmethod
    def of(cls, parsed: Parsed) -> "Outline":
        log = parsed.log
        return cls(
            parsed._replace(log=replace(log, values=log.values[:0].copy())), _checksum(log.values)
        )

    def filled(self, source: Source) -> Parsed | None:
        """The log, unless the `source` of named columns lacks them or has other values."""
        log = self.rest.log
        values = source(log.names, log.layout.n_rows) if log.names else None
        if values is None:
            return None
        values = log.layout.arrange(values.astype(log.values.dtype, copy=False), np.nan)
        if _checksum(values) != self.checksum:
            return None
        return self.rest._replace(log=replace(log, values=values))


def _checksum(values: Floats) -> bytes:
    """Each column's bits, summed with random weights. It takes a third of the time of a CRC."""
    weights = np.random.default_rng(0).bit_generator.random_raw(len(values)) | np.uint64(1)
    # With the bytes swapped, since two changes to the top bit, the sign, would cancel.
    bits = values.view(np.dtype(f"u{values.itemsize}").newbyteorder())
    return bytes(np.einsum("ij,i", bits, weights).data)


def is_stored(log: Log, source: Source) -> bool:
    """Whether the `source` has the log's values, just as they are."""
    return Outline.of(Parsed(log, np.empty(0, np.intp), [])).filled(source) is not None
