"""The report as one HTML page that needs no other file. The template escapes all text."""

import base64
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from .._version import __version__
from .._words import amount, count, duration, joined, listed, moment, share
from ._cards import Card, tell_fault
from ._description import describe, hardly_watched, readable
from ._figures import overview, zoom
from ._findings import Findings
from ._known import match_known, tell_known
from ._verdict import Verdict

_LISTED = 20  # rows of a table, beyond which the rest are folded away or left out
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
    return _PAGES.get_template("report.html").render(
        findings=findings,
        verdict=verdict,
        log_name=log_name,
        span=f"{moment(times.min())} to {moment(times.max())}",
        cards=[(card, _figure(zoom, card) if card.columns else None) for card in cards],
        others=list(_other_causes(findings, len(cards))),
        known=list(tell_known(match_known(findings))) if findings.known else [],
        overview=_figure(overview, findings),
        sensitivity=_sensitivity(findings),
        instruments=list(_instruments(findings)),
        model={name: value for name, value in {"file": model_name, **model}.items() if value},
        most=_LISTED,
        version=__version__,
    )


def _other_causes(findings: Findings, shown: int) -> Iterator[dict[str, str]]:
    for cause in findings.causes[shown : shown + _LISTED]:
        first, last, card = cause.events[0].first, cause.events[-1].last, Card.of(findings, cause)
        yield {
            "Start": moment(findings.index[first]),
            "End": moment(findings.index[last]) + " (still on)" * findings.is_ongoing(last),
            "Longest stretch": duration(findings.length(cause.gravest.first, cause.gravest.last)),
            **({"Looks like": card.looks_like} if card.looks_like else {}),
            "Leading sensors": listed(findings.names[j] for j in cause.gravest.leading),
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
        farthest = max(findings.log.values[rows, j], key=abs)
        name = findings.names[j]
        yield f"{name} had {count(len(rows), kind)}, reading as far off as {farthest:.3g}: {times}."
    missing = [fault for fault in findings.faults if fault.kind == "missing"]
    yield from (f"{tell_fault(findings, fault)}." for fault in [*findings.stuck, *missing])


def _figure(draw: Callable[[Any, float], bytes], subject: Any) -> list[str]:
    """Drawn twice, so that its text is readable on a phone too."""
    return [base64.b64encode(draw(subject, inches)).decode() for inches in (10, 4.6)]
