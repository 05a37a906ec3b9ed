import numpy as np
import pytest
from scipy import stats

from skfd.decisions import tail_quantile


@pytest.mark.parametrize(
    "law", [stats.chi2(1), stats.chi2(150, scale=2), stats.f(4, 5), stats.lognorm(1)]
)
@pytest.mark.parametrize(
    ("rows", "rate", "slack"), [(500, 0.01, 0.5), (20_000, 0.01, 0.1), (2000, 0.3, 0.05)]
)
def test_the_rate_holds_on_average_whatever_the_law(law, rows, rate, slack):
    samples = law.rvs(size=(60, rows), random_state=0)
    achieved = np.mean([law.sf(tail_quantile(sample, rate)) for sample in samples])
    assert achieved == pytest.approx(rate, rel=slack)


def test_a_chi2_tail_is_extrapolated_beyond_the_sample():
    sample = stats.chi2(14).rvs(3000, random_state=0)
    assert tail_quantile(sample, 1e-5) == pytest.approx(stats.chi2(14).isf(1e-5), rel=0.08)


def test_rounding_above_zero_does_not_move_a_threshold():
    rng = np.random.default_rng(0)
    sample = rng.chisquare(3, 2000) * (np.arange(2000) % 500 < 40)
    blurred = sample + 1e-15 * rng.random(2000) * (np.arange(2000) % 500 < 300)
    assert tail_quantile(blurred, 1e-3) == pytest.approx(tail_quantile(sample, 1e-3))
