"""Telling a file's format by its content, and unpacking archives."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from ._limits import MAX_UNPACKED, check_unpacked
from ._notes import few

_READ = {
    "gzip": rb"\x1f\x8b",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "Parquet": rb"PAR1.*\0",
    # A compound file, or the bare sheet that old loggers write.
    "Excel": rb"\xd0\xcf\x11\xe0|\x09[\0\x02\x04\x08][\x04\x06\x08\x10]\0..\x10\0",
}
_BINARY = {
    "TDMS": rb"TDS[mh].{0,3}\0",
    "MATLAB": rb"MATLAB \d\.\d MAT-file",
    "HDF5": rb"(.{512})?\x89HDF\r\n",
    "NetCDF": rb"CDF[\x01\x02\x05]",
    "ASAM MDF": rb"(MDF     |UnFinMF )\d",
    "SQLite": rb"SQLite format 3\0",
    "Access": rb"\0\x01\0\0Standard (Jet|ACE)",
    "Arrow or Feather": rb"ARROW1\0|FEA1.{0,3}\0",
    "NumPy": rb"\x93NUMPY",
    "pickle": rb"\x80[\x04\x05]\x95",
    "WAV": rb"RIFF.{4}WAVE",
    "PDF": rb"%PDF-",
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
}
_ARCHIVES = {
    "7z": rb"7z\xbc\xaf",
    "RAR": rb"Rar!\x1a",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "tar": rb".{257}ustar[\0 ]",
}
#: Zip files that are documents, by a member that each must have.
_DOCUMENTS = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "META-INF/manifest.xml": "an OpenDocument file",
    "word/document.xml": "a Word document",
}
#: How text that is no table begins and ends. A table may begin so too, with a line of metadata.
_MARKUP = {
    "JSON": (rb'\{\s*["}]|\[\s*[\[{"\d-].*[,\]]', b"]}"),
    "HTML": (rb"(?i)<(!doctype html|html|table|meta)", b">"),
    "XML": (rb"<[?\w]", b">"),
}
_BESIDE_THE_LOG = re.compile(
    r"(?i)(.*/)?(\.|__MACOSX/|thumbs\.db|readme|licen[cs]e).*|.*\.(pdf|png|jpe?g|md|ini)"
)
_DEEPEST = 3  # archives within archives; a zip of a gzip file has two
_TOP = 4096  # bytes in which a format shows
_CHUNK = 2**24


def format_of(data: bytes) -> str:
    """One of "gzip", "zip", "Parquet", "Excel" and "text". Any other format is refused by name."""
    top = data[:_TOP]
    for name, start in (_READ | _BINARY | _ARCHIVES).items():
        if not re.match(start, top, re.DOTALL):
            continue
        if name in _BINARY:
            raise ValueError(f"This is a binary {name} file, which is not read. Export it as CSV.")
        if name in _ARCHIVES:
            raise ValueError(f"This is a {name} archive, which is not read. Unpack it first.")
        return name
    return "text"


def format_of_file(path: Path) -> str:
    """As `format_of`, without reading all of the file."""
    with path.open("rb") as file:
        return format_of(file.read(_TOP))


def refuse_markup(text: bytes) -> None:
    """Name JSON, HTML and XML, in which a search for a table would find nonsense."""
    top, last = text[:_TOP].lstrip(), text[-_TOP:].rstrip()[-1:]
    for name, (start, ends) in _MARKUP.items():
        if re.match(start, top, re.DOTALL) and last in ends:
            hint = " Only `skfd watch` takes JSON, as one object in each line." * (name == "JSON")
            raise ValueError(f"This is {name}, which is not read. Export it as CSV.{hint}")


def unpack(data: bytes) -> tuple[bytes, str]:
    """The log within any gzip and zip wrappers, and its format."""
    for _ in range(_DEEPEST + 1):
        form = format_of(data)
        if form == "gzip":
            with damage_as_error("gzip file"), gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
                data = _read_within_limit(file)
        elif form == "zip":
            with (
                damage_as_error("zip file or workbook"),
                zipfile.ZipFile(io.BytesIO(data)) as zipped,
            ):
                if any(name.lower().endswith("workbook.xml") for name in zipped.namelist()):
                    return data, "Excel"
                with zipped.open(_only_log(zipped)) as member:
                    data = _read_within_limit(member)
        else:
            return data, form
    raise ValueError(f"This is an archive within {_DEEPEST} others. Unpack it first.")


@contextmanager
def damage_as_error(what: str) -> Iterator[None]:
    """The standard library has many errors for a broken archive."""
    try:
        yield
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        OSError,
        EOFError,
        OverflowError,
        RuntimeError,
        ValueError,
    ) as error:
        if type(error) is ValueError and "negative seek" not in str(error):
            raise  # a refusal of ours
        raise ValueError(f"The {what} is damaged or cannot be unpacked: {error}.") from error


def _only_log(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    files = [member for member in archive.infolist() if not member.filename.endswith("/")]
    for member in files:
        if document := _DOCUMENTS.get(member.filename):
            raise ValueError(f"This is {document}, which is not read. Save it as .xlsx or CSV.")
    logs = [member for member in files if not _BESIDE_THE_LOG.fullmatch(member.filename)]
    if len(logs) != 1:
        names = few(PurePosixPath(member.filename).name for member in logs or files)
        raise ValueError(
            f"The zip file must hold one log, but holds {names or 'nothing'}. Unpack it first."
        )
    if logs[0].flag_bits & 1:
        raise ValueError("The zip file needs a password. Unpack it first.")
    check_unpacked(logs[0].file_size, MAX_UNPACKED, "Unpack it first, or split it.")
    return logs[0]


def _read_within_limit(file: gzip.GzipFile | IO[bytes]) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        check_unpacked(content.tell() + len(chunk), MAX_UNPACKED, "Unpack it first, or split it.")
        content.write(chunk)
    return content.getvalue()
