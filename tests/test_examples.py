"""Every example runs and its claims hold, and the bundled logs are what their generator writes."""

import os
import runpy
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = sorted(ROOT.glob("examples/**/*.py"))


def cusum_beats_the_best_fixed_tuning(result):
    assert result.errors["cusum"] < result.errors["fixed"]


def new_notes_are_followed_within_10_ms(result):
    assert result.worst_delay_ms < 10


def the_clog_is_unknown_at_first_and_named_when_it_returns(result):
    assert (result.first.label, result.second.label) == ("unknown", "clog")


def operating_points_find_what_a_linear_model_misses(result):
    auto, linear = (result.alarm_rates[each]["head_offset"] for each in ("auto", None))
    assert auto > 0.9 > 0.5 > linear


# Each check gets the script's global variables as attributes, so a script runs only once.
CLAIMS = {
    "a_year.py": [the_clog_is_unknown_at_first_and_named_when_it_returns],
    "pump.py": [operating_points_find_what_a_linear_model_misses],
    "friction.py": [cusum_beats_the_best_fixed_tuning],
    "guitar_pitch.py": [cusum_beats_the_best_fixed_tuning, new_notes_are_followed_within_10_ms],
    "road_curvature.py": [cusum_beats_the_best_fixed_tuning],
}


@contextmanager
def offline_in(folder):
    """Work in `folder` with no screen and no downloads. Missing public data skips the test."""

    def refuse(url, *_):
        if os.environ.get("SKFD_DATA"):
            pytest.fail(f"SKFD_DATA lacks {url}")
        pytest.skip("needs the public benchmarks: set SKFD_DATA (see datasets/README.md)")

    with pytest.MonkeyPatch.context() as patch:
        if data := os.environ.get("SKFD_DATA"):
            patch.setenv("SKFD_DATA", str(Path(data).expanduser().resolve()))
        patch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
        patch.setattr("skfd.datasets._download._download", refuse)
        patch.chdir(folder)
        plt.switch_backend("Agg")
        try:
            yield
        finally:
            plt.close("all")


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.name)
def test_example_runs_and_writes_only_to_output(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [str(script)])
    with offline_in(tmp_path):
        result = SimpleNamespace(**runpy.run_path(str(script), run_name="__main__"))
    assert capsys.readouterr().out or any(tmp_path.glob("output/*"))
    assert {path.name for path in tmp_path.iterdir()} <= {"output"}
    for check in CLAIMS.get(script.name, []):
        check(result)


def test_every_claim_has_its_script():
    assert CLAIMS.keys() <= {script.name for script in EXAMPLES}


def test_generator_reproduces_the_bundled_logs(tmp_path):
    runpy.run_path(str(ROOT / "datasets/generate.py"))["write_logs"](tmp_path)
    bundled = sorted(ROOT.glob("datasets/*.csv"))
    assert [path.name for path in bundled] == sorted(path.name for path in tmp_path.iterdir())
    for path in bundled:
        assert path.stat().st_size < 200_000
        written = pd.read_csv(tmp_path / path.name)
        pd.testing.assert_frame_equal(written, pd.read_csv(path), rtol=0, atol=1.5e-4)
