"""Figures on the public benchmarks, fitted on their training files alone."""

import numpy as np
import pytest

from skfd.datasets import load_tennessee_eastman
from tests.helpers import learned


@pytest.fixture(scope="module")
def tennessee(public_data):
    return [load_tennessee_eastman(subset, data_home=public_data) for subset in ("train", "test")]


@pytest.mark.parametrize("kind", ["parity", "subspace", "pca"])
def test_tennessee_eastman_with_a_window_of_three(tennessee, kind):
    train, (X, y) = tennessee
    labels = learned(kind, None, window_length=3).fit(*train).predict(X)
    detectable = ~y.isin([0, 3, 9, 15])
    assert np.mean(labels[X.index.get_level_values("run") == 0] != 0) <= 0.02
    assert np.mean(labels[detectable] != 0) >= 0.90
    if kind == "pca":
        assert np.mean(labels[detectable] == y[detectable]) >= 0.88
