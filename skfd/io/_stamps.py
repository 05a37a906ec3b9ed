"""From text to times, in nanoseconds.

A log writes its times in a few shapes, such as ``00.00.0000 0:00:00``. Each shape is matched once,
and the digits of all its cells are then read together.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from .._extras import require
from .._typing import Ints
from ._cells import CLOCK, LONGEST_VALUE, STAMP, clean
from ._dates import DAY, LEAP_YEAR, NAT, SECOND, DateReader
from ._notes import AmbiguousError

#: Hours ahead of UTC. CST, CDT, IST and AST are not here: each names several zones in wide use.
_ZONES = {
    name: hours
    for hours, names in {
        0: "Z UT UTC GMT WET",
        1: "BST CET MEZ MET WEST WAT",
        2: "CEST MESZ MEST EET SAST",
        3: "EEST MSK EAT",
        8: "AWST HKT SGT",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -3: "BRT",
        -4: "EDT",
        -5: "EST",
        -6: "MDT",
        -7: "MST PDT",
        -8: "PST AKDT",
        -9: "AKST",
        -10: "HST",
    }.items()
    for name in names.split()
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?(?P<zone>Z|[-+]\d\d:\d\d)?")
_ZEROS = str.maketrans("123456789", "0" * 9)
_MIDNIGHT = 0.9 * DAY  # a longer step passes midnight; a restart of elapsed time is shorter
_LONGEST_HOURS = 2_000_000  # a time in nanoseconds overflows soon after


@dataclass(frozen=True)
class _Shape:
    """The `rows` whose cells have the shape that `form` matched, and their characters."""

    form: re.Match[str]
    rows: Ints
    characters: np.ndarray

    def number(self, group: str, most: int = 9) -> Ints:
        """The first digits of a part of each cell; 0 if there is no such part."""
        start, end = self.form.span(group) if group in self.form.re.groupindex else (0, 0)
        number = np.zeros(len(self.rows), dtype=np.int64)
        for position in range(start, min(end, start + most)):
            number = 10 * number + (self.characters[:, position] - ord("0"))
        return number


@dataclass
class StampReader:
    """Reads the times of one log, at once or row by row.

    `days` have passed up to the `last` time without a date. `milliseconds` says that what follows
    the seconds after a colon is known to count those.
    """

    dates: DateReader
    timezone: str | None
    zoned: bool | None = None
    days: int = 0
    last: int | None = None
    milliseconds: bool = False

    def stamps(self, cells: list[str]) -> Ints:
        """Dates with or without a time of day: `NAT` where unreadable, and in UTC if `zoned`."""
        iso = _ISO.fullmatch(cells[0]) if len(cells) == 1 else None
        if iso and bool(iso["zone"]) == self.zoned:  # the quick way for a live log's usual row
            with suppress(ValueError, OverflowError):
                return np.array([pd.Timestamp(cells[0]).value])
        cells, shapes = self._shapes(cells, STAMP)
        days, ticks = self._days(cells, shapes), np.full(len(cells), NAT)
        examples: dict[bool, str] = {}
        for shape in shapes:
            day, clock = days[shape.rows], self._clock(shape)
            if (valid := (day != NAT) & (clock != NAT) & (clock <= DAY)).any():
                example = cells[shape.rows[0]].strip()
                offset = self._offset(shape, int(day[valid.argmax()]), example)
                examples[offset is not None] = example
                shift = 0 if offset is None else offset
                ticks[shape.rows] = np.where(valid, day + clock - shift, NAT)
        if len({*examples, self.zoned} - {None}) > 1:
            zoned, local = (repr(examples.get(key, "earlier ones")) for key in (True, False))
            raise ValueError(
                f"Some times have a zone ({zoned}) and some do not ({local}). Write them one way."
            )
        self.zoned = next(iter(examples), self.zoned)
        return ticks

    def clocks(self, cells: list[str]) -> Ints:
        """Times of day, or lengths of time."""
        ticks = np.full(len(cells), NAT)
        for shape in self._shapes(cells, CLOCK)[1]:
            ticks[shape.rows] = self._clock(shape)
        return ticks

    def past_midnight(self, ticks: Ints) -> Ints:
        """Let times of day without a date count on from one day to the next."""
        known = ticks[ticks != NAT]
        if len(known) and known.max() <= DAY:
            steps = np.diff(known, prepend=known[0] if self.last is None else self.last)
            days = np.cumsum((steps < -_MIDNIGHT).astype(np.int64) - (steps > _MIDNIGHT))
            days += -days.min() if self.last is None else self.days
            self.days, self.last = int(days[-1]), int(known[-1])
            ticks[ticks != NAT] = known + days * DAY
        return ticks

    def by_pattern(self, cells: list[str], pattern: str) -> Ints:
        """Times as a ``strptime`` pattern describes them."""
        cells, self.zoned = [cell.strip() for cell in cells], "%z" in pattern.lower()
        yearless = "%d" in pattern and not re.search("%[YyGcx]", pattern)
        ticks = _strptime(cells, pattern, yearless)
        if len(late := np.flatnonzero(ticks == NAT)):  # strptime has no 24:00
            early = [re.sub(r"(?<![\d:.])24(?=[:.]00)", "00", cells[k], count=1) for k in late]
            found = _strptime(early, pattern, yearless)
            ticks[late] = np.where(found == NAT, NAT, found + DAY)
        if not yearless:
            return ticks
        clock = np.where(ticks == NAT, 0, ticks % DAY)
        return self.dates.with_years(ticks - clock) + clock

    def _shapes(self, cells: list[str], pattern: re.Pattern[str]) -> tuple[list[str], list[_Shape]]:
        text = "\n".join(cells)
        if not text.isascii() or "\x1b" in text or text.count("\n") != len(cells) - 1:
            cells = [re.sub(r"\d", _ascii_digit, " ".join(clean(cell).split())) for cell in cells]
            text = "\n".join(cells)
        zeroed, size = text.translate(_ZEROS) + "\n", len(cells[0]) + 1
        characters = np.frombuffer(f"{text}\n".encode("ascii", "replace"), dtype=np.uint8)
        if zeroed == zeroed[:size] * len(cells):
            form, rows = _match(pattern, zeroed[: size - 1]), np.arange(len(cells))
            shapes = [_Shape(form, rows, characters.reshape(-1, size))] if form else []
        else:
            starts = np.r_[0, np.flatnonzero(characters == ord("\n"))[:-1] + 1]
            codes, distinct = pd.factorize(np.array(zeroed.split("\n")[:-1], dtype=object))
            groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
            shapes = [
                _Shape(form, rows, sliding_window_view(characters, len(shape))[starts[rows]])
                for shape, rows in zip(distinct, groups, strict=True)
                if (form := _match(pattern, shape))
            ]
        widths = {len(s.form["fraction"]) for s in shapes if s.form["point"] == ":"}
        self.milliseconds |= bool(widths - {2})
        return cells, shapes

    def _days(self, cells: list[str], shapes: list[_Shape]) -> Ints:
        """The date of each cell. Dates repeat from row to row, so only their changes are read."""
        codes = np.full(len(cells), -1)
        texts: dict[str, int] = {}
        yearless = {not (shape.form["date"] or shape.form["year"]) for shape in shapes} == {True}
        for shape in shapes:
            spans = [shape.form.span(part) for part in ("date", "day", "year") if shape.form[part]]
            if not (yearless or shape.form["date"] or shape.form["year"]):
                continue  # among whole dates, it is a damaged one
            changes = np.arange(len(shape.rows)) == 0
            for start, end in spans if len(shape.rows) > 1 else ():
                part = shape.characters[:, start:end]
                changes[1:] |= (part[1:] != part[:-1]).any(axis=1)
            found = []
            for row in shape.rows[changes]:
                parts = [cells[row][start:end].rstrip(".") for start, end in spans]
                text = " ".join([*parts, str(LEAP_YEAR)] if yearless else parts)
                found.append(texts.setdefault(text, len(texts)))
            codes[shape.rows] = np.array(found)[changes.cumsum() - 1]
        days = np.append(self.dates.midnights(list(texts), yearless), NAT)[codes]
        return self.dates.with_years(days) if yearless else days

    def _clock(self, shape: _Shape) -> Ints:
        form = shape.form
        hours, minutes, seconds = map(shape.number, "hms")
        if form["half"]:
            hours = np.where(hours <= 12, hours % 12 + 12 * (form["half"] in "pP"), hours)
        hours += 24 * shape.number("d")
        digits = min(len(form["fraction"] or ""), 9)
        if form["point"] == ":" and self.milliseconds:
            digits = max(digits, 3)
        elif form["point"] == ":":
            self.dates.notes.warn("two digits after the seconds' colon were read as hundredths")
        fraction = shape.number("fraction") * 10 ** (9 - digits)
        valid = (hours < _LONGEST_HOURS) & (minutes < 60) & (seconds <= 60)  # with leap seconds
        return np.where(valid, ((hours * 60 + minutes) * 60 + seconds) * SECOND + fraction, NAT)

    def _offset(self, shape: _Shape, day: int, example: str) -> Ints | int | None:
        """Nanoseconds ahead of UTC; None for a local time."""
        if sign := shape.form["sign"]:
            minutes = shape.number("zh") * 60 + shape.number("zm")
            return minutes * (-60 if sign == "-" else 60) * SECOND
        if not (zone := shape.form["zone"]):
            return None
        own = _abbreviations(self.timezone, day) if self.timezone else {}
        if (hours := (_ZONES | own).get(zone)) is None and not self.timezone:
            raise AmbiguousError(
                f"The time {example!r} abbreviates its zone, and {zone} is unknown or stands for "
                "several. Name the zone, such as timezone='America/Chicago'."
            )
        return None if hours is None else round(hours * 3600) * SECOND


def parse_uniform(column: pd.Series) -> pd.DatetimeIndex | None:
    """The quick way for ISO 8601 times that Arrow holds: it spares a string for each row."""
    form = _ISO.fullmatch(str(column.iloc[0]))
    if form and getattr(column.dtype, "storage", None) == "pyarrow":
        zone = "UTC" if form["zone"] else None
        arrow = require("pyarrow", "cli")
        with suppress(ValueError):
            stamps = arrow.array(column).cast(arrow.timestamp("ns", zone))
            return pd.DatetimeIndex(stamps.to_numpy(zero_copy_only=False)).tz_localize(zone)
    return None


def _match(pattern: re.Pattern[str], shape: str) -> re.Match[str] | None:
    """Match a shape within its padding."""
    start, end = len(shape) - len(shape.lstrip()), len(shape.rstrip())
    return pattern.fullmatch(shape, start, end) if len(shape) <= LONGEST_VALUE else None


def _ascii_digit(digit: re.Match[str]) -> str:
    return str(int(digit[0]))


def _strptime(cells: list[str], pattern: str, yearless: bool) -> Ints:
    texts = [f"{LEAP_YEAR} {cell}" for cell in cells] if yearless else cells
    try:
        stamps = pd.to_datetime(texts, format="%Y " * yearless + pattern, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise AmbiguousError(f"time_format={pattern!r} is no strptime pattern: {error}.") from None
    values = stamps.tz_localize(None).to_numpy()
    held = (values >= np.datetime64("1678")) & (values < np.datetime64("2262-01-01"))
    return np.where(held, values.astype("M8[ns]").view(np.int64), NAT)


@lru_cache(maxsize=64)
def _abbreviations(timezone: str, day: int) -> dict[str, float]:
    """What a zone called its winter and summer times in the year of `day`, with their hours."""
    year = pd.Timestamp(day).year
    times = (pd.Timestamp(year, month, 15, tz="UTC").tz_convert(timezone) for month in (1, 7))
    return {time.tzname(): time.utcoffset().total_seconds() / 3600 for time in times}
