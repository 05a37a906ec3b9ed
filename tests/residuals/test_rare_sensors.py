"""Sensors that are read rarely, such as lab values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skfd
from tests.residuals.plants import (
    ALL,
    assert_streams_and_saves,
    every_kind,
    fit_files,
    gains,
    shifted,
    tanks,
)


def sampled(X, every=40, regular=True):
    draws = np.random.default_rng(len(X)).integers(every, size=len(X))
    return X.assign(lower=X.lower.where((np.arange(len(X)) if regular else draws) % every == 0))


def assert_watched(detector, new, size=0.5):
    read, faulty = new.lower.notna(), shifted(new, "lower", size)
    alarms = detector.predict(new)
    assert alarms.mean() < 0.025
    assert alarms[read].mean() < 0.04
    assert detector.predict(faulty)[read].mean() > 0.9
    assert (detector.contributions(faulty)[read].idxmax(axis=1) == "lower").mean() > 0.9


@every_kind
@pytest.mark.parametrize(("every", "regular"), [(8, True), (40, False)])
def test_ten_deviations_are_seen_and_named(make, every, regular):
    detector = make().fit(sampled(tanks(0), every, regular))
    assert_watched(detector, sampled(tanks(1, 8000), every, regular))


def test_on_a_curved_plant():
    train, new = (sampled(tanks(k, 8000, curve=lambda u: u + u * u / 2)) for k in (0, 1))
    assert_watched(ALL["subspace"]().fit(train), new)


@pytest.mark.filterwarnings("ignore:.* spikes or unmarked seams")
def test_on_a_plant_with_modes():
    second = np.outer((np.arange(8000) + 7) // 2000 % 2, [0, 8, -5])
    train, new = (sampled(tanks(k, 8000) + second) for k in (0, 1))
    assert_watched(ALL["subspace"]().fit(train), new)


def test_as_the_only_output_and_with_a_slip_in_training():
    train, new = (sampled(tanks(k, 8000).drop(columns="upper")) for k in (0, 1))
    train.loc[4000, "lower"] += 100
    assert_watched(ALL["subspace"]().fit(train), new)


def test_other_missing_columns_raise_no_alarm():
    detector, new = ALL["parity"]().fit(sampled(tanks(0))), sampled(tanks(1, 8000))
    for column in "feed", "upper":
        patchy = new.assign(**{column: new[column].where((new.index + 5) % 40 > 5)})
        assert detector.predict(patchy)[new.lower.notna()].mean() < 0.03


def test_units_and_column_order_do_not_matter():
    train, new = sampled(tanks(0)), shifted(sampled(tanks(1, 500)), "lower", 0.4)
    other = [((X + 300) * [1e-3, -1, 1e5]).iloc[:, ::-1] for X in (train, new)]
    expected = ALL["parity"]().fit(train).score_samples(new)
    assert_allclose(ALL["parity"]().fit(other[0]).score_samples(other[1]), expected, rtol=1e-4)


def test_in_files_updates_and_monitors(tmp_path):
    detector = fit_files(ALL["pca"](), [sampled(tanks(k, 2000)) for k in (0, 1)], tmp_path)
    detector.partial_fit(sampled(tanks(2, 2000)))
    assert_watched(detector, sampled(tanks(3, 8000)))
    assert_streams_and_saves(detector, shifted(sampled(tanks(4, 200)), "lower", 1), tmp_path / "m")


@pytest.mark.parametrize("every", [40, 400], ids=["wandering", "few"])
def test_one_that_cannot_be_learned_is_named(every):
    walk = np.random.default_rng(5).normal(size=4000).cumsum()
    with pytest.warns(UserWarning, match="'lower'.*ignored"):
        ALL["pca"]().fit(sampled(shifted(tanks(0), "lower", walk), every))


def test_identify_finds_its_gain():
    assert_allclose(gains(skfd.identify(sampled(tanks(0, 8000)), ["feed"])), [[2], [1]], atol=0.05)


def test_its_expected_value_and_sensitivity_are_known():
    detector, new = ALL["subspace"]().fit(sampled(tanks(0))), tanks(1)
    assert (new.lower - detector.expected(sampled(new)).lower).std() < 0.1  # twice the noise
    assert 3 * 0.05 < detector.sensitivity()["lower"] < 10 * 0.05
