"""The report as one HTML page that needs no other file. The template escapes all text."""

import base64
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from .._version import __version__
from .._words import amount, count, duration, joined, listed, moment, share
from ..diagnosis import Finding, thinned
from ._cards import Card, tell_fault, tell_labels
from ._description import describe, hardly_watched, readable
from ._figures import overview, zoom
from ._findings import Cause, Findings
from ._known import match_known, tell_known
from ._verdict import Verdict

_LISTED = 20  # rows of a table, beyond which the rest are folded away or left out
_PERIODS = 500  # that are listed at most, to keep the page small
_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__, ""),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_PAGES.filters |= {"counted": count, "moment": moment, "share": share, "listed": listed}


def render(
    findings: Findings, verdict: Verdict, cards: Sequence[Card], log_name: str, model_name: str
) -> str:
    """The page."""
    times, model = findings.index.get_level_values(-1), readable(describe(findings.detector))
    others = findings.causes[len(cards) :]
    return _PAGES.get_template("report.html").render(
        findings=findings,
        verdict=verdict,
        log_name=log_name,
        span=f"{moment(times.min())} to {moment(times.max())}",
        cards=[(card, _figure(zoom, card) if card.columns else None) for card in cards],
        others=[_row(findings, cause, "Longest period") for cause in others[:_LISTED]],
        periods=_periods(findings),
        known=list(tell_known(match_known(findings))) if findings.known else [],
        overview=_figure(overview, findings),
        sensitivity=_sensitivity(findings),
        instruments=list(_instruments(findings)),
        model={name: value for name, value in {"file": model_name, **model}.items() if value},
        most=_LISTED,
        version=__version__,
    )


def _periods(findings: Findings) -> list[dict[str, str]]:
    """A row for each of the gravest events, in the order of time."""
    gravest = sorted(findings.events, key=lambda event: -event.gravity)[:_PERIODS]
    events = sorted(gravest, key=lambda event: event.first)
    return [_row(findings, Cause([event]), "Length") for event in events]


def _row(findings: Findings, cause: Cause, length: str) -> dict[str, str]:
    first, last, gravest = cause.events[0].first, cause.events[-1].last, cause.gravest
    labels = tell_labels(findings, cause.events)
    return {
        "Start": moment(findings.index[first]),
        "End": moment(findings.index[last]) + " (still on)" * findings.is_ongoing(last),
        length: duration(findings.length(gravest.first, gravest.last)),
        **({"Looks like": labels} if labels else {}),
        "Leading sensors": listed(findings.names[j] for j in gravest.leading),
    }


def _sensitivity(findings: Findings) -> list[dict[str, str]]:
    """A row per sensor, the least well watched first, and the inputs last."""
    explainer, rows = findings.explainer, []
    if explainer.expectation is None:
        return []
    sizes, blind = explainer.sensitivity, hardly_watched(explainer)
    ratios = (pd.Series(sizes) / explainer.spreads).mask(np.isinf(sizes), np.inf)
    for j in sorted(
        range(len(sizes)), key=lambda j: (j in explainer.inputs, -np.nan_to_num(ratios[j]))
    ):
        name = findings.names[j]
        size = amount(sizes[j], findings.readings.units.get(name, ""))
        remark = "an input" if j in explainer.inputs else "hardly watched" if j in blind else ""
        if not remark and 0 < ratios[j] < np.inf:
            remark = f"{amount(ratios[j])} times its usual spread"
        rows.append(
            {
                "Sensor": name,
                "Smallest offset found": "none"
                if np.isinf(sizes[j])
                else size
                if sizes[j]
                else "any",
                "That is": remark,
            }
        )
    return rows


def _instruments(findings: Findings) -> Iterator[str]:
    """A line for each sensor's dropouts and spikes, and for each long pause or gap."""
    by_sensor: dict[tuple[int, str], list[int]] = {}
    for each in findings.dropouts:
        by_sensor.setdefault((each.column, each.kind), []).append(each.first)
    for (j, kind), rows in by_sensor.items():
        times = joined((moment(findings.index[row]) for row in rows), 3)
        readings, column = findings.log.values[rows, j], findings.log.values[:, j]
        farthest = readings[np.abs(readings - np.nanmedian(thinned(column))).argmax()]
        name = findings.names[j]
        yield f"{name} had {count(len(rows), kind)}, reading as far off as {farthest:.4g}: {times}."
    yield from (f"{tell_fault(findings, fault)}." for fault in findings.stuck)
    outages: dict[tuple[int, int], list[Finding]] = {}
    for fault in findings.faults:
        if fault.kind == "missing":
            outages.setdefault((fault.first, fault.last), []).append(fault)
    for first, *others in outages.values():
        names = [findings.names[each.columns[0]] for each in others]
        also = f", along with {joined(names)}" if names else ""
        yield f"{tell_fault(findings, first)}{also}."


def _figure(draw: Callable[[Any, float], bytes], subject: Any) -> list[str]:
    """Drawn twice, so that its text is readable on a phone too."""
    return [base64.b64encode(draw(subject, inches)).decode() for inches in (10, 4.6)]
