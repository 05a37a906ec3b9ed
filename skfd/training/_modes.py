"""Finding a plant's ways of running, by splitting its rows where they fall clearly apart.

A mixture fitted by likelihood would also spend components on heavy tails and on stretches of a
slow drift. A broad component then explains faults away, and a narrow one never recurs. So a split
needs a gap between its sides, and a plant that has crossed that gap more than once.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Bools, Floats, Ints
from ..windows import by_columns, subset
from ._student import StudentLaw, weighted_scatter

MAX_MODES = 16
_ROWS = 5000  # that suffice to find any mode with a share worth having
_RAREST, _FEWEST = 0.005, 20  # a mode's least share of the rows, and its least number
_PROMISING = 0.02  # gain in log-likelihood a row, from a cut. One Gaussian gives -0.19, at best
_APART = 3  # standard deviations from each side's centre to the boundary
_FAR_APART = 20  # a gap that no drift or slow swing makes, even if it is crossed only once
_RECURRING = 3  # tenths of the log in which the plant must be seen on both sides


def find_modes(errors: Floats, runs: Ints, floor: Floats, eras: Ints) -> Ints:
    """Number each row's mode from 0, in the order of appearance, by dividing each of the `eras`.

    `runs` numbers each row's run.
    """
    modes = eras * MAX_MODES
    for k in range(eras.max() + 1):
        rows = eras == k
        modes[rows] += _divide(subset(errors, rows), runs[rows], floor)
    return pd.factorize(modes)[0]


def _divide(errors: Floats, runs: Ints, floor: Floats) -> Ints:
    sample = np.arange(0, len(errors), -(-len(errors) // _ROWS))
    fewest = max(int(_RAREST * len(sample)), _FEWEST)

    def divide(rows: Ints, room: int) -> list[Ints]:
        side = _split(errors[rows], runs[rows], floor, fewest) if room > 1 else None
        if side is None:
            return [rows]
        smaller, larger = sorted([rows[side], rows[~side]], key=len)
        parts = divide(smaller, room // 2)
        parts += divide(larger, room - len(parts))
        return parts if _repeat_themselves(errors, parts, floor) else [rows]

    modes = divide(sample, MAX_MODES)
    if len(modes) == 1:
        return np.zeros(len(errors), dtype=np.intp)
    likelihoods = np.array(
        [np.log(len(at)) + StudentLaw.of(errors[at], floor).log_density(errors) for at in modes]
    )
    likelihoods[np.bincount(likelihoods.argmax(axis=0), minlength=len(modes)) < _FEWEST] = -np.inf
    return likelihoods.argmax(axis=0)


def _split(rows: Floats, runs: Ints, floor: Floats, fewest: int) -> Bools | None:
    """Mark one side of a gap among the rows, if there is one."""
    if len(rows) < max(5 * rows.shape[1], 5 * fewest):
        return None
    projections = _projections(rows, floor)
    gains, cuts = by_columns(partial(_best_cuts, fewest=fewest), projections)
    for best in np.argsort(-gains)[:3]:
        if gains[best] < _PROMISING:
            break
        side = projections[:, best] > cuts[best]
        for _ in range(3):
            laws = [StudentLaw.of(rows[part], floor, steps=2) for part in (~side, side)]
            odds = np.log(side.sum() / (~side).sum())
            side = laws[1].log_density(rows) + odds > laws[0].log_density(rows)
            if min(side.sum(), (~side).sum()) < fewest:
                break
        else:
            if _is_gap(laws, side, runs):
                return side
    return None


def _repeat_themselves(errors: Floats, parts: list[Ints], floor: Floats) -> bool:
    """Whether each part's one half in time foretells its other half better than the whole does."""
    gain, total = 0.0, sum(map(len, parts))
    halves = [np.array_split(part, 2) for part in parts]
    for known, new in (0, 1), (1, 0):
        whole = StudentLaw.of(errors[np.concatenate([each[known] for each in halves])], floor)
        for each in halves:
            own, rows = StudentLaw.of(errors[each[known]], floor), errors[each[new]]
            gains = own.gaussian_density(rows) - whole.gaussian_density(rows)
            gain += len(rows) * (np.median(gains) + np.log(2 * len(rows) / total))
    return gain > 0


def _is_gap(laws: list[StudentLaw], side: Bools, runs: Ints) -> bool:
    step, scatters = laws[1].mean - laws[0].mean, [law.scatter for law in laws]

    def distance(columns: Ints) -> float:
        first, second = (scatter[np.ix_(columns, columns)] for scatter in scatters)
        axis = np.linalg.solve(first + second, step[columns])
        spread = np.sqrt(axis @ first @ axis) + np.sqrt(axis @ second @ axis)
        return float(axis @ step[columns] / max(spread, 1e-300))

    columns = np.arange(len(step))
    apart = distance(columns)
    if len(step) > 3:  # one column alone may wrap around or switch, and the plant run as before
        leader = np.argmax(step**2 / np.diag(sum(scatters)))
        if distance(np.delete(columns, leader)) < _APART / 2:
            return False
    between_runs = np.all(np.diff(runs)[np.diff(side)] != 0)
    mixed = sum(0 < part.mean() < 1 for part in np.array_split(side, 10))
    return apart > (_APART if between_runs or mixed >= _RECURRING else _FAR_APART)


def _projections(rows: Floats, floor: Floats) -> Floats:
    """Directions in which modes tend to show: the columns, the two main components, those of least
    and most kurtosis, and the slowest. Each has unit variance, or less if the floor matters."""
    scaled = rows - rows.mean(axis=0)
    covariance = scaled.T @ scaled / len(rows) + np.diag(floor)
    scales = np.sqrt(np.diag(covariance))
    scaled /= scales
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    white = scaled @ (axes / np.sqrt(variances.clip(min=1e-15)))
    squares = np.einsum("ij,ij->i", white, white) + 1e-300
    kurtosis = np.linalg.eigh(weighted_scatter(white, squares))[1][:, [0, -1]]
    steps = np.diff(white, axis=0)
    slowest = np.linalg.eigh(steps.T @ steps)[1][:, :1]
    return np.hstack([white @ np.c_[kurtosis, slowest], white[:, -2:], scaled])


def _best_cuts(projections: Floats, fewest: int) -> Floats:
    """For each column, the gain in log-likelihood from its best cut in two, and where that is."""
    ordered, n = np.sort(projections, axis=0), len(projections)
    below = np.arange(fewest, n - fewest + 1)
    share = (below / n)[:, None]
    between = (ordered.cumsum(axis=0)[below - 1] / n) ** 2 / (share * (1 - share))
    entropy = special.entr(share) + special.entr(1 - share)
    gains = -np.log((1 - between).clip(min=1e-12)) / 2 - entropy
    best, columns = below[gains.argmax(axis=0)], np.arange(ordered.shape[1])
    return np.array([gains.max(axis=0), (ordered[best - 1, columns] + ordered[best, columns]) / 2])
