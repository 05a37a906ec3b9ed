"""Finding the columns that tell the time, and making an index of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._cells import DURATION, STAMP, TIME_NAME, clean
from ._dates import parse_durations, parse_stamps, parse_uniform
from ._notes import Notes, few
from ._numbers import NumberReader

_NANOSECONDS = {
    spelling: size
    for size, spellings in {
        1: "ns",
        10**3: "us µs μs",
        10**6: "ms msec millis milliseconds",
        10**9: "s sec secs second seconds",
        60 * 10**9: "min mins minute minutes",
        3600 * 10**9: "h hr hrs hour hours",
        86_400 * 10**9: "d day days excel",
    }.items()
    for spelling in spellings.split()
}
_PARTS = ("year", "month", "day", "hour", "minute", "second")


def find_time(table: pd.DataFrame) -> list[str]:
    """The column that tells the time, or the several that do so together, or none."""
    kinds = {name: _kind(table[name]) for name in table.columns}
    named = [name for name in table.columns if TIME_NAME.fullmatch(name)]
    preferred = [*named, *table.columns]
    stamps, dates, clocks = (
        [name for name in preferred if kinds[name] == kind] for kind in ("stamp", "date", "clock")
    )
    if stamps:
        return stamps[:1]
    if dates and clocks:
        return [dates[0], clocks[0]]
    lower = {name.lower(): name for name in table.columns}
    if all(part in lower for part in _PARTS[:3]):
        return [lower[part] for part in _PARTS if part in lower]
    # "T" is as often a temperature, and "hours" a counter.
    sure = [name for name in named if re.search(r"(?i)time|date|zeit|datum|elapsed|epoch", name)]
    short = [name for name in named if name not in sure and _advances(table[name])]
    numbered = [name for name in [*sure, *short] if kinds[name] == "other"]
    if clocks:
        return [name for name in numbered if _is_date_name(name)][:1] + clocks[:1]
    if dates and (not numbered or table[dates[0]].is_unique):
        return dates[:1]
    return sorted(numbered, key=_is_date_name)[:1]


@dataclass(frozen=True)
class TimeReader:
    """The options that say how times are written."""

    notes: Notes
    numbers: NumberReader
    dayfirst: bool | None
    time_format: str | None
    time_unit: str | None
    timezone: str | None

    def read(self, table: pd.DataFrame, names: Sequence[str]) -> pd.Index:
        """One time for each row; NaT for a row that has none."""
        index = self._parse(table, names)
        if (unread := index.isna()).any():
            example = few([" ".join(map(str, table[list(names)].iloc[unread.argmax()]))])
            if unread.mean() > 0.5:
                raise ValueError(
                    f"Column {few(names)} holds {example}, which is no known form of time. Give "
                    "the form, such as time_format='%d.%m.%Y %H:%M', or another column "
                    "(time='name'), or time=False."
                )
            self.notes.dropped_rows += int(unread.sum())
            self.notes.warn(f"dropped {unread.sum()} rows with no readable time, such as {example}")
        unnamed = re.fullmatch(r"column_\d+", names[0]) or len(names) > 1
        return index.as_unit("ns").rename("time" if unnamed else names[0])

    def _parse(self, table: pd.DataFrame, names: Sequence[str]) -> pd.Index:
        first = table[names[0]]
        if len(names) == 1 and first.dtype.kind in "mM":
            return pd.Index(first)
        if len(names) > 2 and not self.time_format:
            parts = table[list(names)].set_axis(_PARTS[: len(names)], axis=1)
            parts = parts.apply(pd.to_numeric, errors="coerce")
            return pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))
        if len(names) == 1 and not self.time_format and (quick := parse_uniform(first)) is not None:
            return quick
        kind = _kind(first)
        compact = kind == "other" and not self.time_unit and _is_compact(first)
        if len(names) == 1 and kind == "other" and not (self.time_format or compact):
            return self._from_numbers(names[0], first)
        cells = _texts(first)
        if compact and not self.time_format:
            cells = [_spell_out(cell) for cell in cells]
        for name in names[1:]:
            pairs = zip(cells, _texts(table[name]), strict=True)
            cells = [f"{a.strip().removesuffix(' 00:00:00')} {b.strip() or '?'}" for a, b in pairs]
        if self.time_format:
            zoned = "%z" in self.time_format.lower()
            cells = [cell.strip() for cell in cells]
            return pd.to_datetime(cells, format=self.time_format, errors="coerce", utc=zoned)
        if kind == "clock" and len(names) == 1:
            self._check_clock(names[0], cells)
            return parse_durations(cells)
        return parse_stamps(cells, self.dayfirst, self.timezone)

    def _check_clock(self, name: str, cells: list[str]) -> None:
        if all(re.fullmatch(r"(\d+:\d\d)?", cell.strip()) for cell in cells):
            self.notes.warn(f"times such as {cells[0]!r} in {name!r} were read as hours:minutes")

    def _from_numbers(self, name: str, column: pd.Series) -> pd.Index:
        """Elapsed time, Unix time, or a spreadsheet's count of days."""
        values, _ = self.numbers.parse(name, column)
        known = np.isfinite(values)
        if not known.any():
            return pd.TimedeltaIndex([pd.NaT] * len(values))
        typical = float(np.median(values[known]))
        unit = self.time_unit or self._unit(name, values[known], typical)
        if unit not in _NANOSECONDS:
            raise ValueError(
                f"The unit {unit!r} of column {name!r} is no unit of time. Pass time_unit='s' (or "
                "'ns', 'us', 'ms', 'min', 'h', 'd', 'excel'), or time=False."
            )
        size = _NANOSECONDS[unit]
        known &= np.abs(values) < 9e18 / size
        values = np.where(known, values, 0)
        whole = column.to_numpy(np.int64) if column.dtype == np.int64 else np.floor(values)
        ticks = whole.astype(np.int64) * size + np.rint(values % 1 * size).astype(np.int64)
        elapsed = pd.TimedeltaIndex(ticks.view("m8[ns]")).where(known)
        if unit == "excel":
            return pd.Timestamp("1899-12-30") + elapsed.round("ms")
        if typical * size > 6e17:  # nobody logs for 19 years on end
            exact = elapsed if size == 1 else elapsed.round("us")
            return pd.Timestamp(0, tz="UTC") + exact
        return elapsed

    def _unit(self, name: str, values: np.ndarray, typical: float) -> str:
        match = TIME_NAME.fullmatch(name) or re.search(r"[(\[](.*)[)\]]", name)
        stated = [*reversed(match.groups())] if match else []
        for unit in filter(None, [*stated, self.notes.units.get(name)]):
            if unit.lower() != "utc":
                return unit.lower()
        for unit in ("s", "ms", "us", "ns"):
            if 9e17 < typical * _NANOSECONDS[unit] < 4e18:
                return unit
        if values.min() > 30_000 and values.max() < 60_000:
            raise ValueError(
                f"Column {name!r} holds {values[0]}, which can be a spreadsheet's date or elapsed "
                "time. Pass time_unit='excel' or time_unit='s'."
            )
        self.notes.units[name] = "s (assumed)"
        return "s"


def _sample(column: pd.Series) -> list[str]:
    spread = column.iloc[:: 1 + len(column) // 50].dropna()
    return [clean(cell) for cell in spread]


def _kind(column: pd.Series) -> str:
    """One of "stamp", "date", "clock" and "other"."""
    if column.dtype.kind in "biuf":
        return "other"
    if column.dtype.kind == "m":
        return "clock"
    cells = _sample(column)
    stamps = [match for cell in cells if (match := STAMP.fullmatch(cell))]
    if 2 * len(stamps) > len(cells):
        return "stamp" if any(match[2] not in (None, "00:00:00") for match in stamps) else "date"
    clocks = sum(bool(DURATION.fullmatch(cell)) for cell in cells)
    return "clock" if 2 * clocks > len(cells) else "other"


def _texts(column: pd.Series) -> list[str]:
    cells = column.astype(object).to_numpy(na_value="").tolist()
    if pd.api.types.infer_dtype(cells) == "string":
        return cells
    return [cell if type(cell) is str else str(cell).removesuffix(".0") for cell in cells]


def _is_date_name(name: str) -> bool:
    return name.lower() in ("date", "datum")


def _is_compact(column: pd.Series) -> bool:
    """Whether the cells are like 20240131 or 20240131T235959."""
    form = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([T _]?\d{4}(\d\d)?Z?)?(\.0)?"
    cells = _sample(column)
    return sum(bool(re.fullmatch(form, cell)) for cell in cells) > 0.9 * len(cells)


def _spell_out(cell: str) -> str:
    day, clock = f"{cell[:4]}-{cell[4:6]}-{cell[6:8]}", cell[8:].lstrip("T _")
    return f"{day} " + re.sub(r"(\d\d)(?=\d)", r"\1:", clock) if clock else day


def _advances(column: pd.Series) -> bool:
    """Whether the numbers move one way in fairly even steps, as a clock's do."""
    cells = column.iloc[:1000].astype(str).str.replace(",", ".")
    steps = np.diff(pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan))
    steps = steps[np.isfinite(steps)]
    usual = np.median(steps) if len(steps) else 0
    return bool(usual and np.mean(np.abs(steps / usual - 1) < 0.5) > 0.8)
