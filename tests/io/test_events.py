import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skfd import label_rows

X = pd.DataFrame({"flow": 0.0}, pd.date_range("2024-03-01", periods=20, freq="6h", name="time"))


def events(*rows):
    return pd.DataFrame(rows, columns=["start", "end", "label"])


def rows_of(labels, label):
    return np.flatnonzero(labels == label).tolist()


@given(st.lists(st.integers(0, 19), unique=True).map(sorted))
def test_both_ends_count(edges):
    pairs = list(zip(edges[::2], edges[1::2], strict=False))
    labels = label_rows(X, events(*((X.index[a], X.index[b], "leak") for a, b in pairs)))
    assert rows_of(labels, "leak") == [row for a, b in pairs for row in range(a, b + 1)]
    assert labels.index.equals(X.index)


def test_whole_days_open_ends_and_periods_to_ignore():
    table = events(
        ("2024-03-01", "2024-03-01", "leak"),
        ("2024-03-02 06:00", "2024-03-02 12:00", "Ignore"),
        ("2024-03-05 12:00", None, "clog"),
    )
    labels = label_rows(X, table)
    assert (rows_of(labels, "leak"), rows_of(labels, "clog")) == ([0, 1, 2, 3], [18, 19])
    assert np.flatnonzero(labels.isna()).tolist() == [5, 6]
    assert len(rows_of(labels, "normal")) == 12


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("start,end,label\n2024-03-02 06:00,2024-03-02 18:00,fuite é\n", "utf-8-sig"),
        ("Start time;End time;Fault;Who\n02.03.2024 06:00;02.03.2024 18:00;fuite é;A\n", "cp1252"),
        ("Repairs\n\nFrom\tTo\tEvent\n2 Mar 2024 6:00\t2 Mar 2024 18:00\t fuite é \n", "utf-16"),
    ],
)
def test_files_are_read_as_tolerantly_as_logs(tmp_path, text, encoding):
    (tmp_path / "events.csv").write_text(text, encoding=encoding)
    assert rows_of(label_rows(X, tmp_path / "events.csv", dayfirst=True), "fuite é") == [5, 6, 7]


@pytest.mark.parametrize("index", [pd.RangeIndex(20), pd.to_timedelta(range(20), "s")])
def test_numbers_as_times_and_as_labels(index):
    labels = label_rows(X.set_axis(index), events((3, 4, 2)))
    assert labels.tolist() == [0] * 3 + [2] * 2 + [0] * 15


def test_zones_are_converted():
    table = events(("2024-03-02 07:00+01:00", "2024-03-02 12:00Z", "leak"))
    assert rows_of(label_rows(X.tz_localize("UTC"), table), "leak") == [5, 6]
    assert rows_of(label_rows(X, table, timezone="Europe/Berlin"), "leak") == [6]
    local = events(("2024-03-02 07:00", "2024-03-02 13:00", "leak"))
    assert rows_of(label_rows(X.tz_localize("UTC"), local, timezone="Europe/Berlin"), "leak") == [
        5,
        6,
    ]


def test_an_event_may_name_its_machine():
    fleet = pd.concat({"p1": X, "p2": X}, names=["pump"])
    table = events(*[("2024-03-01", "2024-03-01", each) for each in ("leak", "clog")])
    labels = label_rows(fleet, table.assign(pump=["p2", "p1"]))
    assert (rows_of(labels, "clog"), rows_of(labels, "leak")) == ([0, 1, 2, 3], [20, 21, 22, 23])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            events(("2024-03-03", "2024-03-02", "leak")),
            r"end lies before the start in event 1 \(leak",
        ),
        (
            events(("2024-03-01", "2024-03-03", "a"), ("2024-03-02", None, "b")),
            "event 1.*event 2.*overlap",
        ),
        (events(("2024-03-01 00:00Z", "2024-03-02 00:00", "a")), "mix times with a zone"),
        (events(("2024-03-01 00:00Z", None, "a")), "events' times have a time zone"),
        (events(("2024-03-01", "soon", "a")), "Event 1 has the time 'soon'"),
        (events(("2024-03-01", "2024-03-02", None)), "Event 1 has no label"),
        (events(("01/03/2024", "02/03/2024", "a")), "dayfirst"),
        (pd.DataFrame({"when": [1]}), "need the columns start, end and label"),
    ],
)
def test_what_is_wrong_is_named(table, message):
    with pytest.raises(ValueError, match=message):
        label_rows(X, table)


def test_events_with_no_row_and_harmless_overlaps_are_named():
    with pytest.warns(UserWarning, match=r"No row lies in event 1 \(leak, 2023"):
        label_rows(X, events(("2023-03-01", "2023-03-02", "leak")))
    with pytest.warns(UserWarning, match="overlap"):
        labels = label_rows(
            X, events(("2024-03-02", "2024-03-02", "ignore"), ("2024-03-01", None, "a"))
        )
    assert labels.isna().sum() == 4
