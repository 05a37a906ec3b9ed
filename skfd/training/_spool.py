"""Keeping parsed logs in temporary files, since a fit goes over them several times."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from pickle import PicklingError
from tempfile import TemporaryDirectory
from typing import TypeVar

import joblib

_T = TypeVar("_T")
_ON_DISK = "/var/tmp"  # /tmp is often kept in memory


@dataclass(frozen=True)
class Spool:
    """A private `folder`, on a disk of which `reserve` bytes stay free.

    What does not fit, or lies on another machine, is simply made again.
    """

    folder: Path
    reserve: int

    def get(self, number: int, make: Callable[[int], _T]) -> _T:
        """`make(number)`, with its arrays mapped from files if it has been made before."""
        entry = self.folder / str(number)
        with suppress(OSError):
            return joblib.load(entry, mmap_mode="c")
        made = make(number)
        with suppress(OSError, PicklingError):
            if shutil.disk_usage(self.folder).free > self.reserve:
                joblib.dump(made, partial := self.folder / secrets.token_hex(8))
                partial.replace(entry)
        return made


@contextmanager
def spooling() -> Iterator[Spool | None]:
    """A spool that takes about half of the free space at most, if there is any place for one."""
    parent = _ON_DISK if "TMPDIR" not in os.environ and os.access(_ON_DISK, os.W_OK) else None
    with ExitStack() as stack:
        spool = None
        with suppress(OSError):
            folder = stack.enter_context(TemporaryDirectory(None, "skfd-", parent, True))
            spool = Spool(Path(folder), shutil.disk_usage(folder).free // 2)
        yield spool
