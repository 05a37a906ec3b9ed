"""The events found, held against those of a maintenance log."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._words import duration, listed, moment
from ._findings import Findings


def match_known(findings: Findings) -> dict[str, list[dict[str, Any]]]:
    """For each known period with rows here, whether an event met it and how late; and the events
    that met none. A delay is negative if the alarms began before the period."""
    assert findings.known is not None
    index, periods = findings.index, findings.known.periods(findings.index)
    times = index.get_level_values(-1)
    firsts, lasts = np.array([(e.first, e.last) for e in findings.events], np.intp).reshape(-1, 2).T
    known, met = [], np.zeros(len(firsts), dtype=bool)
    for k, start, end, label in periods[["start", "end", "label"]].itertuples():
        rows = np.flatnonzero(findings.known.rows(periods, k, index))
        meets = np.searchsorted(rows, firsts) < np.searchsorted(rows, lasts, "right")
        met |= meets
        if len(rows) and label is not None:
            delay = times[firsts[meets][0]] - max(start, times.min()) if meets.any() else None
            known.append(
                {
                    "start": start,
                    "end": end,
                    "label": label,
                    "found": bool(meets.any()),
                    "delay": delay,
                }
            )
    others = [
        {"start": index[a], "end": index[b]} for a, b in zip(firsts[~met], lasts[~met], strict=True)
    ]
    return {"known_events": known, "unmatched_events": others}


def tell_known(matched: dict[str, list[dict[str, Any]]]) -> Iterator[str]:
    """The same in words."""
    for each in matched["known_events"]:
        span = f"{each['label']}, {moment(each['start'])} to {moment(each['end'])}"
        if not each["found"]:
            yield f"Missed: {span}."
        elif not each["delay"]:
            yield f"Found: {span}, as it began."
        else:
            side = "after" if each["delay"] == abs(each["delay"]) else "before"
            yield f"Found: {span}, {duration(abs(each['delay']))} {side} it began."
    if others := matched["unmatched_events"]:
        spans = listed(f"{moment(each['start'])} to {moment(each['end'])}" for each in others)
        yield f"Alarms that match no known event: {spans}."
