"""Archives, workbooks, formats that are not read, limits, and damaged files."""

import datetime
import gzip
import io
import json
import random
import struct
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from skfd import read_log

LOG = b"time,a,b\n0,1.5,2\n1,-3,4\n"
COLUMNS = {"a": [1.5, -3], "b": [2, 4]}
OLD_WORKBOOK = Path(__file__).with_name("old.xls")  # written with xlwt


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def workbook(rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, cell in cells.items():
        book.active[place] = cell
    book.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as archive:  # without the time of writing
        parts = {name: archive.read(name) for name in archive.namelist()}
    return zipped(parts | {"docProps/core.xml": b"<coreProperties/>"})


ROWS = [["time", "a", "b"], [0, 1.5, 2], [1, -3, 4]]


@pytest.mark.parametrize(
    "members",
    [
        {"log.csv": LOG},
        {"May/": b"", "May/log.dat": LOG, "__MACOSX/May/._log.dat": b"\0", "README.txt": b"Pump 7"},
        {"log.csv.gz": gzip.compress(LOG, mtime=0)},
        {"log.xlsx": workbook(ROWS)},
    ],
)
def test_a_zip_with_one_log(read, members):
    assert read(zipped(members)).to_dict("list") == COLUMNS


def test_an_old_workbook():
    frame = read_log(OLD_WORKBOOK)
    assert frame.to_dict("list") == {"flow": [1.5, 2.5, 3.5, 4.5], "level": [80, 79, 78, 77]}
    assert list(frame.index) == list(pd.date_range("2024-02-01 23:30", periods=4, freq="15min"))


@pytest.mark.parametrize("place", ["XFD1048576", "XFD2", "B30000", "ZZ20000"])
def test_a_stray_cell_far_from_the_table(read, place):
    assert read(workbook(ROWS, **{place: "x"}), "far from the table").to_dict("list") == COLUMNS


@pytest.mark.parametrize("stray", [{}, {"XFD400": " "}], ids=["compact", "sparse"])
def test_both_ways_of_reading_a_sheet_agree(read, stray):
    day, rows = datetime.date(2024, 2, 1), [[], [None, "Date", "Time", "a", "on"]]
    rows += [
        [None, day, datetime.time(0, 0), "#DIV/0!", True],
        [None, day, datetime.time(0, 0, 1, 500_000), 1e-7, False],
    ]
    frame = read(workbook(rows, **stray), "#ERROR", header=2)
    np.testing.assert_equal(frame.to_dict("list"), {"a": [np.nan, 1e-7], "on": [1, 0]})
    assert list(frame.index) == [pd.Timestamp(day), pd.Timestamp("2024-02-01 00:00:01.5")]


def test_an_old_workbook_with_a_cell_beyond_its_last_column(read):
    data = bytearray(OLD_WORKBOOK.read_bytes())
    at = data.rindex(b"\x03\x02\x0e\x00") + 4  # the row and column of the last time
    data[at : at + 4] = struct.pack("<HH", 65_535, 1_400)
    with pytest.raises(ValueError, match="damaged"):
        read(bytes(data))


def matlab():
    scipy.io.savemat(data := io.BytesIO(), {"a": np.eye(3)})
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"TDSm\x0e\0\0\0\x69\x12\0\0" + bytes(range(128, 256)), "binary TDMS"),
        (matlab(), "MATLAB"),
        (b"\x89HDF\r\n\x1a\n" + bytes(40), "HDF5"),
        (gzip.compress(b"\x89HDF\r\n\x1a\n"), "HDF5"),
        (json.dumps({"values": [{"t": 1, "a": 2}]}, indent=2).encode("utf-16"), "JSON"),
        (b'{"t": 1, "a": 2}\n{"t": 2, "a": 3}\n', "JSON"),
        (b"[[1, 2],\n[3, 4]]", "JSON"),
        (b"<html><table><tr><td>1</td></tr></table></html>", "HTML"),
        (b'<?xml version="1.0"?>\n<log a="1"/>', "XML"),
        (b"7z\xbc\xaf\x27\x1c", "7z archive"),
        (np.random.default_rng(0).bytes(3000), "binary file"),
        (zipped({"a.csv": LOG, "b.csv": LOG}), "one log, but holds 'a.csv', 'b.csv'"),
        (zipped({"META-INF/manifest.xml": b"", "content.xml": b""}), "OpenDocument"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(read, content, name):
    with pytest.raises(ValueError, match=name):
        read(content)


def test_a_table_may_begin_like_json(read):
    assert read(b'{"rig": "north"}\n' + LOG).to_dict("list") == COLUMNS


def test_limits_on_lines_and_columns(read):
    with pytest.raises(ValueError, match="Line 4 is longer than the limit of 1,048,576 bytes"):
        read(LOG + b"1," * 2**19 + b"1\n")
    with pytest.raises(ValueError, match="10,001 columns, and the limit is 10,000"):
        read((b"1," * 10_000 + b"1\n") * 3)
    with pytest.raises(ValueError, match="10,001 tags"):
        read("time,tag,value|" + "|".join(f"0,t{k},1" for k in range(10_001)))
    with pytest.raises(ValueError, match="limit is 200,000,000 cells.*longer period"):
        read("time,a|0,1|1000000,2", resample="1ms", hold="1s")


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (gzip.compress(LOG * 100), "_formats.MAX_UNPACKED"),
        (zipped({"log.csv": LOG * 100}), "_formats.MAX_UNPACKED"),
        (workbook(ROWS), "_workbooks.MAX_WORKBOOK"),
    ],
    ids=["gzip", "zip", "workbook"],
)
def test_limits_on_unpacked_size(read, monkeypatch, content, limit):
    monkeypatch.setattr(f"skfd.io.{limit}", 1000)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        read(content)


def parquet():
    index = pd.date_range("2024", periods=2, name="time")
    return pd.DataFrame(COLUMNS, index).to_parquet(compression=None)


SAMPLES = {
    "plain": (Path(__file__).parents[2] / "datasets/motor_test.csv").read_bytes()[:900],
    "german": "Anlage 7\nDatum;Zeit;T;Ventil\n;;°C;-\n13.02.2024;23:59:58;1.234,5;On\n"
    "13.02.2024;24:00:00;Bad;Off\n14.02.2024;0:0:2,5;-9,9E+37;On\n".encode("cp1252"),
    "long": b"id,when,x,unit\n"
    + b"".join(
        b"%c,2021-10-31 01:0%d BST,%d,kW\n" % (k, t, t + k) for t in range(4) for k in b"ab"
    ),
    "parts": b"year month day hour a\n2020 1 2 3 1.5\n2020 1 2 4 2.5\n2020 1 2 5 3.5\n",
    "yearless": "t\ta\n12/31 23:00:00:125\t1\n01/01 00:00:00:125\t2\n".encode("utf-16"),
    "numbers": b"20200101,235900,5\n20200101,235930,6\n20200102,000000,7\n",
    "labview": b"X0\t0\t0\nDelta_X\t0.5\t0.5\nX_Value\tA\tB\tComment\n\t1\t2\n\t3\t4\n\t5\t6\n",
    "gzip": gzip.compress(LOG, mtime=0),
    "zip": zipped({"log.csv": LOG}),
    "workbook": workbook(ROWS),
    "old workbook": OLD_WORKBOOK.read_bytes(),
    "parquet": parquet(),
}
PIECES = [
    *(bytes([c]) for c in b'\n\r\t ,;:."-/\0\xff9'),
    b"9" * 30,
    b"1e999",
    b"24:00",
    b"nan",
    b"\n\n",
]


def mutated(data, rng):
    """The data with a few pieces changed, cut out, repeated or put in."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        size = rng.choice([1, 1, 2, 8, 40])
        changes = [
            (size, rng.randbytes(size)),
            (1, rng.choice(PIECES)),
            (0, rng.choice(PIECES)),
            (size, b""),
            (0, data[at : at + size] * rng.choice([1, 50])),
        ]
        cut, new = rng.choice(changes)
        data[at : at + cut] = new
    return bytes(data)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gives_a_frame_or_a_value_error(tmp_path, name):
    rng, path = random.Random(name), tmp_path / "log"
    for _ in range(25):
        path.write_bytes(mutated(SAMPLES[name], rng))
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                frame = read_log(path)
        except ValueError as error:
            assert str(error).startswith("log: ")  # noqa: PT017
            continue
        readings = frame.drop(columns=frame.attrs["label"] or [])
        assert len(frame)
        assert frame.index.is_monotonic_increasing
        assert set(readings.dtypes) <= {np.dtype(float)}
        assert not np.isinf(readings.to_numpy(float)).any()
