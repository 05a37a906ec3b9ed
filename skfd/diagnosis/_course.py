"""What kind of fault a wrong sensor has, since when, and how large: the course of its error."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ._expectation import N_SAMPLED, Expectation, Runs
from ._finding import Finding
from ._idle import Stretch

_NOISY = 1.5  # an error that scatters this many times its own median is noise
_RAMP = 0.7  # a drift must fit the course with at most this share of an offset's misfit
_OFF, _OFTEN = 2, 0.15  # healthy errors pass two deviations in 5% of rows, a fault's in 30% or more
_HEALTHY = 3  # standard deviations, within which an error may stand before a fault
_FEW = 15  # rows, which are too few to cut from a finding or to leave of it
_MAD = 1.4826  # a Gaussian's standard deviation, in median absolute deviations
_BIN_ROWS = 5  # the fewest whose median is taken for the error's level
_SIDE = 4  # bins, over which a level must hold on either side of a jump
_RANGE = 2  # median steps, which that many bins usually span, of white noise or a random walk
_ABRUPT = 1.5  # a jump is this many times the two sides' ranges together; a ramp gives a third
_MARKED = 1 / 3  # of the larger of two levels; one size will do for two that differ by less


def describe(
    expectation: Expectation, log: Runs, span: Finding, wrong: list[Stretch]
) -> list[Finding]:
    """A finding for each part of the span between the jumps of its sensor's error."""
    j, stop = span.columns[0], span.last + 1
    since = span.first if expectation.chain.baseline else 0  # that needs its earlier readings
    wrong = [each for each in wrong if each.column != j] + [Stretch(j, "", since, stop)]

    def errors(first: int, stop: int) -> pd.DataFrame:
        found = expectation.sample(log, first, stop, wrong)
        edges = np.linspace(first, stop, min(N_SAMPLED, (stop - first) // _BIN_ROWS) + 1, dtype=int)
        readings, bins = log.values[found.rows, j], np.searchsorted(edges, found.rows, "right")
        table = {"row": found.rows, "bin": bins, "reading": readings, "band": found.band[:, j]}
        return pd.DataFrame(table | {"error": readings - found.expected[:, j]})

    findings: list[Finding] = []
    jumps = _jumps(errors(span.first, stop).dropna(), ongoing=stop == len(log.values))
    for first, end in pairwise([span.first, *jumps, stop]):
        earliest = first if findings else 0  # a fault is held against as many rows before it
        part = span._replace(first=first, last=end - 1)
        findings.append(_classify(part, errors(max(2 * first - end, earliest), end), earliest))
    return findings


def trimmed(span: Finding, rows: Ints, off: Bools) -> Finding:
    """The part of the span in which those `rows` are `off` often enough."""
    rows, sums = rows[rows >= span.first], np.r_[0, np.cumsum(off[rows >= span.first] - _OFTEN)]
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    first = int(np.argmin(sums[: stop + 1]))
    if stop - first < _FEW:
        return span
    last = span.last if stop > len(rows) - _FEW else int(rows[stop - 1])
    return span._replace(first=span.first if first < _FEW else int(rows[first]), last=last)


def _jumps(table: pd.DataFrame, ongoing: bool) -> Iterator[int]:
    """The rows at which the error moves from one wrong level to another, across any healthy lull.

    The last level of an `ongoing` fault need not have held for long.
    """
    every = table.assign(size=table["error"].abs()).groupby("bin").median()
    bins = every[every["size"] > _OFF * every["band"]]
    levels, k = bins["error"].to_numpy(), _SIDE
    restless = _RANGE * every["error"].diff().abs().median()  # a side may be calm by chance
    leaps = every["error"].diff(2).abs().to_numpy()  # a drift through zero makes none
    places = every.index.get_indexer(bins.index)
    while k < len(bins) - (1 if ongoing else _SIDE):  # bin k may hold some of either level
        before, after = levels[k - _SIDE : k], levels[k + 1 : k + 1 + _SIDE]
        old, new = np.median(before), np.median(after)
        gap = max(after.min() - before.max(), before.min() - after.max())
        abrupt = gap > _ABRUPT * sum(max(np.ptp(side), restless) for side in (before, after))
        leap = leaps[places[k - 1] + 2 : places[k + 1] + 1].max()
        if abrupt and _is_marked(min(abs(new - old), leap), old, new, bins["band"].iloc[k]):
            near = table[table["bin"].between(bins.index[k - 1], bins.index[k + 1])]
            yield int(near["row"].iloc[_crossing(near["error"].to_numpy(), old, new)])
            k += _SIDE
        k += 1


def _classify(span: Finding, found: pd.DataFrame, earliest: int) -> Finding:
    """Tell the kind from the sensor's errors in the span and before it."""
    table = found.dropna(subset="error")
    off = table["error"].abs() > _OFF * table["band"]
    span = trimmed(span, table["row"].to_numpy(), off.to_numpy())
    table, stop = table[table["row"] <= span.last], span.last + 1
    inside = table["row"] >= span.first
    if inside.sum() < 2:
        return span._replace(kind="offset")
    if found["reading"][found["row"].between(span.first, span.last)].nunique() == 1:
        return span._replace(kind="stuck")
    bins = table.groupby("bin")
    times, levels = bins[["row", "error"]].median().to_numpy().T
    scatter = _MAD * (table["error"] - bins["error"].transform("median"))[inside].abs().median()
    usual = found["band"].median()
    if scatter > _NOISY * np.median(np.abs(levels[times >= min(span.first, times[-1])])):
        return span._replace(kind="noisy", size=float(np.sqrt(max(scatter**2 - usual**2, 0))))
    # A healthy error may stand off zero too, and a step or a ramp may start from there.
    standing = np.median(levels[times < span.first]) if times[0] < span.first else 0.0
    bases = {0.0, standing} if abs(standing) < _HEALTHY * usual else {0.0}
    step = min(_best_fit(times, levels, base, ramp=False) for base in bases)
    opening, closing = np.median(levels[:_SIDE]), np.median(levels[-_SIDE:])
    if times[0] >= span.first and _is_marked(closing - opening, opening, closing, usual):
        bases.add(opening)  # an offset that was there from the start has begun to drift
    ramp = min(_best_fit(times, levels, base, ramp=True) for base in bases)
    if ramp.misfit < _RAMP * step.misfit:
        # From the last levels, since a drift need not be straight.
        size = np.median((levels + ramp.factor * (stop - times))[times > ramp.onset][-2 * _SIDE :])
        first = np.clip(ramp.onset, earliest, span.first)
        return span._replace(kind="drift", first=int(first), size=float(size))
    size = float(table["error"][inside].median())
    swing = _MAD * float((table["error"][inside] - size).abs().median())
    if swing > _NOISY * abs(size):  # too slow to show within a bin, but no offset either
        return span._replace(kind="noisy", size=swing)
    # Alarms come late, or by chance just before.
    onset = _crossing(table["error"].to_numpy(), step.base, size)
    first = table["row"].iloc[onset] if onset else span.first
    return span._replace(kind="offset", first=int(first), size=size)


def _is_marked(change: float, old: float, new: float, band: float) -> bool:
    """Whether a `change` is too large for one size to tell both the `old` and the `new` level."""
    return abs(change) > max(_HEALTHY * band, _MARKED * abs(old), _MARKED * abs(new))


def _crossing(errors: Floats, old: float, new: float) -> int:
    """From where on half the step from the `old` level to the `new` one shows for good."""
    beyond = np.sign((errors - (old + new) / 2) * (new - old))
    return int(np.argmin(np.r_[0, np.cumsum(beyond)[:-1]]))


class _Fit(NamedTuple):
    misfit: float
    onset: float
    base: float
    factor: float


def _best_fit(times: Floats, levels: Floats, base: float, ramp: bool) -> _Fit:
    """The step or the ramp from `base` with the least absolute misfit. A ramp may start earlier."""
    earlier = times[0] - (times[-1] - times[0]) * np.linspace(0.05, 1, 8) * ramp - 1
    fits, rises = [], levels - base
    for onset in np.r_[earlier, times[:-1]]:
        shape = (times - onset).clip(min=0) if ramp else 1.0 * (times > onset)
        factor = float(np.median(rises[shape > 0] / shape[shape > 0]))
        fits.append(_Fit(float(np.abs(rises - factor * shape).sum()), float(onset), base, factor))
    return min(fits)
