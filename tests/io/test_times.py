"""No valid stamp is dropped or misread."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skfd import read_log


def assert_times(frame, *expected):
    assert list(frame.index) == [pd.Timestamp(time) for time in expected]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("17.5.2021 17:50:0.168", "2021-05-17 17:50:00.168"),
        ("2021-5-7 8:5:3", "2021-05-07 08:05:03"),
        ("2021-05-17 24:00:00", "2021-05-18"),
        ("31.12.2021 24:00", "2022-01-01"),
        ("2016-12-31 23:59:60", "2017-01-01"),
        ("5/17/2021 08:00:05:125", "2021-05-17 08:00:05.125"),
        ("5/17/2021 8:00:05:007 PM", "2021-05-17 20:00:05.007"),
        ("Mon May 17 08:00:00 2021", "2021-05-17 08:00"),
        ("Fri May  7 08:00:00 BST 2021", "2021-05-07 07:00Z"),
        ("17/May/2021:08:00:00 +0200", "2021-05-17 06:00Z"),
        ("2021-May-17 08:00", "2021-05-17 08:00"),
        ("17 juillet 2021 08:00", "2021-07-17 08:00"),
        ("2021年5月17日 8:00:00", "2021-05-17 08:00"),
        ("2021-05-17 08:00:00 CEST", "2021-05-17 06:00Z"),
        ("20210517080000125", "2021-05-17 08:00:00.125"),
        ("20210517T240000", "2021-05-18"),
    ],
)
def test_one_stamp(read, cell, expected):
    assert_times(read(f"time;a|{cell};1"), expected)


@settings(max_examples=40)
@given(
    start=st.datetimes(pd.Timestamp("1980"), pd.Timestamp("2060")),
    step=st.integers(1, 10**8),
    date=st.sampled_from(
        ["{0.year}-{0.month}-{0.day}", "{0.day}.{0.month}.{0.year}", "{0:%d %b %Y}"]
    ),
    clock=st.sampled_from(
        [
            "{0.hour}:{0.minute}:{0.second}.{1:03}",
            "{0:%H:%M:%S}:{1:03}",
            "{0:%I:%M:%S},{1:03} {0:%p}",
        ]
    ),
    between=st.sampled_from(" ;"),
)
def test_written_times_come_back(tmp_path_factory, start, step, date, clock, between):
    times = pd.date_range(pd.Timestamp(start).floor("ms"), periods=30, freq=f"{step}ms")
    rows = [f"{date}{between}{clock};1".format(t, t.microsecond // 1000) for t in times]
    path = tmp_path_factory.getbasetemp() / "times.csv"
    path.write_text("\n".join([f"Date{between}Time;a", *rows]))
    assert list(read_log(path, dayfirst=True).index) == list(times)


def test_milliseconds_after_a_colon_need_no_padding(read):
    frame = read(
        "time,a|2021-05-17 08:00:00:5,1|2021-05-17 08:00:00:50,2|2021-05-17 08:00:00:500,3"
    )
    assert list(frame.index.microsecond) == [5_000, 50_000, 500_000]
    assert read("time,a|2021-05-17 08:00:00:25,1", "hundredths").index[0].microsecond == 250_000


def test_midnight_as_24(read):
    assert list(read("time,a|23:00:00,1|24:00:00,2|01:00:00,3").index / pd.Timedelta("1h")) == [
        23,
        24,
        25,
    ]
    frame = read("time,a|2021 137 23:00,1|2021 137 24:00,2", time_format="%Y %j %H:%M")
    assert_times(frame, "2021-05-17 23:00", "2021-05-18")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,a| 12/31  23:00:00,1| 12/31  24:00:00,2| 01/01  01:00:00,3", {}),
        ("time,a|Dec 31 23:00,1|Jan  1 00:00,2|Jan  1 01:00,3", {}),
        ("time;a|01.01. 01:00;3|01.01. 00:00;2|31.12. 23:00;1", {}),
        ("date,time,a|31-Dec,23:00,1|1-Jan,0:00,2|1-Jan,1:00,3", {}),
        ("time,a|31~12 23h,1|01~01 00h,2|01~01 01h,3", {"time_format": "%d~%m %Hh"}),
    ],
)
def test_dates_without_a_year_count_on_past_new_year(read, text, options):
    frame = read(text, "no year", **options)
    assert_times(frame, "1900-12-31 23:00", "1901-01-01 00:00", "1901-01-01 01:00")
    assert list(frame["a"]) == [1, 2, 3]


def test_a_leap_day_without_a_year(read):
    frame = read("time,a|02/28 12:00,1|02/29 12:00,2|03/01 12:00,3", "no year")
    assert set(np.diff(frame.index) / np.timedelta64(1, "D")) == {1}
    with pytest.raises(ValueError, match="'01/02' can have the day or the month first"):
        read("time,a|01/02 12:00,1|01/03 12:00,2")


@pytest.mark.parametrize("timezone", [None, "Europe/London"])
def test_zone_names_tell_the_passes_of_an_hour_apart(read, timezone):
    text = "time,a|2021-10-31 01:30 BST,1|2021-10-31 01:00 GMT,2|2021-10-31 01:30 GMT,3"
    frame = read(text, timezone=timezone)
    assert_times(frame, "2021-10-31 00:30Z", "2021-10-31 01:00Z", "2021-10-31 01:30Z")


@pytest.mark.parametrize(("zone", "hour"), [("America/Chicago", 16), ("Asia/Shanghai", 2)])
def test_the_given_zone_says_what_its_name_means(read, zone, hour):
    assert_times(read("time,a|2024-01-01 10:00 CST,1", timezone=zone), f"2024-01-01 {hour}:00Z")


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("20200101,5|20200102,6", "2020-01-01", "2020-01-02"),
        ("20200101,23:30,5|20200102,00:30,6", "2020-01-01 23:30", "2020-01-02 00:30"),
        ("20200101,235900,5|20200101,235930,6", "2020-01-01 23:59", "2020-01-01 23:59:30"),
        ("year,month,day,second,a|2020,1,2,0,5|2020,1,2,90,6", "2020-01-02", "2020-01-02 00:01:30"),
        ("year,month,day,minute,a|2020,1,2,0,5|2020,1,2,9,6", "2020-01-02", "2020-01-02 00:09"),
        (
            "year,month,day,hour,min,a|2020,1,2,3,4,5|2020,1,2,3,5,6",
            "2020-01-02 03:04",
            "2020-01-02 03:05",
        ),
        (
            "year,month,day,time,a|2020,1,2,03:04,5|2020,1,2,03:05,6",
            "2020-01-02 03:04",
            "2020-01-02 03:05",
        ),
        ("date,hour,a|2020-01-02,23,5|2020-01-02,24,6", "2020-01-02 23:00", "2020-01-03"),
    ],
)
def test_times_in_numbers(read, text, first, second):
    frame = read(text)
    assert_times(frame, first, second)
    assert frame.to_numpy().tolist() == [[5], [6]]


def test_a_clock_in_parts_needs_no_date(read):
    frame = read("hour,minute,a|9,58,1|9,59,2|10,0,3")
    assert list(frame.index / pd.Timedelta("1min")) == [598, 599, 600]


def test_numbers_that_only_look_like_times_stay_readings(read):
    assert list(read("hour,minute,a|2,5,1|9,3,2|1,1,3|4,9,4")) == ["hour", "minute", "a"]
    assert list(read("energy,a|20200101,1|20200105,2")) == ["energy", "a"]
    assert list(read("year,month,day,min,max|2020,1,2,3,9|2020,1,3,4,8")) == ["min", "max"]


def test_a_last_line_that_ends_within_its_time(read):
    rows = "|".join(f"2021-05-17 10:5{k},{k}" for k in range(3))
    assert list(read(f"time,a|{rows}|2021-05-17 10:5", "ends within its time")["a"]) == [0, 1, 2]


def test_a_wrong_pattern_is_blamed(read):
    with pytest.raises(ValueError, match="time_format='%d.%m.%Y' does not fit.*'2021-05-17'"):
        read("time,a|2021-05-17,1", time_format="%d.%m.%Y")
    with pytest.raises(ValueError, match="time_format='%H:%H' is no strptime pattern"):
        read("time,a|10:30,1", time_format="%H:%H")
