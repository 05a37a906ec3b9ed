"""Short runs are decided many at a time, with the results that each has by itself."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skfd import Cusum, Ewma, IntervalSums
from skfd.datasets import make_dc_motor
from tests.helpers import learned

ACCUMULATORS = {"none": None, "ewma": Ewma(), "cusum": Cusum(), "sums": IntervalSums(3, 10)}


def plant(seed):
    X, y = make_dc_motor(1000, 400, random_state=seed)
    noise = np.random.default_rng(seed).normal(size=(len(X), 3))
    return X.assign(p=noise[:, 0], q=noise[:, 1], r=noise[:, 2]).reset_index(
        drop=True
    ), y.to_numpy()


@cache
def fitted(kind, accumulator):
    options = {"accumulator": ACCUMULATORS[accumulator], "operating_points": None}
    return learned(kind, window_length=4, **options).fit(*plant(0))


@pytest.mark.filterwarnings("ignore:.*undecided")
@pytest.mark.parametrize("kind", ["subspace", "smoothed"])
@pytest.mark.parametrize("accumulator", ACCUMULATORS)
@settings(max_examples=8)
@given(st.lists(st.integers(1, 300), min_size=2, max_size=5), st.sampled_from([0, 0.02]))
def test_runs_do_not_reach_into_each_other(kind, accumulator, lengths, holes):
    groups, detector = np.repeat(range(len(lengths)), lengths), fitted(kind, accumulator)
    X = plant(1)[0][-len(groups) :]
    X = X.mask(np.random.default_rng(0).random(X.shape) < holes)
    alone = pd.concat([detector.diagnose(run) for _, run in X.groupby(groups)])
    pd.testing.assert_frame_equal(detector.diagnose(X, groups), alone, rtol=1e-7)
