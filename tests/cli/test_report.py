import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

NAME, LABEL = r"<script>alert(1)</script> $\x$ 温度", '"><b>leak & $^$'


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("skfd.cli._page._figure", lambda *_: "")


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
    found = cli(
        "report", model, "spiky.csv", "-o", "page.html", "--end=1200", "--json", "--min-alarms=30"
    ).json
    assert found["status"] == "doubtful"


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
    assert found["frozen"] == {"velocity": 360}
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
    events = pd.DataFrame(cli("report", "m", log, "-o", "page.html", "--json").json["events"])
    assert len(events)
    failure = events[events["start"].between("2018-01-02T06:00", "2018-01-02T09:00")]
    assert {"tag75", "tag82"} & {*failure["sensors"].iloc[0]}
    assert not events["start"].between("2017-12-24T12:00", "2018-01-02T05:55").any()
