"""Find a public data set's files on disk, or download them into a cache."""

import hashlib
import os
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from http.client import HTTPException
from importlib.resources import files
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

_TIMEOUT_SECONDS = 30.0


@dataclass(frozen=True)
class Source:
    """A public data set: its folder's name, and the address that its files' names complete."""

    folder: str
    url: str


def locate(
    source: Source, names: Sequence[str], data_home: str | os.PathLike[str] | None, download: bool
) -> list[Path]:
    """Return the paths of a data set's files, after downloading the missing ones.

    A download goes into `data_home` if that was passed and can be written to, else into the user's
    cache: the SKFD_DATA folder is only read. Files already on disk are taken as they are.
    """
    cache = _cache_home() / source.folder
    folders, target = [cache], cache
    if home := data_home or os.environ.get("SKFD_DATA"):
        folder = _own_folder(source, Path(home).expanduser())
        folders.insert(0, folder)
        if data_home and _is_writable(folder):
            target = folder

    paths = []
    for name in names:
        path = next((folder / name for folder in folders if (folder / name).is_file()), None)
        if path is None:
            if not download:
                raise FileNotFoundError(
                    f"{name} is not in {' or '.join(map(str, folders))}. Pass download=True, or "
                    f"point data_home or SKFD_DATA at the folder that holds {source.folder}."
                )
            path = target / name
            _download(source.url + name, _checksums(source)[name], path)
        paths.append(path)
    return paths


def _cache_home() -> Path:
    if folder := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(folder) / "skfd"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "skfd"


def _own_folder(source: Source, home: Path) -> Path:
    """The data set's folder: the one under `home`, unless `home` is that folder itself."""
    if (home / source.folder).is_dir():
        return home / source.folder
    if home.name == source.folder or any((home / name).is_file() for name in _checksums(source)):
        return home
    return home / source.folder


def _is_writable(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    # The mode is looked at as well, because root has access to everything.
    return os.access(nearest, os.W_OK) and bool(nearest.stat().st_mode & 0o222)


def _checksums(source: Source) -> dict[str, str]:
    """The SHA-256 of each of a data set's files, by name."""
    prefix = source.folder + "/"
    lines = files("skfd.datasets").joinpath("_checksums.txt").read_text("ascii").splitlines()
    entries = (line.split() for line in lines if not line.startswith("#"))
    return {name.removeprefix(prefix): sha for sha, name in entries if name.startswith(prefix)}


def _sha256(content: bytes) -> str:
    """A checksum that is blind to line endings, which git may convert."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _download(url: str, checksum: str, path: Path) -> None:
    """Fetch `url` and check it; `path` then appears whole, or not at all."""
    advice = f"Try again, or get the file another way and save it as {path}."
    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            content = response.read()
    except (OSError, HTTPException) as error:
        if isinstance(error, HTTPError):
            error.close()
        raise OSError(f"Could not download {url}: {error}. {advice}") from error
    if (found := _sha256(content)) != checksum:
        raise OSError(
            f"{url} has the SHA-256 checksum {found}, not {checksum}: it was damaged on the way "
            f"or has changed at the source. {advice}"
        )

    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(
            f"Could not save {path}: {error}. Pass a folder that can be written to as data_home."
        ) from error
