"""Opening models, and writing results without harm to the inputs."""

import os
import re
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .._atomic import replacing
from .._extras import require
from ..detectors import BaseDetector, Monitor
from ..io import load

_LOG_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".parquet", ".lvm")
#: Endings that promise a format. A file with any other name can hold anything.
_FORMATS = {
    *(".pdf", ".html", ".htm", ".png", ".jpg", ".jpeg", ".svg", ".doc", ".docx", ".pptx", ".md"),
    *(".csv", ".parquet", ".xls", ".xlsx", ".ods", ".json", ".xml", ".mat", ".h5"),
}
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


def load_detector(path: Path, rate: float | None = None) -> BaseDetector:
    """The detector in a model file or in a saved monitor, at the false-alarm `rate` if given."""
    try:
        saved = load(path)
    except ValueError as error:
        if "functions={" not in str(error):
            raise
        raise ValueError(
            f"{path} needs Python functions of yours, which the command cannot supply. Use it "
            "from Python, with skfd.load(path, functions=...)."
        ) from None
    detector: BaseDetector = saved.detector if isinstance(saved, Monitor) else saved
    return detector if rate is None else detector.with_false_alarm_rate(rate)


def check_inputs(paths: Iterable[Path]) -> None:
    """Fail before any work if a file is not there."""
    for path in paths:
        path.stat()
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Name the files in it, as in {path / '*.csv'}.")


def check_output(path: Path, inputs: Iterable[Path], table: bool = False) -> None:
    """Fail before any work if `path` cannot be written, or is an input under any name."""
    if path.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder. Name a file.")
    if not path.resolve().parent.is_dir():
        raise ValueError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if _identities([path]) & _identities(inputs):
        raise ValueError(f"{path} is an input, and would be overwritten. Choose another name.")
    if path.exists() and not table and path.suffix.lower() in _LOG_SUFFIXES:
        raise ValueError(f"{path} looks like a log, and would be overwritten. Choose another name.")


def check_format(path: Path, written: Collection[str], cure: str) -> None:
    """Fail if a name promises another format than those `written`."""
    if path.suffix.lower() in _FORMATS.difference(written):
        raise ValueError(f"Cannot write {path} as {path.suffix[1:].upper()}. {cure}")


def check_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """The same, for a folder that gets a CSV file for each log."""
    if folder.is_file() or (not folder.exists() and folder.suffix.lower() in _LOG_SUFFIXES):
        raise ValueError(f"With several logs, -o names a folder, and {folder} is not one.")
    if _identities(folder.glob("*.[cC][sS][vV]")) & _identities(inputs):
        raise ValueError(f"{folder} holds inputs, which could be overwritten. Choose another.")


def write_decisions(decisions: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write what `diagnose` returned: as Parquet if the name says so, else as CSV."""
    if Path(path).suffix.lower() == ".parquet":
        require("pyarrow", "cli")
        with replacing(path) as temporary:
            decisions.to_parquet(temporary)
        return
    labels = {label: _as_text(label) for label in decisions["label"].unique()}
    table = decisions.assign(label=decisions["label"].map(labels))
    times = table.index.get_level_values(-1)
    if isinstance(times, pd.TimedeltaIndex):
        times = times / pd.Timedelta(seconds=1)
    index_label = ["row" if times.dtype.kind == "i" else "time"]
    if table.index.nlevels > 1:
        machines = table.index.get_level_values(0).map(_as_text)
        times, index_label = pd.MultiIndex.from_arrays([machines, times]), ["machine", *index_label]
    table.index = times
    if str(path) == "-":
        table.to_csv(sys.stdout, index_label=index_label, lineterminator="\n")
        return
    # Excel takes a file without a byte-order mark to be in the local code page.
    encoding = "utf-8" if all(str(label).isascii() for label in labels) else "utf-8-sig"
    with replacing(path) as temporary:
        table.to_csv(temporary, index_label=index_label, encoding=encoding)


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _identities(paths: Iterable[Path]) -> set[tuple[int, int]]:
    found = (path.stat() for path in paths if path.exists())
    return {(status.st_dev, status.st_ino) for status in found}
