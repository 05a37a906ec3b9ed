from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skfd import _products
from skfd._products import Banded, cross_product, triangular_product

sizes = st.sampled_from([0, 1, 31, 33, 96, 199, 200, 257, 450, 1700])
shapes = st.sampled_from(
    [np.asarray, np.tril, np.triu, np.zeros_like, np.asfortranarray, lambda a: np.tril(a, -150)]
)


@pytest.mark.parametrize("tiled", [False, True])
@given(sizes, sizes, sizes, shapes, shapes)
def test_products_equal_numpys(tiled, n, k, m, shape, other_shape):
    rng = np.random.default_rng(0)
    left, right = shape(rng.normal(size=(n, k))), other_shape(rng.normal(size=(k, m)))
    out = np.full((n + 1, m + 1), np.nan)
    with mock.patch.object(_products, "_tiles_pay", return_value=tiled):
        assert_allclose(triangular_product(left, right), left @ right, atol=1e-12)
        assert_allclose(cross_product(left.T, right), left @ right, atol=1e-12)
        Banded(right).after(left, out[1:, 1:])
    assert_allclose(out[1:, 1:], left @ right, atol=1e-12)
