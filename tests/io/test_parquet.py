"""Reading a long Parquet file column by column gives what pandas gives."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

from skfd.io import _parquet

TIMES = pd.date_range("2025", periods=6, freq="s", tz="Europe/Berlin", name="time")
MIXED = pd.DataFrame(
    {
        "label": list("aabbcc"),
        "flow": [1.5, np.nan, 3, 4, 5, np.inf],
        "count": range(6),
        "flow.max": np.arange(6.0),
        "single": np.arange(6, dtype=np.float32),
        "masked": pd.array([1.5, None, 3, 4, 5, 6], "Float64"),
        "level": -np.arange(6.0),
    }
)
FLOATS = MIXED[["flow", "level"]]
TABLES = {
    "mixed": MIXED,
    "floats": FLOATS,
    "timed": MIXED.set_axis(TIMES),
    "named range": FLOATS.set_axis(pd.RangeIndex(10, 22, 2, name="scan")),
    "float index": MIXED.set_index("level"),
    "index among the columns": MIXED.set_index("level", drop=False),
    "two levels": MIXED.set_axis(TIMES).set_index("label", append=True),
    "numbered columns": FLOATS.set_axis([3, 1], axis=1),
    "two header rows": FLOATS.set_axis(pd.MultiIndex.from_product([["a"], ["x", "y"]]), axis=1),
    "no floats": MIXED[["label", "count"]],
}
ARROW = {name: pa.Table.from_pandas(table) for name, table in TABLES.items()} | {
    "not from pandas": pa.table({"a": [1.0, None], "b": [{"a": 1.0}, None], "b.a": [3.0, 4.0]}),
    "same name twice": pa.table([[1.0, 2.0], [3.0, 4.0]], names=["a", "a"]),
}


@pytest.mark.parametrize("name", ARROW)
def test_a_long_file_reads_as_a_short_one(name, monkeypatch):
    pq.write_table(ARROW[name], file := io.BytesIO(), row_group_size=4)
    whole = _parquet.read_parquet(file.getvalue())
    monkeypatch.setattr(_parquet, "_LONG", 0)
    assert_frame_equal(_parquet.read_parquet(file.getvalue()), whole)


def test_stored_columns_are_numbers_from_parquet_or_nothing(tmp_path):
    MIXED.to_parquet(path := tmp_path / "log", row_group_size=2)
    MIXED.to_csv(text := tmp_path / "log.csv")
    names = ["level", "masked", "count", "single"]
    expected = MIXED[names].to_numpy(float, na_value=np.nan)
    for stop in range(1, 7):
        np.testing.assert_equal(_parquet.stored_columns(path, names, 6, stop), expected[:stop])
    assert _parquet.stored_columns(path, names, 5, 5) is None
    for source, name in (path, "label"), (path, "absent"), (text, "flow"), (3, "flow"):
        assert _parquet.stored_columns(source, [name], 6, 6) is None


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_column_that_ends_early_is_named(tmp_path, monkeypatch, count):
    monkeypatch.setattr(_parquet, "_LONG", 0)
    short = FLOATS.iloc[:count].to_parquet()
    batches = pq.ParquetFile.iter_batches
    FLOATS.to_parquet(path := tmp_path / "log")
    other = pq.ParquetFile(io.BytesIO(short))
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", lambda _, *a, **k: batches(other, *a, **k))
    with pytest.raises(ValueError, match="damaged: the column 'flow' has too few values"):
        _parquet.read_parquet(path)
    assert _parquet.stored_columns(path, ["flow"], 6, 4) is None
