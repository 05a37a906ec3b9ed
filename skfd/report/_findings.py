"""What a log comes to: its events, the verdict on them, and how far to trust its data."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._words import count, duration, listed, moment, share
from ..detectors import BaseDetector
from ._description import describe
from ._stuck import Stuck, find_stuck

_LARGELY = 0.25  # of the readings, beyond the share that training lacked


@dataclass
class Readings:
    """Readings `X` and labels `y`. `names` are X's columns as the user calls them, and `notes`
    tell what reading the log left out or made up."""

    X: pd.DataFrame
    y: pd.Series | None
    names: list[str]
    notes: list[str]


@dataclass(frozen=True)
class Event:
    """A stretch of alarms. `peak` and `level`, their median, are in thresholds."""

    start: Any
    end: Any
    length: Any
    alarms: int
    peak: float
    level: float
    labels: list[Any]
    sensors: list[str]
    ongoing: bool


@dataclass(frozen=True)
class Verdict:
    """`status` is "abnormal", "undecided", "impaired", "doubtful" or "normal"."""

    status: str
    headline: str
    details: list[str]


class Findings:
    """Alarms up to `max_gap` rows apart form one event, if there are `min_alarms` of them.

    Healthy rows alarm too, about a window's length at a time. The defaults leave those out.
    Fewer alarms count if they reach `min_peak` thresholds, which chance does not.
    """

    def __init__(
        self,
        detector: BaseDetector,
        log: Readings,
        min_alarms: int | None,
        max_gap: int | None,
        min_peak: float,
    ) -> None:
        self.detector, self.log, self.min_peak = detector, log, min_peak
        self._readings = log.X.set_axis(log.names, axis=1)
        self._usual = getattr(detector, "usual_", {})
        window = detector.window_length_
        self.min_alarms = max(10, 2 * window) if min_alarms is None else min_alarms
        self.max_gap = max(3, window // 2) if max_gap is None else max_gap
        self.decisions = detector.diagnose(log.X)
        self.contributions = detector.contributions(log.X).set_axis(log.names, axis=1)
        self.rows = len(log.X)
        self.decided = int(self.decisions["decided"].sum())
        self.alarms = int(self.decisions["alarm"].sum())
        self.in_event = np.zeros(self.rows, dtype=bool)
        self.events = self._events()
        self.scattered = self.alarms - int(self.in_event.sum())

    def _events(self) -> list[Event]:
        table = self.detector.events(self.log.X, max_gap=self.max_gap)
        alarms, ends = np.flatnonzero(self.decisions["alarm"]), table["alarms"].cumsum()
        names = dict(zip(self.log.X.columns, self.log.names, strict=True))
        index, events = self.decisions.index, []
        step = (
            (index[1:] - index[:-1]).to_series().median() if self.rows > 1 else index[0] - index[0]
        )
        gross = table["peak"] >= self.min_peak * self.detector.threshold_
        for found in table[gross | (table["alarms"] >= self.min_alarms)].itertuples():
            rows = alarms[ends[found.Index] - found.alarms : ends[found.Index]]
            self.in_event[rows] = True
            decisions = self.decisions.iloc[rows]
            votes = decisions["label"].value_counts()
            common = votes.index[votes >= min(votes.max(), len(rows) / 10)]
            event = Event(
                start=found.start,
                end=found.end,
                length=found.end - found.start + step,
                alarms=found.alarms,
                peak=found.peak / self.detector.threshold_,
                level=decisions["statistic"].median() / self.detector.threshold_,
                labels=[label for label in decisions["label"].unique().tolist() if label in common],
                sensors=[names[column] for column in found.sensors],
                ongoing=bool(self.rows - 1 - rows[-1] <= self.max_gap),
            )
            events.append(event)
        return events

    @property
    def names_faults(self) -> bool:
        """Whether a label says more than that there is an alarm."""
        return len(self.detector.fault_labels_) > 0

    @cached_property
    def ranked(self) -> list[Event]:
        """The events, gravest first: long and far over the threshold."""
        return sorted(self.events, key=lambda event: -event.alarms * np.log(event.level))

    @cached_property
    def leading(self) -> list[str]:
        """The leading sensors of the events, gravest event first."""
        return list(dict.fromkeys(name for event in self.ranked for name in event.sensors))

    @cached_property
    def suspects(self) -> list[str]:
        """The sensors to plot: the gravest event's leader, then those that lead most events."""
        firsts = [name for event in self.ranked for name in event.sensors[:1]]
        often = [name for name, _ in Counter(firsts).most_common()]
        patchy = [name for name, part in self.missing.items() if part < 1]
        stuck = [stretch.sensor for stretch in self.stuck]
        return list(dict.fromkeys([*firsts[:1], *often, *stuck, *patchy, *self.leading]))

    @cached_property
    def verdict(self) -> Verdict:
        rate = self.detector.false_alarm_rate
        details = [
            self._tell(e, "The gravest" if self.events[1:] else "It") for e in self.ranked[:1]
        ]
        if self.events and self.events[0] is not self.ranked[0]:
            details.append(self._tell(self.events[0], "The first"))
        if any(event.alarms < self.min_alarms and not event.ongoing for event in self.events):
            details.append(
                "A short event need not be over: an offset on a slow sensor raises alarms only "
                "as it begins, and can go on after they end. Check that the reading came back."
            )
        if self.stuck:
            details.append(f"Stopped changing, so perhaps stuck: {self.tell_stuck(4)}.")
        if self.missing:
            holes = listed(f"{name} ({share(part)})" for name, part in self.missing.items())
            details.append(f"Readings are largely missing, so faults can go unseen: {holes}.")
        if self.decided:
            details.append(
                f"{share(self.alarms / self.decided)} of the checked rows raised an alarm; about "
                f"{100 * rate:g}% do when the plant is healthy."
            )
        if self.decided < 0.9 * self.rows:
            unchecked = share(1 - self.decided / self.rows)
            details.append(f"{unchecked} of the rows could not be checked: see the data quality.")
        if self.events:
            periods = count(len(self.events), "period")
            return Verdict("abnormal", f"Abnormal behaviour in {periods}", details)
        if self.decided < self.rows / 2:
            return Verdict(
                "undecided", "No verdict: too little of the log could be checked", details
            )
        if impaired := {*self.missing, *(stretch.sensor for stretch in self.stuck)}:
            kinds = ["stuck"] * bool(self.stuck) + ["largely missing"] * bool(self.missing)
            headline = f"Check the instruments: {count(len(impaired), 'sensor')}"
            return Verdict("impaired", f"{headline} {' or '.join(kinds)}", details)
        if self.alarms > 2 * rate * self.decided + min(self.min_alarms, self.decided / 4):
            return Verdict("doubtful", "More alarms than usual, but none that last", details)
        return Verdict("normal", "No sign of a lasting fault", details)

    @cached_property
    def quality(self) -> dict[str, dict[str, Any]]:
        """The columns with missing readings or with one value throughout, worst first."""
        X = self._readings
        table = pd.DataFrame({"missing": X.isna().mean(), "constant": X.min() == X.max()})
        table = table[(table["missing"] > 0) | table["constant"]]
        return table.sort_values("missing", ascending=False, kind="stable").to_dict("index")

    @cached_property
    def missing(self) -> dict[str, float]:
        """The share of missing readings, where it is far over that in training."""
        usual = self._usual.get("missing", {})
        shares = {name: facts["missing"] for name, facts in self.quality.items()}
        return {name: part for name, part in shares.items() if part > usual.get(name, 0) + _LARGELY}

    @cached_property
    def stuck(self) -> list[Stuck]:
        """The stretches in which a sensor stood still, longest first. An input may well do so."""
        names = self.log.names
        inputs = [k if isinstance(k, str) else names[k] for k in describe(self.detector)["inputs"]]
        sensors = self._readings.drop(columns=inputs, errors="ignore")
        found = find_stuck(sensors, self._usual.get("pause"))
        return sorted(found, key=lambda stretch: -stretch.readings)

    def tell_stuck(self, limit: int) -> str:
        """The longest stretches, with the sensors that share one together."""
        spans: dict[str, list[str]] = {}
        for stretch in self.stuck:
            end = "the end" if stretch.ongoing else moment(stretch.end)
            spans.setdefault(f"{moment(stretch.start)} to {end}", []).append(stretch.sensor)
        return listed((f"{listed(names)} ({span})" for span, names in spans.items()), limit)

    def _tell(self, event: Event, subject: str) -> str:
        end = f"{moment(event.end)}{', the end of the log' if event.ongoing else ''}"
        text = f"{subject} lasted {duration(event.length)}, from {moment(event.start)} to {end}."
        if self.names_faults:
            text += f" It looks like {', then '.join(map(str, event.labels))}."
        return f"{text} Look first at {listed(event.sensors)}." if event.sensors else text
