"""The benchmarks count what their protocols say. Nothing here needs a peer or judges a time."""

import importlib
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture(scope="module")
def bench():
    """Every module of the folder, imported as the scripts import them."""
    names = [path.stem for path in FOLDER.glob("*.py")]
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FOLDER)
        yield SimpleNamespace(**{name: importlib.import_module(name) for name in names})
    for name in names:
        del sys.modules[name]


def index(runs, n_rows):
    return pd.MultiIndex.from_product([runs, range(n_rows)], names=["run", "time"])


def test_tennessee_figures_count_a_miss_as_a_wrong_label(bench):
    y = pd.Series([0, 0, 0, 0, 0, 1, 1, 1, 0, 3, 3, 3], index=index([0, 1, 3], 4))
    labels = [0, 0, 0, 2, 1, 0, 1, 2, 0, 0, 0, 3]
    found = bench.tennessee.figures(y, labels)
    assert list(found.values()) == pytest.approx([2 / 3, 3 / 6, 1 / 4, 1 / 2, 1 / 3])


def test_skab_trains_on_400_rows_of_each_file_and_counts_the_rest(bench):
    X = pd.DataFrame({"x": np.tile(np.arange(410), 2)}, index=index(["b", "a"], 410))
    y = pd.Series(np.where(X["x"] >= 404, "leak", "normal"), index=X.index)
    found = bench.skab.alarms(lambda train, log: {"late": log["x"] > train["x"].max() + 3}, X)
    assert len(found) == 20
    assert bench.skab.Score.of(found["late"], y) == pytest.approx((12 / 13, 1 / 4))


def test_skab_chooses_the_best_f1_within_the_budget(bench):
    Score, choose = bench.skab.Score, bench.skab.choose
    over = {"loud": Score(0.9, 0.3), "less loud": Score(0.8, 0.11)}
    assert choose(over) == "less loud"
    assert choose({**over, "quiet": Score(0.5, 0.0), "good": Score(0.7, 0.1)}) == "good"


def test_lagged_rows_look_neither_ahead_nor_into_another_run(bench):
    X = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6]}, index=index([0, 1], 3))
    expected = [[1, 1, 1], [1, 1, 2], [1, 2, 3], [4, 4, 4], [4, 4, 5], [4, 5, 6]]
    assert bench.peers.lagged(X).tolist() == expected


def test_a_missing_or_broken_peer_gets_a_line(bench, monkeypatch, capsys):
    X = pd.DataFrame({"x": 0.0}, index=index(["valve1/0", "other/1"], 402))
    y = pd.Series(["normal", "leak"] * 402, index=X.index)
    absent = {"absent": lambda *_: importlib.import_module("no_such_peer")}
    monkeypatch.setattr(bench.peers, "DETECTORS", {**absent, "broken": lambda *_: 1 / 0})
    monkeypatch.setattr(bench.skab, "_load", lambda: (X, y))
    bench.accuracy.main(["skab-peers"])
    printed = capsys.readouterr().out
    assert "absent: not run: no_such_peer is missing" in printed
    assert "broken: failed: ZeroDivisionError" in printed
    assert "| always alarming | 0.667 | 100.00 |" in printed


def test_daisy_runs_or_says_what_it_lacks(bench, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("SKFD_DATA", str(tmp_path))
    monkeypatch.setattr(bench.daisy, "RECORDS", {"plant": 2})
    bench.accuracy.main(["daisy"])
    assert "lacks plant.dat" in capsys.readouterr().out
    (tmp_path / "daisy").mkdir()
    np.savetxt(tmp_path / "daisy/plant.dat", bench.speed.make_log(bench.speed.SMALL_PLANT, 1000))
    bench.accuracy.main(["daisy"])
    assert "| `plant` | 500 |" in capsys.readouterr().out


def test_speed_lists_its_rows_when_given_another(bench, capsys):
    with pytest.raises(SystemExit):
        bench.speed.main(["fastest"])
    assert "kalman" in capsys.readouterr().err


def test_peak_memory_leaves_out_the_input(bench):
    X = np.ones(1_000_000)
    assert bench.measure.peak_bytes(lambda: X[::2].copy()) == pytest.approx(X.nbytes / 2, rel=0.05)
