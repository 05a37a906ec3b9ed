import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from skfd import Cusum, Ewma, IntervalSums, ParitySpaceDetector, PCADetector
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.metrics import detection_rate, false_alarm_rate, isolation_rate
from tests.helpers import learned

HEALTHY = np.random.default_rng(0).chisquare(4, 5000)
X, y = make_dc_motor(30_000, 1000, magnitude=0.15, random_state=0)
accumulators = pytest.mark.parametrize("accumulator", [Cusum(), Ewma(), IntervalSums()], ids=repr)
series = st.lists(st.floats(0, 30) | st.just(1e25), max_size=80).map(np.array)


@given(series)
def test_cusum_and_ewma_equal_their_recursions(statistic):
    mean, keep = HEALTHY.mean(), 0.5 ** (1 / 3)
    sums, means = [0], [mean]
    for s in statistic:
        sums.append(max(min(sums[-1], 1.5 * 9) + (s - mean) / HEALTHY.std() - 0.5, 0))
        means.append(keep * min(means[-1], mean + 4 * (9 - mean)) + (1 - keep) * s)
    assert_allclose(Cusum(0.5)._fit(HEALTHY, 9)(statistic, None)[0], sums[1:], atol=1e-9)
    assert_allclose(Ewma(3)._fit(HEALTHY, 9)(statistic, None)[0], means[1:], atol=1e-9)


def test_interval_sums_are_the_larger_standardised_sum():
    sums = [np.convolve(HEALTHY - 4, np.ones(n))[:5000] / np.sqrt(8 * n) for n in (3, 20)]
    assert_allclose(
        IntervalSums(3, 20)._fit(HEALTHY, 9)(HEALTHY, None)[0], np.maximum(*sums), atol=0.3
    )


@accumulators
@given(series, st.integers(0, 80))
def test_a_series_may_be_cut_anywhere(accumulator, statistic, cut):
    fitted = accumulator._fit(HEALTHY, 7)
    first, state = fitted(statistic[:cut], None)
    assert_allclose(
        np.r_[first, fitted(statistic[cut:], state)[0]], fitted(statistic, None)[0], atol=1e-7
    )


@accumulators
@pytest.mark.parametrize(
    "detector",
    [learned("pca"), learned("parity"), ParitySpaceDetector(dc_motor_model(), covariance="model")],
    ids=["pca", "parity", "known"],
)
def test_small_faults_are_found_and_named_more_often_at_the_same_rate(detector, accumulator):
    X_new, y_new = make_dc_motor(100_000, 2000, magnitude=0.15, random_state=1)
    plain, summed = (
        detector.set_params(window_length=8, accumulator=choice).fit(X, y).predict(X_new)
        for choice in (None, accumulator)
    )
    assert 0.004 < false_alarm_rate(y_new, summed) < 0.02
    assert detection_rate(y_new, summed) > detection_rate(y_new, plain) + 0.2
    assert isolation_rate(y_new, summed) > 0.98 * detection_rate(y_new, summed)


@accumulators
@pytest.mark.parametrize("size", [1, 1e3, 1e9])
def test_an_alarm_starts_at_once_and_clears_soon_whatever_the_size(accumulator, size):
    detector = PCADetector(window_length=8, accumulator=accumulator).fit(X.iloc[:10_000])
    log, _ = make_dc_motor(2000, 0, random_state=2)
    log.iloc[500:1500, 2] += size
    alarm = detector.predict(log)
    assert alarm[503:1500].all()
    assert not alarm[1500:1560].all()
    assert alarm[1560:].mean() < 0.1


@accumulators
def test_the_label_follows_a_small_fault_after_a_huge_one(accumulator):
    detector = PCADetector(window_length=8, accumulator=accumulator).fit(X, y)
    X_new, y_new = make_dc_motor(
        100, 500, magnitude={"input_offset": 50, "velocity_offset": 0.4}, random_state=3
    )
    assert (detector.predict(X_new) == y_new).iloc[np.r_[150:600, 680:1100]].all()


def test_a_grid_search_reaches_the_accumulators_parameters():
    search = GridSearchCV(
        PCADetector(window_length=4, accumulator=Ewma()), {"accumulator__halflife": [0.5, 15]}, cv=3
    )
    assert search.fit(X, y).best_params_ == {"accumulator__halflife": 15}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"accumulator": "cusum"}, "instance such as Cusum"),
        ({"accumulator": Ewma(0)}, "halflife must be"),
        ({"accumulator": IntervalSums(9, 3)}, "long must be an integer ≥ 9"),
        ({"accumulator": Cusum(), "threshold": "chi2"}, "no χ² law"),
    ],
)
def test_bad_settings_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        PCADetector(window_length=2, **parameters).fit(X)


@accumulators
def test_one_noisy_sensor_among_forty_is_found_and_the_alarm_clears(accumulator):
    rng = np.random.default_rng(0)
    healthy, log = rng.normal(size=(2, 20_000, 40))
    detector = PCADetector(window_length=1, accumulator=accumulator).fit(healthy)
    assert 0.004 < detector.predict(log).mean() < 0.015
    log[:2000, 7] *= 2.2  # raises the sum over all sensors by less than half its spread
    log[3000:3500, 9] += 1e6
    alarm = detector.predict(log)
    assert alarm[:2000].mean() > 0.6
    assert alarm[3550:4000].mean() < 0.1
