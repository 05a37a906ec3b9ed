import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import skfd
from skfd.cli._follow import MAX_LINE, Place, follow


@pytest.fixture
def lines(log):
    """The header, 100 healthy rows, 200 of one fault and, after a gap, its change to the next."""
    header, *rows = log.read_bytes().splitlines(keepends=True)
    return [header, *rows[2900:3200], *rows[3550:3650]]


@pytest.fixture
def watch(cli, model, monkeypatch):
    def run(lines, *flags, code=0):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"".join(lines))))
        return cli("watch", model, *flags, code=code)

    return run


def story(events):
    return [(e["event"], e["time"], e["label"], e["since"], e["statistic"]) for e in events]


def test_events_are_the_changes_in_predict(watch, model, log):
    X = skfd.read_log(log).drop(columns="label")
    labels = pd.Series(skfd.load(model).predict(X))
    changes = labels[labels != labels.shift(fill_value="normal")]
    events = watch([log.read_bytes()]).events
    assert [(e["line"] - 2, e["label"]) for e in events] == list(changes.items())
    for e in events:
        kind = (
            "start" if e["previous"] == "normal" else "end" if e["label"] == "normal" else "change"
        )
        assert e["event"] == kind


def test_malformed_lines_and_repeated_headers(watch, lines):
    junk = [b"1,2\n", b"\xff\x00\n", b"9,x,1,1,ok\n", b"noon,1,1,1,ok\n", b"9,inf,1,1,ok\n"]
    junk.append(b"1" * (2 * MAX_LINE) + b"\n")
    result = watch([b"Title\n", *lines[:150], *junk, b"\n", lines[0], *lines[150:]])
    assert story(result.events) == story(watch(lines).events)
    assert result.err.count("skipped line") == 7
    assert "skipped line 152: it has 2 fields, not 5" in result.err


def test_a_lost_row_raises_no_alarm(watch, lines):
    before = watch(lines[:101]).events
    damaged = [b"?\n" if k % 20 == 10 else line for k, line in enumerate(lines[:101])]
    assert len(watch(damaged).events) <= len(before)


def test_dialects_and_a_new_header(watch, lines):
    expected = [e["label"] for e in watch(lines).events]
    table = pd.read_csv(io.BytesIO(b"".join(lines))).drop(columns="label")
    bare = table.to_csv(index=False, header=False).encode()
    assert "--no-header" in watch([bare], code=1).err
    assert [e["label"] for e in watch([bare], "--no-header").events] == expected

    times = pd.date_range("2024-02-01", periods=len(table), freq="400ms")
    table["time"] = times.strftime("%d.%m.%Y %H:%M:%S.%f")
    halves = (table.iloc[:150], table.iloc[150:, ::-1])
    text = [half.to_csv(sep=";", decimal=",", index=False).encode("utf-8-sig") for half in halves]
    assert "--dayfirst" in watch(text, code=1).err
    assert [e["label"] for e in watch(text, "--dayfirst").events] == expected
    events = watch(text, "--time-format=%d.%m.%Y %H:%M:%S.%f").events
    assert [e["label"] for e in events] == expected


@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S.%f %p"])
def test_one_clear_date_settles_the_rest(watch, lines, form):
    table = pd.read_csv(io.BytesIO(b"".join(lines)))
    table["time"] = pd.Timestamp("2026-03-31 23:39:50") + pd.to_timedelta(table["time"], "s")
    dated = table.to_csv(index=False, date_format=form).encode().splitlines(keepends=True)
    before, after = watch(dated[:200], "--state=a"), watch(dated[200:], "--state=a")
    assert not before.err.count("skipped") + after.err.count("skipped")
    found = [e["statistic"] for e in before.events + after.events]
    assert found == [e["statistic"] for e in watch(lines).events]


def test_it_stops_early_if_no_line_can_be_read(watch, lines):
    errors = watch([lines[0], *(b"at " + line for line in lines[1:])], code=1).err.splitlines()
    assert len(errors) <= 12
    assert "--time-format" in errors[-1]
    assert watch([*[b"Title\n"] * 30, *lines[:9], *[b"?\n"] * 30, *lines[9:]]).events


def test_status_text_and_sentinels_are_missing_values(watch, lines):
    def with_angle(cell):
        rows = [line.split(b",") for line in lines[1:150]]
        return [lines[0], *(b",".join([*row[:2], cell, *row[3:]]) for row in rows)]

    expected, status = watch(with_angle(b"")).events, watch(with_angle(b"Bad"))
    assert status.events == expected == watch(with_angle(b"-9999"), "--na-values=-9999").events
    assert status.err.count("angle holds status text") == 1


def test_a_restart_loses_and_repeats_nothing(watch, cli, model, lines):
    expected, whole = watch(lines).events, b"".join(lines)
    events = watch(lines[:200], "--state=a").events + watch(lines[200:], "--state=a").events
    assert story(events) == story(expected)

    events = []
    for size in (3000, 7001, len(whole), len(whole)):  # in the middle of lines
        Path("live.csv").write_bytes(whole[:size])
        events += cli("watch", model, "live.csv", "--no-follow", "--state=b").events
    assert events == expected


def test_the_state_of_another_model_is_refused(watch, cli, lines, train):
    watch(lines[:20], "--state=state")
    cli("fit", train, "-o", "other", "--window-length=4")
    assert "another model" in cli("watch", "other", "--state=state", code=1).err
    assert "not a saved state" in watch(lines, "--state=other", code=1).err


def test_following_a_file(tmp_path, capsys):
    path, old = tmp_path / "live.csv", tmp_path / "old.csv"
    path.write_bytes(b"a\nb")
    lines = follow(path, Place())

    def after(data, mode="ab", to=path):
        with open(to, mode) as file:
            file.write(data)
        return b"".join(iter(lines.__next__, None))

    assert after(b"") == b"a\n"
    assert after(b"b") == b""
    assert after(b"\nc\n") == b"bb\nc\n"
    assert after(b"d\n", "wb") == b"d\n"
    assert after(b"longer than before\n", "wb") == b"longer than before\n"
    path.rename(old)
    assert after(b"e\n", to=old) == b"e\n"
    assert after(b"") == b""
    with open(old, "ab") as file:
        file.write(b"f\nhalf")
    assert after(b"g\n") == b"f\ng\n"
    lines.close()
    notes = capsys.readouterr().err
    assert (notes.count("truncated"), notes.count("replaced in the middle of a line")) == (2, 1)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")
@pytest.mark.parametrize(
    ("source", "ending"), [("stdin", "SIGINT"), ("file", "SIGTERM"), ("file", "closed pipe")]
)
def test_it_reports_at_once_and_ends_cleanly(model, lines, tmp_path, source, ending):
    file, state = tmp_path / "live.csv", tmp_path / "state"
    file.write_bytes(b"".join(lines[:200]))
    argv = [sys.executable, "-m", "skfd", "watch", model, "-" if source == "stdin" else file]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*argv, "--state", state], **pipes) as process:
        try:
            process.stdin.write(file.read_bytes())
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["event"] == "start"
            if ending == "closed pipe":
                process.stdout.close()
            else:
                process.send_signal(getattr(signal, ending))
            assert process.wait(60) == 0
        finally:
            process.kill()
        assert all(line.startswith(b"skfd: warning") for line in process.stderr)
    assert skfd.load(state).detector.window_length_ == 8
