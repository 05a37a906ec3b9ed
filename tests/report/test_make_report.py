import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn import clone

import skfd
from skfd.plotting import ExpectedDisplay
from tests.diagnosis.test_sensors import fitted
from tests.plants import gauges, offset


def test_the_verdict_and_the_card_speak_in_the_plants_units(tmp_path):
    detector, X, _ = fitted("pump")
    report = skfd.make_report(detector, offset(X, "head", 0.3, 1440), units={"head": "bar"})
    assert report.status == "abnormal"
    assert "head reads 0.3 bar too high since 2024-01-02 00:0" in str(report)
    report.save(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<h3>head reads 0.3 bar too high" in page
    assert re.fullmatch(
        '<iframe sandbox srcdoc="[^"<>]*" style="[^"]*"></iframe>', report._repr_html_()
    )
    with pytest.raises(ValueError, match=r"name it \.html"):
        report.save(tmp_path / "page.pdf")


def test_a_normal_verdict_comes_with_what_could_go_unseen():
    detector, X, _ = fitted("grades")
    report = skfd.make_report(detector, X.to_numpy()[:1000])
    assert report.status == "normal"
    assert f'found">{detector.sensitivity()["b"]:.2g}</td>' in report.html


def test_stretches_of_one_cause_share_a_card_and_dropouts_get_none():
    detector, X, _ = fitted("linear")
    X = X.copy()
    X.loc[np.r_[300:400, 900:1000, 1500:1600], "b"] += 1
    X.loc[2000:2100, "a"] += 0.5
    X.loc[np.r_[2400:2410, 2700], "c"] = -999
    report = skfd.make_report(detector, X)
    assert [(card.columns[0], len(card.cause.events)) for card in report.cards] == [(2, 3), (1, 1)]
    dropouts = [
        (each["sensor"], each["kind"], each["start"]) for each in report.summary()["dropouts"]
    ]
    assert dropouts == [("c", "dropout", 2400), ("c", "spike", 2700)]
    assert skfd.make_report(detector, X[2200:]).status == "impaired"


def test_rows_outside_the_training_range_are_counted():
    detector, X, _ = fitted("pump")
    X = X.assign(ambient=X["ambient"].where(np.arange(len(X)) < 2000, 40))
    assert skfd.make_report(detector, X).summary()["outside"] == pytest.approx(1000, abs=100)


def test_a_fleets_events_name_their_machine():
    detector, X, _ = fitted("pump")
    fleet = pd.concat({"east": X[:600], "west": offset(X[:600], "head", 0.3, 300)})
    report = skfd.make_report(detector, fleet.sort_index(level=1))
    assert re.search(r"since 2024-01-01 05:0\d \(west\)", report.html)


def test_the_display_draws_measured_and_expected():
    detector, X, _ = fitted("linear")
    X, axes = offset(X[:400], "b", 1, 200), Figure().subplots(2)
    display = ExpectedDisplay.from_estimator(detector, X, ["b", "a"], axes=axes)
    measured, expected = display.axes_[0].lines
    np.testing.assert_allclose(measured.get_ydata(), X["b"])
    assert np.median(measured.get_ydata()[-150:] - expected.get_ydata()[-150:]) == pytest.approx(
        1, abs=0.05
    )
    with pytest.raises(ValueError, match="sensors names .'z'"):
        ExpectedDisplay.from_estimator(detector, X, ["z"])


def test_a_fault_in_the_process_names_the_sensors_that_moved():
    detector, X, _ = fitted("grades")
    text = str(skfd.make_report(detector, offset(offset(X, "a", 9, 1500), "d", -9, 1500)))
    assert "look in the process" in text
    assert sorted(re.findall(r"(\w) reads about [\d.]+ (\w+)", text)) == [
        ("a", "high"),
        ("d", "low"),
    ]


def test_an_uneven_error_is_told_by_its_peak():
    detector, X, _ = fitted("grades")
    X = offset(offset(X, "a", 9, 1500), "d", -9, 1500)
    text = str(skfd.make_report(detector, offset(X, "a", 91, len(X) - (len(X) - 1500) // 5)))
    assert float(re.search(r"a reads up to ([\d.]+) high", text)[1]) == pytest.approx(100, rel=0.15)
    assert "d reads about" in text


@pytest.mark.parametrize(("depth", "floor"), [(10.1, -np.inf), (20, -14), (100, -20)])
def test_the_far_end_of_an_excursion_is_no_dropout(depth, floor):
    detector, X, _ = fitted("linear")
    X, span = X.copy(), np.ptp(X["c"].quantile([0.1, 0.9]))
    fall = -depth * span * np.sin(np.linspace(0, np.pi, 61))
    X.loc[2380:2440, "c"] = (X.loc[2380:2440, "c"] + fall).clip(floor * span)
    found = skfd.make_report(detector, X).summary()
    assert not found["dropouts"]
    assert any(each["start"] <= 2400 and each["end"] >= 2420 for each in found["events"])


@pytest.mark.parametrize("level", [0, 15])
@pytest.mark.parametrize("recovery", [[], [25, 37, 43, 47, 49]])
def test_a_dropout_is_found_from_any_level_and_hides_no_event(level, recovery):
    X = gauges(3000, 1)
    X.loc[900:1100, "c"] += level
    X.loc[1000 : 1009 + len(recovery), "c"] = [0] * 10 + recovery
    found = skfd.make_report(skfd.PCADetector().fit(gauges(3000, 0)), X).summary()
    assert [(each["kind"], each["start"]) for each in found["dropouts"]] == [("dropout", 1000)]
    assert any(each["start"] <= 900 < 1100 <= each["end"] for each in found["events"]) == (
        level > 0
    )


def test_a_spike_is_not_the_size_of_a_fault():
    X, detector = gauges(3000, 1), skfd.PCADetector().fit(gauges(3000, 0))
    X.loc[1000:1200, ["a", "c", "e"]] += np.outer(np.linspace(0.5, 1.5, 201) ** 3, [2, -3, 2.5])
    sentence = skfd.make_report(detector, X).cards[0].sentence
    X.loc[1100, "c"] = -9999
    assert "c reads up to" in sentence
    assert skfd.make_report(detector, X).cards[0].sentence == sentence


def test_a_card_tells_the_error_that_is_still_there():
    X = gauges(2000, 1)
    X["c"] += np.repeat([0, 1, 3, -2], 500)
    text = str(skfd.make_report(skfd.PCADetector().fit(gauges(3000, 0)), X))
    assert "c reads 2 too low since row 1500" in text


@pytest.mark.parametrize("by", ["groups", "first level", "last level", "both"])
def test_a_fault_is_still_on_at_the_end_of_its_own_machines_log(by):
    detector, X, _ = fitted("pump")
    outside = offset(X[:600], "ambient", 1000, 0)
    fleet = pd.concat({"east": offset(X[:600], "head", 0.3, 300), "west": outside})
    X, groups = {
        "groups": (fleet.droplevel(0), fleet.index.get_level_values(0)),
        "first level": (fleet, None),
        "last level": (fleet.swaplevel(), None),
        "both": (fleet, fleet.index.get_level_values(0)),
    }[by]
    text = str(skfd.make_report(detector, X, groups=groups))
    assert re.search(r"head reads 0.3 too high since 2024-01-01 05:0\d \(east\)", text)
    assert "may have gone on" not in text


def test_a_fault_that_ends_with_its_batch_is_over():
    X = gauges(2000, 1).set_axis(pd.date_range("2025", periods=2000, freq="min"))
    X.iloc[700:1000, 2] += 2
    detector = skfd.PCADetector(window_length=1).fit(gauges(4000, 0))
    report = skfd.make_report(detector, X, groups=np.arange(2000) // 500)
    assert [each["ongoing"] for each in report.summary()["events"]] == [False]
    assert "c read 2 too high from 2025-01-01 11:40" in str(report)


def test_a_group_may_have_no_name():
    X = pd.concat({"east": offset(gauges(300, 1), "c", 2, 100), "west": gauges(300, 2)})
    groups = pd.array(["day"] * 300 + [None] * 300, dtype="string")
    detector = skfd.PCADetector(window_length=1).fit(gauges(4000, 0))
    found = skfd.make_report(detector, X, groups=groups).summary()["sensor_faults"]
    assert [(each["sensor"], each["group"]) for each in found] == [("c", "day")]


def test_one_row_lasts_one_row_and_an_unknown_fault_has_no_number():
    X, y = offset(gauges(4000, 0), "a", 2, 3500), np.repeat([0, 1], [3500, 500])
    detector = skfd.PCADetector(window_length=1, unknown_label=-1).fit(X, y)
    text = str(skfd.make_report(detector, offset(gauges(1, 1), "d", 9, 0)))
    assert "lasted 1 row," in text
    assert "It looks like a new fault." in text


def test_the_page_lists_each_period_and_each_outage_once():
    detector, X, _ = fitted("linear")
    X = X.assign(c=X["c"] + 1000)
    detector = clone(detector).fit(X)
    X.loc[np.r_[300:400, 900:1000, 1500:1600], "b"] += 1
    X.loc[2000:2100, ["a", "b"]] = np.nan
    X.loc[[2400, 2700], "c"] = 500, 0
    page = skfd.make_report(detector, X).html
    starts = re.findall(r'"Start">row ([\d,]+)', page.partition("periods, in order")[2])
    assert [int(each.replace(",", "")) for each in starts] == pytest.approx([300, 900, 1500], abs=3)
    assert re.findall(r"<li>(\w) was missing [^<]*along with (\w)", page) == [("a", "b")]
    assert "c had 2 spikes, reading as far off as 0:" in page


def test_alarms_that_end_out_of_range_are_not_taken_for_the_end_of_the_fault():
    detector, X, _ = fitted("pump")
    X = offset(X, "head", 0.3, 1000)
    assert "may have gone on" not in str(skfd.make_report(detector, X))
    assert "may have gone on" in str(skfd.make_report(detector, offset(X, "ambient", 1000, 1500)))


def test_a_card_does_not_give_its_axis_to_gaps(monkeypatch):
    detector, X, _ = fitted("pump")
    X, shown = offset(X, "head", 0.3, 1000), []
    X.index += pd.to_timedelta(np.arange(len(X)) // 500 * 30, "D")
    plot = ExpectedDisplay.plot
    monkeypatch.setattr(ExpectedDisplay, "plot", lambda *both: shown.append(plot(*both)))
    assert skfd.make_report(detector, X).html
    low, high = shown[0].ax_.get_xlim()
    assert high - low == len(shown[0].measured) >= 2000


def test_the_band_breaks_at_a_gap():
    rows = pd.DataFrame({"a": 1.0}, np.r_[0:100, 300:400])
    ax = ExpectedDisplay(rows, rows, rows).plot([Figure().subplots()]).ax_
    assert len(ax.collections[0].get_paths()) == 2


@pytest.mark.parametrize("as_array", [False, True])
def test_a_report_outlives_changes_to_its_table_and_its_detector(as_array):
    X = skfd.datasets.make_dc_motor(1500, 200, random_state=0)[0]
    X = X.to_numpy(copy=True) if as_array else X
    detector = skfd.PCADetector(window_length=4).fit(X)
    page, report = skfd.make_report(detector, X).html, skfd.make_report(detector, X)
    detector.set_params(window_length=6).fit(X)
    (X if as_array else X.iloc)[:, :] = 0.0
    assert report.html == page


def test_a_sensor_stuck_to_the_end_of_one_machines_log_is_still_stuck():
    detector, X, _ = fitted("pump")
    east = X[:600].copy()
    east.iloc[300:, east.columns.get_loc("head")] = east["head"].iloc[300]
    found = skfd.make_report(detector, pd.concat({"east": east, "west": X[:600]})).summary()
    assert [(each["readings"], each["ongoing"]) for each in found["stuck"]] == [(300, True)]
