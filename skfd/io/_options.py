"""What guides the reading: the user's options, and what an earlier log of the plant showed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

import pandas as pd

from ._notes import few

NANOSECONDS = {
    spelling: size
    for size, spellings in {
        1: "ns",
        10**3: "us µs μs",
        10**6: "ms msec millis millisecond milliseconds",
        10**9: "s sec secs second seconds",
        60 * 10**9: "min mins minute minutes",
        3600 * 10**9: "h hr hrs hour hours",
        86_400 * 10**9: "d day days excel",
    }.items()
    for spelling in spellings.split()
}


@dataclass
class Options:
    """The options of `read_log`, checked."""

    time: str | Sequence[str] | Literal[False] | None = None
    label: str | Literal[False] | None = None
    dayfirst: bool | None = None
    time_format: str | None = None
    time_unit: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | int | None = None
    na_values: str | float | Sequence[str | float] = ()
    repeated: str = "last"
    unordered: str = "error"
    tag: str | Sequence[str] | Literal[False] | None = None
    value: str | None = None
    resample: str | None = None
    hold: str | None = None
    machine: str | None = None

    def __post_init__(self) -> None:
        self.delimiter = "\t" if self.delimiter in ("\\t", "tab") else self.delimiter
        _check_choice("repeated", self.repeated, ("last", "first", "mean", "keep", "error"))
        _check_choice("unordered", self.unordered, ("error", "keep", "sort"))
        _check_choice("decimal", self.decimal, (".", ",", None))
        _check_choice("dayfirst", self.dayfirst, (True, False, None))
        _check_layout(self.delimiter, self.header)
        _check_timezone(self.timezone)
        _check_encoding(self.encoding)
        self.period, self.limit = _duration("resample", self.resample), _duration("hold", self.hold)
        self.times, self.tags = _as_list(self.time), _as_list(self.tag)
        given: Any = self.na_values
        self.sentinels = list(given) if pd.api.types.is_list_like(given) else [given]

    def check_names(self, columns: Sequence[str]) -> None:
        """Refuse an option that names a column which is not there."""
        named: dict[str, Sequence[object]] = {"time": self.times, "label": [self.label]}
        named |= {"tag": self.tags, "value": [self.value], "machine": [self.machine]}
        for option, names in named.items():
            for name in names:
                if name is not None and name is not False and name not in columns:
                    raise ValueError(
                        f"{option}={name!r} is not among the columns {few(columns, 12)}."
                    )


@dataclass(frozen=True)
class Conventions:
    """How a plant writes its logs. They settle what a later file, or one line, leaves open.

    `switches` are the columns of two states, where "Off" is 0; in the `measured` ones it is a
    status. `repeats` says that several rows can share a time.
    """

    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    time: list[str] = field(default_factory=list)
    time_unit: str | None = None
    tag: list[str] = field(default_factory=list)
    value: str | None = None
    switches: list[str] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    repeats: bool = False

    @classmethod
    def of(cls, saved: dict[str, Any]) -> Self:
        """From the plain values that a model or a state keeps."""
        return cls(**{f.name: saved[f.name] for f in fields(cls) if f.name in saved})

    def suits(self, delimiter: str | None) -> bool:
        """Another delimiter shows another exporter, whose marks and dates may differ too."""
        return None in (delimiter, self.delimiter) or delimiter == self.delimiter


def _as_list(names: str | Sequence[str] | Literal[False] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _check_choice(option: str, given: object, choices: tuple[object, ...]) -> None:
    if given not in choices:
        raise ValueError(f"{option}={given!r} is not one of {few(choices, 5)}.")


def _check_encoding(encoding: str | None) -> None:
    try:
        b"\n".decode(encoding or "utf-8", "replace")
    except (LookupError, ValueError):
        raise ValueError(f"encoding={encoding!r} is not a known encoding.") from None


def _check_layout(delimiter: str | None, header: int | None) -> None:
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '\r\n"'):
        raise ValueError(f"delimiter={delimiter!r} must be one character, such as delimiter=';'.")
    if header is not None and header is not False and not (isinstance(header, int) and header > 0):
        raise ValueError(
            f"header={header!r} is no line number. Lines count from 1: pass header=1 for the "
            "first, or header=False if there are no column names."
        )


def _check_timezone(timezone: str | None) -> None:
    try:
        pd.Timestamp(0, tz=timezone)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"timezone={timezone!r} is unknown. Use a name such as timezone='Europe/Berlin'."
        ) from None


def _duration(option: str, text: str | None) -> pd.Timedelta | None:
    if text is None:
        return None
    try:
        duration = pd.Timedelta(text) if any(map(str.isalpha, str(text))) else pd.NaT
    except ValueError:
        duration = pd.NaT
    if not duration > pd.Timedelta(0):
        raise ValueError(f"{option}={text!r} is not a length of time such as {option}='5min'.")
    return duration
