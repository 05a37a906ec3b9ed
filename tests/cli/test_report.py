import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skfd
from skfd.plotting._timeline import Timeline

NAME, LABEL = r"<script>alert(1)</script> $\x$ 温度", '"><b>leak & $^$'


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("skfd.report._page._figure", lambda *_: "")


def test_verdicts(cli, model, log, table, no_plots):
    found = cli("report", model, log, "-o", "page.html", "--json", "--fail-on-alarm", code=3).json
    (event,) = found["events"]
    assert (found["status"], event["ongoing"]) == ("abnormal", True)
    assert 1200 <= event["start"] < 1204
    assert event["labels"] == ["input_offset", "velocity_offset"]

    healthy = cli("report", model, log, "-o", "page.html", "--end=1200", "--fail-on-alarm")
    assert healthy.out.startswith("No sign of a lasting fault.")

    table.loc[::100, "velocity"] += 5
    table.to_csv("spiky.csv", index=False)
    flags = ["--end=1200", "--json", "--min-alarms=30", "--min-peak=1000"]
    assert cli("report", model, "spiky.csv", "-o", "page.html", *flags).json["status"] == "doubtful"


def test_a_short_gross_event_counts(cli, model, table, no_plots):
    table.loc[1000:, "angle"] += 20  # an integrator's offset shows only as it begins
    table.to_csv("log.csv", index=False)
    flags = ["--end=1200", "--json", "--fail-on-alarm"]
    (event,) = cli("report", model, "log.csv", "-o", "page.html", *flags, code=3).json["events"]
    assert (event["start"], event["alarms"] < 16) == (400, True)
    assert "can go on after" in Path("page.html").read_text(encoding="utf-8")


@pytest.fixture
def noise(cli):
    """Sensors that raise no alarm by standing still, and a set point that may."""
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(1500, 6)), columns=list("abcdef"))
    table["set"] = np.arange(1500) // 100 % 2
    table.to_csv("train.csv", index=False)
    cli("fit", "train.csv", "-om", "--window-length=2")
    return table.assign(set=0)


@pytest.mark.parametrize(
    ("rows", "names", "value", "stuck"),
    [
        (slice(500, None), "abcdef", 0, [(500, 1499, True)] * 6),
        (slice(None), "a", 0, [(0, 1499, True)]),
        (np.r_[100:500, 700:1100], "a", 0, [(100, 499, False), (700, 1099, False)]),
        (slice(500, None), "a", np.nan, []),
    ],
)
def test_stuck_and_missing_sensors_reach_the_verdict(
    cli, noise, no_plots, rows, names, value, stuck
):
    noise.loc[rows, list(names)] = value
    noise.to_csv("log.csv", index=False)
    argv = ["report", "m", "log.csv", "-o", "page.html", "--fail-on-alarm"]
    found = cli(*argv, "--json", code=3).json
    assert found["status"] == "impaired"
    assert [(s["start"], s["end"], s["ongoing"]) for s in found["stuck"]] == stuck
    assert found["missing"] == ({} if stuck else {"a": pytest.approx(2 / 3)})
    assert ("stuck: a" if stuck else "a (66.7%)") in cli(*argv, code=3).out
    assert "<h1>Check the instruments" in Path("page.html").read_text(encoding="utf-8")


def test_what_training_had_too_is_no_impairment(cli, noise, no_plots):
    noise.assign(a=noise["a"].where(noise.index % 3 == 0), b=1).to_csv("log.csv", index=False)
    cli("fit", "log.csv", "-om", "--window-length=2")
    cli("report", "m", "log.csv", "-o", "page.html", "--fail-on-alarm")


def test_a_model_from_python_judges_pauses_by_the_log(cli, noise, no_plots):
    skfd.save(skfd.PCADetector(window_length=2).fit(noise), "m")
    noise.loc[100:499, "a"] = 0
    noise.to_csv("log.csv", index=False)
    (stuck,) = cli("report", "m", "log.csv", "-o", "page.html", "--json").json["stuck"]
    assert (stuck["sensor"], stuck["readings"]) == ("a", 400)


def test_a_sensor_that_leads_several_events_is_plotted(cli, noise, monkeypatch):
    noise.loc[100:300, ["a", "b", "c"]] += 30
    noise.loc[400:500, ["d", "e"]] += 30
    noise.loc[np.r_[700:720, 800:820], "f"] += 30
    noise.to_csv("log.csv", index=False)
    drawn = []
    monkeypatch.setattr("skfd.report._page._figure", lambda _, subject: drawn.append(subject) or "")
    cli("report", "m", "log.csv", "-o", "page.html")
    assert [sorted(card.columns) for card in drawn[:-1]] == [[0, 1, 2], [3, 4], [5]]


@pytest.mark.parametrize("name", ["Time (sec)", "Time [ms]", "Time_s", "Time in s", "Time"])
def test_the_time_axis_has_one_unit(name):
    assert Timeline.of(pd.to_timedelta(range(9), "min").rename(name), None).label == "Time (min)"


def test_a_log_too_short_to_check_is_not_called_healthy(cli, model, table):
    table.iloc[:1].to_csv("short.csv", index=False)
    assert cli("report", model, "short.csv", "-o", "page.html").out.startswith("No verdict")


def test_data_quality(cli, model, table, no_plots):
    table = table.iloc[:1000].assign(angle=lambda t: t["angle"].astype(object))
    table.loc[:99, "angle"] = "Bad"
    table.loc[900:, "velocity"] = 0.5
    table.to_csv("log.csv", index=False)
    found = cli("report", model, "log.csv", "-o", "page.html", "--json").json
    assert found["quality"] == {"angle": {"missing": 0.1, "constant": False}}
    assert [(s["sensor"], s["start"]) for s in found["stuck"]] == [("velocity", 360)]
    assert "Bad" in Path("page.html").read_text(encoding="utf-8")


@pytest.fixture
def page(cli, table):
    table = table.rename(columns={"velocity": NAME}).replace({"input_offset": LABEL})
    table.to_csv("log.csv", index=False)
    cli("fit", "log.csv", "-om", "--window-length=8")
    assert not cli("report", "m", "log.csv", "-o", "page.html").err
    return Path("page.html").resolve()


def test_the_page_is_whole_and_names_stay_text(page):
    text = page.read_text(encoding="utf-8")
    order = ["verdict", "events", "timeline", "sensors", "quality", "model"]
    assert re.findall(r' id="(\w+)"', text) == order
    assert set(re.findall(r'(?:src|srcset|href)="(\w*:?)', text)) == {"data:"}
    assert "<script" not in text
    assert "<b>" not in text
    assert "&lt;script&gt;" in text


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_the_page_in_a_browser(page, tmp_path):
    from matplotlib.image import imread

    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--hide-scrollbars",
        "--enable-logging=stderr",
        "--window-size=500,3000",
        "--dump-dom",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root otherwise
    files = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'page.png'}"]
    browser = subprocess.run(
        ["chromium", *flags, *files, page.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    )
    assert "CONSOLE" not in browser.stderr  # where a blocked or broken resource would show
    assert "<h1>Abnormal behaviour in 1 period</h1>" in browser.stdout
    assert "&lt;script&gt;alert(1)" in browser.stdout
    assert not re.search("<script|<b>", browser.stdout)
    pixels = imread(tmp_path / "page.png")[..., :3]
    assert pixels[30, 18, 0] > 0.7 > 0.3 > pixels[30, 18, 1], "the verdict is on top, in red"
    assert np.sum(pixels[..., 2] - pixels[..., 0] > 0.4) > 5000, "the plots' blue is drawn"
    assert (pixels[:, -10:] == 1).all(), "nothing runs over the margin"


def test_the_historian_failure_is_flagged(cli, public_data, no_plots):
    log = public_data / "exports/historian.csv"
    cli("fit", log, "--start=2017-12-24 12:00", "--end=2018-01-02", "-om")
    found = cli("report", "m", log, "-o", "page.html", "--json").json
    assert "from 2018-01-02 06:0" in found["details"][0]
    assert "tag62" in {each["sensor"] for each in found["dropouts"]} - {*found["sensors"]}
    events = pd.DataFrame(found["events"])
    assert len(events)
    failure = events[events["start"].between("2018-01-02T06:00", "2018-01-02T09:00")]
    assert {"tag75", "tag82"} & {*failure["sensors"].iloc[0]}
    healthy = events[events["start"].between("2017-12-24T12:00", "2018-01-02T05:55")]
    assert (healthy["alarms"] < 10).all()
    assert healthy["alarms"].sum() < 0.01 * 2520
