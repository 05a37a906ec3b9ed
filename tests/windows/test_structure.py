"""What is read off a healthy log: its runs, lags, glitches and wandering levels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from skfd.windows import (
    choose_lags,
    drifting_columns,
    find_glitches,
    quantile,
    row_ages,
    wandering_directions,
)
from tests.helpers import block_moments


def blocks_of(values, length):
    n = len(values)
    return block_moments(values, np.arange(length - 1, n), length)


def glitches(values, inputs=()):
    n = len(values)
    found = find_glitches(values, np.arange(n) == 0, np.ones(n, bool), np.array(inputs, int))
    return set(np.flatnonzero(found))


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1))
def test_ages_count_the_usable_rows_of_a_run(rows):
    expected, age = [], 0
    for start, usable in rows:
        age = (1 if start else age + 1) if usable else 0
        expected.append(age)
    assert row_ages(*np.array(rows).T).tolist() == expected


@pytest.mark.parametrize("poles", [[], [0.8], [0.9, -0.6], [0.8, 0.7, -0.7]])
def test_lags_equal_the_order_of_an_autoregression(poles):
    noise = np.random.default_rng(0).normal(size=(4000, 2))
    values = lfilter([1], np.atleast_1d(np.poly(poles)), noise, axis=0)
    assert choose_lags(blocks_of(values, 8)) == len(poles)


@given(st.integers(0, 1000), st.floats(0.1, 0.3))
def test_lags_are_those_of_the_median_over_all_blocks(seed, pull):
    """A weak second lag, about which the blocks disagree."""
    values = lfilter([1], [1, -0.5, pull], np.random.default_rng(seed).normal(size=(1000, 1)), 0)
    blocks, stacked = blocks_of(values, 4), sliding_window_view(values[:, 0], 4)
    gains = []
    for k, held_out in enumerate(np.split(stacked, np.arange(1, 10) * len(stacked) // 10)):
        law = blocks.fold(k)
        errors = np.linalg.solve(law.root, (held_out - law.mean).T)
        gains.append(-np.diff(np.mean(errors**2, axis=1) + 2 * np.log(np.diag(law.root))))
    sums = np.r_[0, np.median(gains, axis=0).cumsum()]
    assert choose_lags(blocks) == np.argmax(sums >= sums.max() - 0.02 - 20 / len(stacked))


def test_spikes_of_any_size_are_glitches_but_heavy_tails_and_input_steps_are_not():
    rng = np.random.default_rng(0)
    values = rng.standard_t(3, size=(3000, 3))
    values[:, 0] = 0.01 * rng.normal(size=3000) + np.arange(3000) // 1000
    assert glitches(values, [0]) == set()
    values[[100, 900, 2000], [1, 2, 0]] += [1e9, 300, 500]
    assert {100, 900, 2000} <= glitches(values, [0]) <= {100, 101, 102, 900, 901, 902, 2000}


def test_an_integrator_wanders_along_the_sensors_that_see_it():
    rng = np.random.default_rng(0)
    walk = rng.normal(size=5000).cumsum()
    slow = lfilter([1], [1, -0.9], rng.normal(size=5000))
    values = np.c_[walk, slow, -2 * walk] + 0.1 * rng.normal(size=(5000, 3))
    blocks = blocks_of(values, 4)
    (direction,) = wandering_directions(blocks.law, np.flatnonzero(drifting_columns(blocks)))
    assert direction / direction[0] == pytest.approx([1, 0, -2], abs=1e-3)
    assert direction[1] == 0


@pytest.mark.parametrize("row", [3, 499, 502, 503, 700, 1289, 1290, 14_700, 14_996])
def test_a_glitch_is_found_within_the_sample_and_between_its_stretches(row):
    """It stays within the columns' range, so only the prediction errors can show it."""
    values = lfilter([1], [1, -0.999], np.random.default_rng(0).normal(size=(15_000, 2)), axis=0)
    values[row, 0] += 25
    assert {row} <= glitches(values, []) <= {row, row + 1}


@given(
    arrays(float, st.tuples(st.integers(1, 40), st.just(2)), elements=st.floats(-1e6, 1e6)),
    st.sampled_from([0, 0.05, 0.5, 0.95, 1]),
)
def test_a_quantile_is_numpys(values, share):
    assert quantile(values, share) == pytest.approx(np.quantile(values, share, axis=0), abs=1e-9)
