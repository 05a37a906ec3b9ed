import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from skfd import PCADetector


@pytest.mark.parametrize("width", [30, 420])
def test_the_statistic_is_that_of_scikit_learns_minor_components(width):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3200, 5)) @ rng.normal(size=(5, width)) + rng.normal(size=(3200, width))
    train, new = np.split(X * rng.uniform(0.1, 10, width), [3000])
    scaler = StandardScaler().fit(train)
    scores = PCA(whiten=True).fit(scaler.transform(train)).transform(scaler.transform(new))
    detector = PCADetector(4, window_length=1, threshold="chi2").fit(train)
    expected = np.square(scores[:, 4:]).sum(axis=1) * 3000 / 2999  # the peer divides by n - 1
    assert_allclose(-detector.score_samples(new), expected, rtol=1e-5)
