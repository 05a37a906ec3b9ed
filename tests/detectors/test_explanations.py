import numpy as np
import pandas as pd
import pytest

from skfd import Cusum, PCADetector, StateSpaceModel
from skfd.datasets import make_dc_motor
from tests.helpers import LEARNED, learned


def random_log(seed, rows, noise_seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 3))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    plant = StateSpaceModel(A, rng.normal(size=(3, 2)), rng.normal(size=(7, 3)), Q=0.01, R=0.01)
    u = np.random.default_rng(noise_seed).normal(size=(rows, 2))
    return np.c_[u, plant.simulate(u, random_state=noise_seed + 1)] * 10.0 ** rng.integers(-3, 4, 9)


@pytest.mark.parametrize("kind", LEARNED)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", ["bias", "noise"])
def test_the_faulty_sensor_ranks_first(kind, seed, fault):
    detector = learned(kind, [0, 1], window_length=5).fit(random_log(seed, 4000, 10))
    for sensor in range(2, 9):
        log = random_log(seed, 500, 20)
        unit = log[:, sensor].std()
        log[50:, sensor] += unit * (
            0.5 if fault == "bias" else np.random.default_rng(0).normal(size=450)
        )
        alarms = detector.predict(log) == 1
        assert alarms.mean() > 0.3
        assert (detector.contributions(log)[alarms].idxmax(axis=1) == sensor).mean() >= 0.95


def test_a_contribution_is_what_correcting_the_column_removes():
    X, y = make_dc_motor(magnitude=2, random_state=0)
    detector = PCADetector(window_length=8).fit(X, y)
    window = X.iloc[-50:]
    energy = [-detector.score_samples(window - [0, 0, shift])[-1] for shift in (0, 1, 2)]
    curvature, slope, start = np.polyfit([0, 1, 2], energy, 2)
    assert start == pytest.approx(energy[0])
    assert detector.contributions(window).velocity.iloc[-1] == pytest.approx(
        slope**2 / 4 / curvature
    )


def test_events_give_times_labels_peaks_and_sensors():
    detector = PCADetector(window_length=4, false_alarm_rate=1e-6).fit(
        *make_dc_motor(random_state=0)
    )
    log = make_dc_motor(400, 0, random_state=1)[0]
    log = log.set_axis(pd.date_range("2025-01-01", periods=400, freq="400ms"))
    assert detector.events(log).empty
    log.iloc[np.r_[100:150, 160:200], 2] += 5
    events = detector.events(log)
    assert events.start.tolist() == log.index[[100, 160]].tolist()
    assert events.end.tolist() == log.index[[152, 202]].tolist()
    assert events.label.tolist() == ["velocity_offset"] * 2
    assert [sensors[0] for sensors in events.sensors] == ["velocity"] * 2
    assert events.peak.max() == -detector.score_samples(log).min()
    assert detector.events(log, max_gap=7).alarms.tolist() == [96]
    assert len(detector.events(log, np.arange(400) >= 155, max_gap=20)) == 2


def test_an_event_that_an_accumulator_prolongs_names_the_sensor_that_began_it():
    walks = np.random.default_rng(0).normal(size=(2, 3000, 4)).cumsum(axis=1)
    detector = PCADetector(window_length=3, accumulator=Cusum(0.2)).fit(walks[0])
    walks[1, 500:, 2] += 300  # it shows in two rows, and the alarm lasts for dozens
    events = detector.events(walks[1])
    assert events.sensors[events.peak.idxmax()] == (2,)
