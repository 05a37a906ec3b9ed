"""The number of threads changes nothing."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_limits

from skfd import Ewma, _threads
from skfd.datasets import make_dc_motor
from skfd.decisions import ChainState
from skfd.windows import _chunks
from tests.helpers import LEARNED, learned


@pytest.mark.parametrize("kind", LEARNED)
@pytest.mark.parametrize(
    ("accumulator", "holes", "run"), [(None, 0, 10**6), (None, 0.04, 40), (Ewma(), 0.04, 400)]
)
def test_three_threads_give_what_one_gives(kind, accumulator, holes, run):
    (X, y), (new, _) = (make_dc_motor(1500, 300, random_state=seed) for seed in (0, 1))
    rng, found = np.random.default_rng(0), []
    X, new = (each.mask(rng.random(each.shape) < holes) for each in (X, new))
    for threads in 1, 3:
        with (
            threadpool_limits(threads, "blas"),
            mock.patch.object(_threads, "_SMALL", 0),
            mock.patch.multiple(_chunks, CHUNK_VALUES=0, MIN_CHUNK_ROWS=250, _BAND_VALUES=1000),
        ):
            detector = learned(kind, window_length=5, accumulator=accumulator).fit(X, y)
            runs = np.arange(len(new)) // run
            found.append([detector.diagnose(new, runs), detector.events(new, runs)])
    for one, three in zip(*found, strict=True):
        assert_frame_equal(one, three, rtol=1e-6)


def test_each_step_with_a_state_keeps_a_run_in_one_piece():
    chain = learned("pca", window_length=3).fit(make_dc_motor(500, 0, random_state=0)[0])._chain
    assert chain._forgets
    # The generator's state is a window. The other three come only with one of these steps.
    for step in vars(ChainState()).keys() - {"generator", "evidence", "levels", "baseline"}:
        assert not replace(chain, **{step: mock.Mock()})._forgets
