"""Any kind of table as a pandas DataFrame or a plain array, with NaN for what is missing."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from pandas.api import types


def as_table(X: Any) -> Any:
    """X as a DataFrame if it has column names, and else as an array or a list.

    In a table with no index, a single column of time stamps becomes the index.
    """
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, np.ndarray):
        return unmasked(X)
    if isinstance(X, list | tuple | Mapping):
        first = next(iter(X.values() if isinstance(X, Mapping) else X), None)
        if len(getattr(first, "shape", ())) == 2:
            raise ValueError(
                f"X is a {type(X).__name__} of {len(X)} logs, but must be one table. Join them "
                "with pd.concat(logs, keys=range(len(logs))), which keeps each a run of its own; "
                "stack arrays, and tell them apart with groups."
            )
        return X
    table = nw.from_native(X, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        raise ValueError("X is a lazy table, whose rows have no fixed order. Collect it first.")
    if not isinstance(table, nw.DataFrame):
        return X
    return with_time_index(pd.DataFrame({name: _column(table[name]) for name in table.columns}))


def unmasked(values: Any) -> Any:
    """An array with NaN in place of what is masked, None or pd.NA; anything else as it is."""
    if isinstance(values, np.ma.MaskedArray):
        if not np.ma.is_masked(values):
            return values.data
        data = values.data if values.dtype.kind in "fiub" else values.data.astype(object)
        values = np.where(np.ma.getmaskarray(values), np.nan, data)
    if isinstance(values, np.ndarray) and values.dtype.kind == "O":
        return np.where(pd.isna(values), np.nan, values)
    return values


def with_time_index(X: pd.DataFrame) -> pd.DataFrame:
    """Move a single column of time stamps into an index that only numbers the rows."""
    if X.index.name is not None or not types.is_integer_dtype(X.index.dtype):
        return X
    stamps = [name for name, dtype in X.dtypes.items() if _holds_stamps(dtype)]
    return X.set_index(stamps) if len(stamps) == 1 else X


def as_numbers(X: pd.DataFrame) -> pd.DataFrame:
    """X with a numeric type in every column. Text and time stamps are refused by name."""
    given = X
    for position, (name, dtype) in enumerate(X.dtypes.items()):
        if types.is_numeric_dtype(dtype):
            continue
        if _holds_stamps(dtype):
            raise ValueError(
                f"Column {name!r} holds timestamps, not readings. Make it the index, as in "
                f"X.set_index({name!r}), or drop it if the time is elsewhere."
            )
        column = X.iloc[:, position]
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        if len(text := column[numbers.isna() & column.notna()]):
            raise ValueError(
                f"Column {name!r} holds text such as {text.iloc[0]!r}, not numbers. Pass it as y "
                "if it holds the labels or as groups if it names the machine, make it the index "
                "if it is the time, or else drop it or convert it with "
                "pd.to_numeric(errors='coerce')."
            )
        X = X.copy(deep=False) if X is given else X
        X.isetitem(position, numbers.to_numpy(np.float64, na_value=np.nan))
    return X


def _holds_stamps(dtype: Any) -> bool:
    return dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype)


def _column(series: Any) -> Any:
    """A column's values, by way of numpy: `to_pandas` would need pyarrow."""
    if zone := getattr(series.dtype, "time_zone", None):
        naive = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(naive, tz="UTC").tz_convert(zone)
    return series.to_numpy()
