"""Whole lines out of bytes that arrive in pieces, in any encoding and with any line ends."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ._encodings import is_wide, narrow_encoding, wide_encoding
from ._formats import format_of
from ._limits import MAX_LINE
from ._notes import Notes

TAIL = 256  # bytes from the end of a line, by which a file is known again


class Line(NamedTuple):
    """`content` is cut at MAX_LINE, and empty for the late second half of a line end."""

    content: bytes
    size: int
    tail: bytes


class LineSplitter:
    """Splits one stream. `wide` is its encoding if that is UTF-16 or UTF-32.

    `before` holds the bytes just before the first piece, if that is not the top.
    """

    def __init__(self, wide: str | None, before: bytes = b"") -> None:
        self._cr, self._lf = (end.encode(wide or "ascii") for end in "\r\n")
        ends = b"%b%b|%b|%b" % (self._cr, self._lf, self._lf, self._cr)
        # In a wide encoding the same bytes can also lie across two characters.
        body = b"(?:.{%d})*?" % len(self._lf) if wide else b"[^\r\n]*+"
        self._line = re.compile(b"%b(?:%b)" % (body, ends), re.DOTALL)
        self._after_cr = before.endswith(self._cr)
        self.rest, self._dropped = b"", 0

    def split(self, piece: bytes) -> Iterator[Line]:
        """The lines that this piece completes."""
        data, start = self.rest + piece, 0
        while found := self._line.match(data, start):
            line, start = found[0], found.end()
            late = self._after_cr and line == self._lf
            size, self._dropped = len(line) + self._dropped, 0
            self._after_cr = line.endswith(self._cr)
            yield Line(b"" if late else line[:MAX_LINE], size, line[-TAIL:])
        self.rest = data[start:]
        if (surplus := (len(self.rest) - MAX_LINE - TAIL) // 4 * 4) > 0:  # in whole characters
            self.rest = self.rest[:MAX_LINE] + self.rest[MAX_LINE + surplus :]
            self._dropped += surplus


def sniff(top: bytes, encoding: str | None) -> str | None:
    """The wide encoding of a stream that begins so, if it has one. It must be plain text."""
    if (form := format_of(top)) != "text":
        raise ValueError(f"The input is in {form} format, and only plain text can be followed.")
    wide = wide_encoding(top)
    if top and encoding and is_wide(encoding) != bool(wide):
        raise ValueError(
            f"encoding={encoding!r} does not fit the input, which is {wide or '8-bit'}."
        )
    return wide


def decode(line: bytes, wide: str | None, encoding: str | None, notes: Notes) -> str:
    """A line's text, without its end and without padding."""
    if len(line) >= MAX_LINE:
        raise ValueError(f"it is longer than the limit of {MAX_LINE:,} bytes")
    text = line.decode(wide or encoding or narrow_encoding(line, notes), "replace")
    return text.replace("\0", "").lstrip("\ufeff").rstrip("\r\n\x1a")
