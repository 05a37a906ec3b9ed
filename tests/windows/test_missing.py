import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skfd.windows import remaining_grams, solve_missing


@given(
    st.sampled_from([1, 40, 700]),
    st.sampled_from([0.001, 0.03, 0.1, 0.6]),
    st.sampled_from(["apart", "twins", "no effect", "dead"]),
)
def test_missing_values_are_those_of_least_squares_row_by_row(n, share, kind):
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(25, 20)) * np.logspace(-3, 3, 20)
    residuals, missing = rng.normal(size=(n, 25)), rng.random((n, 20)) < share
    if kind == "twins":
        effects[:, 1], missing[:, 1] = 3 * effects[:, 0], missing[:, 0]
    effects[:, 2] *= kind != "no effect"
    missing[:, 3] |= kind == "dead"
    amounts, lost = solve_missing(residuals, effects, missing)
    assert not amounts[~missing].any()
    for row, marks, own, count in zip(residuals, missing, amounts, lost, strict=True):
        moves = (effects / np.logspace(-3, 3, 20))[:, marks]
        steps, _, rank, _ = np.linalg.lstsq(moves, row, rcond=1e-9)
        assert_allclose(row + effects @ own, row - moves @ steps, atol=1e-9)
        assert count == rank


@given(st.sampled_from([0.03, 0.6]), st.booleans())
def test_remaining_grams_are_those_of_least_squares_row_by_row(share, dead):
    rng = np.random.default_rng(0)
    moves, effects = rng.normal(size=(12, 4)), rng.normal(size=(12, 20)) * np.arange(20)
    missing, found = rng.random((200, 20)) < share, np.tile(moves.T @ moves, (200, 1, 1))
    missing[:100] = np.arange(20) == 3 if dead else missing[:100]
    for rows, grams in remaining_grams(moves, effects, missing):
        found[rows] = grams
    for marks, gram in zip(missing, found, strict=True):
        left = moves - effects[:, marks] @ np.linalg.lstsq(effects[:, marks], moves, rcond=1e-9)[0]
        assert_allclose(gram, left.T @ left, atol=1e-6)
