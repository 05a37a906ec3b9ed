"""What all commands share: help, exit codes, messages, and care for the inputs."""

import inspect
import io
import os
import shutil
import sys
import threading
from pathlib import Path

import pytest

import skfd
from skfd.cli._console import as_flags, progress


@pytest.mark.parametrize("command", ["fit", "predict", "report", "info", "watch"])
def test_help_has_an_example(cli, command):
    assert command in cli("--help").out
    assert f"example:\n  skfd {command}" in cli(command, "--help").out


def test_every_option_of_read_log_is_a_flag(cli):
    text = cli("predict", "--help").out
    for name in list(inspect.signature(skfd.read_log).parameters)[1:]:
        assert f"--{name.replace('_', '-')} " in text


@pytest.mark.parametrize(
    "argv",
    ["", "dance", "fit a -o b --false-alarm-rate 5", "fit a.csv", "fit a -o b --window-length 0"],
)
def test_wrong_arguments(cli, argv):
    assert "usage:" in cli(*argv.split(), code=2).err


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("fit nothing.csv -o m", "nothing.csv: No such file"),
        ("fit . -o m", "is a folder"),
        ("fit LOG -o nowhere/m", "does not exist"),
        ("fit LOG -o m --inputs volts", "--inputs names 'volts', but the columns are voltage"),
        ("fit LOG -o m --ignore volts", "--ignore names 'volts'"),
        ("fit LOG -o m --label state", "--label state is not among"),
        ("fit LOG -o m --inputs voltage --method pca", "Drop --inputs"),
        ("fit LOG -o m --start 2024-01-01", "not a time like those in this log"),
        ("fit LOG -o m --start 1h", "it runs from 0 s to 1679.6 s"),
        ("fit LOG -o m --no-label --window-length 2,4", "takes labelled faults"),
        ("fit LOG -o m --label angle", "--label angle names a column of measurements"),
        ("fit LOG -o m --time-format %H:%M", "--time-format %H:%M does not fit the times"),
        ("report MODEL LOG -o page.pdf", "page.pdf as PDF. The report is a web page"),
        ("predict MODEL LOG -o out.json", "out.json as JSON"),
        ("info LOG", "not a saved skfd detector"),
        ("predict MODEL LOG -o out.xlsx", "open a .csv"),
        ("predict MODEL LOG LOG -o out.csv", "names a folder"),
        ("predict MODEL LOG -o - --json", "no room"),
        ("watch MODEL LOG --encoding utf-16", "--encoding utf-16"),
    ],
)
def test_a_mistake_is_one_line(cli, log, model, argv, message):
    words = [{"LOG": log, "MODEL": model}.get(word, word) for word in argv.split()]
    result = cli(*words, code=1)
    assert result.err.splitlines()[-1].startswith("skfd: error: ")
    assert message in result.err
    assert not result.out
    assert not os.listdir()


@pytest.mark.parametrize(
    "argv",
    [
        "fit log.csv -o log.csv",
        "fit log.csv -o link",
        "fit log.csv -o other.csv",
        "predict m log.csv -o ./log.csv",
        "predict m log.csv -o m",
        "predict m log.csv other.csv -o .",
        "report m log.csv -o hard",
        "watch m log.csv --state m",
    ],
)
def test_inputs_are_never_overwritten(cli, log, model, argv):
    for source, name in ((log, "log.csv"), (log, "other.csv"), (model, "m")):
        shutil.copy(source, name)
    os.symlink("log.csv", "link")
    os.link("log.csv", "hard")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "overwritten" in cli(*argv.split(), code=1).err
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("hint", "flag"),
    [
        ("dayfirst=True or dayfirst=False.", "--dayfirst or --no-dayfirst."),
        ("(delimiter=';') or (header=1).", "(--delimiter ';') or (--header 1)."),
        ("inputs=['a', 'b'] twice", "--inputs a,b twice"),
        ("(tag=, value=)", "(--tag, --value)"),
        ("the column 'time=3'", "the column 'time=3'"),
    ],
)
def test_hints_read_as_flags(hint, flag):
    assert as_flags(hint) == flag


def test_interruption(cli, model, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("skfd.cli._info.load_detector", interrupt)
    assert cli("info", model, code=130).err == "skfd: interrupted\n"


def test_a_missing_extra_is_named(cli, model, log, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "[cli]" in cli("report", model, log, "-o", "page.html", code=1).err


def test_progress_shows_on_a_terminal(monkeypatch):
    drawn = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if "2/5" in text:
                drawn.set()
            return super().write(text)

    monkeypatch.setattr("sys.stderr", Terminal())
    with progress("working", 5, lambda: 2):
        assert drawn.wait(60)
