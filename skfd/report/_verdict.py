"""The few lines that a report begins with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .._words import count, joined, listed, moment, share
from ._cards import Card
from ._description import hardly_watched
from ._findings import Event, Findings

_CHECKED = 0.9  # with fewer of the rows decided, the verdict says so
_MUCH_OUTSIDE = 0.02  # the same for the rows outside the training range


@dataclass(frozen=True)
class Verdict:
    """`status` is "abnormal", "undecided", "impaired", "doubtful" or "normal"."""

    status: str
    headline: str
    details: list[str]

    @classmethod
    def of(cls, findings: Findings, cards: Sequence[Card]) -> "Verdict":
        details = [*_events(findings, cards), *_instruments(findings), *_coverage(findings)]
        expected = findings.detector.false_alarm_rate * findings.decided
        if findings.events:
            return cls(
                "abnormal",
                f"Abnormal behaviour in {count(len(findings.events), 'period')}",
                details,
            )
        if findings.decided < findings.rows / 2:
            return cls("undecided", "No verdict: too little of the log could be checked", details)
        impaired = {
            "stuck": [findings.names[fault.columns[0]] for fault in findings.stuck],
            "largely missing": list(findings.missing),
            "dropping out or spiking": [findings.names[each.column] for each in findings.dropouts],
        }
        if sensors := {name for names in impaired.values() for name in names}:
            kinds = " or ".join(kind for kind, names in impaired.items() if names)
            return cls(
                "impaired",
                f"Check the instruments: {count(len(sensors), 'sensor')} {kinds}",
                details,
            )
        if findings.alarms > 2 * expected + min(findings.rules.min_alarms, findings.decided / 4):
            return cls("doubtful", "More alarms than usual, but none that last", details)
        return cls("normal", "No sign of a lasting fault", details)


def _events(findings: Findings, cards: Sequence[Card]) -> Iterator[str]:
    for card in cards[:1]:
        looks = f" It looks like {card.looks_like}." if card.looks_like else ""
        yield f"{'The gravest' if cards[1:] else 'It'} {card.when}.{looks} {card.sentence}"
    short = (e for e in findings.events if e.alarms < findings.rules.min_alarms)
    if any(not findings.is_ongoing(event.last) for event in short):
        yield (
            "A short event need not be over: an offset on a slow sensor raises alarms only as it "
            "begins, and can go on after they end. Check that the reading came back."
        )
    if cut := [event for event in findings.events if _ends_outside(findings, event)]:
        times = joined((moment(findings.index[event.last]) for event in cut), 3)
        yield (
            f"The alarms ended at {times} with the plant outside the range that the model has "
            "learned, so the fault may have gone on."
        )


def _ends_outside(findings: Findings, event: Event) -> bool:
    """Out there, the margins about an operating point widen. A linear model's stay as they are."""
    if findings.detector._chain.operating is None or findings.is_ongoing(event.last):
        return False
    return bool(findings.outside[event.last + 1])


def _instruments(findings: Findings) -> Iterator[str]:
    if findings.stuck:
        yield f"Stopped changing, so perhaps stuck: {tell_stuck(findings, 4)}."
    if findings.missing:
        holes = listed(f"{name} ({share(part)})" for name, part in findings.missing.items())
        yield f"Readings are largely missing, so faults can go unseen: {holes}."
    if names := dict.fromkeys(findings.names[each.column] for each in findings.dropouts):
        yield f"Dropouts or spikes in {joined(names)} are listed under data quality."


def _coverage(findings: Findings) -> Iterator[str]:
    if findings.decided:
        yield (
            f"{share(findings.alarms / findings.decided)} of the checked rows raised an alarm; "
            f"about {100 * findings.detector.false_alarm_rate:g}% do when the plant is healthy."
        )
    if findings.decided < _CHECKED * findings.rows:
        unchecked = share(1 - findings.decided / findings.rows)
        yield f"{unchecked} of the rows could not be checked: see the data quality."
    if findings.outside.mean() > _MUCH_OUTSIDE:
        yield (
            f"In {share(findings.outside.mean())} of the rows the plant ran outside the range that "
            "the model has learned, and there it is less sure."
        )
    if blind := [findings.names[j] for j in hardly_watched(findings.explainer)]:
        yield f"Even a large offset could go unseen on {joined(blind)}."


def tell_stuck(findings: Findings, limit: int) -> str:
    """The longest stretches, with the sensors that share one together."""
    spans: dict[str, list[str]] = {}
    for fault in findings.stuck:
        end = "the end" if findings.is_ongoing(fault.last) else moment(findings.index[fault.last])
        span = f"{moment(findings.index[fault.first])} to {end}"
        spans.setdefault(span, []).append(findings.names[fault.columns[0]])
    return listed((f"{listed(names)} ({span})" for span, names in spans.items()), limit)
