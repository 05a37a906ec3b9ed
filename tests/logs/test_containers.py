"""Tables of other libraries, and other ways to name a column or to mark a missing value."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skfd
from skfd.batch import fit_logs, predict_logs
from skfd.datasets import make_dc_motor
from tests.helpers import learned
from tests.logs.cases import assert_same, row_by_row

X, y = make_dc_motor(600, 100, random_state=0)
X.index = pd.date_range("2025-03-30 01:59", periods=len(X), freq="400ms", tz="CET", name="time")

TABLES = {
    "polars": lambda log: pl.from_pandas(log.reset_index()),
    "arrow": lambda log: pa.Table.from_pandas(log.reset_index()),
    "time column": lambda log: log.reset_index(),
    "nullable": lambda log: log.astype("Float64"),
    "objects": lambda log: log.astype(object).where(log.notna(), pd.NA),
}
ARRAYS = {
    "masked": lambda log: np.ma.masked_values(log.fillna(-9999).to_numpy(), -9999),
    "objects": lambda log: TABLES["objects"](log).to_numpy(),
}


def with_holes(cells):
    return X.mask(np.isin(np.arange(X.size), list(cells)).reshape(X.shape))


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
@settings(max_examples=3)
@given(st.sets(st.integers(0, X.size - 1), min_size=1, max_size=9), st.integers(100, 500))
def test_the_kind_of_table_changes_nothing(convert, holes, cut):
    kept = ~np.isin(np.arange(len(X)), [cut, *range(cut + 20, cut + 30)])
    log, labels = with_holes(holes)[kept], y[kept]
    expected = learned("subspace", window_length=4).fit(log, labels).diagnose(log)
    detector = learned("subspace", window_length=4).fit(convert(log), pl.Series(list(labels)))
    assert_same(detector.diagnose(convert(log)), expected)
    assert list(detector.contributions(convert(log))) == list(X)
    monitor, turned = detector.monitor(), log.iloc[:, ::-1]
    blocks = [monitor.update(convert(part)) for part in (turned.iloc[:50], turned.iloc[50:])]
    assert_same(pd.concat(blocks), expected)


@pytest.mark.parametrize("convert", ARRAYS.values(), ids=ARRAYS)
def test_the_kind_of_array_changes_nothing(convert):
    log = with_holes([10, 50, 700])
    expected = skfd.PCADetector(window_length=3).fit(log, y).diagnose(log)
    detector = skfd.PCADetector(window_length=3).fit(convert(log), y)
    assert_same(detector.diagnose(convert(log)), expected)
    monitor = detector.monitor()
    rows = pd.DataFrame([monitor.update(row) for row in convert(log)[:30]])
    assert_same(pd.concat([rows, monitor.update(convert(log)[30:])]), expected)


def test_the_time_of_a_table_is_the_index_of_its_results_and_of_its_rows():
    detector, log = skfd.PCADetector(window_length=3).fit(X, y), X.iloc[np.r_[:20, 30:50]]
    table, expected, monitor = TABLES["polars"](log), detector.diagnose(log), detector.monitor()
    assert detector.diagnose(table).index.equals(log.index)
    assert_same(pd.DataFrame(map(monitor.update, table.iter_rows(named=True))), expected)
    assert_same(row_by_row(detector.monitor(), log.reset_index()), expected)


def test_blocks_of_a_table_with_no_time_follow_each_other():
    detector, table = skfd.PCADetector(window_length=3).fit(X, y), pl.from_pandas(X)
    monitor, groups = detector.monitor(), pl.Series(np.arange(len(X)) % 2)
    blocks = [monitor.update(table[rows], group=groups[rows]) for rows in np.s_[:50, 50:]]
    assert_same(pd.concat(blocks), detector.diagnose(table, groups))


def test_integer_tags_are_names(tmp_path):
    log = X.set_axis([101, 102, 103], axis=1)
    detector = learned("subspace", [101], window_length=4).fit(log, y)
    expected = learned("subspace", window_length=4).fit(X, y).diagnose(X.iloc[:40])
    turned = log.iloc[:40, ::-1]
    assert_same(row_by_row(detector.monitor(), turned), expected)
    assert_same(detector.monitor().update(turned), expected)
    assert_same(row_by_row(detector.monitor(), log.iloc[:40].set_axis(range(3), axis=1)), expected)
    summary = predict_logs(detector, ["log"], tmp_path, read=lambda _: turned)
    assert summary.alarms.item() == expected.alarm.sum()
    with pytest.raises(ValueError, match="'103'.* lacking.*'104'"):
        detector.monitor().update({101: 0, 102: 0, 104: 0})


def test_files_may_be_read_as_any_table():
    table = TABLES["polars"](X.assign(label=y.to_numpy()).drop(X.index[100]))
    found = fit_logs(skfd.PCADetector(window_length=3), "log", label="label", read=lambda _: table)
    expected = skfd.PCADetector(window_length=3).fit(table.drop("label"), table["label"])
    assert_same(found.diagnose(X), expected.diagnose(X))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([X, X.iloc[:99]], "list of 2 logs.*concat"),
        ({"a": X}, "dict of 1 logs.*concat"),
        (pl.from_pandas(X).lazy(), "Collect it"),
        (pl.from_pandas(X.assign(unit="a")), "'unit' holds text.*groups"),
        (pl.from_pandas(X.reset_index().assign(sent=X.index)), "holds timestamps"),
    ],
)
def test_what_is_no_log_is_named(table, message):
    with pytest.raises(ValueError, match=message):
        skfd.PCADetector().fit(table)
