from functools import partial

import numpy as np
import pandas as pd
import pytest

from skfd.datasets import TENNESSEE_EASTMAN_FAULTS, TENNESSEE_EASTMAN_INPUTS, load_tennessee_eastman

load = partial(load_tennessee_eastman, download=False)


@pytest.mark.parametrize(
    ("folder", "home"), [("tennessee-eastman", ""), ("tennessee-eastman",) * 2, ("clone",) * 2]
)
def test_layout(tmp_path, monkeypatch, folder, home):
    values = np.arange(3 * 52.0).reshape(3, 52)
    (tmp_path / folder).mkdir()
    np.savetxt(tmp_path / folder / "d00.dat", values.T)
    np.savetxt(tmp_path / folder / "d07.dat", values[:2])
    monkeypatch.setenv("SKFD_DATA", str(tmp_path / home))
    X, y = load(faults=[7, 0])
    np.testing.assert_array_equal(X, values[[0, 1, 0, 1, 2]])
    assert y.tolist() == [7, 7, 0, 0, 0]
    assert X.index.names == ["run", "time"]
    assert X.index[-1] == (0, pd.Timedelta(minutes=6))
    assert y.index.equals(X.index)
    assert X.columns.is_unique
    assert X.columns[41:].tolist() == TENNESSEE_EASTMAN_INPUTS


@pytest.mark.parametrize("text", ["", "1 2 3\n", "<html>", "1 " * 52 + "\n1 2"])
def test_a_damaged_file_is_named(tmp_path, text):
    (tmp_path / "d01.dat").write_text(text)
    with pytest.raises(ValueError, match="d01.dat is not a Tennessee Eastman file"):
        load(faults=1, data_home=tmp_path)


@pytest.mark.parametrize(
    ("name", "value"), [("subset", "all"), *(("faults", bad) for bad in ([22], [], "1", 1.5))]
)
def test_bad_arguments(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        load(**{name: value})


def test_real_training_files(public_data):
    X, y = load("train", data_home=public_data)
    assert y.value_counts().to_dict() == {0: 500, **dict.fromkeys(range(1, 22), 480)}
    assert list(TENNESSEE_EASTMAN_FAULTS) == list(range(1, 22))
    base_case = {  # Downs and Vogel's operating point
        "reactor_pressure": 2705,
        "reactor_temperature": 120.4,
        "compressor_work": 341.4,
        "purge_component_a": 32.96,
        "product_component_g": 53.72,
        "d_feed_flow": 63.05,
        "reactor_cooling_water_flow": 41.11,
    }
    assert X.loc[0, list(base_case)].mean().to_dict() == pytest.approx(base_case, rel=0.01)


def test_real_fault_starts_where_its_label_does(public_data):
    X, y = load("test", faults=[0, 6], data_home=public_data)
    assert y.tolist() == [0] * (960 + 160) + [6] * 800
    np.testing.assert_array_equal(X["a_feed"] < 0.01, y == 6)  # fault 6 is the loss of feed A
