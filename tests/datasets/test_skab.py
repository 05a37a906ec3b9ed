from functools import partial

import pandas as pd
import pytest

from skfd.datasets import load_skab

load = partial(load_skab, download=False)

LOG = (
    "datetime;Accelerometer1RMS;Accelerometer2RMS;Current;Pressure;Temperature;Thermocouple;"
    "Voltage;Volume Flow RateRMS;anomaly;changepoint\n"
    "2020-01-02 10:00:00;1;2;3;4;5;6;7;8;0.0;0.0\n"
    "2020-01-02 10:00:01;1;2;3;4;5;6;7;8;1.0;1.0\n"
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "valve2").mkdir()
    for number in range(4):
        (tmp_path / f"valve2/{number}.csv").write_text(LOG)
    return tmp_path


def test_layout(folder):
    X, y = load("valve2", data_home=folder)
    assert X.to_numpy().tolist() == [[1, 2, 3, 4, 5, 6, 7, 8]] * 8
    assert y.tolist() == ["normal", "outlet_valve_closed"] * 4
    assert X.index.names == ["run", "time"]
    assert X.index[-1] == ("valve2/3", pd.Timestamp(2020, 1, 2, 10, 0, 1))
    assert y.index.equals(X.index)


@pytest.mark.parametrize("text", ["", "<html>", LOG[:-12], LOG.replace("2020", "when")])
def test_a_damaged_file_is_named(folder, text):
    (folder / "valve2/1.csv").write_text(text)
    with pytest.raises(ValueError, match="1.csv is not a SKAB log"):
        load("valve2", data_home=folder)


def test_unknown_subset():
    with pytest.raises(ValueError, match="not 'valve'"):
        load("valve")


def test_real_labelled_logs(public_data):
    X, y = load(data_home=public_data)
    assert y.groupby("run").nunique().tolist() == [2] * 34
    assert (y.loc["valve1/0"] == "inlet_valve_closed").sum() == 401
    means = X.groupby(y).mean()  # the names fit what the sensors show
    assert means["accelerometer_1_rms"].idxmax() == "rotor_imbalance"
    assert means["thermocouple"].idxmax() == "hot_water"


def test_real_healthy_log(public_data):
    X, y = load("anomaly-free", data_home=public_data)
    assert X.shape == (9405, 8)
    assert set(y) == {"normal"}
