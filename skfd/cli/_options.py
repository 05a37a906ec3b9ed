"""The flags that several commands share."""

import argparse
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._words import spelled
from ..io._options import Conventions


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


# read_log's options: each flag's help, and its other settings.
_READING: dict[str, tuple[str, dict[str, Any]]] = {
    "time": ("the time column; twice for date and time", {"metavar": "COLUMN", "action": "append"}),
    "label": ("the column that names each row's condition", {"metavar": "COLUMN"}),
    "dayfirst": ("01/02/2024 is in February", {"action": "store_const", "const": True}),
    "time_format": ("such as '%%d.%%m.%%Y %%H:%%M'", {"metavar": "PATTERN"}),
    "time_unit": ("of numeric times: ns, us, ms, s, min, h, d or excel", {"metavar": "UNIT"}),
    "timezone": ("of local times, such as Europe/Berlin", {"metavar": "ZONE"}),
    "decimal": ("the decimal mark: . or ,", {"metavar": "MARK", "choices": (".", ",")}),
    "delimiter": ("one character, or 'tab'", {"metavar": "CHAR"}),
    "encoding": ("such as cp1252", {"metavar": "NAME"}),
    "header": ("the line of column names, from 1", {"metavar": "LINE", "type": int}),
    "sheet": (
        "a workbook's sheet, by name or by position from 0",
        {"type": lambda text: int(text) if text.isdecimal() and len(text) < 3 else text},
    ),
    "na_values": (
        "a value that means no reading, such as -9999; may be repeated",
        {"metavar": "VALUE", "action": "append", "type": _number_or_text},
    ),
    "repeated": ("rows that share a time: last, first, mean, keep or error", {"metavar": "HOW"}),
    "unordered": ("time that steps back: error, keep or sort", {"metavar": "HOW"}),
    "tag": (
        "the sensor's name, in a log with one reading a row; twice for device and quantity",
        {"metavar": "COLUMN", "action": "append"},
    ),
    "value": ("the reading, in such a log", {"metavar": "COLUMN"}),
    "resample": ("average over periods such as 5min", {"metavar": "PERIOD"}),
    "hold": ("repeat a last reading for at most this long", {"metavar": "PERIOD"}),
    "machine": ("the column that tells several machines apart", {"metavar": "COLUMN"}),
}
_DENIALS = {
    "time": "there is no time column",
    "label": "there is no label column",
    "dayfirst": "01/02/2024 is in January",
    "header": "there are no column names",
    "tag": "each sensor has its own column",
}
FLAGS = (*_READING, "inputs", "window_length", "false_alarm_rate", "normal_label", "unknown_label")


def add_reading(
    parser: argparse.ArgumentParser, only: Collection[str] = (*_READING,), model: bool = True
) -> None:
    """Add a flag for each of read_log's options."""
    group = parser.add_argument_group("reading logs (found from the file where left out)")
    if model:
        text = "do without the reading options that fit was given or found"
        group.add_argument("--no-remembered", action="store_true", help=text)
    for name, (text, settings) in _READING.items():
        flag = name.replace("_", "-")
        deniable = name in _DENIALS and {name, f"no_{name}"} & {*only}
        either = group.add_mutually_exclusive_group() if deniable else group
        if name in only:
            either.add_argument(f"--{flag}", help=text, **settings)
        if deniable:
            either.add_argument(f"--no-{flag}", action="store_true", help=_DENIALS[name])


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options for read_log that were given."""
    given = {name: getattr(args, name, None) for name in _READING}
    if given["tag"] and len(given["tag"]) == 1:
        given["tag"] = given["tag"][0]
    given |= {name: False for name in _DENIALS if getattr(args, f"no_{name}", False)}
    return {name: value for name, value in given.items() if value is not None}


def remembered_options(args: argparse.Namespace, detector: object) -> dict[str, Any]:
    """The options for read_log that the model keeps, and no flag overrides."""
    kept = {} if args.no_remembered else getattr(detector, "reading_", {})
    given = reading_options(args)
    return {name: value for name, value in kept.items() if name in _READING and name not in given}


def remembered_conventions(args: argparse.Namespace, detector: object) -> Conventions:
    """What `fit` found out about the plant's logs."""
    return Conventions.of({} if args.no_remembered else getattr(detector, "conventions_", {}))


@contextmanager
def mentioning(remembered: dict[str, Any]) -> Iterator[None]:
    """Name the model's options in an error, since the user did not type them."""
    try:
        yield
    except ValueError as error:
        if not remembered:
            raise
        raise ValueError(
            f"{error} The model adds {spelled(remembered)}, unless you pass --no-remembered."
        ) from error


def add_range(parser: argparse.ArgumentParser) -> None:
    """Add --start and --end."""
    group = parser.add_argument_group("time range ('2024-03-01 12:00', seconds, or row numbers)")
    group.add_argument("--start", metavar="TIME", help="use the rows from this time on")
    group.add_argument("--end", metavar="TIME", help="use the rows before this time")


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def at_least(least: int) -> Callable[[str], int]:
    """An argument type for whole numbers from `least` up."""

    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is no whole number of at least {least}")
        return int(text)

    return parse


def share_of_rows(text: str) -> float:
    """An argument type for a rate such as 0.01 or 1%."""
    with suppress(ValueError):
        if 0 < (rate := float(text[:-1]) / 100 if text.endswith("%") else float(text)) < 1:
            return rate
    raise argparse.ArgumentTypeError(f"{text!r} is no share such as 0.01 or 1%")


def add_rate(parser: argparse.ArgumentParser) -> None:
    """Add --false-alarm-rate to a command that uses a model."""
    text = "the share of healthy rows that may alarm, such as 0.1%% (default: the model's)"
    parser.add_argument("--false-alarm-rate", type=share_of_rows, metavar="RATE", help=text)


def add_events(parser: argparse.ArgumentParser, text: str) -> None:
    """Add --events."""
    text = f"a table of start, end and label, such as a maintenance log: {text}"
    parser.add_argument("--events", type=Path, metavar="FILE", help=text)
