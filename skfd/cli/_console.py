"""What the command says: results on standard output, all else on standard error."""

import json
import math
import os
import re
import shlex
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from ._options import FLAGS

_HINT = re.compile(
    rf"""(?<![\w'"-])({"|".join(FLAGS)})=('[^']*'|"[^"]*"|\[[^\]]*\]|[\w+-]+(?:\.\d+)?|)"""
)
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class Exit(IntEnum):
    """The exit codes."""

    OK = 0
    FAILED = 1
    USAGE = 2
    ALARM = 3
    BUG = 70
    INTERRUPTED = 130
    PIPE = 141


def as_flags(message: str) -> str:
    """Turn the library's `option=value` hints into the command's flags.

    >>> as_flags("Pass dayfirst=False, or time_format='%d.%m %H'.")
    "Pass --no-dayfirst, or --time-format '%d.%m %H'."
    """

    def flag(hint: re.Match[str]) -> str:
        name, value = hint[1].replace("_", "-"), hint[2]
        if value in ("True", "False", ""):
            return f"--no-{name}" if value == "False" else f"--{name}"
        if value[0] == "[":
            value = ",".join(item.strip("'\" ") for item in value[1:-1].split(","))
        elif value[0] in "'\"":
            value = value[1:-1]
        return f"--{name} {shlex.quote(value)}"

    message = re.sub(r"\bSet normal_label\b", "Set --normal-label", message)
    return _HINT.sub(flag, message)


def explain(error: BaseException) -> str:
    """An error in the user's terms."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return as_flags(str(error)) or type(error).__name__


def complain(message: str) -> None:
    """Write one line to standard error."""
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""  # a progress bar may be on this line
    print(f"{clear}skfd: {_printable(' '.join(message.splitlines()))}", file=sys.stderr, flush=True)


def warn(message: object) -> None:
    """Write a warning as one plain line."""
    complain(f"warning: {as_flags(str(message))}")


def show_warning(message: object, *_: Any, **__: Any) -> None:
    """Stands in for `warnings.showwarning`."""
    warn(message)


def show(result: Mapping[str, Any], lines: Iterable[str], as_json: bool) -> None:
    """Print a result, for a program or for a person."""
    text = to_json(result, indent=2) if as_json else _printable("\n".join(lines))
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def aligned(fields: Mapping[str, object]) -> list[str]:
    """Names and values in two columns, without the empty values."""
    width = max(map(len, fields))
    return [f"  {name:<{width}}  {value}" for name, value in fields.items() if value]


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: times are ISO 8601 or seconds, and what is not finite is null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def discard_stdout() -> None:
    """After a closed pipe, keep Python's last flush from failing again."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def progress(task: str, total: int = 0, done: Callable[[], int] = lambda: 0) -> Iterator[None]:
    """On a terminal, show how long a slow task has run, and `done()` out of `total` if known."""
    try:
        from tqdm import tqdm
    except ImportError:
        tqdm = None
    if tqdm is None or not sys.stderr.isatty():
        yield
        return
    form = None if total else "{desc}: {elapsed}"
    finished = threading.Event()
    with tqdm(desc=task, total=total, bar_format=form, leave=False, delay=0.5, miniters=0) as bar:

        def tick() -> None:
            while not finished.wait(0.25):
                bar.update(done() - bar.n)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            finished.set()
            ticker.join()


def _printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if isinstance(value, pd.Timedelta):
        return value / pd.Timedelta(seconds=1)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
