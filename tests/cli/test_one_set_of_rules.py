"""`watch` and `predict` read a log alike, with what `fit` found out about it."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import skfd
from skfd.cli import main
from skfd.io._lines import LineSplitter

NAMES = ["flow", "temp", "temp_2", "valve"]


def plant(n_rows, seed, start):
    """Flow is near 1000, so that it is written with and without a mark for thousands."""
    rng = np.random.default_rng(seed)
    load, valve = rng.normal(size=n_rows), rng.integers(2, size=n_rows)
    noise = rng.normal(scale=0.1, size=(3, n_rows))
    columns = [
        np.rint(1000 + 30 * (load + noise[0])),
        50 + load + valve + noise[1],
        20 - load + noise[2],
        valve,
    ]
    index = pd.date_range(start, periods=n_rows, freq="min", name="time")
    return pd.DataFrame(dict(zip(NAMES, columns, strict=True)), index).round(2)


TRAIN = plant(300, 0, "2024-01-31 21:00")
LIVE = plant(60, 1, "2024-02-01 23:30")  # its dates do not show which number is the month
LIVE.iloc[20:40, 2] += 3


def run(*argv, stdin=b"", code=0):
    out, err = io.StringIO(), io.StringIO()
    stream = io.TextIOWrapper(io.BytesIO(stdin))
    with redirect_stdout(out), redirect_stderr(err), mock.patch("sys.stdin", stream):
        assert main(list(map(str, argv))) == code, err.getvalue()
    return err.getvalue() if code else out.getvalue()


def watched(*argv, stdin=b""):
    lines = run("watch", *argv, "--no-follow", stdin=stdin).splitlines()
    return [(event["event"], event["statistic"]) for event in map(json.loads, lines)]


def changes(decisions):
    decided = decisions[decisions["decided"]]
    turns = decided[decided["alarm"] != decided["alarm"].shift(fill_value=False)]
    assert len(turns)
    return [
        ("start" if row.alarm else "end", pytest.approx(row.statistic, rel=1e-6))
        for row in turns.itertuples()
    ]


def predicted(model, log, *flags):
    return changes(pd.read_csv(io.StringIO(run("predict", model, log, "-o-", *flags))))


def written(table, dialect, holes=()):
    sep, mark = dialect["marks"]
    group = {".": ",", ",": "."}[mark] * dialect["grouped"]
    rows = []
    for k, (time, flow, one, two, valve) in enumerate(table.itertuples()):
        cells = [
            f"{flow:_.0f}".replace("_", group),
            *(f"{v:.2f}".replace(".", mark) for v in (one, two)),
        ]
        cells[1] += dialect["suffix"]
        cells[0] = dialect["hole"] if k in holes else cells[0]
        stamps = f"{time:{dialect['time']}}".split("~")
        cells.append(dialect["states"][int(valve)])
        if dialect["long"]:
            rows += [[*stamps, name, cell] for name, cell in zip(NAMES, cells, strict=True)]
        else:
            rows.append(stamps + cells)
    names = ["what", "much"] if dialect["long"] else ["flow", "temp", "temp", "valve"]
    header = ["date", "time"][-len(stamps) :] + names
    lines = [sep.join(f'"{c}"' if sep in c else c for c in row) for row in [header, *rows]]
    if dialect["top"] == "none" and not dialect["long"]:
        del lines[0]
    elif dialect["top"] == "metadata":
        lines[:0] = ["Rig °4", sep.join(["Channel", "Gain"]), f"1{sep}5", f"2{sep}7"]
    return dialect["end"].join([*lines, ""]).encode(dialect["encoding"])


DIALECTS = {
    "marks": [",.", ";,", ";.", "\t,", "|.", ",,"],
    "grouped": [False, True],
    "suffix": ["", " K"],
    "hole": ["", "Off", "Bad", "-9.9E+37", "what?", "inf"],
    "states": [("0", "1"), ("Closed", "Open"), ("off", "ON"), ("False", "True")],
    "time": [
        "%Y-%m-%dT%H:%M:%SZ",
        "%d.%m.%Y %H:%M",
        "%m/%d/%Y~%I:%M:%S %p",
        "%H:%M:%S",
        "%m/%d %H:%M:%S:000",
        "%Y%m%d~%H:%M",
    ],
    "long": [False, True],
    "top": ["header", "metadata", "none"],
    "end": ["\n", "\r\n", "\r"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"],
}
PLAIN = {key: choices[0] for key, choices in DIALECTS.items()}


@pytest.fixture(scope="module")
def detector():
    return skfd.PCADetector(window_length=2, normal_label="normal").fit(TRAIN)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects")


@pytest.fixture(scope="module")
def plain_model(folder):
    (folder / "plain.csv").write_bytes(written(TRAIN, PLAIN))
    run("fit", folder / "plain.csv", "-o", folder / "plain", "--window-length=2")
    return folder / "plain"


@settings(
    max_examples=20, phases=[Phase.generate]
)  # each example is a fit, so shrinking takes minutes
@given(
    dialect=st.fixed_dictionaries({key: st.sampled_from(v) for key, v in DIALECTS.items()}),
    holes=st.sets(st.sampled_from([0, 1, 10, 21, 41])),
)
def test_the_same_alarms_in_every_dialect(folder, detector, dialect, holes):
    if dialect["hole"].startswith("-9"):
        dialect["hole"] = dialect["hole"].replace(".", dialect["marks"][1])
    model, train, log = folder / "model", folder / "train.csv", folder / "live.csv"
    train.write_bytes(written(TRAIN, dialect))
    log.write_bytes(written(LIVE, dialect, holes))
    run("fit", train, "-o", model, "--window-length=2")
    truth = LIVE.copy()
    truth.iloc[sorted(holes), 0] = np.nan
    expected = changes(detector.diagnose(truth))
    assert predicted(model, log) == expected
    assert watched(model, log) == expected
    assert watched(model, stdin=log.read_bytes()) == expected


def test_a_model_that_remembers_nothing_learns_from_the_file(detector, tmp_path):
    dialect = PLAIN | {"grouped": True, "hole": "Off", "states": ("Closed", "Open")}
    skfd.save(detector, model := tmp_path / "model")
    (log := tmp_path / "live.csv").write_bytes(written(LIVE, dialect, {0, 1}))
    assert watched(model, log) == predicted(model, log)


def test_what_fit_found_yields_to_another_exporter(tmp_path):
    model, log = tmp_path / "model", tmp_path / "log.csv"
    log.write_bytes(written(TRAIN, PLAIN | {"marks": ";,", "time": "%d/%m/%Y %H:%M"}))
    run("fit", log, "-o", model, "--window-length=2")
    log.write_bytes(written(LIVE, PLAIN | {"marks": ";,", "time": "%d/%m/%Y %H:%M"}))
    assert "2024-02-01 23:30" in run("predict", model, log, "-o-")
    assert "--dayfirst" in run("predict", model, log, "-o-", "--no-remembered", code=1)
    log.write_bytes(written(LIVE, PLAIN | {"time": "%m/%d/%Y %H:%M"}))
    assert "--dayfirst" in run("predict", model, log, "-o-", code=1)
    assert "--dayfirst" in run("watch", model, log, "--no-follow", code=1)


def messages(form):
    for time, row in LIVE.iterrows():
        values = row.to_dict() | {"valve": bool(row["valve"])}
        if form == "flat":
            yield {"time": time.isoformat(), "rig": "north", **values}
        elif form == "nested":
            yield {
                "ts": time.value // 10**6,
                "values": {k: {"value": v} for k, v in values.items()},
            }
        elif form == "tagged":
            yield from (
                {"timestamp": time.timestamp(), "tag": k, "value": v} for k, v in values.items()
            )
        else:
            yield from ({"time": str(time), k: v} for k, v in values.items())


@pytest.mark.parametrize("form", ["flat", "nested", "tagged", "one by one"])
@pytest.mark.parametrize("topic", ["", "plant/north "])
def test_json_lines(plain_model, detector, form, topic):
    lines = [topic + json.dumps(message) for message in messages(form)]
    lines[8:8] = ['{"status": "online"}', '{"time": "2024-']
    stream = "\n".join(['{"hello": 1}', *lines]).encode()
    assert watched(plain_model, stdin=stream) == changes(detector.diagnose(LIVE))


@pytest.mark.parametrize("how", ["last", "first", "mean"])
def test_rows_that_share_a_time(plain_model, tmp_path, how):
    twice = pd.concat([LIVE, LIVE.assign(flow=LIVE["flow"] + 2)[::3]]).sort_index(kind="stable")
    (log := tmp_path / "log.csv").write_bytes(written(twice, PLAIN, {4, 5}))
    flag = f"--repeated={how}"
    assert watched(plain_model, flag, stdin=log.read_bytes()) == predicted(plain_model, log, flag)


def test_tags_logged_on_change_and_restarts(plain_model, tmp_path):
    long = LIVE.stack().rename_axis(["time", "tag"]).rename("value").reset_index()
    rng = np.random.default_rng(0)
    long["time"] -= pd.to_timedelta(rng.integers(0, 59, len(long)), "s")
    long = long[(rng.random(len(long)) < 0.9) & ~long.index.isin(range(100, 116))]
    (log := tmp_path / "log.csv").write_text(text := long.sort_values("time").to_csv(index=False))
    assert "--resample" in run("watch", plain_model, log, "--no-follow", code=1)
    flags = ["--resample=1min", "--hold=2min"]
    expected = predicted(plain_model, log, *flags)
    assert watched(plain_model, log, *flags) == expected
    events = []
    for size in [*range(700, len(text), 1500), len(text)]:
        log.write_text(text[:size])
        events += watched(plain_model, log, *flags, "--state", tmp_path / "state")
    assert len(events) >= len(expected) - 1  # the last period waits for more
    assert events == expected[: len(events)]


def test_the_end_of_daylight_saving(plain_model, detector):
    live = LIVE.set_axis(pd.date_range("2024-10-27 00:39Z", periods=60, freq="min"))
    local = written(live.tz_convert("Europe/Berlin"), PLAIN | {"time": "%Y-%m-%d %H:%M"})
    assert watched(plain_model, "--timezone=Europe/Berlin", stdin=local) == changes(
        detector.diagnose(live)
    )


@pytest.mark.parametrize("n_rows", [3, 60])
def test_a_log_that_runs_backwards(plain_model, tmp_path, n_rows):
    (log := tmp_path / "log.csv").write_bytes(written(LIVE[:n_rows][::-1], PLAIN))
    assert "time runs backwards" in run("watch", plain_model, log, "--no-follow", code=1)
    assert "time runs backwards" in run("watch", plain_model, stdin=log.read_bytes(), code=1)


def test_inputs_that_cannot_be_followed(plain_model):
    by_tag = LIVE.T.stack().rename_axis(["tag", "time"]).rename("value").to_csv().encode()
    assert "--resample" in run("watch", plain_model, stdin=by_tag, code=1)
    assert "only plain text" in run("watch", plain_model, stdin=LIVE.to_parquet(), code=1)


def test_a_row_of_the_long_form_is_no_header(tmp_path):
    skfd.save(skfd.PCADetector(window_length=2).fit(TRAIN[NAMES[:2]]), model := tmp_path / "model")
    stream = written(LIVE, PLAIN | {"long": True})
    assert "pass --tag name and --value name" in run("watch", model, stdin=stream, code=1)


def test_labview_without_a_time_column(tmp_path):
    table, model, log = TRAIN.set_axis(["X0", *NAMES[1:]], axis=1), tmp_path / "m", tmp_path / "log"
    top = "Channels\t4\nX0\t0\t0\nDelta_X\t0.5\t0.5\nX_Value"
    for rows in (table, LIVE.set_axis(table.columns, axis=1)):
        log.write_text(top + rows.set_axis([""] * len(rows)).to_csv(sep="\t"))
        if rows is table:
            run("fit", log, "-o", model, "--window-length=2")
    expected = predicted(model, log)
    assert watched(model, log) == watched(model, stdin=log.read_bytes()) == expected
    assert watched(model, stdin=rows.to_csv(index=False).encode()) == expected


def test_a_state_without_the_newer_keys(plain_model, tmp_path):
    state, lines = tmp_path / "state", written(LIVE, PLAIN).splitlines(keepends=True)
    events = watched(plain_model, "--state", state, stdin=b"".join(lines[:30]))
    monitor = skfd.load(state)
    monitor.watch_["alarm"] = monitor.watch_["alarms"].get(None, {})
    keys = ("alarm", "header", "dayfirst", "last", "after_skip", "place")
    monitor.watch_ = {key: monitor.watch_[key] for key in keys}
    skfd.save(monitor, state)
    events += watched(plain_model, "--state", state, stdin=b"".join(lines[30:]))
    assert events == watched(plain_model, stdin=b"".join(lines))


@given(
    lines=st.lists(st.text("a,\u010a\u0a00\u0d0d", min_size=1), max_size=5),
    end=st.sampled_from(DIALECTS["end"]),
    encoding=st.sampled_from([None, "utf-16-le", "utf-16-be", "utf-32-le"]),
    size=st.integers(1, 9),
)
def test_lines_do_not_depend_on_how_the_bytes_arrive(lines, end, encoding, size):
    data = "".join(line + end for line in lines).encode(encoding or "utf-8")
    splitter = LineSplitter(encoding)
    found = [
        line for at in range(0, len(data), size) for line in splitter.split(data[at : at + size])
    ]
    assert sum(line.size for line in found) == len(data)
    texts = [line.content.decode(encoding or "utf-8") for line in found if line.content]
    assert [text.rstrip("\r\n") for text in texts] == lines


def test_fit_says_what_it_takes_for_labels_and_sensors(cli):
    table = TRAIN.assign(scan=range(300), Health=["Warm"] + ["Ok"] * 299)
    table.to_csv("log.csv")
    errors = cli("fit", "log.csv", "-om", "--window-length=3", code=1).err.splitlines()
    assert "took the column 'Health'" in errors[1]
    assert "--ignore scan" in errors[0]
    assert "'Health'; if it holds none, pass --no-label" in errors[-1]
    assert not Path("m").exists()


@pytest.mark.parametrize("flags", [["--na-values", "-9.9E+37"], ["--timezone", "-05:00"]])
def test_values_that_begin_with_a_minus(cli, flags):
    TRAIN.to_csv("log.csv")
    assert not cli("fit", "log.csv", "-om", "--window-length=2", *flags).err
    assert flags[1].lower() in cli("info", "m").out
