"""Getting a parsed log back without parsing it again.

It waits in the spool. If its values lie in its own file just as they were read, only the rest of it
waits there, with a checksum that tells whether the file gives those values back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Floats
from ..logs import Log
from ._parser import Parsed
from ._spool import Spool

_LARGE_FILE = 10**6  # values; a smaller file is quicker to copy once than to open again and again

Stored = Callable[[Any, Sequence[str], int], Floats | None]


@dataclass(frozen=True)
class Copies:
    """`stored`, if it is of use, gives a file's values from its path, columns and count of rows."""

    paths: Sequence[Any]
    spool: Spool
    stored: Stored | None

    @classmethod
    def of(cls, paths: Sequence[Any], spool: Spool, stored: Stored, first: Log) -> "Copies":
        """Rely on `stored` if it gives the `first` file's values."""
        copies = cls(paths, spool, stored)
        if first.values.size >= _LARGE_FILE and copies._refill(0, first, _checksum(first.values)):
            return copies
        return cls(paths, spool, None)

    def keep(self, i: int, parsed: Parsed) -> None:
        if self.stored is None:
            self.spool.put(str(i), parsed)
        else:
            values = parsed.log.values
            outline = parsed._replace(log=replace(parsed.log, values=values[:0].copy()))
            self.spool.put(f"{i}-outline", (outline, _checksum(values)))

    def recall(self, i: int) -> Parsed | None:
        """File i as it was kept, unless it must be parsed again."""
        whole: Parsed | None = self.spool.get(str(i))
        if whole or not (kept := self.spool.get(f"{i}-outline")):
            return whole
        outline, checksum = kept
        log = self._refill(i, outline.log, checksum)
        return Parsed(log, outline.codes, outline.labels) if log else None

    def renew(self, i: int, parsed: Parsed) -> None:
        """Keep all of a file that could not be recalled."""
        if (kept := self.spool.get(f"{i}-outline")) and kept[1] != _checksum(parsed.log.values):
            raise ValueError(f"{self.paths[i]} has changed since the fit began. Fit on a copy.")
        self.spool.put(str(i), parsed)

    def _refill(self, i: int, log: Log, checksum: bytes) -> Log | None:
        if not (self.stored and log.names):
            return None
        if (values := self.stored(self.paths[i], log.names, log.layout.n_rows)) is None:
            return None
        values = log.layout.arrange(values.astype(log.values.dtype, copy=False), np.nan)
        return replace(log, values=values) if _checksum(values) == checksum else None


def _checksum(values: Floats) -> bytes:
    """Each column's bits, summed with random weights. That takes under half the time of a CRC."""
    weights = np.random.default_rng(0).bit_generator.random_raw(len(values)) | np.uint64(1)
    # With the bytes swapped, since two changes to the top bit, the sign, would cancel.
    bits = values.view(np.dtype(f"u{values.itemsize}").newbyteorder())
    return bytes(np.einsum("ij,i", bits, weights).data)
