import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skfd import MixtureNoise
from skfd.decisions import intrinsic_accuracy, relative_accuracy

SKEWED = MixtureNoise([0.7, 0.3], [1, 4], [-1, 6])


@pytest.mark.parametrize(
    ("sigma", "variance", "accuracy"),
    [(np.pi / 180, 0.003320, 2716), (np.pi / 360, 8.301e-4, 10865)],
)
def test_outliers_of_hendeby_and_gustafsson(sigma, variance, accuracy):
    noise = MixtureNoise([0.9, 0.1], [sigma**2, 100 * sigma**2])
    assert noise.var() == pytest.approx(variance, rel=1.5e-4)
    assert intrinsic_accuracy(noise) == pytest.approx(accuracy, abs=0.5)
    assert relative_accuracy(noise) == pytest.approx(9.019, abs=5e-4)


@pytest.mark.parametrize(
    ("noise", "intrinsic", "relative"),
    [
        (stats.norm(1e3, 1e-3), 1e6, 1),
        (stats.laplace(-2, 3), 1 / 9, 2),
        (stats.t(5), 6 / 8, 6 / 8 * 5 / 3),
        (stats.logistic(), 1 / 3, np.pi**2 / 9),
        (stats.gamma(5), 1 / 3, 5 / 3),
        (stats.uniform(), np.inf, np.inf),
        (stats.expon(), np.inf, np.inf),
        (stats.cauchy(), 1 / 2, np.inf),
        (lambda x: np.exp(-abs(x)) / 2, 1, 2),
    ],
)
def test_accuracy_in_closed_form(noise, intrinsic, relative):
    assert intrinsic_accuracy(noise) == pytest.approx(intrinsic, rel=1e-4)
    assert relative_accuracy(noise) == pytest.approx(relative, rel=1e-4)


def test_density_moments_and_samples_agree():
    moments = [integrate.quad(lambda x, k=k: x**k * SKEWED.pdf(x), -20, 30)[0] for k in range(3)]
    assert_allclose(moments, [1, SKEWED.mean(), SKEWED.var() + SKEWED.mean() ** 2])
    test = stats.kstest(
        SKEWED.rvs(20_000, 0), lambda x: 0.7 * stats.norm.cdf(x, -1) + 0.3 * stats.norm.cdf(x, 6, 2)
    )
    assert test.pvalue > 0.001


@pytest.mark.parametrize("noise", [SKEWED, MixtureNoise([0.9, 0.1], [1e-10, 1e-8])])
def test_fit_recovers_the_law(noise):
    found = MixtureNoise.from_samples(np.r_[noise.rvs(10_000, 0), np.nan])
    assert_allclose(found.weights, noise.weights, atol=0.015)
    assert_allclose(found.variances, noise.variances, rtol=0.15)
    assert_allclose((found.means - noise.means) / np.sqrt(noise.variances), 0, atol=0.1)


def test_bad_laws_are_named():
    with pytest.raises(ValueError, match="sum to 1"):
        MixtureNoise([0.5, 0.4], [1, 2])
    with pytest.raises(ValueError, match="variances must be positive"):
        MixtureNoise([0.5, 0.5], [1, 0])
    with pytest.raises(ValueError, match="samples that differ"):
        MixtureNoise.from_samples(np.ones(100))
    with pytest.raises(ValueError, match="integrates to 2"):
        intrinsic_accuracy(lambda x: np.exp(-abs(x)))
