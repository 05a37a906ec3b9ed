"""Events from a maintenance log, updates, other rates, fleets and idle sensors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skfd
from tests.plants import grades, lags, offset


def timed(X, start="2024-03-01"):
    return X.set_axis(pd.date_range(start, periods=len(X), freq="min", name="time"))


@pytest.fixture
def plant(cli, monkeypatch):
    """A model of healthy rows, and a log with a leak from 16:40 to 00:59."""
    monkeypatch.setattr("skfd.report._page._figure", lambda *_: "")
    timed(lags(3000, 0), "2024-02-01").to_csv("old.csv")
    timed(offset(offset(lags(3000, 1), "b", 1, 1000), "b", -1, 1500)).to_csv("new.csv")
    Path("events.csv").write_text("Start;End;Fault\n2024-03-01 16:40;2024-03-02 00:59;leak\n")
    cli("fit", "old.csv", "--inputs=u", "-om")


def test_fit_labels_rows_by_events(cli, plant):
    found = cli("fit", "old.csv", "new.csv", "--events=events.csv", "-on", "--json")
    assert found.json["label_rows"] == {"normal": 5500, "leak": 500}
    assert "No row lies" not in found.err
    assert "No row lies in event 1" in cli("fit", "old.csv", "--events=events.csv", "-on").err


def test_an_update_learns_a_fault_and_tells_what_the_old_model_alarmed_on(cli, plant):
    result = cli("update", "m", "new.csv", "--events=events.csv", "-on", "--json")
    assert result.json["new_faults"] == ["leak"]
    assert result.json["old_alarms"] == pytest.approx({"leak": 1, "normal": 0.01}, abs=0.015)
    assert np.mean(skfd.load("n").predict(offset(lags(300, 2), "b", 1)) == "leak") > 0.9
    assert "taught as healthy" not in result.err
    assert "of the rows that are now taught as healthy" in cli("update", "m", "new.csv", "-on").err
    assert "is an input" in cli("update", "m", "new.csv", "-om", code=1).err


def test_a_report_says_which_known_events_were_found(cli, plant):
    Path("events.csv").write_text(
        "start,end,label\n2024-03-01 16:30,2024-03-02 00:59,leak\n"
        "2024-03-02 10:00,2024-03-02 11:00,clog\n"
    )
    out = cli("report", "m", "new.csv", "--events=events.csv", "-o", "page.html").out
    assert "Found: leak, 2024-03-01 16:30 to 2024-03-02 00:59, 10 min after it began." in out
    assert "Missed: clog" in Path("page.html").read_text(encoding="utf-8")
    Path("events.csv").write_text("start,end,label\n2024-03-02 10:00,2024-03-02 11:00,clog\n")
    found = cli("report", "m", "new.csv", "--events=events.csv", "-o", "page.html", "--json").json
    assert [each["start"] for each in found["unmatched_events"]] == ["2024-03-01T16:40:00"]


def test_another_false_alarm_rate_in_every_command(cli, plant):
    rate = ["--false-alarm-rate=10%"]
    alarms = cli("predict", "m", "old.csv", "-oout.csv", "--json", *rate).json["alarms"]
    assert 150 < alarms < 400
    assert (
        cli("report", "m", "old.csv", "-o", "page.html", "--json", *rate).json["alarms"] == alarms
    )
    starts = (pd.read_csv("out.csv")["alarm"].astype(int).diff() == 1).sum()
    events = cli("watch", "m", "old.csv", "--no-follow", *rate).events
    assert sum(event["event"] == "start" for event in events) == starts


def test_a_column_of_machines_in_every_command(cli, plant):
    def fleet(**logs):
        table = pd.concat({k: timed(X) for k, X in logs.items()}, names=["pump"])
        return table.sort_index(level=1).reset_index()

    fleet(east=lags(2000, 0), west=lags(2000, 1)).to_csv("fleet.csv", index=False)
    cli("fit", "fleet.csv", "--machine=pump", "--inputs=u", "--false-alarm-rate=0.0001", "-of")
    fleet(east=lags(300, 2), west=offset(lags(300, 3), "b", 1, 200)).to_csv(
        "fleet.csv", index=False
    )
    cli("predict", "f", "fleet.csv", "-oout.csv")
    assert pd.read_csv("out.csv").groupby("machine")["alarm"].sum().to_dict() == {
        "east": 0,
        "west": 100,
    }
    (event,) = cli("report", "f", "fleet.csv", "-o", "page.html", "--json").json["events"]
    assert event["start"] == ["west", "2024-03-01T03:20:00"]
    (event,) = cli("watch", "f", "fleet.csv", "--no-follow").events
    assert (event["machine"], event["time"]) == ("west", "2024-03-01 03:20:00")


def test_watch_reports_stuck_and_missing_sensors_across_a_restart(cli, plant):
    X = timed(lags(400, 2))
    X.iloc[100:200, 1], X.iloc[300:, 3] = 0.5, np.nan
    events = []
    for rows in 110, 400:
        X[:rows].to_csv("live.csv")
        events += cli("watch", "m", "live.csv", "--no-follow", "--state=s").events
    idle = [
        (event["event"], event["sensor"], event["line"] - 2)
        for event in events
        if "sensor" in event
    ]
    assert idle == [("stuck", "a", 119), ("recovered", "a", 200), ("missing", "c", 319)]


def test_fit_and_info_say_what_was_found_and_what_is_hardly_watched(cli, train):
    grades(3000, 0).to_csv("grades.csv", index=False)
    assert "3 modes" in cli("fit", "grades.csv", "-om").out
    assert cli("info", "m", "--json").json["operating_points"] == "3 modes"
    assert "linear" in cli("fit", "grades.csv", "-om", "--operating-points=none").out
    assert "can hardly watch angle" in cli("fit", train, "--inputs=voltage", "-om").err
    warned = cli("fit", train, "--inputs=voltage", "--accumulator=ewma", "-om").err
    assert "A longer log or related sensors may help" in warned
