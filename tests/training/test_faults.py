"""Learned faults' own tests, class probabilities, and other false-alarm rates."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import skfd
from skfd import Cusum, Ewma, ParitySpaceDetector, PCADetector
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.decisions import FaultRatios, LikelihoodIsolator
from tests.helpers import learned
from tests.plants import grades, offset
from tests.saving.saved.make import cases
from tests.saving.test_saving import EXAMPLE


def white(n, seed):
    return pd.DataFrame(
        np.random.default_rng(seed).normal(size=(n, 12)), columns=list("abcdefghijkl")
    )


def labelled(*logs):
    return pd.concat(logs, ignore_index=True), np.repeat(range(len(logs)), list(map(len, logs)))


def test_the_ratios_are_those_of_the_gaussian_laws():
    rng = np.random.default_rng(0)
    axes, variances = np.linalg.qr(rng.normal(size=(2, 5, 5)))[0], rng.uniform(0.1, 9, (2, 5))
    laws = LikelihoodIsolator(rng.normal(size=(2, 5)), axes, variances, np.ones(2), False)
    rows = rng.normal(size=(7, 5))
    expected = [
        stats.multivariate_normal(mean, A * v @ A.T).logpdf(rows) - stats.norm.logpdf(rows).sum(1)
        for mean, A, v in zip(laws.vectors, axes, variances, strict=True)
    ]
    assert_allclose(FaultRatios.of(laws)(rows), np.transpose(expected))


def test_a_known_fault_is_found_about_as_often_as_its_matched_filter_finds_it():
    X, y = labelled(white(20_000, 0), offset(white(5000, 1), "a", 3))
    detector, new = PCADetector(0, window_length=1).fit(X, y), white(30_000, 2)
    assert 0.007 < detector.predict(new).mean() < 0.013
    # The test for any fault finds 32%; the matched filter, given 0.4% false alarms, 64%.
    assert (
        detector.predict(offset(new, "a", 3)).mean()
        > stats.norm.sf(stats.norm.isf(0.004) - 3) - 0.03
    )
    assert (
        detector.predict(offset(new, "b", 7)).mean()
        > stats.ncx2.sf(stats.chi2.isf(0.01, 12), 12, 49) - 0.02
    )


def test_a_fault_that_makes_a_sensor_too_quiet_is_found():
    X, y = labelled(white(5000, 0), white(1000, 1).assign(c=0.2))
    detector, new = PCADetector(0, window_length=2, accumulator=Ewma()).fit(X, y), white(3000, 2)
    assert detector.predict(new).mean() < 0.025
    assert detector.predict(new.assign(c=0.2)).mean() > 0.95
    assert detector.predict(new.assign(c=np.nan)).mean() < 0.025


def test_a_fault_seen_in_one_mode_is_named_in_the_others():
    def log(seed, wanted):
        X = grades(6000, seed, told=True)
        return X[X.pop("grade").isin(wanted)]

    X, y = labelled(grades(6000, 0), *(offset(log(1, [0]), column, 3) for column in "bd"))
    detector = PCADetector(accumulator=Ewma()).fit(X, y)
    for label, column in enumerate("bd", 1):
        assert np.mean(detector.predict(offset(log(2, [1, 2]), column, 3)) == label) > 0.85


def test_a_fault_seen_on_one_calm_day_is_named_on_others():
    rng = np.random.default_rng(0)

    def log(n, weather=1.0):
        """Two modes, and noise in c and d whose size depends on the day."""
        X = pd.DataFrame(rng.normal(size=(n, 4)) * [1, 1, weather, weather], columns=list("abcd"))
        return X + 30 * (np.arange(n) // 100 % 2)[:, None]

    calm, gusty = offset(log(400, 0.1), "a", 6), offset(log(400, 2), "b", 6)
    detector = PCADetector(0, window_length=1, accumulator=Ewma())
    detector.fit(*labelled(log(6000), calm, gusty))
    assert detector.operating_points_ == "2 modes"
    assert np.mean(detector.predict(offset(log(2000), "a", 6)) == 1) > 0.95


@pytest.mark.parametrize("case", list(cases()), ids=lambda case: case[0])
def test_probabilities_agree_with_predict(case):
    _, detector, training, log = case
    probabilities = detector.fit(*training).predict_proba(log)
    assert_allclose(probabilities.sum(axis=1), 1)
    assert np.array_equal(detector.classes_[probabilities.argmax(axis=1)], detector.predict(log))


@pytest.mark.parametrize("accumulator", [None, Ewma(2)])
def test_a_labels_probability_is_about_the_share_that_is_right(accumulator):
    def log(seed):  # two faults that share most of their pattern
        faults = [offset(offset(white(3000, seed + k), "a", 9), "b", 0.4 * k) for k in (1, 2)]
        return labelled(white(3000, seed), *faults)

    detector, (X, y) = PCADetector(0, window_length=1, accumulator=accumulator).fit(*log(0)), log(5)
    chosen, right = detector.predict_proba(X)[y > 0].max(axis=1), (detector.predict(X) == y)[y > 0]
    assert 0.55 < right.mean() < 0.9
    assert chosen.mean() == pytest.approx(right.mean(), abs=0.05)
    assert chosen[~right].mean() < chosen[right].mean() - 0.01


@pytest.mark.parametrize("accumulator", [None, Cusum()])
@pytest.mark.parametrize("rate", [0.001, 0.05])
def test_another_rate_holds_without_a_refit(accumulator, rate, tmp_path):
    X, y = labelled(white(20_000, 0), offset(white(2000, 1), "a", 2))
    skfd.save(PCADetector(0, window_length=2, accumulator=accumulator).fit(X, y), tmp_path / "m")
    detector, new = skfd.load(tmp_path / "m"), white(100_000, 2)
    before, other = detector.threshold_, detector.with_false_alarm_rate(rate)
    assert rate / 2.5 < other.predict(new).mean() < 1.6 * rate
    assert (other.false_alarm_rate, detector.false_alarm_rate, detector.threshold_) == (
        rate,
        0.01,
        before,
    )


def test_another_rate_across_modes_is_close_to_a_refit():
    X, new = grades(8000, 0), grades(30_000, 1)
    tuned = PCADetector(accumulator=Ewma()).fit(X).with_false_alarm_rate(0.05)
    refit = PCADetector(accumulator=Ewma(), false_alarm_rate=0.05).fit(X)
    assert tuned.predict(new).mean() == pytest.approx(refit.predict(new).mean(), abs=0.012)


def test_another_rate_with_a_model_is_the_chi2_quantile():
    detector = ParitySpaceDetector(dc_motor_model(), covariance="model", window_length=8)
    tuned = detector.fit(make_dc_motor(10, 0)[0]).with_false_alarm_rate(1e-4)
    assert tuned.threshold_ == pytest.approx(stats.chi2.isf(1e-4, 2 * 8 - 2))


def test_a_rate_that_cannot_be_set_says_why():
    fixed = learned("pca", threshold=30).fit(white(300, 0))
    for detector, message in (fixed, "fixed threshold 30"), (skfd.load(EXAMPLE), "Fit it again"):
        with pytest.raises(ValueError, match=message):
            detector.with_false_alarm_rate(0.001)
    with pytest.raises(ValueError, match="rate must be"):
        fixed.with_false_alarm_rate(5)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.booleans(), st.floats(-1, 20))
def test_screening_finds_the_best_fault_and_its_exact_score(seed, any_size, exponent):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(8, 48, 48)))[0]
    variances, means = np.sort(np.exp(rng.standard_t(3, (8, 48)) / 2)), rng.normal(size=(8, 48))
    laws = LikelihoodIsolator(means, axes, variances.clip(1e-3, 1e9), np.full(8, 99.0), any_size)
    rows = (means[rng.integers(8, size=200)] + rng.normal(size=(200, 48))) * 10**exponent
    whole, screened = laws.scores(rows, True), laws.scores(rows, True, best_only=True)
    kept = np.isfinite(screened)
    assert_allclose(screened[kept], whole[kept])
    assert_allclose(screened[:, :-1].max(axis=1), whole[:, :-1].max(axis=1))


def test_a_fault_of_any_size_scores_as_the_likeliest_of_its_gaussian_laws():
    rng = np.random.default_rng(0)
    axes, variances = np.linalg.qr(rng.normal(size=(5, 5)))[0], np.array([0.5, 1, 1, 4, 9])
    mean, rows = rng.normal(size=5), rng.normal(size=(50, 5)) * np.geomspace(1, 500, 50)[:, None]
    noise = np.minimum(variances, 1)
    densities = [stats.multivariate_normal(mean, axes * variances @ axes.T).logpdf(rows)]
    for size in 1, 4, 16, 64, 256:
        scaled = axes * (variances - noise) @ axes.T + np.outer(mean, mean)
        law = stats.multivariate_normal(0 * mean, axes * noise @ axes.T + size**2 * scaled)
        densities.append(law.logpdf(rows) - 0.2 * 5)  # the handicap of a free size
    laws = LikelihoodIsolator(mean[None], axes[None], variances[None], np.ones(1), True)
    expected = np.max(densities, axis=0) + 2.5 * np.log(2 * np.pi)
    assert_allclose(laws.scores(rows, False)[:, 0], expected)
