"""Getting a parsed log back without parsing it again.

It waits in the spool. If its values lie in its own file just as they were read, only the rest of it
waits there, with a checksum that tells whether the file gives those values back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..logs import Log
from ._parser import Parsed, Parser
from ._spool import Spool

_LARGE_FILE = 10**6  # values; a smaller file is quicker to copy once than to open again and again


class _Outline(NamedTuple):
    """A parsed log without its values, and the checksum that they had."""

    rest: Parsed
    checksum: bytes

    @classmethod
    def of(cls, parsed: Parsed) -> "_Outline":
        values = parsed.log.values
        return cls(parsed.with_values(values[:0].copy()), _checksum(values))

    def filled(self, values: Floats) -> Parsed | None:
        """The whole log, if these are its values."""
        same = len(values) == len(self.rest.codes) and _checksum(values) == self.checksum
        return self.rest.with_values(values) if same else None


@dataclass(frozen=True)
class Copies:
    """The files that have been parsed.

    `stored(path, names, n_rows)` gives columns as they lie in a file, or None if it cannot.
    """

    parser: Parser
    spool: Spool
    stored: Callable[[Any, Sequence[str], int], Floats | None]

    def keep(self, i: int, parsed: Parsed) -> None:
        """Copy file i, unless it is large and, to judge by its last column, stored as read."""
        log, last = parsed.log, slice(-1, None)
        probe = self._stored(i, log, last) if log.values.size >= _LARGE_FILE else None
        if probe is not None and np.array_equal(probe, log.values[:, last], equal_nan=True):
            self.spool.put(f"{i}-outline", _Outline.of(parsed))
        else:
            self.spool.put(str(i), parsed)

    def recall(self, i: int) -> Parsed | None:
        """File i as it was kept, unless it must be parsed again."""
        whole: Parsed | None = self.spool.get(str(i))
        if whole:
            return whole
        outline: _Outline | None = self.spool.get(f"{i}-outline")
        if not outline:
            return None
        values = self._stored(i, outline.rest.log, slice(None))
        return None if values is None else outline.filled(values)

    def reparse(self, i: int) -> Parsed:
        """Parse a file that cannot be recalled, and copy it this time."""
        parsed = self.parser.parse(i)
        if outline := self.spool.get(f"{i}-outline"):  # its labels are those that were counted
            if not (same := outline.filled(parsed.log.values)):
                path = self.parser.paths[i]
                raise ValueError(f"{path} has changed since the fit began. Fit on a copy.")
            parsed = same
        self.spool.put(str(i), parsed)
        return parsed

    def _stored(self, i: int, log: Log, columns: slice) -> Floats | None:
        """Some columns of file i, laid out as the `log`'s."""
        path, n_rows = self.parser.paths[i], log.layout.n_rows
        if not log.names or (values := self.stored(path, log.names[columns], n_rows)) is None:
            return None
        return log.layout.arrange(values.astype(log.values.dtype, copy=False), np.nan)


def _checksum(values: Floats) -> bytes:
    """Each column's bits, summed with random weights. That takes under half the time of a CRC."""
    weights = np.random.default_rng(0).bit_generator.random_raw(len(values)) | np.uint64(1)
    # With the bytes swapped, since two changes to the top bit, the sign, would cancel.
    bits = values.view(np.dtype(f"u{values.itemsize}").newbyteorder())
    return bytes(np.einsum("ij,i", bits, weights).data)
