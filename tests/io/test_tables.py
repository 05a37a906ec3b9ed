"""Finding the table in a file, and telling its tags, labels and codes from its readings."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_equal

from skfd import read_log

NAN = np.nan


def quietly(folder, lines, **options):
    path = folder / "table.csv"
    path.write_text("\n".join(lines))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return read_log(path, **options)


@settings(max_examples=40)
@given(
    order=st.permutations(range(6)),
    n_tags=st.integers(2, 5),
    by_tag=st.booleans(),
    backwards=st.booleans(),
    extras=st.booleans(),
)
def test_the_long_form_whatever_its_names(
    tmp_path_factory, order, n_tags, by_tag, backwards, extras
):
    wide = np.random.default_rng(n_tags).normal(size=(8, n_tags)).round(3)
    cells = sorted(np.ndindex(wide.shape), key=lambda at: at[::-1] if by_tag else at)
    rows = [
        [f"2021-05-17 08:0{t}", f"point {k}", wide[t, k], "kW" if k else "bar", 192, 1000 + t]
        for t, k in cells[:: -1 if backwards else 1]
    ]
    tag = "wat" if by_tag else "class"  # in blocks, a class would be the label of joined runs
    rows.insert(0, ["wanneer", tag, "hoeveel", "eenheid", "code", "tik"])
    lines = [",".join(str(row[i]) for i in order if extras or i < 3) for row in rows]
    frame = quietly(tmp_path_factory.getbasetemp(), lines)
    assert_equal(frame.sort_index(axis=1).to_numpy(), wide)
    assert (frame.attrs["tag"], frame.attrs["value"]) == ([tag], "hoeveel")


def test_two_columns_name_a_sensor(read):
    rows = [
        f"{t},{d},{q},{8 * t + 2 * (d == 'B') + (q == 'temp')}"
        for t in (0, 1)
        for d in "AB"
        for q in ("rh", "temp")
    ]
    expected = {"A rh": [0, 8], "A temp": [1, 9], "B rh": [2, 10], "B temp": [3, 11]}
    assert read("|".join(["time,device,what,x", *rows])).to_dict("list") == expected
    assert read("|".join(["time,device,name,value", *rows])).attrs["tag"] == ["device", "name"]


@pytest.mark.parametrize(
    "text",
    [
        "time,k,v,w|0,a,1,5|0,b,2,6|1,a,3,7|1,b,4,9",
        "time,k,v,w|0,a,1,5|1,a,3,7|0,b,2,6|1,b,4,9",
        "time,k,v|0,101,1|0,102,2|1,101,3|1,102,4",
    ],
)
def test_sources_are_never_mixed(read, text):
    with pytest.raises(ValueError, match="tag='k' and value='v'"):
        read(text)
    frame = read(text, "dropped the columns 'w'" if "w" in text else None, tag="k", value="v")
    assert frame.to_numpy().tolist() == [[1, 2], [3, 4]]


def test_tags_at_times_of_their_own(read):
    text = "id,state,when|" + "|".join(
        f"s.{k},{t + k},2021-05-17 08:0{t}:0{k + 1}" for k in (0, 1) for t in range(3)
    )
    with pytest.raises(ValueError, match="tag='id', value='state'.*resample='60s'"):
        read(text)
    assert read(text, resample="1min").to_dict("list") == {"s.0": [0, 1, 2], "s.1": [1, 2, 3]}
    with pytest.raises(ValueError, match="no column tells the time"):
        read("k,v|a,1|b,2|a,3|b,4|a,5")


def test_conditions_are_no_tags(read):
    joined = "time,a,run|0,1,idle|1,2,idle|0,3,leak|1,4,leak"
    assert list(read(joined, "as the label", unordered="keep")["a"]) == [1, 2, 3, 4]
    assert list(read("time,a,label|0,1,x|1,2,y|2,3,x|3,4,y")) == ["a", "label"]
    assert list(read("time,a,pump|0,1,On|1,2,Off|2,3,On|3,4,Off")["pump"]) == [1, 0, 1, 0]


@pytest.mark.parametrize(
    "code",
    ["9.9E+37", "-9.9E+37", "+9.91000000E+37", "1e38", "-3.4028235e38", "9.99E+99", "1.797e308"],
)
def test_overload_codes(read, code):
    frame = read(f"a,b|1.5,2.5e31|{code},6e20", "1 overload codes.*'a'")
    assert_equal(frame.to_dict("list"), {"a": [1.5, NAN], "b": [2.5e31, 6e20]})
    assert frame.attrs["overloads"] == {"a": 1}


def test_sentinels_in_single_precision(read, tmp_path):
    values = np.array([-999.9, -999.8, -9.9e37, 99999999], dtype=np.float32)
    pd.DataFrame({"a": values, "b": values.astype(float)}).to_parquet(tmp_path / "log.parquet")
    frame = read_log(tmp_path / "log.parquet", na_values=[-999.9, -9.9e37, 99999999])
    assert frame.isna().to_dict("list") == {"a": [1, 0, 1, 1], "b": [1, 0, 1, 0]}
    assert_equal(
        list(read("a,b|-999.900024,1|-999.9001,2", na_values=-999.9)["a"]), [NAN, -999.9001]
    )


@settings(max_examples=40)
@given(
    n_settings=st.sampled_from([1, 3, 40, 700]),
    n_rows=st.sampled_from([3, 12, 500]),
    table=st.sampled_from(
        [
            ("Channel,Name,Function,Gain,Offset", "{},T1,Temp,1,0"),
            ("Channel,Gain,Offset", "{},1.5,0.25"),
            ("Channel,Gain", "{},1.5"),
            ("When,Event", "2021-05-16 10:00:00,armed {}"),
            ("[Settings]", "Key {} = 5"),
        ]
    ),
    stamp=st.sampled_from(["{}", "2021-05-17 08:00:00.{:03}"]),
    gap=st.booleans(),
)
def test_metadata_with_tables_of_its_own(tmp_path_factory, n_settings, n_rows, table, stamp, gap):
    above = ["Name:,Rig 4", table[0], *map(table[1].format, range(n_settings)), *[""] * gap]
    rows = [f"{stamp.format(k)},{k}.5,{-k}" for k in range(n_rows)]
    frame = quietly(tmp_path_factory.getbasetemp(), [*above, "time,a,b", *rows])
    assert frame.to_dict("list") == {
        "a": [k + 0.5 for k in range(n_rows)],
        "b": [-k for k in range(n_rows)],
    }


@pytest.mark.parametrize("intruder", [["sensor,was,replaced"], ["", "Statistic,Min,Max", "a,0,9"]])
@pytest.mark.parametrize("at", [2, 30])
def test_a_remark_or_a_summary_is_not_the_header(tmp_path, intruder, at):
    rows = [f"{k},{k},1" for k in range(30)]
    frame = quietly(tmp_path, ["time,a,b", *rows[:at], *intruder, *rows[at:]])
    assert list(frame["a"]) == list(range(30))


def test_joined_logs_with_other_columns_lose_no_part(tmp_path):
    lines = ["time,a", "0,1", "1,2", "time,a,b", *(f"{k},1,2" for k in range(2, 30))]
    with pytest.raises(ValueError, match="header has 2 names"):
        quietly(tmp_path, lines)


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("X_Value\tA\tB", "\t{1}\t{2}"),
        ("X_Value\tA\tB", "{0}\t{1}\t{2}"),
        ("X_Value\tA\tB", "{0}\t{1}\t{2}\tOK"),
        ("X_Value\tA\tX_Value\tB", "{0}\t{1}\t{0}\t{2}"),
    ],
)
@pytest.mark.parametrize(
    ("mark", "n_segments", "size"), [(".", 1, 8), (",", 1, 50), (",", 2, 4), (".", 2, 9)]
)
def test_labview(tmp_path, names, row, mark, n_segments, size):
    lines = [
        "LabVIEW Measurement\t",
        "Writer_Version\t2",
        "Date\t2021/05/17",
        "***End_of_Header***\t",
    ]
    for first in range(0, size * n_segments, size):
        lines += [
            "\t",
            "Channels\t2\t\t",
            f"Samples\t{size}\t{size}\t",
            "Date\t2021/05/17\t2021/05/17\t",
        ]
        lines += ["Y_Unit_Label\tV\tV\t", f"X0\t{2 + first / 4}\t{2 + first / 4}\t"]
        lines += ["Delta_X\t0.25\t0.25\t", "***End_of_Header***\t\t\t", f"{names}\tComment"]
        lines += [row.format(2 + k / 4, k + 0.5, -k - 0.5) for k in range(first, first + size)]
    frame = quietly(tmp_path, [line.replace(".", mark) for line in lines])
    k = np.arange(size * n_segments)
    assert_equal(frame.to_dict("list"), {"A": list(k + 0.5), "B": list(-k - 0.5)})
    assert list(frame.index.total_seconds()) == list(2 + k / 4)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (["Time,Temp,Temp", ",Inlet,Outlet"], ["Inlet", "Outlet"]),
        (["Tag,TI1,TI2", "Time,Temp,Temp", "s,C,C"], ["TI1", "TI2"]),
        ([",SN 7,SN 7", ",Total,Output", ",Counter,Analog", "s,kWh,kW"], ["Total", "Output"]),
        ([',"a,b",c', "Time,A,B"], ["A", "B"]),
        (["Site,North,Hall", "Time,Temp,Temp"], ["Temp", "Temp_2"]),
        (["x-axis,1,2", "second,Volt,Volt"], ["1", "2"]),
        ([",101,102", "s,V,mA"], ["101", "102"]),
        (["Model,DS1", "Time,101,102", "s,V,V"], ["101", "102"]),
    ],
)
def test_the_line_that_tells_the_columns_apart(tmp_path, header, names):
    frame = quietly(tmp_path, [*header, *(f"{k / 2},{k},{-k}" for k in range(6))])
    assert list(frame) == names
    assert list(frame.index.total_seconds()) == [k / 2 for k in range(6)]


def test_a_label_that_is_not_named_so_is_announced(read):
    text = "a,Health|1,Ok|2,Ok|3,Warm"
    assert read(text, "took the column 'Health'.*label=False").attrs["label"] == "Health"
    assert list(read(text, label="Health")) == ["a", "Health"]
    assert list(read(text.replace("Health", "Comment"), "dropped the columns 'Comment'")) == ["a"]


def test_rows_that_a_spreadsheet_packed_into_one_column(read):
    with pytest.raises(ValueError, match="first column holds whole ';'-separated rows"):
        read('time;a;b,|"0;""x"";1",5|"1;""x"";2",25')


@pytest.mark.parametrize("last", ["2.5", "2", "normal"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_table_can_be_changed_in_place(tmp_path, last, suffix):
    (path := tmp_path / "log.csv").write_text(f"a,label\n1.5,{last}\n1.6,{last}\n")
    if suffix == "parquet":
        pd.read_csv(path).to_parquet(path := tmp_path / "log.parquet")
    table = read_log(path)
    table.iloc[0, 0] = 0
    assert table["a"].tolist() == [0, 1.6]
