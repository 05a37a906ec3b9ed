import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular

from skfd._linalg import invert_lower, triangular_complement


@given(st.integers(1, 70), st.integers(1, 150), st.integers(0, 100))
def test_the_complement_is_orthonormal_and_triangular(k, extra, zeros):
    columns = np.random.default_rng(0).normal(size=(k + extra, k))
    columns[: min(zeros, extra)] = 0  # as for inputs that no leading component holds
    rows = triangular_complement(columns, np.eye(k + extra))
    assert_allclose(rows @ rows.T, np.eye(extra), atol=1e-12)
    assert_allclose(rows @ columns, 0, atol=1e-12)
    assert not np.triu(rows, k + 1).any()
    lower = np.tril(np.random.default_rng(1).normal(size=(k + extra,) * 2))
    assert_allclose(triangular_complement(columns, lower), rows @ lower, atol=1e-12)


@pytest.mark.parametrize("size", [1, 64, 65, 523])
def test_the_inverse_of_a_triangle_is_scipys(size):
    lower = np.tril(np.random.default_rng(0).normal(size=(size, size))) + 30 * np.eye(size)
    assert_allclose(
        invert_lower(lower), solve_triangular(lower, np.eye(size), lower=True), atol=1e-15
    )
