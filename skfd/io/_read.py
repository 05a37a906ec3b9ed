"""Reading a log as a plant exported it."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ._columns import LABEL_NAMES, convert_columns, named_label
from ._files import read_table
from ._long import find_long_form, require_aligned, widen
from ._notes import Notes, few
from ._numbers import NumberReader
from ._order import Orderer, hold_values, resample_rows
from ._times import TimeReader, find_time


def read_log(
    path: str | os.PathLike[str],
    *,
    time: str | Sequence[str] | Literal[False] | None = None,
    label: str | Literal[False] | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    na_values: str | float | Sequence[str | float] = (),
    repeated: str = "last",
    unordered: str = "error",
    tag: str | Literal[False] | None = None,
    value: str | None = None,
    resample: str | None = None,
    hold: str | None = None,
) -> pd.DataFrame:
    """Read a text, Excel or Parquet log into numbers on a time index.

    An option left at None is found from the file. Where the file is ambiguous, a ValueError names
    the option that settles it. Whatever is lost in reading is summed up in one warning.

    Parameters
    ----------
    path : str or path
    time : str, list of str or False
        The time column, or the date and time-of-day columns. False numbers the rows.
    label : str or False
        The one column that may stay text. False keeps none.
    dayfirst : bool
        Whether 01/02/2024 is in February.
    time_format : str
        A ``strptime`` pattern, for times in an unusual form.
    time_unit : {"ns", "us", "ms", "s", "min", "h", "d", "excel"}
        The unit of a numeric time column. Seconds, unless the file states it.
    timezone : str
        The zone of local times, and of the result, such as "Europe/Berlin".
    decimal : {".", ","}
    delimiter : str
        One character. A space stands for any run of blanks.
    encoding : str
    header : int or False
        The line of column names, **counted from 1**. False if there is none.
    sheet : str or int
        A workbook's sheet, by name or by position from 0.
    na_values : number, str or list of them
        Sentinels that mean "no reading", such as -9999.
    repeated : {"last", "first", "mean", "keep", "error"}
        What to do with rows that share a time.
    unordered : {"error", "keep", "sort"}
        What to do if time steps back into a span already logged. "keep" suits joined logs.
    tag, value : str
        The columns of a log with one reading in each row. ``tag=False`` denies that form.
    resample : str
        Average over periods of this length, such as "5min", each stamped at its end.
    hold : str
        Fill a missing reading with the last one, for at most this long.

    Returns
    -------
    DataFrame
        float64 columns, and the label. The index is a DatetimeIndex, a TimedeltaIndex for elapsed
        time, or row numbers. ``attrs`` records what was done; docs/reading.md lists its keys.
    """
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    _check_choice("repeated", repeated, ("last", "first", "mean", "keep", "error"))
    _check_choice("unordered", unordered, ("error", "keep", "sort"))
    _check_choice("decimal", decimal, (".", ",", None))
    _check_choice("dayfirst", dayfirst, (True, False, None))
    _check_layout(delimiter, header)
    _check_timezone(timezone)
    period, limit = _duration("resample", resample), _duration("hold", hold)
    sentinels = [na_values] if isinstance(na_values, str | int | float) else na_values

    file, notes = Path(path).expanduser(), Notes(decimal=decimal)
    numbers = NumberReader(notes, decimal is not None, sentinels)
    times = TimeReader(notes, numbers, dayfirst, time_format, time_unit, timezone)
    orderer = Orderer(notes, timezone, unordered, repeated)
    spared = {*numbers.words, *LABEL_NAMES, str(label).casefold()}
    try:
        table = read_table(
            file,
            notes,
            encoding=encoding,
            delimiter=delimiter,
            header=header,
            sheet=sheet,
            spared=spared,
        )
        notes.time = [time] if isinstance(time, str) else list(time or ())
        _check_names(table, time=notes.time, label=[label], tag=[tag], value=[value])
        numbers.learn_decimal(table)
        if time is None:
            notes.time = find_time(table.drop(columns=[c for c in (label, tag, value) if c]))
        table = _on_time_index(table, times, needed=any((resample, hold, tag, value)))
        if notes.time and not label and (long := find_long_form(table, tag, value)):
            frame = widen(table, *long, numbers, orderer, period)
            if period is None and limit is None and len(frame):
                require_aligned(frame)
        else:
            if tag or value:
                raise ValueError("A log in the long form (tag=, value=) cannot have a label.")
            chosen = named_label(table, numbers) if label is None else label
            frame = convert_columns(table, numbers, chosen, notes)
            frame = orderer.tidy(frame) if notes.time else frame
            frame = frame if period is None else _resample(frame, period, notes.label)
        if frame.empty:
            raise ValueError(f"No rows are left: {'; '.join(notes.warnings)}.")
        frame = frame if limit is None else hold_values(frame, limit, period)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from error.__cause__
    notes.resampled = None if resample is None else str(resample)
    notes.close()
    if notes.warnings:
        warnings.warn(f"{file.name}: {'; '.join(notes.warnings)}.", stacklevel=2)
    frame.attrs = asdict(notes)
    return frame


def _on_time_index(table: pd.DataFrame, times: TimeReader, needed: bool) -> pd.DataFrame:
    """Move the time to the index, and drop the rows that are empty or have no time."""
    names = times.notes.time
    empty = np.ones(len(table), dtype=bool)
    for _, column in table.items():
        if empty.any():
            empty &= column.isna().to_numpy()
    if empty.all():
        raise ValueError("There are no rows of data.")
    if not names:
        if needed:
            raise ValueError("resample, hold, tag and value need a time column: pass time='name'.")
        filled = np.flatnonzero(~empty)  # between readings, an empty row is a missed sample
        return table.iloc[filled[0] : filled[-1] + 1].reset_index(drop=True)
    table = table[~empty] if empty.any() else table
    index = times.read(table, names)
    table = table.drop(columns=names).set_axis(index)
    return table[index.notna()] if index.hasnans else table


def _resample(frame: pd.DataFrame, period: pd.Timedelta, label: str | None) -> pd.DataFrame:
    """A numeric label is a class too, and has no mean."""
    if label is None or frame[label].dtype.kind != "f":
        return resample_rows(frame, period)
    return resample_rows(frame.astype({label: object}), period).astype({label: np.float64})


def _check_choice(option: str, given: object, choices: tuple[object, ...]) -> None:
    if given not in choices:
        raise ValueError(f"{option}={given!r} is not one of {few(choices, 5)}.")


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


def _check_names(table: pd.DataFrame, **options: Sequence[object]) -> None:
    for option, names in options.items():
        for name in names:
            if name is not None and name is not False and name not in table.columns:
                raise ValueError(
                    f"{option}={name!r} is not among the columns {few(table.columns, 12)}."
                )
