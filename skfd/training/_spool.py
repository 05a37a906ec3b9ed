"""Keeping parsed logs in temporary files, since a fit goes back to them several times."""

import os
import pickle
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import numpy as np

_MAPPED = 10**6  # bytes; a larger array gets a file of its own, of which only a part may be read
_ON_DISK = "/var/tmp"  # /tmp is often kept in memory


@dataclass(frozen=True)
class Spool:
    """A private `folder`, on a disk of which `reserve` bytes stay free. None keeps nothing."""

    folder: Path | None = None
    reserve: int = 0

    def put(self, name: str, entry: Any) -> None:
        """Keep the entry, if it fits and the folder is on this machine."""
        with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):  # an odd label
            if self.folder and shutil.disk_usage(self.folder).free > self.reserve:
                _dump(entry, partial := Path(mkdtemp(dir=self.folder)))
                partial.rename(self.folder / name)

    def get(self, name: str) -> Any:
        """The entry, with its large arrays mapped from files; None if it was not kept."""
        if self.folder is None:
            return None
        arrays = (np.memmap(self.folder / name / str(k), mode="c") for k in count())
        try:
            return pickle.loads((self.folder / name / "rest").read_bytes(), buffers=arrays)
        except OSError:
            return None


def _dump(entry: Any, folder: Path) -> None:
    numbers = count()

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if large := buffer.raw().nbytes > _MAPPED:
            (folder / str(next(numbers))).write_bytes(buffer.raw())
        return not large

    (folder / "rest").write_bytes(pickle.dumps(entry, 5, buffer_callback=is_small))


@contextmanager
def spooling() -> Iterator[Spool]:
    """A spool that takes about half of the free space at most, if there is any place for one."""
    parent = _ON_DISK if "TMPDIR" not in os.environ and os.access(_ON_DISK, os.W_OK) else None
    with ExitStack() as stack:
        spool = Spool()
        with suppress(OSError):
            folder = stack.enter_context(TemporaryDirectory(None, "skfd-", parent, True))
            spool = Spool(Path(folder), shutil.disk_usage(folder).free // 2)
        yield spool
