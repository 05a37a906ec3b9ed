"""The long form: one row for each reading, with its tag, time and value."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ._cells import clean
from ._limits import MAX_CELLS, check_cells, check_columns
from ._numbers import NumberReader
from ._order import Orderer, resample_rows

_QUALITY = re.compile(r"(?i)quality|status")
UNIT_NAME = re.compile(r"(?i)units?|uom|einheit|eenheid|unit[ée]|unidad|unit_of_measurement")
BAD_QUALITY = re.compile(r"(?i)\s*(bad|invalid|error|fail)")


def quality_column(names: Iterable[str], value: str) -> str | None:
    """The column that says how good each reading is."""
    return next((name for name in names if _QUALITY.fullmatch(name) and name != value), None)


def tag_names(table: pd.DataFrame, tags: list[str]) -> pd.Series:
    """The sensor of each row, from one column or from several, such as device and quantity."""
    names = None
    for tag in tags:
        spelling = {cell: clean(cell) for cell in table[tag].dropna().unique()}
        cells = table[tag].astype(object).map(spelling).astype(object)
        names = cells if names is None else names + " " + cells
    return names


def widen(
    table: pd.DataFrame,
    tags: list[str],
    value: str,
    numbers: NumberReader,
    orderer: Orderer,
    period: pd.Timedelta | None,
) -> pd.DataFrame:
    """One column for each tag, in the order of their first rows."""
    notes = orderer.notes
    tag = tags[0]
    table = table.assign(**{tag: tag_names(table, tags).to_numpy()}).drop(columns=tags[1:])
    check_columns(count := table[tag].nunique(), f"tags in {tag!r}")
    table = orderer.oldest_first(table)
    if np.sum(np.diff(table.index.asi8) < 0) <= 1 + len(table) / 100 and _interleaved(table[tag]):
        table = orderer.localize(table)  # other tags show where a slow one's hour repeats
    if untagged := int(table[tag].isna().sum()):
        notes.dropped_rows += untagged
        notes.warn(f"dropped {untagged} rows with no tag")
    quality = quality_column(table.columns, value)
    unit = next((name for name in table.columns if UNIT_NAME.fullmatch(name)), None)
    if quality and table[quality].dtype.kind in "iuf":
        quality = None  # the codes differ from vendor to vendor
    for name in table.columns.difference([tag, value, quality or tag, unit or tag]):
        notes.dropped_columns[name] = "neither tag nor value"
    if period is None and count * len(table) > MAX_CELLS:
        check_cells(table.index.nunique(), count, "Give a common period: resample='1min' or alike.")
    columns = []
    for name, rows in table.groupby(table[tag].to_numpy(), sort=False):
        if (values := numbers.readings(name, rows[value])) is None:
            notes.dropped_columns[name] = "text"
            continue
        if quality and (bad := _is_bad(rows[quality])).any():
            notes.count_status(name, "bad quality", bad.sum())
            values = np.where(bad, np.nan, values)
        if unit and rows[unit].notna().any():
            notes.units[name] = clean(rows[unit].dropna().iloc[0])
        column = orderer.tidy(pd.DataFrame({name: values}, index=rows.index))
        columns.append(column if period is None else resample_rows(column, period))
    if not columns:
        raise ValueError(f"Column {value!r} holds no numbers. Name another: value='name'.")
    if not all(c.index.is_unique and c.index.is_monotonic_increasing for c in columns):
        raise ValueError("Tags cannot be aligned with repeated='keep' or unordered='keep'.")
    return pd.concat(columns, axis=1, sort=True)


def require_aligned(frame: pd.DataFrame, tags: list[str], value: str) -> None:
    """Refuse a widened log whose tags hardly ever share a time."""
    alive = frame.dropna(axis=1, how="all")
    if alive.shape[1] > 1 and np.mean(alive.count(axis=1) > alive.shape[1] / 2) < 0.1:
        times = [frame.index[frame[name].notna()] for name in alive]
        steps = [(t[1:] - t[:-1]).total_seconds() for t in times if len(t) > 1]
        seconds = max(map(np.median, steps), default=60)
        raise ValueError(
            f"Each row holds one reading (tag={tags[0]!r}, value={value!r}), and the tags are "
            f"logged at different times: {frame.index[0]} has {frame.iloc[0].count()} of "
            f"{frame.shape[1]}. Give a common period, such as resample='{seconds:.6g}s', and for "
            "tags logged on change only, hold='1h' or alike. If these are no tags, pass tag=False."
        )


def _interleaved(tags: pd.Series) -> bool:
    codes, distinct = pd.factorize(tags)
    return int(np.count_nonzero(np.diff(codes))) >= len(distinct)


def _is_bad(quality: pd.Series) -> np.ndarray:
    return quality.astype(str).str.match(BAD_QUALITY.pattern, na=False).to_numpy(bool)
