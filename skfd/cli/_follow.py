"""Lines as they arrive, from a stream or from a file that grows."""

import os
import select
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO, cast

from ..io._encodings import SNIFFED
from ..io._limits import MAX_LINE
from ..io._lines import TAIL, LineSplitter, sniff
from ._console import warn

_TELLING = 4  # bytes; the longest byte-order mark
_SURVEYED = 2**18  # bytes at each end of a file; thousands of rows, read in a moment


@dataclass
class Place:
    """How far a file was read. `tail` holds the bytes just before, to know the file again by.

    `encoding` is the one that the user gave, and `wide` the file's own if it is UTF-16 or UTF-32.
    """

    line: int = 0
    offset: int = 0
    tail: bytes = b""
    encoding: str | None = None
    wide: str | None = None

    def rewind(self) -> None:
        self.line, self.offset, self.tail = 0, 0, b""

    def is_in(self, file: BinaryIO) -> bool:
        file.seek(self.offset - len(self.tail))
        return file.read(len(self.tail)) == self.tail


def arriving(
    stream: BinaryIO, place: Place, waiting: Callable[[], AbstractContextManager[None]]
) -> Generator[bytes | None, None, None]:
    """Yield each line of a stream, and None whenever there is none yet."""

    def read() -> bytes:
        with waiting():
            return cast(BufferedIOBase, stream).read1(MAX_LINE)

    place.rewind()
    piece = read()
    while 0 < len(piece) < _TELLING and (more := read()):
        piece += more
    place.wide = sniff(piece, place.encoding)
    splitter = LineSplitter(place.wide)
    while piece:
        for line in splitter.split(piece):
            if line.content:
                place.line += 1
                yield line.content
        if not _has_more(stream):
            yield None
        piece = read()
    if splitter.rest:
        place.line += 1
        yield splitter.rest


def ends_of(path: Path, encoding: str | None) -> bytes:
    """The whole lines at the top of a file and at its end, which show how it is written."""
    with open(path, "rb") as file:
        top = file.read(_SURVEYED)
        wide, size = sniff(top, encoding), file.seek(0, os.SEEK_END)
        file.seek(start := max(len(top), (size - _SURVEYED) // 4 * 4))  # between characters
        end = file.read(_SURVEYED)
    pieces = [top + end] if start == len(top) else [top, end]
    first, *later = ([line.content for line in LineSplitter(wide).split(p)] for p in pieces)
    return b"".join(first + [line for lines in later for line in lines[1:]])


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
    if file.seek(0, os.SEEK_END) == place.offset:
        return
    file.seek(0)
    place.wide = sniff(file.read(SNIFFED), place.encoding)
    file.seek(place.offset)
    splitter = LineSplitter(place.wide, place.tail)
    while piece := file.read(MAX_LINE):
        for line in splitter.split(piece):
            place.offset += line.size
            place.tail = ((place.tail if line.size == len(line.tail) else b"") + line.tail)[-TAIL:]
            if line.content:
                place.line += 1
                yield line.content


def _has_more(stream: BinaryIO) -> bool:
    try:
        return bool(select.select([stream], [], [], 0)[0])
    except (OSError, ValueError):  # on Windows, or with no descriptor
        return False


def _is_replaced(path: Path, file: BinaryIO) -> bool:
    """An empty successor does not count yet: the logger may still be writing to the old file."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return False
    return status.st_size > 0 and not os.path.samestat(status, os.fstat(file.fileno()))
