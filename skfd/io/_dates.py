"""From text to dates, without guessing which number is the month."""

import calendar
import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from .._typing import Floats, Ints
from ._cells import MONTHS
from ._notes import AmbiguousError, Notes

NAT = np.iinfo(np.int64).min
SECOND = 10**9
DAY = 86_400 * SECOND
LEAP_YEAR = 1904  # has every day that a date without a year can name
_FIRST_YEAR = 1900  # for dates without one, as strptime has it
_NEW_YEAR = 300 * DAY  # a longer step within one year is a short one across its end
_NUMERIC = re.compile(r"\d\d?\D\d\d?\D\d+")


@dataclass
class DateReader:
    """Reads the dates of one log, at once or row by row.

    `given` is the option `dayfirst`, and `usual` what it was in earlier logs. `year` and `last` are
    the year chosen for the last date that had none, and that date in `LEAP_YEAR`.
    """

    notes: Notes
    given: bool | None
    usual: bool | None = None
    year: int | None = None
    last: int | None = None

    def midnights(self, texts: list[str], yearless: bool = False) -> Ints:
        """Each date in nanoseconds, in the one order of day and month that fits them all."""
        numeric = [text for text in texts if _NUMERIC.fullmatch(text)]
        dayfirst = self.given if self.given is not None else self.notes.dayfirst
        if numeric and dayfirst is None:
            if iso := next((text for text in texts if re.match(r"\d{4}", text)), None):
                raise AmbiguousError(
                    f"The dates are written both as {iso!r} and as {numeric[0]!r}, as when a "
                    "spreadsheet has swapped day and month in some. Check them, then pass "
                    "dayfirst=True or dayfirst=False."
                )
            dayfirst = self._find_dayfirst(numeric, yearless)
        order, opposite = ("dmy", "mdy") if dayfirst else ("mdy", "dmy")
        for text in numeric:
            if _midnight(text, order) == NAT != _midnight(text, opposite):
                raise ValueError(
                    f"The date {_shown(text, yearless)!r} does not fit dayfirst={dayfirst}. Pass "
                    f"dayfirst={not dayfirst}."
                )
        return np.array([_midnight(text, order) for text in texts], dtype=np.int64)

    def with_years(self, days: Ints) -> Ints:
        """Move dates from `LEAP_YEAR` to years that count on at each New Year."""
        valid = days != NAT
        if not valid.any():
            return days
        known = days[valid]
        steps = np.diff(known, prepend=known[0] if self.last is None else self.last)
        turns = np.cumsum((steps < -_NEW_YEAR).astype(np.int64) - (steps > _NEW_YEAR))
        leap_day = _midnight(f"{LEAP_YEAR}-02-29", "ymd")
        first = _FIRST_YEAR - turns.min() if self.year is None else self.year
        for turn in turns[known == leap_day][:1]:
            first = next(y for y in range(first, first + 9) if calendar.isleap(y + turn))
        years = first + turns
        stamps = known.view("M8[ns]").astype("M8[D]")
        months = stamps.astype("M8[M]")
        moved = (months + 12 * (years - LEAP_YEAR)).astype("M8[D]") + (stamps - months)
        self.year, self.last = int(years[-1]), int(known[-1])
        self.notes.warn(
            "the dates have no year, so the years count from 1900 or a leap year soon after"
        )
        days = days.copy()
        days[valid] = np.where(np.abs(turns) < 200, moved.view(np.int64) * DAY, NAT)
        return days

    def _find_dayfirst(self, texts: list[str], yearless: bool) -> bool:
        dmy, mdy, ymd = (
            np.array([_midnight(text, order) for text in texts]) for order in ("dmy", "mdy", "ymd")
        )
        only_day, only_month = (dmy != NAT) & (mdy == NAT), (mdy != NAT) & (dmy == NAT)
        if only_day.any() and only_month.any():
            day, month = (_shown(texts[only.argmax()], yearless) for only in (only_day, only_month))
            raise ValueError(
                f"The dates disagree: {day!r} has the day first, and {month!r} the month. Write "
                "them one way."
            )
        proven = bool((only_day | only_month).any())
        if not proven and self.usual is not None:
            return self.usual
        if not proven and (dmy != mdy).any():
            raise AmbiguousError(
                f"A date such as {_shown(texts[(dmy != mdy).argmax()], yearless)!r} can have the "
                "day or the month first. Pass dayfirst=True or dayfirst=False."
            )
        dayfirst = not only_month.any()
        chosen = dmy if dayfirst else mdy
        if dayfirst != self.usual and (ymd != NAT).all() and np.ptp(ymd) <= np.ptp(chosen * 1.0):
            raise AmbiguousError(
                f"A date such as {texts[0]!r} can have the year first or last. Pass dayfirst="
                f"{dayfirst} if it is last, or else time_format='%y/%m/%d %H:%M:%S' or alike."
            )
        self.notes.dayfirst = dayfirst if proven else None
        return dayfirst


def from_parts(year: Floats, month: Floats, day: Floats) -> Ints:
    """Dates from their three numbers."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    valid = (year > 1677) & (year < 2262) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).view("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    return np.where(valid & (days.astype("M8[M]") == months), days.view(np.int64) * DAY, NAT)


def _shown(text: str, yearless: bool) -> str:
    return text.removesuffix(f" {LEAP_YEAR}") if yearless else text


@lru_cache(maxsize=1024)
def _midnight(text: str, order: str) -> int:
    parts = re.findall(r"\d+|[^\W\d年月日]+", text.lower())
    if len(parts) != 3:
        return NAT
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha():
        order = "dmy"
    named = dict(zip(order, parts, strict=True))
    try:
        month = MONTHS.get(named["m"][:3]) or MONTHS.get(named["m"][:4]) or int(named["m"])
        year = int(named["y"])
        if len(named["y"]) <= 2:
            year += 2000 if year < 69 else 1900
        days = (date(year, month, int(named["d"])) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return NAT
    return days * DAY if 1677 < year < 2262 else NAT
