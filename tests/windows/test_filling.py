import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from skfd.windows import fill_in

N = 12_000


def plant(rng):
    """Three noisy sensors on one slow state, and an exact copy of the first."""
    state = lfilter([1], [1, -0.9], rng.normal(size=N))
    values = np.outer(state, [1, -2, 500]) + rng.normal(size=(N, 3)) * [0.1, 0.3, 20]
    return np.c_[values, values[:, 0]]


@pytest.mark.parametrize("pattern", ["1%", "20%", "most of every third row"])
def test_filled_rows_have_the_law_of_whole_ones(pattern):
    rng = np.random.default_rng(0)
    whole = plant(rng)
    missing = np.outer(np.arange(N) % 3 == 0, [True, True, False, True])
    if pattern.endswith("%"):
        missing = rng.random(whole.shape) < int(pattern[:-1]) / 100
    missing[:5] = missing[-5:] = False
    filled = fill_in(np.where(missing, np.nan, whole), np.arange(N) == 0)
    assert_array_equal(filled[~missing], whole[~missing])
    # What the state leaves of a sensor is its noise: a best guess would be too quiet.
    at = missing[:, 1]
    noise = filled[at, 1] + filled[at, 2] / 250
    assert_allclose(np.median(np.abs(noise)), 0.6745 * np.hypot(0.3, 20 / 250), rtol=0.25)
    assert np.median(np.abs(filled[:, 0] - filled[:, 3])[missing[:, 0]]) < 0.03
