import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfd import PCADetector, analysis, metrics
from skfd.datasets import make_dc_motor
from skfd.model_selection import ContiguousKFold
from skfd.plotting import (
    ContributionDisplay,
    DiagnosabilityDisplay,
    FaultVectorDisplay,
    RocDisplay,
    StatisticDisplay,
    WindowLengthDisplay,
)

NAMES = [r"$\bad{$", "_hidden", "<b>x</b>", r"a\$b", "Температура"]
STEPS = np.r_[0:5, 20:25]


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def motor():
    X, y = make_dc_motor(random_state=0)
    return PCADetector(window_length=4).fit(X, y), X, y


def diagnosis(values, index=None):
    alarm = np.asarray(values) > 5
    columns = {"statistic": values, "threshold": 5.0, "alarm": alarm, "label": alarm.astype(int)}
    return pd.DataFrame(columns, index).assign(decided=True)


def texts(artists):
    return [text.get_text() for text in artists]


def render(display):
    display.figure_.savefig(io.BytesIO(), format="raw", dpi=30)


def test_matplotlib_is_imported_late_and_pyplot_never():
    code = """
import sys, skfd, pandas
assert "matplotlib" not in sys.modules
display = skfd.plotting.ContributionDisplay(pandas.DataFrame([[1.0]]))
from matplotlib.figure import Figure
display.plot(Figure().subplots(), kind="time")
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("index", "label", "last"),
    [
        (pd.Index(STEPS / 2, name="t"), "t", 12),
        (pd.to_timedelta(STEPS, unit="min"), "time (min)", 24),
        (pd.to_datetime(STEPS, unit="D"), "time", dates.date2num(np.datetime64("1970-01-25"))),
        (pd.to_datetime(STEPS, unit="D", utc=True).tz_convert("+02:00"), "time (UTC+02:00)", 24),
        (pd.Index([*range(5), *range(5)]), "row", 9),
        (pd.MultiIndex.from_product([NAMES[:2], range(5)]), "rows of each log", 9),
    ],
)
def test_line_breaks_at_gaps_and_seams(ax, index, label, last):
    display = StatisticDisplay(diagnosis(np.ones(10), index)).plot(ax)
    assert np.flatnonzero(np.isnan(display.line_.get_ydata())).tolist() == [5]
    assert (ax.get_xlabel(), display.line_.get_xdata()[-1]) == (label, last)
    render(display)


def test_line_breaks_at_groups_and_undecided_rows(ax):
    table = diagnosis([1.0, 2, 3, 0, 4]).assign(decided=[True, True, True, False, True])
    line = StatisticDisplay(table, groups=list("aabbb")).plot(ax).line_
    assert_allclose(line.get_ydata(), [1, 2, np.nan, 3, np.nan, 4])
    assert line.get_markevery() == [3, 5]


def test_nothing_decided(ax):
    render(StatisticDisplay(diagnosis(np.zeros(3)).assign(decided=False)).plot(ax))
    assert ax.get_ylim()[1] > 5


def test_a_million_rows_keep_every_lone_alarm(ax):
    values = np.random.default_rng(0).uniform(1, 4, 10**6)
    values[[7, 500_001, 999_998]] = 6, 1e6, 5.1
    display = StatisticDisplay(diagnosis(values)).plot(ax)
    drawn = display.line_.get_ydata()
    assert len(drawn) <= 8000
    assert (drawn.min(), drawn.max()) == (values.min(), 1e6)
    assert display.alarms_[0].get_xdata().tolist() == [7, 500_001, 999_998]
    assert ax.get_yscale() == "log"


def test_true_faults_are_shaded_whatever_healthy_is_called(ax):
    display = StatisticDisplay(diagnosis([1.0, 1, 9, 9, 1]), ["ok", "ok", "leak", "leak", "ok"])
    (spans,) = display.plot(ax).spans_
    assert set(spans.get_paths()[0].vertices[:, 0]) == {1.5, 3.5}
    assert ax.get_yscale() == "linear"


def test_many_faults_are_named_in_place(ax):
    StatisticDisplay(diagnosis(np.full(22, 9.0)), np.arange(22)).plot(ax)
    assert texts(ax.texts) == [str(k) for k in range(1, 22)]
    assert texts(ax.get_legend().texts) == ["statistic", "threshold", "alarm", "true fault"]


def test_pipeline_is_unwrapped(ax, motor):
    _, X, y = motor
    pipeline = make_pipeline(StandardScaler(), PCADetector(window_length=4)).fit(X, y)
    display = StatisticDisplay.from_estimator(pipeline, X, y, ax=ax)
    assert np.nanmax(display.line_.get_ydata()) == -pipeline.score_samples(X).min()
    assert len(display.spans_) == len(display.alarms_) == 2


def test_sensors_are_ranked_on_the_alarms(ax):
    table = pd.DataFrame({"a": [99.0, 1], "b": [0.0, 6], "c": [0.0, 3]})
    display = ContributionDisplay(table, [False, True]).plot(ax, top=2)
    assert texts(ax.get_yticklabels()) == ["b", "c"]
    assert_allclose([bar.get_width() for bar in display.bars_], [0.6, 0.3])


@pytest.mark.parametrize("n", [5, 20_000])
def test_heat_map_keeps_a_peak_and_leaves_a_gap(ax, n):
    table = pd.DataFrame(np.ones((2 * n, 100)), np.r_[0:n, 2 * n : 3 * n])
    table.iloc[3, 42] = 1e4
    cells = ContributionDisplay(table).plot(ax, kind="time").image_.get_array()
    assert (len(cells), cells[0].max()) == (10, 1e4)
    assert cells.mask.mean() == pytest.approx(1 / 3, abs=0.02)


@pytest.mark.parametrize("kind", [ContributionDisplay, FaultVectorDisplay, DiagnosabilityDisplay])
def test_tick_names_stay_text(ax, kind):
    names = [*NAMES, "温度\0", *(f"{'x' * 99}{k}{'x' * 99}" for k in range(2))]
    render(kind(pd.DataFrame(np.eye(8), names, names)).plot(ax))
    shown = texts(ax.get_yticklabels())
    assert shown[:5] == NAMES
    assert len(set(shown)) == 8
    assert max(map(len, shown)) < 40


def test_legend_names_stay_text(ax):
    render(RocDisplay(pd.DataFrame(0.5, [0.01, 1], NAMES)).plot(ax))
    assert texts(ax.get_legend().texts) == [*NAMES, "chance"]


def test_fault_vectors(ax, motor):
    vectors = motor[0].fault_vectors_
    drawn = FaultVectorDisplay.from_estimator(motor[0], ax=ax).image_.get_array()
    assert_allclose(drawn * np.abs(vectors).max(axis=1, keepdims=True), vectors)


def test_diagnosability(ax, motor):
    display = DiagnosabilityDisplay.from_estimator(motor[0], magnitude=0.5, ax=ax)
    assert_allclose(display.image_.get_array(), 100 * analysis.diagnosability(motor[0], 0.5))
    assert display.texts_[0].get_text() == "99"


def test_measured_roc_meets_the_threshold_and_the_theory(ax, motor):
    detector, X, y = motor
    measured = RocDisplay.from_estimator(detector, X, y, ax=ax)
    theory = RocDisplay.from_theory(detector, ax=ax)
    rate, detected = measured.points_[0].get_xydata()[0]
    assert rate == metrics.false_alarm_rate(y, detector.predict(X))
    assert np.interp(rate, *measured.lines_[0].get_data()) == pytest.approx(detected, abs=0.02)
    assert np.interp(rate, *theory.lines_[0].get_data()) == pytest.approx(detected, abs=0.05)


def test_window_lengths(ax, motor):
    grid = {"pcadetector__window_length": [4, 2], "pcadetector__false_alarm_rate": [0.01, 0.2]}
    search = GridSearchCV(make_pipeline(PCADetector()), grid, cv=ContiguousKFold(2), refit=False)
    display = WindowLengthDisplay.from_estimator(search.fit(*motor[1:]), ax=ax)
    assert texts(ax.get_xticklabels()) == ["2", "4"]
    assert texts(ax.get_legend().texts)[0] == "false_alarm_rate=0.01"
    assert_allclose(display.lines_[0].get_ydata(), search.cv_results_["mean_test_score"][[1, 0]])
    assert display.best_.get_ydata()[0] == search.best_score_


def test_mistakes_are_named(ax, motor):
    detector, X, y = motor
    with pytest.raises(ValueError, match="y has shape"):
        StatisticDisplay.from_estimator(detector, X, y.iloc[:5], ax=ax)
    with pytest.raises(ValueError, match="no rows"):
        StatisticDisplay(diagnosis([])).plot(ax)
    with pytest.raises(ValueError, match="needs healthy rows"):
        RocDisplay.from_estimator(detector, X.iloc[:100], y.iloc[:100], ax=ax)
    with pytest.raises(TypeError, match="not StandardScaler"):
        ContributionDisplay.from_estimator(StandardScaler(), X, ax=ax)
    with pytest.raises(TypeError, match="GridSearchCV"):
        WindowLengthDisplay.from_estimator(detector, ax=ax)


def test_interleaved_machines_are_drawn_one_after_the_other():
    logs = [make_dc_motor(200, 40, random_state=seed) for seed in range(2)]
    X, y = (pd.concat(tables, keys=["a", "b"]) for tables in zip(*logs, strict=True))
    detector, drawn = PCADetector(window_length=3).fit(X, y), []
    for log, labels in (X, y), (X.swaplevel().sort_index(), y.swaplevel().sort_index()):
        first, second = Figure().subplots(2)
        curve = StatisticDisplay.from_estimator(detector, log, labels, ax=first)
        heat = ContributionDisplay.from_estimator(detector, log, ax=second, kind="time")
        spans = [path.vertices for span in curve.spans_ for path in span.get_paths()]
        drawn.append((curve.line_.get_xydata(), spans, heat.image_.get_array().filled(0)))
    for found, expected in zip(*drawn, strict=True):
        assert_allclose(found, expected)
