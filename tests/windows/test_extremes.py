from unittest import mock

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from skfd.windows import _chunks, extremes


@given(st.integers(1, 400), st.integers(1, 5), st.sampled_from("CF"), st.sampled_from([0, 0.9, 1]))
def test_extremes_are_those_of_pandas(n, m, order, missing):
    rng = np.random.default_rng(n)
    values = np.where(rng.random((n, m)) < missing, np.nan, rng.normal(size=(n, m)))
    with mock.patch.multiple(_chunks, CHUNK_VALUES=0, MIN_CHUNK_ROWS=130):
        found = extremes(np.asarray(values, order=order))
    np.testing.assert_array_equal(found, pd.DataFrame(values).agg(["min", "max"]))
