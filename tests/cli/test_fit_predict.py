import io
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skfd

SAVED = sorted((Path(__file__).parents[1] / "saving/saved/v1").glob("*.skfd"))


def test_the_commands_do_what_the_library_does(cli, model, train, log):
    X = skfd.read_log(train)
    y = X.pop("label")
    detector = skfd.SubspaceIdentifiedDetector(["voltage"], window_length=8).fit(X, y)
    expected = detector.diagnose(skfd.read_log(log).drop(columns="label"))
    result = cli("predict", model, log, "-o", "out.csv", "--json")
    found = pd.read_csv("out.csv")
    assert list(found) == ["time", *expected]
    assert found["time"].iloc[1] == 0.4
    assert found["label"].tolist() == expected["label"].tolist()
    np.testing.assert_allclose(found["statistic"], expected["statistic"])
    assert (result.json["alarms"], result.err) == (expected["alarm"].sum(), "")
    assert cli("predict", model, log, "-o", "-").out == Path("out.csv").read_text()
    cli("predict", model, log, "-o", "out.parquet", "--fail-on-alarm", code=3)
    assert pd.read_parquet("out.parquet")["alarm"].tolist() == found["alarm"].tolist()


def test_window_search_skips_what_the_log_cannot_support(cli, train):
    result = cli("fit", train, "-om", "--method=parity", "--window-length=2,8,5000", "--json")
    assert list(result.json["window_scores"]) == ["2", "8"]
    assert "window of 5000 was left out" in result.err
    assert cli("info", "m", "--json").json["window_length"] == 8


def test_time_range_and_reading_flags(cli, table):
    table["time"] = pd.date_range("2024-02-01", periods=4200, freq="min").strftime("%d/%m/%Y %H:%M")
    table.to_csv("log.csv", sep=";", decimal=",", index=False)
    flags = ["--start=2024-02-01 12:00", "--end=2024-02-03", "--no-label", "--ignore=angle"]
    facts = cli("fit", "log.csv", "-om", "--dayfirst", "--json", *flags).json
    assert (facts["rows"], facts["end"]) == (36 * 60, "2024-02-02T23:59:00")
    assert (facts["columns"], facts["normal_label"]) == (["voltage", "velocity"], "normal")


def test_numbered_labels_and_rows_without_one(cli, table):
    table["label"] = pd.factorize(table["label"])[0] + 5.0
    table.loc[100:109, "label"] = np.nan
    table.to_csv("log.csv", index=False)
    assert "pass --label label" in cli("fit", "log.csv", "-om", "--window-length=4").err
    flags = ["--label=label", "--normal-label=5", "--unknown-label=-1", "--window-length=4"]
    result = cli("fit", "log.csv", "-om", *flags)
    assert "10 rows without a label" in result.err
    assert skfd.load("m").classes_.tolist() == [-1, 5, 6, 7]


def test_columns_are_matched_by_name(cli, model, log, table):
    expected = cli("predict", model, log, "-o-").out
    table.assign(spare=1.5)[["time", "velocity", "spare", "angle", "voltage"]].to_csv(
        "a.csv", index=False
    )
    result = cli("predict", model, "a.csv", "-o-")
    assert result.out == expected
    assert "ignored: spare" in result.err
    assert "another order" in result.err

    table.drop(columns="angle").to_csv("b.csv", index=False)
    result = cli("predict", model, "b.csv", "-o-")
    assert "read as missing: angle" in result.err
    assert pd.read_csv(io.StringIO(result.out))["decided"].mean() > 0.9

    table.drop(columns=["angle", "voltage"]).to_csv("c.csv", index=False)
    assert "same plant" in cli("predict", model, "c.csv", "-o-", code=1).err


def test_labels_stay_text_in_a_spreadsheet(cli, table):
    table.replace({"input_offset": "=1+1", "velocity_offset": "-fuite é"}).to_csv(
        "a.csv", index=False
    )
    cli("fit", "a.csv", "-om", "--window-length=8")
    cli("predict", "m", "a.csv", "-o", "out.csv")
    cli("predict", "m", "a.csv", "-o", "folder/")
    assert set(pd.read_csv("out.csv")["label"]) == {"normal", "'=1+1", "'-fuite é"}
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbftime")
    assert Path("folder/a.csv").read_bytes() == Path("out.csv").read_bytes()


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_model_of_any_class(cli, path, monkeypatch):
    monkeypatch.setattr("skfd.report._page._figure", lambda *_: "")
    if path.stem in ("nonlinear", "particle"):
        log = path.with_suffix(".csv")
        for argv in (["info"], ["watch"], ["predict", log, "-oa"], ["report", log, "-oa"]):
            assert "from Python" in cli(argv[0], path, *argv[1:], code=1).err
        return
    saved = skfd.load(path)
    detector = getattr(saved, "detector", saved)
    names = getattr(
        detector, "feature_names_in_", [f"s{k}" for k in range(detector.n_features_in_)]
    )
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, len(names))), columns=names)
    X.to_csv("log.csv", index=False)
    assert type(detector).__name__ in cli("info", path).out
    assert cli("info", path, "--json").json["threshold"] == detector.threshold_
    alarms = cli("predict", path, "log.csv", "-o", "out.csv", "--json").json["alarms"]
    assert cli("report", path, "log.csv", "-o", "page.html", "--json").json["alarms"] == alarms
    assert bool(cli("watch", path, "log.csv", "--no-follow").events) == bool(alarms)


def test_a_model_without_column_names(cli, table, log, monkeypatch):
    monkeypatch.setattr("skfd.report._page._figure", lambda *_: "")
    X = table[["voltage", "angle", "velocity"]].to_numpy()
    skfd.save(skfd.PCADetector(window_length=8).fit(X[:3000]), "m")
    result = cli("report", "m", log, "-o", "page.html", "--json")
    assert "taken in order: voltage, angle, velocity" in result.err
    assert "velocity" in result.json["sensors"]
    assert cli("watch", "m", log, "--no-follow", "--time=time", code=1).err.count("just as many")


@pytest.fixture
def parts(cli, table):
    for k in range(3):
        table.iloc[1400 * k : 1400 * (k + 1)].to_csv(f"{k}.csv", index=False)
    return [f"{k}.csv" for k in range(3)]


def test_fit_on_many_files(cli, parts, log):
    flags = ["--inputs=voltage", "--window-length=8", "--start=600", "--json"]
    whole = cli("fit", log, "-o", "whole", *flags).json
    result = cli("fit", *parts, "-o", "many", *flags)
    left_out, blind = result.err.splitlines()
    assert left_out == "skfd: warning: 0.csv: no rows in the time range, so left out."
    assert "can hardly watch angle" in blind  # an integrator's level may be anywhere
    assert result.json["label_rows"] == whole["label_rows"]
    assert result.json["threshold"] == pytest.approx(whole["threshold"], rel=0.15)
    assert cli("fit", *parts, "-om", "--window-length=2,8", "--json").json["window_length"] == 8


def test_a_bad_file_costs_only_its_own_result(cli, model, parts):
    Path("empty.csv").touch()
    result = cli("predict", model, "empty.csv", *parts, "gone.csv", "-o", "out", "--json", code=1)
    assert sorted(os.listdir("out")) == parts
    assert (result.json["rows"], result.json["failed"]) == (4200, 2)
    assert [line.split(":")[2] for line in result.err.splitlines()] == [
        " no result for empty.csv",
        " no result for gone.csv",
    ]


def test_reading_options_are_remembered(cli, table):
    table = table.iloc[:1000, :4] + [0, 50, 500, 50]
    table.loc[500, "angle"] = -9999
    table.to_csv("comma.csv", sep=";", decimal=",", float_format="%.3f", index=False)
    table.to_csv("point.csv", float_format="%.3f", index=False)
    cli("fit", "comma.csv", "-om", "--window-length=4", "--decimal=,", "--na-values=-9999")
    assert "--decimal , --na-values -9999" in cli("info", "m").out

    def predict(log, *flags, code=0):
        return cli("predict", "m", log, "-o-", *flags, code=code)

    expected = predict("comma.csv", "--no-remembered", "--decimal=,", "--na-values=-9999").out
    assert predict("comma.csv").out == expected == predict("point.csv").out
    assert predict("comma.csv", "--na-values=-1").out != expected
    assert "The model adds --decimal ," in predict("comma.csv", "--time=no", code=1).err
    assert cli("report", "m", "comma.csv", "-o", "page.html", "--json").json["status"] == "normal"
    events = cli("watch", "m", "comma.csv", "--no-follow").events
    assert all(e["statistic"] < 10 * e["threshold"] for e in events)


def test_scheduler(cli, model, parts):
    distributed = pytest.importorskip("distributed")
    fit = ["fit", *parts, "-om", "--window-length=4", "--json"]
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        flag = f"--scheduler={cluster.scheduler_address}"
        threshold = cli(*fit, flag).json["threshold"]
        tasks = cluster.scheduler.n_tasks
        cli("predict", model, *parts, "-o", "there", flag)
        assert 0 < tasks < cluster.scheduler.n_tasks
    assert threshold == pytest.approx(cli(*fit).json["threshold"])
    cli("predict", model, *parts, "-o", "here")
    for name in parts:
        pd.testing.assert_frame_equal(pd.read_csv(f"here/{name}"), pd.read_csv(f"there/{name}"))


def test_jobs(cli, model, parts):
    cli("predict", model, *parts, "-o", "one")
    cli("predict", model, *parts, "-o", "two", "--jobs=2")
    for name in parts:
        pd.testing.assert_frame_equal(pd.read_csv(f"one/{name}"), pd.read_csv(f"two/{name}"))
    one, two = (
        cli("fit", *parts, "-om", "--window-length=4", "--json", f"--jobs={n}").json for n in (1, 2)
    )
    assert one["threshold"] == pytest.approx(two["threshold"])
