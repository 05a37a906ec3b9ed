"""Keeping parsed logs in temporary files, since a fit goes over them several times."""

import os
import pickle
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from threading import Thread
from typing import Any, TypeVar, cast

import numpy as np

_T = TypeVar("_T")
_MAPPED = 10**6  # bytes; a larger array gets a file of its own, of which only a part may be read
_ON_DISK = "/var/tmp"  # /tmp is often kept in memory


class Spool:
    """A private `folder`, on a disk of which `reserve` bytes stay free.

    What does not fit, or lies on another machine, is simply made again. If it writes `behind`, it
    does so while the next entry is being made.
    """

    def __init__(self, folder: Path, reserve: int, behind: bool = False) -> None:
        self._folder, self._reserve, self._behind = folder, reserve, behind
        self._writers: dict[int, Thread] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Spool, (self._folder, self._reserve)  # nobody would wait for a worker's writes

    def get(self, number: int, make: Callable[[int], _T]) -> _T:
        """`make(number)`, with its arrays mapped from files if it has been made before."""
        with suppress(OSError):
            return cast(_T, self.load(number))
        entry, made = self._folder / str(number), make(number)
        if not self._behind:
            self._write(entry, made)
            return made
        self.wait()
        with suppress(RuntimeError):  # no thread can be started
            (writer := Thread(target=self._write, args=(entry, made))).start()
            self._writers[number] = writer
        return made

    def load(self, number: int) -> Any:
        """An entry that has been made before. Raises OSError if it was not kept."""
        if writer := self._writers.get(number):
            writer.join()
        return _load(self._folder / str(number))

    def wait(self) -> None:
        """Until all is written."""
        for number, writer in list(self._writers.items()):
            writer.join()
            self._writers.pop(number, None)

    def _write(self, entry: Path, made: Any) -> None:
        with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):  # an odd label
            if shutil.disk_usage(self._folder).free > self._reserve:
                _dump(made, partial := Path(mkdtemp(dir=self._folder)))
                partial.rename(entry)


def _dump(made: Any, folder: Path) -> None:
    numbers = count()

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if large := buffer.raw().nbytes > _MAPPED:
            (folder / str(next(numbers))).write_bytes(buffer.raw())
        return not large

    (folder / "rest").write_bytes(pickle.dumps(made, 5, buffer_callback=is_small))


def _load(folder: Path) -> Any:
    arrays = (np.memmap(folder / str(k), mode="c") for k in count())
    return pickle.loads((folder / "rest").read_bytes(), buffers=arrays)


@contextmanager
def spooling() -> Iterator[Spool | None]:
    """A spool that takes about half of the free space at most, if there is any place for one."""
    parent = _ON_DISK if "TMPDIR" not in os.environ and os.access(_ON_DISK, os.W_OK) else None
    with ExitStack() as stack:
        spool = None
        with suppress(OSError):
            folder = stack.enter_context(TemporaryDirectory(None, "skfd-", parent, True))
            spool = Spool(Path(folder), shutil.disk_usage(folder).free // 2, behind=True)
            stack.callback(spool.wait)
        yield spool
