"""The long form: one row for each reading, with its tag, time and value."""

import re

import numpy as np
import pandas as pd

from ._cells import clean
from ._notes import few
from ._numbers import NumberReader
from ._order import Orderer, resample_rows

_TAG = re.compile(
    r"(?i)(tag|sensor|signal|variable|channel|point|item|metric|parameter)[ _]?(name|id)?|name"
)
_VALUE = re.compile(r"(?i)_?(value|val|reading|measurement|wert)")
_QUALITY = re.compile(r"(?i)quality|status")


def find_long_form(
    table: pd.DataFrame, tag: str | bool | None, value: str | None
) -> tuple[str, str] | None:
    """The columns of tags and of values, if the table (without its time) is in the long form."""
    if tag is False:
        return None
    numeric = [name for name in table.columns if table[name].dtype.kind in "iuf"]
    tags = [tag] if isinstance(tag, str) else list(filter(_TAG.fullmatch, table.columns))
    values = [value] if value else list(filter(_VALUE.fullmatch, table.columns))
    if tag is None and value is None:
        tags = [name for name in tags if table[name].dtype.kind != "f"]
        if not (tags and values):
            _refuse_unnamed_tags(table, numeric)
            return None
    others = [name for name in table.columns if name not in tags]
    values = values or [name for name in numeric if name in others] or others
    if len(tags) != 1 or len(values) != 1:
        raise ValueError(
            f"It is unclear which of {few(table.columns, 8)} hold the tags and the values. Pass "
            "tag='name' and value='name', or tag=False if each sensor has its own column."
        )
    return tags[0], values[0]


def widen(
    table: pd.DataFrame,
    tag: str,
    value: str,
    numbers: NumberReader,
    orderer: Orderer,
    period: pd.Timedelta | None,
) -> pd.DataFrame:
    """One column for each tag, in the order of their first rows."""
    notes = orderer.notes
    table = orderer.oldest_first(table)
    if np.sum(np.diff(table.index.asi8) < 0) <= 1 + len(table) / 100 and _interleaved(table[tag]):
        table = orderer.localize(table)  # other tags show where a slow one's hour repeats
    if untagged := int(table[tag].isna().sum()):
        notes.dropped_rows += untagged
        notes.warn(f"dropped {untagged} rows with no tag")
    quality = next((n for n in table.columns if _QUALITY.fullmatch(n) and n != value), None)
    unit = next((name for name in table.columns if name.lower() in ("unit", "units")), None)
    if quality and table[quality].dtype.kind in "iuf":
        quality = None  # the codes differ from vendor to vendor
    for name in table.columns.difference([tag, value, quality or tag, unit or tag]):
        notes.dropped_columns[name] = "neither tag nor value"
    spelling = {cell: clean(cell) for cell in table[tag].dropna().unique()}
    columns = []
    for name, rows in table.groupby(table[tag].astype(object).map(spelling).to_numpy(), sort=False):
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


def require_aligned(frame: pd.DataFrame) -> None:
    """Refuse a widened log whose tags hardly ever share a time."""
    alive = frame.dropna(axis=1, how="all")
    if alive.shape[1] > 1 and np.mean(alive.count(axis=1) > alive.shape[1] / 2) < 0.1:
        times = [frame.index[frame[name].notna()] for name in alive]
        steps = [(t[1:] - t[:-1]).total_seconds() for t in times if len(t) > 1]
        seconds = max(map(np.median, steps), default=60)
        raise ValueError(
            f"The tags are logged at different times: {frame.index[0]} has {frame.iloc[0].count()} "
            f"of {frame.shape[1]}. Give a common period, such as resample='{seconds:.6g}s', and "
            "for tags logged on change only, hold='1h' or alike."
        )


def _interleaved(tags: pd.Series) -> bool:
    codes, distinct = pd.factorize(tags)
    return int(np.count_nonzero(np.diff(codes))) >= len(distinct)


def _is_bad(quality: pd.Series) -> np.ndarray:
    return quality.astype(str).str.match(r"(?i)\s*(bad|invalid|error|fail)").to_numpy(bool)


def _refuse_unnamed_tags(table: pd.DataFrame, numeric: list[str]) -> None:
    """Two columns whose text changes at most rows, or at most times repeat, are no sensor log."""
    if table.shape[1] != 2 or len(table) < 4:
        return
    text = [name for name in table.columns if name not in numeric]
    for name in text:
        codes, distinct = pd.factorize(table[name])
        if not 1 < len(distinct) <= len(table) / 2 or not re.search(r"[^\W\d]", str(distinct[0])):
            continue
        if np.mean(np.diff(codes) != 0) > 0.9 or table.index.duplicated().mean() > 0.3:
            raise ValueError(
                f"Column {name!r} seems to name the sensor of each row ({few(distinct)}). Pass "
                f"tag={name!r}, or tag=False if it does not."
            )
