"""Finding the columns that tell the time."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._typing import Floats
from ._cells import DURATION, LONGEST_VALUE, NUMBER, STAMP, TIME_NAME, YEARLESS, clean, is_unnamed
from ._options import NANOSECONDS

#: The parts of a time that can each have a column, with their other names.
PARTS = {
    "year": "years yr yyyy jahr",
    "month": "months mon mo monat",
    "day": "days dy dd",
    "hour": "hours hr hh stunde",
    "minute": "minutes min mn",
    "second": "seconds sec ss sekunde",
    "millisecond": "milliseconds msec ms",
}
_PART_NAMED = {name: part for part, others in PARTS.items() for name in (part, *others.split())}
_PART_LIMITS = {"hour": 24, "minute": 59, "second": 61, "millisecond": 999}
_COMPACT = re.compile(
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([T _]?\d{4}(\d\d(\.?\d{3})?)?Z?)?(\.0)?"
)
_SURELY_TIME = re.compile(r"(?i)time|date|zeit|tijd|datum|elapsed|epoch|x_value")
_DATE_NAME = re.compile(r"(?i)date|datum|day|y{2,4}mmdd")
_STEPPED = 1000  # rows from the top that show whether a column advances evenly
_SAMPLED = 50  # cells that show what a column holds


def find_time(table: pd.DataFrame, units: Mapping[str, str], alone: bool = False) -> list[str]:
    """The column that tells the time, or the several that do so together, or none.

    `alone` says that the table is one row, and is known to hold no sensor.
    """
    kinds = {name: kind(column) for name, column in table.items()}
    named = [name for name in table.columns if TIME_NAME.fullmatch(name)]
    preferred = list(dict.fromkeys([*named, *table.columns]))
    stamps, dates, clocks, yearless = (
        [name for name in preferred if kinds[name] == wanted]
        for wanted in ("stamp", "date", "clock", "yearless")
    )
    if stamps:  # the range of the export may be repeated in every row
        return [min(stamps, key=lambda name: len(set(_sample(table[name]))) == 1)]
    if clocks and (dates or yearless):
        return [(dates or yearless)[0], clocks[0]]
    day, clock = _parts(table)
    if day:
        return day + (clock or clocks[:1])
    # "T" is as often a temperature, and "hours" a counter.
    sure = [name for name in named if _SURELY_TIME.search(name)]
    timed = [name for name in table.columns[:1] if units.get(name, "").lower() in NANOSECONDS]
    short = [n for n in (*named, *timed) if n not in sure and (alone or _advances(table[n]))]
    numbered = [name for name in [*sure, *short] if kinds[name] == "other"]
    compact = [
        name
        for name in preferred
        if (_DATE_NAME.fullmatch(name) or is_unnamed(name)) and is_compact(table[name])
    ]
    if clocks:
        return [*compact, *filter(_DATE_NAME.fullmatch, numbered)][:1] + clocks[:1]
    for date in [*dates, *compact][:1]:
        if unique := table[date].is_unique and not alone:
            clock = []
        following = list(table.columns[table.columns.get_loc(date) + 1 :][:1])
        partners = [n for n in (*numbered, *filter(is_unnamed, following)) if n != date]
        digits = [n for n in partners if not unique and clock_digits(table[n], table[date])]
        if clock or digits:
            return [date, *(clock or digits[:1])]
        if (date in dates and unique) or not numbered:
            return [date]
    if len(clock) > 1 and not sure and (alone or _counts_on(table[clock])):
        return clock
    return sorted(numbered, key=lambda name: bool(_DATE_NAME.fullmatch(name)))[:1]


def part_named(name: str) -> str | None:
    """The part of a time that a column's name stands for."""
    return _PART_NAMED.get(name.lower())


def kind(column: pd.Series) -> str:
    """One of "stamp", "date", "yearless", "clock" and "other"."""
    if column.dtype.kind in "biuf":
        return "other"
    if column.dtype.kind == "m":
        return "clock"
    cells = _sample(column)
    stamps = [match for cell in cells if (match := STAMP.fullmatch(cell))]
    if 2 * len(stamps) > len(cells):
        timed = any(match["clock"] not in (None, "00:00:00") for match in stamps)
        return "stamp" if timed else "date"
    if 2 * sum(bool(DURATION.fullmatch(cell)) for cell in cells) > len(cells):
        return "clock"
    days = [cell for cell in cells if YEARLESS.fullmatch(cell) and not NUMBER.fullmatch(cell)]
    return "yearless" if 2 * len(days) > len(cells) else "other"


def is_compact(column: pd.Series) -> bool:
    """Whether the cells are like 20240131 or 20240131T235959."""
    cells = _sample(column)
    return sum(bool(_COMPACT.fullmatch(cell)) for cell in cells) > 0.9 * len(cells)


def clock_digits(column: pd.Series, dates: pd.Series) -> str | None:
    """Whether whole numbers beside a date are times of day, as "hhmmss" or as "hhmm"."""
    values = _floats(column)
    if not len(values) or (values % 1).any() or values.min() < 0 or (values % 100 >= 60).any():
        return None
    if 10_000 <= values.max() <= 240_000 and (values // 100 % 100 < 60).all():
        return "hhmmss"
    # Within one day, small numbers can as well be seconds.
    return "hhmm" if 100 <= values.max() <= 2400 and dates.nunique() > 1 else None


def _parts(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns of year, month and day if all are there, and those of the time of day."""
    lower = [name.lower() for name in table.columns]
    found: dict[str, str] = {}
    for name in table.columns:
        part = part_named(name)
        if part and part == name.lower():
            found[part] = name
        elif part and not (name.lower() == "min" and "max" in lower):
            values = _floats(table[name])
            whole = part == "second" or not (values % 1).any()
            if (
                len(values)
                and whole
                and 0 <= values.min() <= values.max() <= _PART_LIMITS.get(part, 9999)
            ):
                found.setdefault(part, name)
    day = [found[part] for part in ("year", "month", "day") if part in found]
    clock, before = [], None
    for part in _PART_LIMITS:  # a short name counts only after the part before it
        name = found.get(part, "")
        if name and (before or part == "hour" or name.lower() in ("minute", "second", "seconds")):
            clock.append(name)
        before = name if name in clock else None
    return day if len(day) == 3 else [], clock


def _sample(column: pd.Series) -> list[str]:
    spread = column.iloc[:: 1 + len(column) // _SAMPLED].dropna()
    return [clean(cell)[:LONGEST_VALUE] for cell in spread]


def _floats(column: pd.Series) -> Floats:
    """A column's finite numbers."""
    if column.dtype.kind not in "iuf":
        column = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")
    values = column.to_numpy(np.float64, na_value=np.nan)
    return values[np.isfinite(values)]


def _counts_on(clock: pd.DataFrame) -> bool:
    """Whether columns such as hour and minute, with no date beside them, make a running clock."""
    parts = clock.iloc[:_STEPPED].apply(pd.to_numeric, errors="coerce")
    total = sum(parts[name] * float(NANOSECONDS[str(part_named(name))]) for name in parts)
    return _advances(total)


def _advances(column: pd.Series) -> bool:
    """Whether the numbers move one way in fairly even steps, as a clock's do."""
    steps = np.diff(_floats(column.iloc[:_STEPPED]))
    usual = float(np.median(steps)) if len(steps) else 0.0
    return bool(usual and np.mean(np.abs(steps - usual) < 0.5 * abs(usual)) > 0.8)
