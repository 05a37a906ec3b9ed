"""From bytes to text."""

import codecs
import re

from ._notes import Notes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
SNIFFED = 400  # bytes that show whether every other one is zero
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_MOST_CONTROL = 20  # in 2,000 bytes; random bytes have 150, and a serial line's noise a few


def as_utf8(data: bytes, encoding: str | None, notes: Notes) -> bytes:
    """The text in UTF-8, with one kind of line end and no padding."""
    if not is_wide(encoding) and not wide_encoding(data):
        _require_text(data)
    notes.encoding = encoding = encoding or find_encoding(data, notes)
    if encoding != "utf-8" or not data.isascii():
        try:
            data = data.decode(encoding).removeprefix("\ufeff").encode()
        except UnicodeDecodeError as error:
            raise _wrong_encoding(data, error.start, encoding) from None
        _require_text(data)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b"").removesuffix(b"\x1a")


def find_encoding(data: bytes, notes: Notes) -> str:
    """The encoding that a file marks, or else that its bytes show."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    return marked or wide_encoding(data) or narrow_encoding(data, notes)


def wide_encoding(top: bytes) -> str | None:
    """UTF-16 or UTF-32 with its byte order, if the first bytes of a file show that."""
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if top.startswith("\ufeff".encode(name)):
            return name
    even, odd = top[:SNIFFED:2].count(0), top[1:SNIFFED:2].count(0)
    if abs(even - odd) > min(len(top), SNIFFED) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def narrow_encoding(data: bytes, notes: Notes) -> str:
    """UTF-8, or else cp1252 for text that looks Western."""
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        # Western text has an accent here and there; other scripts have whole words of high bytes.
        if re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", data[: error.start + 100_000]):
            raise _wrong_encoding(data, error.start, "utf-8") from None
        notes.warn("not UTF-8, so read as encoding='cp1252'")
        return "cp1252"
    return "utf-8"


def is_wide(encoding: str | None) -> bool:
    """Whether an encoding takes several bytes for every character."""
    return b"\n".decode(encoding or "utf-8", "replace") != "\n"


def _require_text(data: bytes) -> None:
    if len(_CONTROL.findall(data[:2000])) > _MOST_CONTROL:
        raise ValueError(
            "This is a binary file, not a text, Excel or Parquet file. Export it as CSV."
        )


def _wrong_encoding(data: bytes, position: int, encoding: str) -> ValueError:
    line = data.count(b"\n", 0, position) + 1
    return ValueError(
        f"Line {line} holds {data[position : position + 8]!r}, which is not {encoding} text. Name "
        "the code page, such as encoding='cp1252' (Western), 'cp1251' (Cyrillic), 'gbk' (Chinese), "
        "'cp932' (Japanese) or 'cp949' (Korean)."
    )
