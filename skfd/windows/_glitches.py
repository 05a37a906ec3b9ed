"""Finding the few rows, spikes or unmarked seams, that would ruin a fit."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from .._linalg import invert_lower, lower_root
from .._products import Banded
from .._threads import side_by_side
from .._typing import Bools, Floats, Ints
from ._blocks import window_law
from ._chunks import by_columns, chunks, extremes, in_chunks, quantile
from ._moments import WindowLaw
from ._runs import row_ages, spread_ranges, spread_sample
from ._views import padded_windows

_MAX_EVENTS = 30  # more than this is how the plant behaves, and the threshold must allow for it
_MAX_JUMPS = 10  # more lasting jumps than this are setpoint changes, not seams
_GROSS = 10.0  # in robust standard deviations
_SAMPLE = 10_000  # windows that suffice to fit the predictor
_FEWEST_ROWS = 30  # for a usual range to mean anything
_CENTRAL_WIDTH = 3.3  # a Gaussian's central 90%, in standard deviations
_NEIGHBOURS = 9  # rows in the running median, which ignores spikes of up to four
_MOVING = 0.1  # a column that changes in fewer of the rows has no usual error to compare with
_APART = 2  # a glitch is at least this many times any ordinary peak
_NOTABLE = _GROSS / _APART  # smaller errors neither belong to a glitch nor rival one


def find_glitches(values: Floats, starts: Bools, usable: Bools, inputs: Ints) -> Bools:
    """Mark the rows that lie grossly off, and clearly apart from all the others.

    Heavy-tailed noise is not marked: its large values shade into the smaller ones.
    """
    glitches = np.zeros(len(values), dtype=bool)
    if np.sum(usable) >= _FEWEST_ROWS:
        glitches |= _stand_apart(_level_scores(values, usable), usable.sum())
    for _ in range(3):  # a huge glitch bends the predictor and can hide a smaller one
        scores = _prediction_scores(values, row_ages(starts, usable & ~glitches), inputs)
        found = _stand_apart(scores, usable.sum())
        if not found.any() or _lasting_jumps(values, found) > _MAX_JUMPS:
            break
        glitches |= found
    return glitches


def _level_scores(values: Floats, usable: Bools) -> Floats:
    """How far a column leaves its usual range for a few rows. Any step is legitimate."""
    scores, rows = np.zeros(len(values)), np.flatnonzero(usable)
    low, high = np.quantile(values[spread_sample(rows, 2000)], [0.05, 0.95], axis=0)
    spread = (high - low) / _CENTRAL_WIDTH
    middle = (high + low) / 2
    reach = np.abs(extremes(values) - middle).max(axis=0)
    for column in np.flatnonzero((spread > 0) & (reach > 0.7 * _GROSS * spread)):
        series = values[rows, column]
        nearby = ndimage.median_filter(series, _NEIGHBOURS, mode="mirror")
        scores[rows] = np.maximum(scores[rows], np.abs(series - nearby) / spread[column])
    return scores


def _prediction_scores(values: Floats, ages: Ints, inputs: Ints) -> Floats:
    """Each row's largest output error in robust standard deviations, given the rows before.

    It is given as 0 unless it is notable.
    """
    m, scores = values.shape[1], np.zeros(len(values))
    length = 3 if np.sum(ages >= 3) >= 30 * m and m <= 20 else 2
    whole = np.flatnonzero(ages >= length)
    ends = spread_sample(whole, _SAMPLE)
    if len(ends) < 3 * length * m + 30:
        return scores
    changes = in_chunks(lambda at: values[ends[at]] != values[ends[at] - 1], len(ends), 2 * m)
    moves = np.vstack(changes).mean(axis=0) > _MOVING
    moves[inputs] = False
    if not moves.any():
        return scores
    scaled, scores[ends] = _fit_errors(values, ends, length, inputs, np.flatnonzero(moves))

    def score(at: slice) -> None:
        if (ages[at] >= length).any():
            windows = padded_windows(values[at.start - length + 1 : at.stop], length)
            scores[at] = _notable(scaled.after(windows))

    sampled = pairwise(spread_ranges(len(whole), _SAMPLE))
    gaps = [(whole[stop - 1] + 1, whole[first]) for (_, stop), (first, _) in sampled]
    if rest := [chunk for gap in gaps for chunk in chunks(*gap, length * m)]:
        side_by_side(score, rest, (rest[0].stop - rest[0].start) * length * m)
    return np.where(ages >= length, scores, 0)


def _fit_errors(
    values: Floats, ends: Ints, length: int, inputs: Ints, outputs: Ints
) -> tuple[Banded, Floats]:
    """The map from (1, window) to scaled errors, and the scores of the windows it is fitted to."""
    weights, least = _error_map(window_law(values, ends, length), inputs, outputs)
    banded, errors = Banded(weights), np.empty((len(ends), len(outputs)))

    def take(at: slice) -> None:
        rows = values[ends[at, None] + np.arange(1 - length, 1)]
        banded.after(rows.reshape(len(rows), -1), errors[at])

    in_chunks(take, len(ends), len(weights))
    centre, spread = by_columns(_centre_and_spread, errors)
    spread = np.maximum(spread, least)
    scores = in_chunks(lambda at: _notable((errors[at] - centre) / spread), *errors.shape)
    return Banded(np.vstack([-centre, weights]) / spread), np.concatenate(scores)


def _notable(errors: Floats) -> Floats:
    """Each row's largest error, or 0. The errors are overwritten."""
    sizes, scores = np.abs(errors, out=errors), np.zeros(len(errors))
    far = np.unique(np.flatnonzero(sizes > _NOTABLE) // sizes.shape[1])
    scores[far] = sizes[far].max(axis=1)
    return scores


def _error_map(law: WindowLaw, inputs: Ints, outputs: Ints) -> tuple[Floats, Floats]:
    """The map from a window to its last `outputs`' errors, and the least spread to allow them."""
    last = law.length - 1
    given = np.r_[law.positions(range(last)), law.positions([last], inputs)]
    targets, k = law.positions([last], outputs), len(given)
    factor = lower_root(law.root[np.r_[given, targets]]).T
    errors = np.zeros((len(law.mean), len(targets)))
    errors[given] = -invert_lower(factor[:k, :k].T).T @ factor[:k, k:]
    errors[targets] = np.eye(len(targets))
    return errors, 1e-2 * np.linalg.norm(factor[k:, k:], axis=0)


def _centre_and_spread(errors: Floats) -> Floats:
    centre = quantile(errors, 0.5)
    return np.array([centre, quantile(np.abs(errors - centre), 0.95) / 1.96])


def _lasting_jumps(values: Floats, marked: Bools) -> int:
    """Count the marked events after which the column that jumped most does not come back."""
    firsts = np.flatnonzero(marked[1:] & ~marked[:-1]) + 1
    sample = values[spread_sample(np.arange(len(values)), 2000)]
    usual = np.nan_to_num(np.abs(np.diff(sample, axis=0))).mean(axis=0) + 1e-300
    count = 0
    for row in firsts:
        away = np.nan_to_num(np.abs(values[row : row + 5] - values[row - 1]))
        course = away[:, np.argmax(away[0] / usual)]
        count += course.min() > course[0] / 2
    return int(count)


def _stand_apart(scores: Floats, n_rows: int) -> Bools:
    """Mark the highest peaks of `scores`, if they are few and at least twice all the others."""
    if scores.max() <= _GROSS:
        return np.zeros(len(scores), dtype=bool)
    nearby = ndimage.maximum_filter1d(scores, 5)
    most = min(_MAX_EVENTS, max(3, n_rows // 100))
    peaks = np.r_[np.sort(scores[scores == nearby])[::-1][: most + 1], 0][: most + 1]
    gaps = np.flatnonzero((peaks[:-1] > _GROSS) & (peaks[:-1] > _APART * peaks[1:]))
    if not len(gaps):
        return np.zeros(len(scores), dtype=bool)
    return (nearby >= peaks[gaps[-1]]) & (scores > _NOTABLE)
