import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skfd.windows import Moments, window_moments
from tests.helpers import block_moments


def windows(values, ends, length):
    return np.array([values[t - length + 1 : t + 1].ravel() for t in ends])


@given(st.lists(st.integers(0, 40), max_size=5), st.floats(-1e8, 1e8))
def test_merged_moments_equal_those_of_all_rows(cuts, offset):
    rows = np.random.default_rng(0).normal(size=(40, 3)) + offset
    merged = Moments.merge(map(Moments.of, np.split(rows, sorted(cuts))), 3)
    assert_allclose(merged.mean, rows.mean(axis=0), atol=1e-6)
    assert_allclose(merged.covariance, np.cov(rows.T, bias=True), atol=1e-6)


@pytest.mark.parametrize("length", [1, 2, 5])
def test_laws_match_explicit_windows_and_folds_share_no_row_with_their_block(length):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(400, 2)) * [1, 50]
    ends = np.r_[10:200, 290:400]  # so that block 1 holds the windows ending at rows 40 to 69
    blocks = block_moments(values, ends, length)
    apart = ends[(ends < 40 - length + 1) | (ends - length + 1 >= 70)]
    for law, used in [(blocks.law, ends), (blocks.fold(1), apart)]:
        stacked = windows(values, used, length)
        assert law.count == len(used)
        assert_allclose(law.mean, stacked.mean(axis=0))
        assert_allclose(law.root @ law.root.T, np.cov(stacked.T, bias=True), rtol=1e-6, atol=1e-7)


def test_noise_survives_beside_a_level_a_billion_times_larger():
    values = (1e4 * np.arange(100_000) + np.random.default_rng(2).normal(0, 0.1, 100_000))[:, None]
    law = block_moments(values, np.arange(2, 100_000), 3).law
    assert np.linalg.norm(np.array([1, -2, 1]) @ law.root) == pytest.approx(0.1 * 6**0.5, rel=0.02)


@given(
    st.integers(1, 6),
    st.lists(st.tuples(st.integers(0, 500), st.integers(1, 30)), max_size=8),
    st.sampled_from([np.ascontiguousarray, np.asfortranarray, np.float32]),
)
def test_moments_from_shared_steps_equal_those_of_explicit_windows(length, gaps, stored):
    values = stored(np.random.default_rng(3).normal(0.3, 1, (500, 3)).cumsum(axis=0) * [1, 1e3, 0])
    ends = np.arange(length - 1, 500)
    for first, size in gaps:
        ends = ends[(ends < first) | (ends >= first + size)]
    stacked = windows(values.astype(float), ends, length)
    steps = np.c_[stacked[:, :3], stacked[:, 3:] - stacked[:, :-3]]
    found, spread = window_moments(values, ends, length), steps.std(axis=0) + 1e-300
    assert_allclose(found.mean, steps.mean(axis=0))
    error = found.covariance - np.cov(steps.T, bias=True)
    assert np.abs(error / spread / spread[:, None]).max() < 1e-9


def test_moments_have_the_same_bits_whether_rows_or_columns_lie_together():
    values, ends = np.random.default_rng(4).normal(size=(5000, 8)), np.arange(2, 5000)
    by_rows, by_columns = (window_moments(values.copy(order), ends, 3) for order in "CF")
    np.testing.assert_array_equal(by_rows.scatter, by_columns.scatter)
