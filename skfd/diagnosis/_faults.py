"""What kind of fault a wrong sensor has, since when, and how large."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ._blame import PROCESS, Blame, find_blames
from ._expectation import N_SAMPLED, Expectation, Runs
from ._idle import Patience, Stretch
from ._noise import find_noise

_NOISY = 1.5  # an error that scatters this many times its own median is noise
_RAMP = 0.7  # a drift must fit the course with at most this share of an offset's misfit
_OFF, _OFTEN = 2, 0.15  # healthy errors pass two deviations in 5% of rows, a fault's in 30% or more
_HEALTHY = 3  # standard deviations, within which an error may stand before a fault
_FEW = 15  # rows, which are too few to cut from a finding or to leave of it
_MAD = 1.4826  # a Gaussian's standard deviation, in median absolute deviations


class Finding(NamedTuple):
    """Something wrong in the rows `first` to `last`. `columns` are those that it may be in, or for
    a fault in the process those that it shows in. `size` is in the first one's unit."""

    columns: tuple[int, ...]
    kind: str
    first: int
    last: int
    size: float

    @property
    def column(self) -> int | None:
        """The wrong sensor, if one is known to be."""
        return self.columns[0] if len(self.columns) == 1 and self.kind != PROCESS else None

    @property
    def stretch(self) -> Stretch:
        return Stretch(self.columns[0], self.kind, self.first, self.last)


def find_faults(
    expectation: Expectation | None,
    log: Runs,
    level: Floats,
    patience: Patience,
    scatter: Callable[[], Floats],
    most: int | None = None,
) -> list[Finding]:
    """All findings in the order of time, with the `JUMPS`. `level` is each row's statistic in
    thresholds.

    Without an `expectation`, only stuck and missing sensors can be found. `scatter` gives each
    sensor's `healthy_scatter`.
    """
    idle = patience.find(log.values)
    findings = [Finding((each.column,), each.kind, each.first, each.last, np.nan) for each in idle]
    if expectation is None:
        return sorted(findings, key=lambda finding: finding.first)
    stuck = [each for each in idle if each.kind != "missing"]
    spans = _spans(find_blames(expectation, log, level, stuck, most))
    wrong = [*stuck, *(span.stretch for span in spans if span.kind != PROCESS)]
    for span in reversed(spans):  # a drift's first, flickering alarms belong to what follows
        if not any(_covers(finding, span) for finding in findings):
            findings.append(
                span if span.kind == PROCESS else _describe(expectation, log, span, wrong)
            )
    for span in _spans(find_noise(expectation, log, scatter, wrong)):
        # Whatever raises an alarm stirs the other sensors too, and has been explained.
        if not any(each.first < span.last and span.first < each.last for each in spans):
            noisy = _describe(expectation, log, span, wrong)
            findings += [noisy] if noisy.kind == "noisy" else []
    return sorted(findings, key=lambda finding: finding.first)


def distrusted(findings: Iterable[Finding]) -> list[Stretch]:
    """The readings that say nothing of the other sensors."""
    return [each.stretch for each in findings if each.kind not in (PROCESS, "missing")]


def _spans(blames: list[Blame]) -> list[Finding]:
    """Join the pieces that have the same cause, across lulls shorter than either."""
    spans: list[Finding] = []
    for blame in blames:
        causes = [(columns, "") for columns in blame.wrong] or [(blame.leading, PROCESS)]
        for columns, kind in causes:
            for k in reversed(range(len(spans))):
                old = spans[k]
                alike = old.kind == kind and (kind == PROCESS or {*old.columns} & {*columns})
                if alike and blame.first - old.last <= max(
                    old.last - old.first, blame.stop - blame.first
                ):
                    shared = tuple(j for j in old.columns if j in columns or kind == PROCESS)
                    spans[k] = old._replace(columns=shared, last=blame.stop - 1)
                    break
            else:
                spans.append(Finding(columns, kind, blame.first, blame.stop - 1, np.nan))
    return spans


def _covers(finding: Finding, span: Finding) -> bool:
    inside = finding.first <= span.first and span.last <= finding.last
    return inside and finding.kind != "missing" and finding.columns[0] == span.columns[0]


def _describe(expectation: Expectation, log: Runs, span: Finding, wrong: list[Stretch]) -> Finding:
    """Tell the kind from the sensor's error, over the span and as long again before it."""
    j, stop = span.columns[0], span.last + 1
    begin = max(2 * span.first - stop, 0)
    since = span.first if expectation.chain.baseline else 0  # that needs its earlier readings
    wrong = [each for each in wrong if each.column != j] + [Stretch(j, "", since, stop)]
    edges = np.linspace(begin, stop, min(N_SAMPLED, (stop - begin) // 5) + 1, dtype=int)
    found = expectation.sample(log, begin, stop, wrong)
    readings = log.values[found.rows, j]
    table = pd.DataFrame({"row": found.rows, "error": readings - found.expected[:, j]}).dropna()
    span = _trimmed(
        span, found.rows, np.abs(readings - found.expected[:, j]) / (found.band[:, j] + 1e-300)
    )
    table, stop = table[table["row"] <= span.last], span.last + 1
    readings = readings[(found.rows >= span.first) & (found.rows < stop)]
    inside = table["row"] >= span.first
    if inside.sum() < 2:
        return span._replace(kind="offset")
    if np.nanmin(readings) == np.nanmax(readings):
        return span._replace(kind="stuck")
    bins = table.groupby(np.searchsorted(edges, table["row"], "right"))
    times, levels = bins.median().to_numpy().T
    scatter = _MAD * (table["error"] - bins["error"].transform("median"))[inside].abs().median()
    usual = np.median(found.band[:, j])
    if scatter > _NOISY * np.median(np.abs(levels[times >= min(span.first, times[-1])])):
        return span._replace(kind="noisy", size=float(np.sqrt(max(scatter**2 - usual**2, 0))))
    # A healthy error may stand off zero too, and a step from there is no ramp.
    standing = np.median(levels[times < span.first]) if times[0] < span.first else 0.0
    bases = {0.0, standing} if abs(standing) < _HEALTHY * usual else {0.0}
    step, base = min((_best_fit(times, levels - base, False), base) for base in bases)
    ramp = _best_fit(times, levels, True)
    if ramp.misfit < _RAMP * step.misfit:
        first = int(np.clip(ramp.onset, 0, span.first))
        return span._replace(kind="drift", first=first, size=ramp.factor * (stop - ramp.onset))
    size, (rows, errors) = float(table["error"][inside].median()), table.to_numpy().T
    swing = _MAD * float((table["error"][inside] - size).abs().median())
    if swing > _NOISY * abs(size):  # too slow to show within a bin, but no offset either
        return span._replace(kind="noisy", size=swing)
    # Alarms come late, or by chance just before. It begins where half the step shows for good.
    beyond = np.sign((errors - (base + size) / 2) * (size - base))
    onset = np.argmin(np.r_[0, np.cumsum(beyond)[:-1]])
    return span._replace(kind="offset", first=int(rows[onset]) if onset else span.first, size=size)


def _trimmed(span: Finding, rows: Ints, errors: Floats) -> Finding:
    """The part of the span in which the sensor's standardised `errors` are large often enough."""
    inside = (rows >= span.first) & ~np.isnan(errors)
    rows, sums = rows[inside], np.r_[0, np.cumsum((errors[inside] > _OFF) - _OFTEN)]
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    first = int(np.argmin(sums[: stop + 1]))
    if stop - first < _FEW:
        return span
    last = span.last if stop > len(rows) - _FEW else int(rows[stop - 1])
    return span._replace(first=span.first if first < _FEW else int(rows[first]), last=last)


class _Fit(NamedTuple):
    misfit: float
    onset: float
    factor: float


def _best_fit(times: Floats, levels: Floats, ramp: bool) -> _Fit:
    """The step or the ramp from zero with the least absolute misfit. A ramp may start earlier."""
    earlier = times[0] - (times[-1] - times[0]) * np.linspace(0.05, 1, 8) * ramp - 1
    fits = []
    for onset in np.r_[earlier, times[:-1]]:
        shape = (times - onset).clip(min=0) if ramp else 1.0 * (times > onset)
        factor = float(np.median(levels[shape > 0] / shape[shape > 0]))
        fits.append(_Fit(float(np.abs(levels - factor * shape).sum()), float(onset), factor))
    return min(fits)
