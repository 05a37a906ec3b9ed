"""From text to dates and times of day, without guessing which number is the month."""

import re
from datetime import date

import numpy as np
import pandas as pd

from ._cells import STAMP, clean

_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: month for month, name in enumerate(_NAMES, 1)}
_MONTHS |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_ISO = re.compile(r"0000-00-00(?:[ T]00:00(?::00(?:\.0+)?)?(Z|[-+]00:?00)?)?")
_CLOCK = re.compile(
    r"(?:(?P<d>\d+) days?,? )?(?P<h>\d+)(?P<mark>[:.])(?P<m>[0-5]\d)"
    r"(?:(?P=mark)(?P<s>[0-5]\d)(?:[.,](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?m\.?)? *"
    r"(?P<zone>[a-z]{1,5})? ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?",
    re.IGNORECASE,
)
_NAT = np.iinfo(np.int64).min
_SECOND = 10**9
_DAY = 86_400 * _SECOND


def parse_stamps(cells: list[str], dayfirst: bool | None, timezone: str | None) -> pd.DatetimeIndex:
    """Read dates with or without a time of day: NaT where unreadable, UTC if they have zones."""
    shapes = _shapes(cells)
    forms = [_ISO.fullmatch(shape) for shape in shapes if "0" in shape]
    zoned = {bool(form[1]) for form in forms if form}
    if all(forms) and len(zoned) == 1:
        digits = cells if all("0" in shape for shape in shapes) else _without_words(cells)
        stamps = pd.to_datetime(
            np.array(digits, dtype=object),
            format="ISO8601",
            errors="coerce",
            utc=zoned.pop(),
            cache=False,
        )
        return stamps.where((stamps >= "1678") & (stamps < "2262")).as_unit("ns")
    found = [STAMP.fullmatch(cell) or STAMP.fullmatch(clean(cell)) for cell in cells]
    date_codes, dates = _distinct([match[1] if match else "" for match in found])
    clock_codes, clocks = _distinct([(match[2] or "0:00") if match else "" for match in found])
    days = _parse_dates(dates, dayfirst)[date_codes]
    parsed = [_CLOCK.fullmatch(clean(clock)) for clock in clocks]
    times = np.array([_nanoseconds(clock) for clock in parsed])[clock_codes]
    offsets = {i: _offset(clock, timezone) for i, clock in enumerate(parsed) if clock}
    known = {i: offset for i, offset in offsets.items() if offset is not None}
    if known and len(known) < len(offsets):
        raise ValueError(
            f"Some times have a zone ({clocks[min(known)]!r}) and some do not "
            f"({clocks[min(offsets.keys() - known.keys())]!r}). Write them one way."
        )
    shifts = np.array([known.get(i, 0) for i in range(len(clocks))])[clock_codes]
    valid = (days != _NAT) & (times != _NAT) & (times <= _DAY)
    stamps = pd.DatetimeIndex(np.where(valid, days + times - shifts, _NAT).view("M8[ns]"))
    return stamps.tz_localize("UTC") if known else stamps


def parse_uniform(column: pd.Series) -> pd.DatetimeIndex | None:
    """The quick way, for local ISO 8601 times that are all written like the first."""
    form = re.fullmatch(r"\d{4}-\d\d-\d\d([ T])\d\d:\d\d:\d\d(\.\d+)?", str(column.iloc[0]))
    if not form:
        return None
    pattern = f"%Y-%m-%d{form[1]}%H:%M:%S" + (".%f" if form[2] else "")
    try:
        if getattr(column.dtype, "storage", None) == "pyarrow":  # spares a Python string per row
            return pd.DatetimeIndex(column.astype("timestamp[ns][pyarrow]").astype("M8[ns]"))
        stamps = pd.to_datetime(column, format=pattern, cache=False)
        return pd.DatetimeIndex(stamps).as_unit("ns")
    except ValueError:
        return None


def parse_durations(cells: list[str]) -> pd.TimedeltaIndex:
    """Read times without a date, counting on past midnight."""
    codes, clocks = _distinct(cells)
    times = np.array([_nanoseconds(_CLOCK.fullmatch(clean(clock))) for clock in clocks])[codes]
    known = times[times != _NAT]
    if len(known) and known.max() < _DAY:
        steps = np.diff(known, prepend=known[0])
        # Only from late evening to early morning: a restart of elapsed time is no midnight.
        days = np.cumsum((steps < -0.9 * _DAY).astype(np.int64) - (steps > 0.9 * _DAY))
        times[times != _NAT] = known + (days - days.min()) * _DAY
    return pd.TimedeltaIndex(times.view("m8[ns]"))


def _shapes(cells: list[str]) -> set[str]:
    """The distinct cells, once every digit is a zero."""
    text = "\n".join([*cells, ""]).encode().translate(bytes.maketrans(b"123456789", b"0" * 9))
    first = text[: text.index(b"\n") + 1]
    return set((first if text == first * len(cells) else text).decode().split("\n")[:-1])


def _without_words(cells: list[str]) -> list[str]:
    """pandas would read "now" and "today" as times."""
    return [cell if cell[:1].isdigit() else "" for cell in cells]


def _distinct(cells: list[str]) -> tuple[np.ndarray, list[str]]:
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    return codes, list(distinct)


def _nanoseconds(clock: re.Match[str] | None) -> int:
    if not clock:
        return _NAT
    hours = int(clock["h"])
    if clock["half"] and hours <= 12:
        hours = hours % 12 + 12 * (clock["half"] in "pP")
    minutes = (int(clock["d"] or 0) * 24 + hours) * 60 + int(clock["m"])
    fraction = int((clock["fraction"] or "")[:9].ljust(9, "0"))
    total = (minutes * 60 + int(clock["s"] or 0)) * _SECOND + fraction
    return total if total < 2**63 else _NAT


def _offset(clock: re.Match[str], timezone: str | None) -> int | None:
    """Nanoseconds ahead of UTC; None for a local time."""
    if clock["sign"]:
        minutes = int(clock["zh"]) * 60 + int(clock["zm"] or 0)
        return minutes * 60 * _SECOND * (-1 if clock["sign"] == "-" else 1)
    if (clock["zone"] or "").upper() in ("Z", "UTC", "GMT"):
        return 0
    if clock["zone"] and not timezone:
        raise ValueError(
            f"The time {clock[0]!r} abbreviates its zone, and abbreviations are not unique. Name "
            "the zone, such as timezone='Europe/Berlin'."
        )
    return None


def _parse_dates(texts: list[str], dayfirst: bool | None) -> np.ndarray:
    """Midnight of each date, in the one order of day and month that fits them all."""
    numeric = [text for text in texts if re.fullmatch(r"\d\d?\D\d\d?\D\d+", text)]
    iso = next((text for text in texts if re.match(r"\d{4}", text)), None)
    if numeric and dayfirst is None:
        if iso:
            raise ValueError(
                f"The dates are written both as {iso!r} and as {numeric[0]!r}, as when a "
                "spreadsheet has swapped day and month in some. Check them, then pass "
                "dayfirst=True or dayfirst=False."
            )
        dayfirst = _find_dayfirst(numeric)
    order, opposite = ("dmy", "mdy") if dayfirst else ("mdy", "dmy")
    for text in numeric:
        if _midnight(text, order) == _NAT != _midnight(text, opposite):
            raise ValueError(
                f"The date {text!r} does not fit dayfirst={dayfirst}. Pass dayfirst={not dayfirst}."
            )
    return np.array([_midnight(text, order) for text in texts], dtype=np.int64)


def _find_dayfirst(texts: list[str]) -> bool:
    dmy, mdy, ymd = (
        np.array([_midnight(text, order) for text in texts]) for order in ("dmy", "mdy", "ymd")
    )
    only_day, only_month = (dmy != _NAT) & (mdy == _NAT), (mdy != _NAT) & (dmy == _NAT)
    if only_day.any() and only_month.any():
        raise ValueError(
            f"The dates disagree: {texts[only_day.argmax()]!r} has the day first, and "
            f"{texts[only_month.argmax()]!r} the month. Write them one way."
        )
    if not (only_day | only_month).any() and (dmy != mdy).any():
        raise ValueError(
            f"A date such as {texts[(dmy != mdy).argmax()]!r} can have the day or the month first. "
            "Pass dayfirst=True or dayfirst=False."
        )
    dayfirst = not only_month.any()
    chosen = dmy if dayfirst else mdy
    if (ymd != _NAT).all() and np.ptp(ymd) <= np.ptp(chosen.astype(float)):
        raise ValueError(
            f"A date such as {texts[0]!r} can have the year first or last. Pass "
            f"dayfirst={dayfirst} if it is last, or else time_format='%y/%m/%d %H:%M:%S' or alike."
        )
    return dayfirst


def _midnight(text: str, order: str) -> int:
    parts = re.findall(r"\d+|[^\W\d]+", text.lower())
    if len(parts) != 3:
        return _NAT
    if parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    elif len(parts[0]) == 4:
        order = "ymd"
    named = dict(zip(order, parts, strict=True))
    try:
        year, month = int(named["y"]), _MONTHS.get(named["m"][:3]) or int(named["m"])
        if len(named["y"]) <= 2:
            year += 2000 if year < 69 else 1900
        days = (date(year, month, int(named["d"])) - date(1970, 1, 1)).days
    except ValueError:
        return _NAT
    return days * _DAY if 1677 < year < 2262 else _NAT
