"""Times, counts and lists as people read them."""

import shlex
from collections.abc import Iterable
from typing import Any

import pandas as pd


def count(number: int, noun: str) -> str:
    """A number with its noun, such as "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[object], limit: int = 6) -> str:
    """The first items, and how many more there are."""
    names = list(map(str, items))
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if names[limit:] else "")


def joined(items: Iterable[object], limit: int = 6) -> str:
    """As `listed`, with "and" before the last."""
    *first, last = names = list(map(str, items))
    return (
        listed(names, limit)
        if len(names) > limit or not first
        else f"{', '.join(first)} and {last}"
    )


def share(part: float) -> str:
    """A percentage that never rounds to none or all."""
    return "<0.1%" if 0 < part < 0.001 else ">99.9%" if 0.999 < part < 1 else f"{part:.1%}"


def moment(time: Any) -> str:
    """A value of a log's index."""
    if isinstance(time, tuple):
        return f"{moment(time[-1])} ({', '.join(map(str, time[:-1]))})"
    if isinstance(time, pd.Timestamp):
        finest = "milliseconds" if time.microsecond else "seconds" if time.second else "minutes"
        return time.isoformat(" ", finest)
    if isinstance(time, pd.Timedelta):
        return f"{time / pd.Timedelta(seconds=1):.10g} s"
    return f"{time:.10g}" if isinstance(time, float) else f"row {time}"


def duration(span: Any) -> str:
    """The difference of two values of a log's index."""
    if isinstance(span, float):
        return f"{span:.4g}"
    if not isinstance(span, pd.Timedelta):
        return count(int(span), "row")
    seconds = span / pd.Timedelta(seconds=1)
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{seconds:.3g} s"


def spelled(options: dict[str, Any]) -> str:
    """Options for read_log, as flags."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            for item in value if isinstance(value, list) else [value]:
                words += [f"--{flag}", str(item)]
    return shlex.join(words)


def amount(value: float, unit: str = "") -> str:
    """A size to two digits, with its unit.

    >>> amount(0.03127, "bar"), amount(12345.0)
    ('0.031 bar', '12,000')
    """
    rounded = float(f"{value:.2g}")
    return f"{f'{rounded:,.0f}' if 100 <= abs(rounded) < 1e9 else f'{rounded:g}'} {unit}".strip()
