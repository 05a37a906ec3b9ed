import gzip
import os
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from skfd import read_log

NAN = np.nan


def assert_columns(frame, **columns):
    np.testing.assert_equal(frame.to_dict("list"), columns)


def make_log(seed=0):
    rng = np.random.default_rng(seed)
    index = pd.date_range("2024-03-12 22:00", periods=12, freq="97min", name="time").as_unit("ns")
    values = (rng.standard_normal((12, 3)) * [1, 100, 1e4]).round(2)
    log = pd.DataFrame(values, index, ["flow", "Temp °C", "speed"])
    return log.assign(label=["normal"] * 8 + ["small leak"] * 4)


@settings(max_examples=80)
@given(
    seed=st.integers(0, 99),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    dates=st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S.%f"]
    ),
    preamble=st.sampled_from([[], ["Plant 7", ""], ["Exported{0}2024-05-01", "Rate{0}5"]]),
    units=st.booleans(),
    backwards=st.booleans(),
    quoting=st.sampled_from([0, 1]),
)
def test_every_dialect_gives_the_same_frame(
    tmp_path_factory, seed, marks, encoding, end, dates, preamble, units, backwards, quoting
):
    log, (sep, decimal) = make_log(seed), marks
    written = log[::-1] if backwards else log
    text = written.to_csv(sep=sep, decimal=decimal, date_format=dates, quoting=quoting)
    header, *rows = text.splitlines()
    below = [sep.join(["-", "m3/h", "°C", "rpm", "-"])] * units
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    lines = [*(line.format(sep) for line in preamble), header, *below, *rows, ""]
    path.write_bytes(end.join(lines).encode(encoding))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*read as encoding='cp1252'.$")
        frame = read_log(path)
    assert_frame_equal(frame, log, check_freq=False)
    assert frame.attrs["reversed"] == backwards
    assert frame.attrs["units"].get("flow") == ("m3/h" if units else None)


@pytest.mark.parametrize(
    "text",
    [
        "time, a, b|0.0, 1.5, 2|1.0, -3, 4",
        "time,a,b,|0,1.5,2,||  |,,,|1,-3,4,|,,,",
        "sep=;|time;a;b|0;1,5;2|1;3-;4",
        "time,a,b|0,1.5,2|1,(3),4",
        "time,a,b|0,1.5,２|1,−3,4",
        "# time a b|  0   1.5D+00 2|1\t-3 4",
        ",Pump,|time,a,b|[s],[V],[A]|0,1.5,2|1,-3,4",
        ",time,a,b|0,0,1.5,2|1,1,-3,4",
        "time,a,b|0,1.5,2|time,a,b|1,-3,4",
        "time,a,b|0,1.5 bar,2|1,-3 bar,4",
        "Time (ms),a,b|0,1.5,2|1000,-3,4",
        gzip.compress(b"time,a,b\n0,1.5,2\n1,-3,4", mtime=0),
    ],
)
def test_layouts_and_spellings(read, text):
    frame = read(text)
    assert_columns(frame, a=[1.5, -3], b=[2, 4])
    assert list(frame.index.total_seconds()) == [0, 1]


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        ("a;b|1,234;1|2,345;2", "'1,234'.*decimal=','", {"decimal": ","}, [1.234, 2.345]),
        ("a;b|1.234;1|2.345;2", "'1.234'.*decimal=','", {"decimal": ","}, [1234, 2345]),
        ('a,b|"1,234",1|5,2', "'1,234'.*decimal='.'", {"decimal": "."}, [1234, 5]),
        ("date,a|01/02/2024,1|01/03/2024,2", "01/02/2024.*dayfirst=", {"dayfirst": True}, [1, 2]),
        ("date,a|24/01/02,1|24/01/03,2", "year first", {"time_format": "%y/%m/%d"}, [1, 2]),
        ("time,a|45000.5,1|45000.6,2", "time_unit='excel'", {"time_unit": "excel"}, [1, 2]),
        ("time,a|0,1|1,2|0,3|1,4", "unordered='keep'", {"unordered": "keep"}, [1, 2, 3, 4]),
        ("time,a|0,1|2,2|1,3|3,4", "unordered='sort'", {"unordered": "sort"}, [1, 3, 2, 4]),
        ("a,поток\n1,2\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, [1]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, message, option, expected):
    with pytest.raises(ValueError, match=f"log.csv: .*{message}"):
        read(text)

    assert list(read(text, **option)["a"]) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b", {}, "no rows"),
        ("time,a|x,1|y,2", {}, "time=False"),
        ("a,b|1,2|3,4,5|6,7|8,9|1,2", {}, "more than the 2 fields"),
        ("a,b|" + "1,2|" * 500 + "3,4,5", {}, "line 502"),
        ("a b c|1 2 3|4 5|6 7 8|6 7 8", {}, "Line 3 has fewer"),
        ("a,b|1,2|b,a|3,4", {}, "second header"),
        ("a;b|1,5;2.5|2,5;3,5", {}, "'2.5'.*decimal="),
        ("date,a|13/01/2024,1|01/14/2024,2", {}, "disagree"),
        ("date,a|13/01/2024,1|14/01/2024,2", {"dayfirst": False}, "dayfirst=True"),
        ("date,a|2024-12-01,1|13/01/2024,2", {}, "both as"),
        ("time,a|2024-01-01 10:00Z,1|2024-01-01 11:00,2", {}, "Some times have a zone"),
        ("time,a|2024-01-01 10:00 CST,1", {}, "timezone="),
        ("time,a|2024-03-31 02:30,1", {"timezone": "Europe/Berlin"}, "does not exist"),
        ("time,a|0,1|0,2", {"repeated": "error"}, "repeated='last'"),
        ("a,b|1,2", {"label": "c"}, "label='c' is not among"),
        ("a,b|1,2", {"header": 0}, "count from 1"),
        ("a,b|1,2", {"timezone": "Mars"}, "unknown"),
        ("a,b|1,2", {"resample": "5"}, "length of time"),
        ("a,b|1,2", {"resample": "5s"}, "need a time"),
        (b"PK\x03\x04junk", {}, "damaged"),
        (b"PAR1\0junk", {}, "damaged"),
    ],
)
def test_bad_files_and_options(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date,Time,a|13.02.2024,12:05:00 AM,1", "2024-02-13 00:05"),
        ("time a|2024-02-13 10:05:00 1", "2024-02-13 10:05"),
        ("2024-02-13 10:05:00,1", "2024-02-13 10:05"),
        ('when,a|"Feb 3, 2024 1:05 PM",1', "2024-02-03 13:05"),
        ("time;a|13.02.2024 10:05:00,25;1", "2024-02-13 10:05:00.25"),
        ("time,a|20240213100500,1", "2024-02-13 10:05"),
        ("year,month,day,hour,a|2024,2,3,10,1", "2024-02-03 10:00"),
        ("time,a|2024-02-13T10:05:00+02:00,1", "2024-02-13 08:05Z"),
        ("time,a|13/02/2024 10:05 -0330,1", "2024-02-13 13:35Z"),
        ("timestamp,a|1707818700,1", "2024-02-13 10:05Z"),
        ("timestamp,a|1707818700123,1", "2024-02-13 10:05:00.123Z"),
    ],
)
def test_forms_of_time(read, text, expected):
    frame = read(text)
    assert frame.shape == (1, 1)
    assert frame.index[0] == pd.Timestamp(expected)


def test_a_clock_counts_on_past_midnight(read):
    assert list(read("time,a|23:59:59,1|00:00:00,2").index.total_seconds()) == [86399, 86400]


def test_a_temperature_called_t_is_no_time(read):
    assert list(read("T,a|20.1,1|20.4,2|20.2,3|20.3,4")) == ["T", "a"]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("period", ["20min", "1h"])
def test_the_end_of_daylight_saving(read, step, period):
    index = pd.date_range("2024-10-27", periods=15, freq=period, tz="Europe/Berlin")
    rows = [f"{time:%Y-%m-%d %H:%M},{i}" for i, time in enumerate(index)]
    frame = read("|".join(["time,a", *rows[::step]]), timezone="Europe/Berlin")
    assert frame.index.equals(index.as_unit("ns"))
    assert list(frame["a"]) == list(range(15))


@pytest.mark.parametrize(("how", "expected"), [("last", 3), ("first", 1), ("mean", 2)])
def test_repeated_times(read, how, expected):
    frame = read("time,a,label|0,1,ok|0,3,ok|1,5,leak", "share a time", repeated=how)
    assert_columns(frame, a=[expected, 5], label=["ok", "leak"])
    assert frame.attrs["repeated_times"] == 1


def test_joined_logs_are_sorted_where_nothing_interleaves(read):
    assert_columns(read("time,a|5,3|6,4|0,1|1,2"), a=[1, 2, 3, 4])
    assert_columns(read("time,a|0,1|1,2|2,3|1,2|2,3|3,4", "share a time"), a=[1, 2, 3, 4])


def test_status_text_sentinels_and_truth_values(read):
    text = "time;a;b;dead;pump|0;Bad;Bad;Bad;On|1;1,5;-9999;Bad;off|2;Off;888,8;Bad;Bad|3;2;7;;ON"
    frame = read(text, "7 cells of text", na_values=[-9999, "888,8"])
    assert_columns(
        frame, a=[NAN, 1.5, NAN, 2], b=[NAN, NAN, NAN, 7], dead=[NAN] * 4, pump=[1, 0, NAN, 1]
    )
    assert frame.attrs["status_text"]["a"] == {"Bad": 1, "Off": 1}
    assert frame.attrs["sentinels"] == {"b": 2}


def test_a_late_cell_settles_the_decimal_mark(read):
    assert list(read("a;b|" + "1,234;1|" * 500 + "1,5;1")["a"][-2:]) == [1.234, 1.5]
    assert_columns(read("a;b|1.234,5;1|12;2"), a=[1234.5, 12], b=[1, 2])


def test_footers_and_cut_lines_are_reported(read):
    assert len(read("time,a|0,1|1,2|2,3|3,4|Total,10", "no readable time.*Total")) == 4
    read("time,a,b|0,1,2|1,2,3|2,3,4|3,4,5|4,5", "too few fields")


def test_labels(read):
    text = "a,shift,mode|1,day,x|2,day,x|3,night,None|4,night,None"
    assert list(read(text, "any of 'shift', 'mode'.*label=")) == ["a"]
    frame = read(text, "dropped the columns 'shift'", label="mode")
    assert list(frame["mode"]) == ["x", "x", "None", "None"]
    assert list(read("a,label|1,0|2,leak")["label"]) == ["0", "leak"]
    assert set(read("a,label|1,OK|2,ok|3,ok", "'OK' was read as 'ok'")["label"]) == {"ok"}


def test_header_by_line_number(read):
    assert list(read("101,102|1,2", header=1)) == ["101", "102"]
    assert_columns(read("title|1,2,3", header=False), column_1=[1], column_2=[2], column_3=[3])


def test_long_form(read):
    text = "Tag,Time,Value,Quality|a,0,1,Good|a,1,2,Bad|b,0,3,Good|b,1,Scan Timeout,Good"
    assert_columns(read(text, "2 cells"), a=[1, NAN], b=[3, NAN])


def test_resampling_never_looks_ahead(read):
    text = "time,tag,value|1,a,1|2,b,10|3,a,3|11,a,5|31,a,7"
    with pytest.raises(ValueError, match="resample='"):
        read(text)
    frame = read(text, resample="10s")
    assert list(frame.index.total_seconds()) == [10, 20, 40]
    assert_columns(frame, a=[2, 5, 7], b=[10, NAN, NAN])
    assert_columns(read(text, resample="10s", hold="10s"), a=[2, 5, 5, 7], b=[10, 10, NAN, NAN])


def test_resampling_does_not_average_labels(read):
    assert_columns(read("time,a,y|1,1,0|2,3,2", resample="5s", label="y"), a=[2], y=[2])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_parquet_whose_name_is_not_utf8(tmp_path):
    (path := tmp_path / os.fsdecode(b"m\xe4rz.parquet")).write_bytes(make_log().to_parquet())
    assert_frame_equal(read_log(path), make_log(), check_freq=False)


def test_excel_and_parquet(tmp_path):
    log, book = make_log(), tmp_path / "log.xlsx"
    log.to_parquet(tmp_path / "log.parquet")
    assert_frame_equal(read_log(tmp_path / "log.parquet"), log, check_freq=False)
    with pd.ExcelWriter(book) as writer:
        log.to_excel(writer, sheet_name="May", startrow=2, startcol=1)
        log.to_excel(writer, sheet_name="June")
    with pytest.raises(ValueError, match="sheet='May'"):
        read_log(book)
    assert_frame_equal(read_log(book, sheet="May"), log, check_freq=False)


def test_a_missing_extra_names_the_install_command(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(ImportError, match=r'xlrd.*pip install "\.\[cli\]"'):
        read(b"\xd0\xcf\x11\xe0")


def test_public_exports(public_data):
    with pytest.warns(UserWarning, match="498 cells"):
        historian = read_log(public_data / "exports/historian.csv")
    plain = pd.read_csv(public_data / "exports/historian.csv", index_col=0, low_memory=False)
    np.testing.assert_allclose(historian, plain.apply(pd.to_numeric, errors="coerce"))
    with pytest.warns(UserWarning, match="Systemzeit"):
        solar = read_log(public_data / "exports/solar_controller.csv", na_values=888.8)
    assert solar.index[1] == pd.Timestamp("2017-07-15 00:01")
    np.testing.assert_equal(solar.iloc[0, :5].tolist(), [11.8, 38.3, 52.5, 25, NAN])


@pytest.mark.parametrize("name", ["daisy/dryer.dat", "tennessee-eastman/d01.dat"])
def test_public_matrices(public_data, name):
    np.testing.assert_allclose(read_log(public_data / name), np.loadtxt(public_data / name))


def test_the_short_cut_for_large_files_changes_nothing(read, monkeypatch):
    rng = np.random.default_rng(0)
    cells = rng.choice(["1.5", "2", "", "NaN", "Bad", " Bad", "Bad Input", "Not Bad"], (600, 8))
    cells[:5], cells[:, -1] = "1.5", rng.choice(["0", "error"], 600)
    cells[:400][cells[:400] == " Bad"] = "Bad"
    text = "|".join(["a,b,c,d,e,f,g,label", *map(",".join, cells)])
    plain = read(text, "became NaN")
    monkeypatch.setattr("skfd.io._status._LARGE", 0)
    quick = read(text, "became NaN")
    assert_frame_equal(quick, plain)
    assert quick.attrs["status_text"] == plain.attrs["status_text"]


def test_a_workbook_with_a_cover_sheet_and_an_error_cell(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as writer:
        pd.DataFrame({"About": ["Pump 7"]}).to_excel(writer, sheet_name="Cover", index=False)
        pd.DataFrame({"a": [1, "#DIV/0!"], "b": [2, 3]}).to_excel(writer, index=False)
    with pytest.warns(UserWarning, match="#ERROR"):
        assert_columns(read_log(tmp_path / "log.xlsx"), a=[1, NAN], b=[2, 3])


def test_one_tag_shows_another_where_the_hour_repeats(read):
    rows = ["02:10,a,1", "02:20,b,2", "02:05,a,3", "02:30,b,4"]
    text = "|2024-10-27 ".join(["time,tag,value", *rows])
    assert_columns(read(text, timezone="Europe/Berlin", resample="1h"), a=[1, 3], b=[2, 4])
