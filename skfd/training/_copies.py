"""Getting a parsed log back without parsing it again.

It waits in the spool. If its values lie in its own file just as they were read, only the rest of it
waits there, with checksums that tell whether the file gives those values back. The rows after the
last one wanted can then often be left unread.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..logs import Log
from ._parser import Parsed, Parser
from ._spool import Spool

_LARGE_FILE = 10**6  # values; a smaller file is quicker to copy once than to open again and again
_PART = 4096  # rows to a checksum


class _Outline(NamedTuple):
    """A parsed log without its values, and the checksums that they had."""

    rest: Parsed
    checksums: bytes

    @classmethod
    def of(cls, parsed: Parsed) -> "_Outline":
        values = parsed.log.values
        bare = replace(parsed.log, values=values[:0].copy())
        return cls(parsed._replace(log=bare), _checksums(values))

    def reach(self, stop: int | None) -> int:
        """How many of the file's rows to read, for those before `stop`.

        All are needed if they must be put in order, or if any is filled in from the others.
        """
        log = self.rest.log
        if stop is None or log.layout.places is not None or not log.complete.all():
            return log.layout.n_rows
        return min(-(-stop // _PART) * _PART, log.layout.n_rows)

    def filled(self, values: Floats) -> Parsed | None:
        """The log's first rows, if these are their values."""
        if not self.checksums.startswith(_checksums(values)):
            return None
        (log, codes, labels), stop = self.rest, len(values)
        return Parsed(log.with_rows(values, log.starts[:stop]), codes[:stop], labels)


@dataclass(frozen=True)
class Copies:
    """The files that have been parsed.

    `stored(path, names, n_rows, stop)` gives columns as they lie in a file, or None if it cannot.
    """

    parser: Parser
    spool: Spool
    stored: Callable[[Any, Sequence[str], int, int], Floats | None]

    def keep(self, i: int, parsed: Parsed) -> None:
        """Copy file i, unless it is large and, to judge by its last column, stored as read."""
        log, last = parsed.log, slice(-1, None)
        large = log.values.size >= _LARGE_FILE
        probe = self._stored(i, log, last, log.layout.n_rows) if large else None
        if probe is not None and np.array_equal(probe, log.values[:, last], equal_nan=True):
            self.spool.put(f"{i}-outline", _Outline.of(parsed))
        else:
            self.spool.put(str(i), parsed)

    def recall(self, i: int, stop: int | None) -> Parsed | None:
        """File i as it was kept, at least up to row `stop`, unless it must be parsed again."""
        whole: Parsed | None = self.spool.get(str(i))
        if whole:
            return whole
        outline: _Outline | None = self.spool.get(f"{i}-outline")
        if not outline:
            return None
        values = self._stored(i, outline.rest.log, slice(None), outline.reach(stop))
        return None if values is None else outline.filled(values)

    def reparse(self, i: int) -> Parsed:
        """Parse a file that cannot be recalled, and copy it this time."""
        parsed = self.parser.parse(i)
        if outline := self.spool.get(f"{i}-outline"):  # its labels are those that were counted
            values = parsed.log.values
            if len(values) != len(outline.rest.codes) or not (same := outline.filled(values)):
                path = self.parser.paths[i]
                raise ValueError(f"{path} has changed since the fit began. Fit on a copy.")
            parsed = same
        self.spool.put(str(i), parsed)
        return parsed

    def _stored(self, i: int, log: Log, columns: slice, stop: int) -> Floats | None:
        """Some columns of file i, laid out as the `log`'s."""
        path, n_rows = self.parser.paths[i], log.layout.n_rows
        if not log.names or (values := self.stored(path, log.names[columns], n_rows, stop)) is None:
            return None
        return log.layout.arrange(values.astype(log.values.dtype, copy=False), np.nan)


def _checksums(values: Floats) -> bytes:
    """For each part of the rows, each column's bits, summed with random weights. That takes under
    half the time of a CRC."""
    weights = np.random.default_rng(0).bit_generator.random_raw(_PART) | np.uint64(1)
    # With the bytes swapped, since two changes to the top bit, the sign, would cancel.
    bits = values.view(np.dtype(f"u{values.itemsize}").newbyteorder())
    parts = np.split(bits, range(_PART, len(bits), _PART))
    return b"".join(np.einsum("ij,i", part, weights[: len(part)]).tobytes() for part in parts)
