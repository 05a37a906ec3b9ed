"""Reading a log as a plant exported it."""

import os
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ._cells import machine_name
from ._columns import convert_columns, named_label
from ._files import read_table
from ._long import require_aligned, widen
from ._notes import Notes
from ._numbers import NumberReader
from ._options import Conventions, Options
from ._order import Orderer, hold_values, resample_rows
from ._tags import find_long_form
from ._time_columns import find_time
from ._times import TimeReader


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
    tag: str | Sequence[str] | Literal[False] | None = None,
    value: str | None = None,
    resample: str | None = None,
    hold: str | None = None,
    machine: str | None = None,
) -> pd.DataFrame:
    """Read a text, Excel or Parquet log, zipped or not, into numbers on a time index.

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
        The columns of a log with one reading in each row. ``tag=False`` denies that form. A list
        of columns as `tag`, such as device and quantity, names each sensor by all of them.
    resample : str
        Average over periods of this length, such as "5min", each stamped at its end.
    hold : str
        Fill a missing reading with the last one, for at most this long.
    machine : str
        The column that tells several machines apart. It becomes the index's first level, and each
        machine's rows are read as a log of their own.

    Returns
    -------
    DataFrame
        float64 columns, and the label. The index is a DatetimeIndex, a TimedeltaIndex for elapsed
        time, or row numbers. ``attrs`` records what was done; docs/reading.md lists its keys.
    """
    options = Options(
        time=time,
        label=label,
        dayfirst=dayfirst,
        time_format=time_format,
        time_unit=time_unit,
        timezone=timezone,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        sheet=sheet,
        na_values=na_values,
        repeated=repeated,
        unordered=unordered,
        tag=tag,
        value=value,
        resample=resample,
        hold=hold,
        machine=machine,
    )
    frame, _ = read_file(path, options, Conventions())
    if losses := frame.attrs["warnings"]:
        warnings.warn(f"{Path(path).name}: {'; '.join(losses)}.", stacklevel=2)
    return frame


def read_file(
    path: str | os.PathLike[str],
    options: Options,
    known: Conventions,
    sensors: Collection[str] = (),
) -> tuple[pd.DataFrame, Conventions]:
    """`read_log` in silence, for a plant whose conventions and sensors may be known.

    Also returns the conventions of this log.
    """
    file = Path(path).expanduser()
    try:
        return read_content(file, options, known, sensors)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from error.__cause__
    except MemoryError:
        raise ValueError(
            f"{file.name}: There is too little memory to read it. Split it into several files."
        ) from None


def read_content(
    source: Path | bytes, options: Options, known: Conventions, sensors: Collection[str]
) -> tuple[pd.DataFrame, Conventions]:
    """The same for a file or its bytes, with no name in the errors."""
    notes = Notes(decimal=options.decimal, dayfirst=options.dayfirst)
    table = read_table(source, options, sensors, notes)
    options.check_names(table.columns)
    machines = None if options.machine is None else _machines(table, options.machine)
    numbers = NumberReader(options, known, notes)
    numbers.learn_decimal(table)
    notes.time = (
        options.times if options.time is not None else _time(table, options, known, sensors, notes)
    )
    needed = any((options.resample, options.hold, options.tag, options.value))

    def one_log(rows: pd.DataFrame) -> pd.DataFrame:
        rows = _on_time_index(rows, TimeReader(options, known, notes, numbers), needed)
        frame = _readings(rows, options, known, numbers)
        if frame.empty:
            raise ValueError(f"No rows are left: {'; '.join(notes.warnings)}.")
        return frame if options.limit is None else hold_values(frame, options.limit, options.period)

    if machines is None:
        frame = one_log(table)
    else:
        logs = {name: one_log(rows) for name, rows in table.groupby(machines, sort=False)}
        frame = pd.concat(logs, names=[options.machine])
    notes.resampled = None if options.resample is None else str(options.resample)
    notes.close()
    frame.attrs = asdict(notes)
    return frame, Conventions(
        delimiter=notes.delimiter,
        decimal=notes.decimal if notes.delimiter else None,
        dayfirst=notes.dayfirst,
        time=notes.time,
        time_unit=notes.time_unit,
        tag=notes.tag,
        value=notes.value,
        switches=sorted(numbers.switches),
        measured=sorted(numbers.measured),
        repeats=notes.repeated_times > 0,
    )


def _machines(table: pd.DataFrame, column: str) -> pd.Series:
    """Take the machines' names out of the table, as text."""
    names = table.pop(column)
    if (nameless := names.isna() & table.notna().any(axis=1)).any():
        raise ValueError(f"{nameless.sum()} rows have no name in machine={column!r}.")
    return names.map({name: machine_name(name) for name in names.dropna().unique()})


def _time(
    table: pd.DataFrame,
    options: Options,
    known: Conventions,
    sensors: Collection[str],
    notes: Notes,
) -> list[str]:
    taken = {options.label, *options.tags, options.value, *sensors}
    found = find_time(table[[name for name in table.columns if name not in taken]], notes.units)
    return found or (known.time if {*known.time} <= {*table.columns} - taken else [])


def _readings(
    table: pd.DataFrame, options: Options, known: Conventions, numbers: NumberReader
) -> pd.DataFrame:
    """A column for each sensor and the label, with the rows in order."""
    notes, label, period = numbers.notes, options.label, options.period
    orderer = Orderer(notes, options.timezone, options.unordered, options.repeated)
    if label and (options.tag or options.value):
        raise ValueError("A log in the long form (tag=, value=) cannot have a label.")
    if not label and (long := find_long_form(table, options, known)):
        notes.tag, notes.value = long
        frame = widen(table, *long, numbers, orderer, period)
        if period is None and options.limit is None and len(frame):
            require_aligned(frame, *long)
        return frame
    frame = convert_columns(
        table, numbers, named_label(table, numbers) if label is None else label, notes
    )
    frame = orderer.tidy(frame) if notes.time else frame
    return frame if period is None else _resample(frame, period, notes.label)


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
    table = table.set_axis(index)
    table = table[index.notna()] if index.hasnans else table
    last = table.index[-3:]
    if len(last) == 3 and last[0] <= last[1] > last[2] and table.iloc[-1].drop(names).isna().all():
        table = table.iloc[:-1]  # 10:5 can be a time, but here it is the start of 10:52
        times.notes.dropped_rows += 1
        times.notes.warn("dropped the last line, which ends within its time")
    return table.drop(columns=[*names, *_copies_of(names[0], table, times.numbers)])


def _copies_of(time: str, table: pd.DataFrame, numbers: NumberReader) -> list[str]:
    """Some loggers repeat the time column beside each sensor."""
    copies = []
    for name in filter(re.compile(rf"{re.escape(time)}_\d+").fullmatch, table.columns):
        own, first = (numbers.parse(column, table[column])[0] for column in (name, time))
        if (own == first).all() or table[name].equals(table[time]):
            copies.append(name)
            numbers.notes.dropped_columns[name] = "time"
        elif (np.diff(own) > 0).all():
            numbers.notes.warn(f"{name!r} may hold other times, but all rows go by {time!r}")
    return copies


def _resample(frame: pd.DataFrame, period: pd.Timedelta, label: str | None) -> pd.DataFrame:
    """A numeric label is a class too, and has no mean."""
    if label is None or frame[label].dtype.kind != "f":
        return resample_rows(frame, period)
    return resample_rows(frame.astype({label: object}), period).astype({label: np.float64})
