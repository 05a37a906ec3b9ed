"""All that is wrong with one machine's sensors, from its alarms, pauses and scatter."""

from collections.abc import Callable

import numpy as np

from .._typing import Bools, Floats
from ._blame import PROCESS, Blame, find_blames
from ._course import describe, trimmed
from ._expectation import Expectation, Runs
from ._finding import Finding
from ._idle import Patience
from ._noise import find_noise

_RESTART = 200  # rows that alarms may take to come back in a new run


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
    spans = _spans(find_blames(expectation, log, level, stuck, most), log.starts)
    wrong = [*stuck, *(span.stretch for span in spans if span.kind != PROCESS)]
    for span in reversed(spans):  # a drift's first, flickering alarms belong to what follows
        if any(_covers(finding, span) for finding in findings):
            continue
        if span.kind == PROCESS:
            rows = np.arange(span.first, span.last + 1)
            findings.append(trimmed(span, rows, level[rows] > 1))
        else:
            findings += describe(expectation, log, span, wrong)
    for span in _spans(find_noise(expectation, log, scatter, wrong), log.starts):
        # Whatever raises an alarm stirs the other sensors too, and has been explained.
        if not any(each.first < span.last and span.first < each.last for each in spans):
            parts = describe(expectation, log, span, wrong)
            findings += [part for part in parts if part.kind == "noisy"]
    return sorted(findings, key=lambda finding: finding.first)


def _spans(blames: list[Blame], starts: Bools) -> list[Finding]:
    """Join the pieces that have the same cause, across lulls shorter than either. A long lull in
    which another run starts parts them, since that may be another machine's."""
    spans: list[Finding] = []
    for blame in blames:
        causes = [(columns, "") for columns in blame.wrong] or [(blame.leading, PROCESS)]
        for columns, kind in causes:
            for k in reversed(range(len(spans))):
                old = spans[k]
                alike = old.kind == kind and (kind == PROCESS or {*old.columns} & {*columns})
                lull = starts[old.last + 1 : blame.first + 1]
                short = len(lull) <= max(old.last - old.first, blame.stop - blame.first)
                if alike and short and (len(lull) <= _RESTART or not lull.any()):
                    shared = tuple(j for j in old.columns if j in columns or kind == PROCESS)
                    spans[k] = old._replace(columns=shared, last=blame.stop - 1)
                    break
            else:
                spans.append(Finding(columns, kind, blame.first, blame.stop - 1, np.nan))
    return spans


def _covers(finding: Finding, span: Finding) -> bool:
    inside = finding.first <= span.first and span.last <= finding.last
    return inside and finding.kind != "missing" and finding.columns[0] == span.columns[0]
