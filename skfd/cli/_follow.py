"""Lines as they arrive, from a stream or from a file that grows."""

import os
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ._console import warn

MAX_LINE = 2**20  # bytes; of a longer line, only this much is kept
_TAIL = 256


@dataclass
class Place:
    """How far a file was read. `tail` holds the bytes just before, to know the file again by."""

    line: int = 0
    offset: int = 0
    tail: bytes = b""

    def rewind(self) -> None:
        self.line, self.offset, self.tail = 0, 0, b""

    def is_in(self, file: BinaryIO) -> bool:
        file.seek(self.offset - len(self.tail))
        return file.read(len(self.tail)) == self.tail


def read_line(file: BinaryIO) -> tuple[bytes, bytes, int]:
    """The next line, cut at MAX_LINE; its last bytes; and its whole length."""
    line = last = file.readline(MAX_LINE)
    size = len(line)
    while len(last) == MAX_LINE and not last.endswith(b"\n"):
        last = file.readline(MAX_LINE)
        size += len(last)
    return line, last[-_TAIL:], size


def follow(path: Path, place: Place) -> Generator[bytes | None, None, None]:
    """Yield each whole line after `place`, which moves along, and None whenever there is none yet.

    If the file is truncated, or another takes its name, reading goes on from the top.
    """
    while True:
        with open(path, "rb") as file:
            while True:
                # Asked first, so that the old file's last lines are read before it is left.
                replaced = _is_replaced(path, file)
                yield from _new_lines(file, place)
                if replaced:
                    break
                yield None
            cut = os.fstat(file.fileno()).st_size > place.offset
        warn(f"{path} was replaced{' in the middle of a line' * cut}; reading the new file.")
        place.rewind()


def _new_lines(file: BinaryIO, place: Place) -> Iterator[bytes]:
    file.seek(0, os.SEEK_END)  # drops what is buffered, which may be out of date
    if not place.is_in(file):
        warn(f"{file.name} was truncated or rewritten; reading it from the top.")
        place.rewind()
    file.seek(place.offset)
    while True:
        line, last, size = read_line(file)
        if not last.endswith(b"\n"):
            return
        place.line += 1
        place.offset += size
        place.tail = ((place.tail if size == len(last) else b"") + last)[-_TAIL:]
        yield line


def _is_replaced(path: Path, file: BinaryIO) -> bool:
    """An empty successor does not count yet: the logger may still be writing to the old file."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return False
    return status.st_size > 0 and not os.path.samestat(status, os.fstat(file.fileno()))
