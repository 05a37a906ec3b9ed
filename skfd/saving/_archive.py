"""Saved detectors: a zip of one JSON document and plain arrays. See docs/contributing.md."""

import json
import math
import os
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from .._atomic import replacing
from .._version import __version__
from ._decoding import Decoder, RefusalError
from ._encoding import Encoder, is_saveable
from ._format import FORMAT_VERSION
from ._migrations import migrate

_DOCUMENT = "skfd.json"
_MAX_DOCUMENT_BYTES = 2**24
_PACKINGS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # zipfile bounds its reads of these only
_EPOCH = (1980, 1, 1, 0, 0, 0)  # so that the same detector gives the same bytes


def save(detector: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted detector or a monitor to `path`, for this and later releases to `load`.

    The file is replaced in one step: a failure leaves what was there before.

    Examples
    --------
    >>> import skfd
    >>> X, y = skfd.datasets.make_dc_motor(random_state=0)
    >>> path = getfixture("tmp_path") / "motor.skfd"
    >>> skfd.save(skfd.PCADetector(window_length=8).fit(X, y), path)
    >>> skfd.load(path)
    PCADetector(window_length=8)
    """
    if not is_saveable(detector):
        raise TypeError(
            f"save takes a detector of skfd, not {type(detector).__name__}. From a grid search, "
            "save its best_estimator_; from a Pipeline, its detector."
        )
    if hasattr(detector, "fit"):
        check_is_fitted(detector)
    encoder = Encoder()
    document = {
        "format": "skfd",
        "version": FORMAT_VERSION,
        "written_by": f"skfd {__version__}",
        "content": encoder.encode(detector),
    }
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(
            zipfile.ZipInfo(_DOCUMENT, _EPOCH), json.dumps(document, indent=1, allow_nan=False)
        )
        for name, array in encoder.arrays.items():
            with archive.open(zipfile.ZipInfo(name, _EPOCH), "w", force_zip64=True) as file:
                npy.write_array(file, array, version=(1, 0), allow_pickle=False)


def load(
    path: str | os.PathLike[str],
    *,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    max_bytes: int = 2**31,
) -> Any:
    """Read what `save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path : str or Path
    functions : dict, optional
        Functions are not saved. If the detector held some, give them again here, by the name of
        their parameter.
    max_bytes : int, default 2 GiB
        A larger file, packed or unpacked, is refused before it is read. So is a detector whose
        windows or sums would need more memory than this.
    """
    size = os.path.getsize(path)
    if size > max_bytes:
        raise ValueError(_too_large(path, size, max_bytes))
    with open(path, "rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise ValueError(
                f"{path} is not a saved skfd detector{'' if size else ': it is empty'}."
            )
        try:
            with zipfile.ZipFile(file) as archive:
                content = _read_document(archive, path, max_bytes)
                read = partial(_read_array, archive)
                return Decoder(read, functions or {}, max_bytes).document(content)
        except RefusalError as error:
            raise ValueError(str(error)) from None
        except Exception as error:  # whatever a damaged file makes zipfile, json or numpy raise
            raise ValueError(
                f"{path} is truncated or damaged: {str(error).rstrip('.')}."
            ) from error


def _too_large(path: Any, size: int, limit: int) -> str:
    return (
        f"{path} is too large for a saved detector: {size:,} bytes, and the limit is {limit:,}. "
        "If it really is one, raise max_bytes."
    )


def _read_document(archive: zipfile.ZipFile, path: Any, max_bytes: int) -> Any:
    if (unpacked := sum(entry.file_size for entry in archive.infolist())) > max_bytes:
        raise RefusalError(_too_large(path, unpacked, max_bytes))
    if _DOCUMENT not in archive.namelist():
        raise RefusalError(f"{path} is a zip archive, but not a saved skfd detector.")
    if any(entry.compress_type not in _PACKINGS for entry in archive.infolist()):
        raise RefusalError(
            f"{path} has been repacked with another compression than deflate, whose unpacked size "
            "cannot be limited. Zip it again with deflate, or with none."
        )
    if (size := archive.getinfo(_DOCUMENT).file_size) > _MAX_DOCUMENT_BYTES:
        raise ValueError(f"its {_DOCUMENT} is too large")
    with archive.open(_DOCUMENT) as file:
        document = json.loads(file.read(size))  # with no size, zipfile unpacks a gigabyte at once
    if document["format"] != "skfd":
        raise RefusalError(f"{path} is not a saved skfd detector.")
    if document["version"] > FORMAT_VERSION:
        raise RefusalError(
            f"{path} has the newer format version {document['version']}, and this skfd reads up to "
            f"{FORMAT_VERSION}. Upgrade to {document.get('written_by')} or later."
        )
    if type(document["version"]) is not int or document["version"] < 1:
        raise ValueError(f"there is no format version {document['version']!r}")
    return migrate(document["content"], document["version"])


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Read a .npy entry, trusting its header no further than the entry's size."""
    file: IO[bytes]
    with archive.open(name) as file:
        npy.read_magic(file)
        shape, _, dtype = npy.read_array_header_1_0(file)
        size = math.prod(shape) * dtype.itemsize
        if not size and max(shape, default=0) > _MAX_DOCUMENT_BYTES:
            raise ValueError(f"is empty, yet has the shape {shape}")
        if (
            dtype.kind not in "biufU"
            or not dtype.itemsize
            or file.tell() + size != archive.getinfo(name).file_size
        ):
            raise ValueError(f"is not the array that the header of {name} describes")
        file.seek(0)
        return np.asarray(npy.read_array(file, allow_pickle=False))
