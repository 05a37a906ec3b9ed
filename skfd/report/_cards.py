"""A cause of alarms, in one sentence and with the readings behind it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._words import amount, duration, joined, moment
from ..diagnosis import PROCESS, Finding, Reading, distrusted
from ._findings import Cause, Event, Findings

_SENSORS = 3
_MARGIN, _LEAST_MARGIN = 0.4, 40  # shown before and after: a share of the rows, and the fewest
_DENSE = 0.2  # the share of a cause's span that its events must fill, for all to be shown at once
_CLEAR = 2  # standard deviations from which a sensor counts as off
_MOVED = 3  # the same against its usual level: it then lies outside the band
_STEADY = 0.8  # of the errors' typical size, that their median must have; a swing is no offset
_UNEVEN = 2  # if a tenth of the errors are this many times their median, the largest is told
_WHOLE = 2 * 10**6  # values in a plot's rows, up to which all of them are read


@dataclass(frozen=True)
class Card:
    """The rows `first` to `last` of a cause are in focus."""

    findings: Findings
    cause: Cause
    first: int
    last: int

    @classmethod
    def of(cls, findings: Findings, cause: Cause) -> "Card":
        first, last = cause.events[0].first, cause.events[-1].last
        if sum(event.last + 1 - event.first for event in cause.events) < _DENSE * (last - first):
            first, last = cause.gravest.first, cause.gravest.last
        return cls(findings, cause, first, last)

    @cached_property
    def columns(self) -> list[int]:
        """The sensors to show: the wrong ones, then the leading ones."""
        blamed = [j for f in self.cause.faults if f.kind != PROCESS for j in f.columns]
        leading = [*self.cause.events[0].leading, *self.cause.gravest.leading]
        return list(dict.fromkeys([*blamed, *(self.moved or leading)]))[:_SENSORS]

    @cached_property
    def moved(self) -> list[int]:
        """In a fault of the process, the sensors that are far from their usual level, worst first.

        Against each other, the sensors that stay put would seem as wrong as those that move.
        """
        kinds = {fault.kind for fault in self.cause.faults} - {"stuck"}
        if kinds != {PROCESS} or self._usual is None:
            return []
        errors, bands = self._errors(self._usual)
        far = (errors.abs().median() / bands).dropna().sort_values(ascending=False)
        return far.index[far > _MOVED].tolist()

    @cached_property
    def span(self) -> slice:
        """The rows to show, all of one machine."""
        findings, margin = (
            self.findings,
            max(int(_MARGIN * (self.last - self.first)), _LEAST_MARGIN),
        )
        onset = min([self.first, *(f.first for f in self.cause.faults if f.kind == "drift")])
        own = findings.machine(self.first)
        rows = np.arange(max(onset - margin, own.start), min(self.last + margin, own.stop))
        if findings.is_mostly_gaps(slice(rows[0], rows[-1] + 1)):  # no margin across them
            runs = findings.log.starts.cumsum()
            rows = rows[(runs[rows] >= runs[onset]) & (runs[rows] <= runs[self.last])]
        return slice(int(rows[0]), int(rows[-1]) + 1)

    @cached_property
    def reading(self) -> Reading | None:
        """What was expected in those rows, if the detector can tell."""
        return self._usual if self.moved else self._read(alone=False)

    @property
    def caption(self) -> str:
        if self.reading is None:
            return "Alarms are shaded."
        source = "is usual at the operating point" if self.moved else "the other sensors imply"
        thinned = len(self.reading.rows) < self.span.stop - self.span.start
        return (
            f"Alarms are shaded. Expected is what {source}, and a healthy reading stays within its "
            "band." + " Of so many rows, only evenly spread stretches are drawn." * thinned
        )

    @cached_property
    def sentence(self) -> str:
        """What is wrong, in the plant's units."""
        faults = [fault for fault in self.cause.faults if fault.kind != PROCESS]
        in_process = len(faults) < len(self.cause.faults)
        shown = [
            each for each in faults if each.first < self.span.stop and each.last >= self.span.start
        ]
        faults = shown if shown or in_process else faults  # speak of what the plot shows
        kept = sorted(faults, key=lambda fault: not self.findings.is_ongoing(fault.last))[:2]
        told = [tell_fault(self.findings, fault) for fault in faults if fault in kept]
        if in_process or not faults:
            off = joined(offsets) if (offsets := self._offsets()) else None
            leading = self.moved[:_SENSORS] or self.cause.gravest.leading or self.columns
            names = joined(self.findings.names[j] for j in leading)
            against = "the usual levels" if self.moved else "the other sensors"
            text = f"Against {against}, {off}" if off else f"Look first at {names or 'the plot'}"
            last = bool(faults) and faults[0].first <= self.first
            what = "the rest" if last else "this"
            lead = f"No one sensor explains {what}, so look in the process. "
            told.insert(len(told) if last else 0, lead * in_process + text)
        return " ".join(f"{text}." for text in told)

    @property
    def when(self) -> str:
        """How long it lasted, and from when to when."""
        findings, events = self.findings, self.cause.events
        first, last = events[0].first, events[-1].last
        end = moment(findings.index[last]) + ", the end of the log" * findings.is_ongoing(last)
        span = f"from {moment(findings.index[first])} to {end}"
        if len(events) == 1:
            return f"lasted {duration(findings.length(first, last))}, {span}"
        return f"came in {len(events):,} periods {span}"

    @property
    def looks_like(self) -> str:
        """The learned faults that it is taken for."""
        return tell_labels(self.findings, self.cause.events)

    def _offsets(self) -> list[str]:
        """How far the leading sensors are from their expected values, where that is clear."""
        if self.reading is None:
            return []
        errors, bands = self._errors(self.reading)
        sizes, wrong = errors.median(), {fault.column for fault in self.cause.faults}
        clear = sizes.abs() > np.maximum(_CLEAR * bands, _STEADY * errors.abs().median())
        away = errors * np.sign(sizes)
        uneven = away.quantile(0.9) > _UNEVEN * sizes.abs()
        told = away.max().where(uneven, sizes)
        return [
            f"{self.findings.names[j]} reads {'up to' if uneven[j] else 'about'} "
            f"{_size(self.findings, j, told[j])} {_side(sizes[j])}"
            for j in self.columns
            if clear[j] and j not in wrong
        ]

    def _errors(self, found: Reading) -> tuple[pd.DataFrame, pd.Series]:
        """The sensors' errors in the alarms in focus, less any dropouts and spikes, and the usual
        width of their bands."""
        focus = (found.rows >= self.first) & (found.rows <= self.last)
        rows = focus & (self.findings.level[found.rows] > 1)
        errors = self.findings.log.values[found.rows[rows]] - found.expected[rows]
        for each in self.findings.dropouts:
            at = np.searchsorted(found.rows[rows], [each.first, each.last + 1])
            errors[slice(*at), each.column] = np.nan
        return pd.DataFrame(errors), pd.DataFrame(found.band[rows]).median()

    @cached_property
    def _usual(self) -> Reading | None:
        return self._read(alone=True) if self.findings.detector._chain.operating else None

    def _read(self, alone: bool) -> Reading | None:
        findings, span = self.findings, self.span
        if findings.expectation is None:
            return None
        expectation = replace(findings.expectation, alone=alone)
        whole = findings.log.values[span].size <= _WHOLE
        read = expectation.trusting if whole else expectation.sample
        return read(findings.log, span.start, span.stop, distrusted(findings.faults))


def tell_labels(findings: Findings, events: Iterable[Event]) -> str:
    """The events' labels in turn, if any fault was learned."""
    labels = dict.fromkeys(label for event in events for label in event.labels)
    known = findings.detector.fault_labels_.tolist()
    names = (
        label if isinstance(label, str) else f"fault {label}" if label in known else "a new fault"
        for label in labels
    )
    return ", then ".join(names) if known else ""


def tell_fault(findings: Findings, fault: Finding) -> str:
    """A sensor's fault as a sentence, without its full stop."""
    j, index = fault.columns[0], findings.index
    name, size, start = (
        findings.names[j],
        _size(findings, j, fault.size),
        moment(index[fault.first]),
    )
    ongoing = findings.is_ongoing(fault.last)
    when = f"since {start}" if ongoing else f"from {start} to {moment(index[fault.last])}"
    has, reads = ("has been", "reads") if ongoing else ("was", "read")
    if fault.kind == "stuck":
        text = f"{name} {has} stuck at {findings.log.values[fault.last, j]:.6g} {when}"
    elif fault.kind == "missing":
        text = f"{name} {has} missing {when}"
    elif fault.kind == "noisy":
        text = f"{name} {has} noisier than usual, by about ±{size}, {when}"
    elif fault.kind == "drift":
        text = f"{name} {has} drifting {when}, to {size} too {_side(fault.size)}"
    elif np.isnan(fault.size):
        text = f"{name} {has} at odds with the other sensors {when}"
    else:
        text = f"{name} {reads} {size} too {_side(fault.size)} {when}"
    if others := [findings.names[k] for k in fault.columns[1:]]:
        rivals = " or ".join(others[:3])
        return f"Either {text}, or the fault is in {rivals}: the log cannot tell these apart"
    if j in findings.explainer.inputs:
        return f"{text}, or else what it drives does not follow it by as much"
    return text


def _size(findings: Findings, column: int, size: float) -> str:
    return amount(abs(size), findings.readings.units.get(findings.names[column], ""))


def _side(size: float) -> str:
    return "high" if size > 0 else "low"
