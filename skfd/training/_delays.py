"""Finding each input's dead time, where a window would not reach across it.

The cross-correlation of prewhitened inputs and outputs (Box and Jenkins) is cheap, and points to
the inputs that seem to act late. For those, regressions on held-out blocks decide.
"""

import numpy as np
from scipy import fft

from .._linalg import invert_lower
from .._typing import Bools, Floats, Ints
from ..windows import row_ages
from ._cleaned_log import Sample
from ._regression import fold_slices

LONGEST_DELAY = 300  # rows; the 500-row blocks kept for `partial_fit` must hold much more
_SHORTEST = 4  # rows; a shorter delay is left to the window
_PAST, _PAST_VALUES = (2, 8), 100  # prewhitening takes as many rows as hold so many values
_FEWEST_ROWS, _ROWS_PER_TERM = 200, 4  # for a regression to be worth judging
_KEPT = 0.3  # the least share of the rows that a delay may leave, since each run loses its first
_SEGMENT = 700  # rows transformed at once; with the longest delay, about 1024
_CLEAR, _OF_PEAK = 25, 0.05  # a squared correlation counts above 5 σ, and this share of the peak
_REACH = 8  # lags taken beyond the peak, and looked ahead for a further gain
_WORTHWHILE = 0.02  # the least fall in the outputs' log variance, in all folds but one
_CHANCE = 10  # over all rows together, what lags of no use can gain by luck
_SOONER = 0.1  # of the late lags' gain; an input whose earlier lags add more acts sooner too
_RIDGE = 1e-10  # of a term's sum of squares, which makes collinear terms harmless


def find_delays(
    sample: Sample,
    inputs: Ints,
    shortest: int = _SHORTEST,
    longest: int = LONGEST_DELAY,
    each_output: bool = False,
) -> dict[int, int]:
    """For each input that acts late, after how many rows it first moves any output.

    With `each_output`, it is when the last of them begins to move.
    """
    rows = sample.values[sample.usable]
    live = np.flatnonzero(np.ptp(rows, axis=0) > 0) if len(rows) else inputs[:0]
    driving = np.isin(live, inputs)
    if driving.all() or not driving.any():
        return {}
    values = (sample.values[:, live] - rows.mean(axis=0)[live]) / rows.std(axis=0)[live]
    values[~sample.usable] = 0
    past = int(np.clip(_PAST_VALUES // len(live), *_PAST))
    whole = row_ages(sample.starts, sample.usable) > past
    if whole.sum() < max(_FEWEST_ROWS, _ROWS_PER_TERM * past * len(live)):
        return {}
    ages = row_ages(sample.starts, np.ones_like(whole))
    longest = min(longest + _REACH, int(np.quantile(ages[whole], 1 - _KEPT)))
    errors, fed_back = _prewhiten(values, whole, past, driving)
    scores = _correlations(errors[:, driving], errors[:, ~driving], whole, longest)
    twins = np.zeros(len(live), dtype=np.intp)  # the output that each input moves with in a row
    twins[driving] = np.flatnonzero(~driving)[scores[0].argmax(axis=1)]
    scores[0, fed_back[driving]] = 0  # a controller answers the outputs of its own row
    found: dict[int, int] = {}
    outputs, drivers = np.flatnonzero(~driving), np.flatnonzero(driving)
    for group in np.arange(len(outputs)).reshape((-1, 1) if each_output else (1, -1)):
        own = scores[:, :, group].max(axis=2)
        late = np.argmax(own > np.maximum(_CLEAR, _OF_PEAK * own.max(axis=0)), axis=0) >= shortest
        peaks = own.argmax(axis=0)
        firsts = fed_back.astype(np.intp)
        firsts[drivers[late]] = peaks[late] - 1
        for column, peak in zip(drivers[late].tolist(), peaks[late], strict=True):
            others = np.delete(np.arange(len(live)), column)
            given = [(k, firsts[k] + lag) for k in others for lag in range(past)]
            lags = np.arange(peak + _REACH, int(fed_back[column]) - 1, -1)
            if fed_back[column]:  # its twin's past would show a daily cycle just as well
                given += [(twins[column], lag) for lag in lags[: 2 * _REACH] if lag > past]
            terms = [*given, *((column, lag) for lag in lags), *((k, 0) for k in outputs[group])]
            columns, back = np.array(terms).T
            ends = np.flatnonzero(whole & (ages > back.max()))
            if len(ends) >= max(_FEWEST_ROWS, _ROWS_PER_TERM * len(terms)):
                table = np.c_[np.ones(len(ends)), values[ends[:, None] - back, columns]]
                if (onset := _onset(table, 1 + len(given), lags)) >= shortest:
                    found[int(live[column])] = max(onset, found.get(int(live[column]), 0))
    return found


def _prewhiten(values: Floats, whole: Bools, past: int, driving: Bools) -> tuple[Floats, Bools]:
    """What the rows before leave unexplained, and the columns that answer to earlier outputs."""
    m, ends = values.shape[1], np.flatnonzero(whole)
    table = np.hstack([values[ends - lag] for lag in range(past, -1, -1)])
    table -= table.mean(axis=0)
    gram = table.T @ table
    gram += _RIDGE * len(ends) * np.eye(len(gram))

    def regress(terms: Ints) -> tuple[Floats, Floats]:
        weights = np.linalg.solve(gram[np.ix_(terms, terms)], gram[terms, -m:])
        return weights, np.diag(gram)[-m:] - np.sum(weights * gram[terms, -m:], axis=0)

    weights, left = regress(np.arange(past * m))
    gain = len(ends) * np.log(regress(np.flatnonzero(np.tile(driving, past)))[1] / left)
    errors = np.zeros_like(values)
    errors[ends] = (table[:, -m:] - table[:, :-m] @ weights) / np.sqrt(left)
    return errors, ~driving | (gain > _CLEAR + 2 * past * np.sum(~driving))


def _correlations(u: Floats, y: Floats, whole: Bools, longest: int) -> Floats:
    """For each lag, input and output, the squared correlation in units of its variance.

    The columns of u and y have unit length.
    """
    size, count = fft.next_fast_len(_SEGMENT + longest, real=True), -(-len(u) // _SEGMENT)

    def spectra(values: Floats, reach: int) -> Floats:
        padded = np.pad(values.astype(np.float32), ((0, _SEGMENT + reach), (0, 0)))
        at = _SEGMENT * np.arange(count) + np.arange(_SEGMENT + reach)[:, None]
        return fft.rfft(padded[at], size, axis=0)

    cross = spectra(u, 0).conj().transpose(0, 2, 1) @ spectra(y, longest)
    return whole.sum() * np.square(fft.irfft(cross, size, axis=0)[: longest + 1])


def _onset(table: Floats, n_given: int, lags: Ints) -> int:
    """The first lag at which an input acts, or 0 if it explains no more late than at once.

    The table's columns are the terms that are given, the input at the falling `lags`, and the
    outputs.
    """
    grams = np.array([table[fold].T @ table[fold] for fold in fold_slices(len(table))])
    own = n_given + np.arange(len(lags))
    late, early = (_gains(grams, n_given, order) for order in (own, own[::-1]))
    gains = late.mean(axis=0)
    ahead = np.array([gains[k : k + _REACH].max() for k in range(len(gains))])
    enough = gains >= np.maximum(ahead - _CHANCE / len(table), gains.max() / (1 + _SOONER))
    last = int(enough.argmax())
    # A periodic input explains as much a period later, so as many early lags are the rival.
    rival = early[:, : min(last, len(lags) - last - 1) + 1].max(axis=1).clip(min=0)
    return (
        int(lags[last]) if enough.any() and np.sort(late[:, last] - rival)[1] > _WORTHWHILE else 0
    )


def _gains(grams: Floats, n_given: int, added: Ints) -> Floats:
    """For each fold, how far the outputs' held-out log variances fall as terms are added."""
    terms, total = np.r_[np.arange(n_given), added], grams.sum(axis=0)
    square, k, gains = np.ix_(terms, terms), len(terms), []
    for held in grams:
        ridge = _RIDGE * total[0, 0] * np.eye(k)
        whitener = invert_lower(np.linalg.cholesky((total - held)[square] + ridge))
        weights = whitener @ (total - held)[terms, k:]
        inner, cross = whitener @ held[square] @ whitener.T, whitener @ held[terms, k:]
        changes = weights * ((np.tril(inner) + np.tril(inner, -1)) @ weights - 2 * cross)
        left = (np.diag(held)[k:] + changes.cumsum(axis=0))[n_given - 1 :]
        losses = np.log(left.clip(min=0) + _RIDGE * total[0, 0]).sum(axis=1)
        gains.append(losses[0] - losses[1:])
    return np.array(gains)
