"""What a log comes to: its events and their causes, its sensors' faults, and its data's quality."""

from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Bools, Floats
from ..decisions import EWMA_CEILING, Decisions
from ..detectors import BaseDetector, group_alarms
from ..diagnosis import JUMPS, OUTSIDE, Finding
from ..io._events import Events
from ..logs import Clock, time_level
from ..windows import extremes

_LARGELY = 0.25  # of the readings, beyond the share that training lacked
_EXPLAINED = 30  # the gravest lasting alarms, for which a sensor is looked for
_SPOILED = 0.8  # an event is a dropout's doing if this share of its alarms come from that
_LOUDEST = np.log(100)  # what one row counts for at most, so that duration matters more than peaks


@dataclass
class Readings:
    """Readings `X` and labels `y`. `names` are X's columns as the user calls them, and `notes`
    tell what reading the log left out or made up."""

    X: pd.DataFrame
    y: pd.Series | None
    names: list[str]
    notes: list[str]
    units: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Rules:
    """Alarms up to `max_gap` rows apart form one event, if there are `min_alarms` of them.

    Healthy rows alarm too, about a window's length at a time. The defaults leave those out.
    Fewer alarms count if they reach `min_peak` thresholds, which chance does not.
    """

    min_alarms: int
    max_gap: int
    min_peak: float

    @classmethod
    def of(
        cls, detector: BaseDetector, min_alarms: int | None, max_gap: int | None, min_peak: float
    ) -> "Rules":
        window = detector.window_length_
        min_alarms = max(10, 2 * window) if min_alarms is None else min_alarms
        return cls(min_alarms, max(3, window // 2) if max_gap is None else max_gap, min_peak)


@dataclass(frozen=True)
class Event:
    """A stretch of alarms in the rows `first` to `last`. `peak` and `level`, their median, are in
    thresholds. `gravity` grows with their number and, slowly, with their level."""

    first: int
    last: int
    alarms: int
    peak: float
    level: float
    labels: list[Any]
    leading: tuple[int, ...]
    gravity: float


@dataclass
class Cause:
    """Events that have the same label and leading sensor, and the sensor faults found in them."""

    events: list[Event]
    faults: list[Finding] = field(default_factory=list)

    @property
    def gravest(self) -> Event:
        return max(self.events, key=lambda event: event.gravity)


class Findings:
    """All rows are those of `log.values`, in which each machine's lie together. Their `index`
    has the time as its last level, after those that tell the machine."""

    def __init__(
        self,
        detector: BaseDetector,
        readings: Readings,
        rules: Rules,
        groups: ArrayLike | None = None,
        known: Events | None = None,
    ) -> None:
        self.detector = copy(detector)  # the caller's may be fitted again before the page is made
        self.readings, self.rules, self.known = readings, rules, known
        self.log, self.explainer = detector._read(readings.X, groups), detector._explainer()
        self.names, sources = readings.names, self.log.layout.sources()
        self.index = _machines_first(readings.X.index, groups, self.log.clock)[sources]
        self.groups, layout = copy(groups), self.log.layout
        # The index's levels tell machines apart, but `groups` may be one machine's runs.
        self._edges = layout.edges(
            layout.machines if readings.X.index.nlevels > 1 else layout.fleet
        )
        self.y = None if readings.y is None else readings.y.to_numpy(dtype=object)[sources]

        def evidence(found: Decisions) -> dict[str, Any]:
            at = found.deviations
            place = {"mode": at.mode, "beyond": at.beyond} if at else {}
            return detector._evidence_with_shares(found) | place

        self.found = detector._gather(self.log, evidence)
        shares = self.found.pop("shares")
        self.level = self.found["statistic"] / detector.threshold_
        self.rows, restore = len(readings.X), self.log.layout.restore
        self.decided, self.alarms = (
            int(restore(self.found[k]).sum()) for k in ("decided", "alarm")
        )
        self.expectation = self.explainer.expectation_on(self.log)
        self.faults = self.explainer.findings(
            self.log, self.expectation, self.found["statistic"], _EXPLAINED
        )
        jumps = [fault.stretch for fault in self.faults if fault.kind in JUMPS]
        self.dropouts = [
            j for j in jumps if self.level[j.first : j.last + 1].max() >= rules.min_peak
        ]
        self.events = self._events(shares)
        self.scattered = self.alarms - sum(event.alarms for event in self.events)

    def _events(self, shares: Floats) -> list[Event]:
        """The events, less those that dropouts and spikes make."""
        rows, rules, chain = np.flatnonzero(self.found["alarm"]), self.rules, self.detector._chain
        spoiled = np.zeros(len(self.level), dtype=bool)
        echo = chain.generator.length + int(EWMA_CEILING * (chain.memory or 0))
        for each in self.dropouts:
            spoiled[each.first : each.last + echo] = True
        shares[spoiled[rows]] = 0
        table, events = group_alarms(self.log, self.found, shares, rules.max_gap), []
        gross = table["peak"] >= rules.min_peak * chain.threshold
        for each in table[gross | (table["alarms"] >= rules.min_alarms)].itertuples():
            own = rows[
                np.searchsorted(rows, each.first) : np.searchsorted(rows, each.last, "right")
            ]
            if spoiled[own].mean() >= _SPOILED:
                continue
            labels, levels = pd.Series(self.found["label"][own]), self.level[own]
            votes = labels.value_counts()
            common = votes.index[votes >= min(votes.max(), len(own) / 10)]
            named = [label for label in labels.unique().tolist() if label in common]
            gravity = np.log(levels[~spoiled[own]]).clip(max=_LOUDEST).sum()
            facts = levels.max(), np.median(levels), named, each.leading, gravity
            events.append(Event(each.first, each.last, each.alarms, *facts))
        return events

    @cached_property
    def causes(self) -> list[Cause]:
        """The events by cause, the gravest cause first."""
        causes: list[Cause] = []
        for event in self.events:
            for cause in sorted(causes, key=lambda cause: -cause.events[-1].last):
                if self._alike(event, cause.events[-1]):
                    cause.events.append(event)
                    break
            else:
                causes.append(Cause([event]))
        for cause in causes:
            cause.faults = [f for f in self.faults if any(_explains(f, e) for e in cause.events)]
        return sorted(causes, key=lambda cause: -sum(event.gravity for event in cause.events))

    def _alike(self, event: Event, earlier: Event) -> bool:
        """Whether the same sensor leads both, or they share one and follow closely."""
        close = event.first - earlier.last < max(e.last - e.first for e in (event, earlier)) / 2
        led = (
            {*event.leading} & {*earlier.leading}
            if close
            else event.leading[:1] == earlier.leading[:1]
        )
        same_machine = self.machine(event.first) == self.machine(earlier.first)
        return bool(led and same_machine and {*event.labels} & {*earlier.labels})

    @cached_property
    def leading(self) -> list[str]:
        """The leading sensors of the events, gravest cause first."""
        events = (event for cause in self.causes for event in (cause.gravest, *cause.events))
        return list(dict.fromkeys(self.names[j] for event in events for j in event.leading))

    @cached_property
    def stuck(self) -> list[Finding]:
        """The stretches in which a sensor stood still, longest first."""
        stuck = [fault for fault in self.faults if fault.kind == "stuck"]
        return sorted(stuck, key=lambda fault: fault.first - fault.last)

    @cached_property
    def quality(self) -> dict[str, dict[str, Any]]:
        """The columns with missing readings or with one value throughout, worst first."""
        holes = self.log.count_holes(self.log.layout.given)
        low, high = extremes(self.log.values)
        table = pd.DataFrame({"missing": holes / self.rows, "constant": low == high}, self.names)
        table = table[(table["missing"] > 0) | table["constant"]]
        return table.sort_values("missing", ascending=False, kind="stable").to_dict("index")

    @cached_property
    def missing(self) -> dict[str, float]:
        """The share of missing readings, where it is far over that in training."""
        known = (self.explainer.habits or {}).get("missing", {})
        usual = {
            name: known.get(key, 0)
            for name, key in zip(self.names, self.explainer.names, strict=True)
        }
        shares = {name: facts["missing"] for name, facts in self.quality.items()}
        return {name: part for name, part in shares.items() if part > usual[name] + _LARGELY}

    @cached_property
    def outside(self) -> Bools:
        """The rows whose inputs lie outside their training range."""
        inputs = self.explainer.inputs
        if "beyond" in self.found:
            return np.asarray(self.found["beyond"] > OUTSIDE**2)
        if not self.explainer.healthy:
            return np.zeros(len(self.level), dtype=bool)
        seen = pd.DataFrame(np.vstack(self.explainer.healthy)[:, inputs])
        low, high = (seen.min() - seen.std()).to_numpy(), (seen.max() + seen.std()).to_numpy()
        values = self.log.values[:, inputs]  # a linear model holds well beyond its rows
        return np.asarray(((values < low) | (values > high)).any(axis=1))

    def machine(self, row: int) -> range:
        """The rows of this one's machine."""
        k = np.searchsorted(self._edges, row, "right")
        return range(self._edges[k - 1], self._edges[k])

    def is_ongoing(self, last: int) -> bool:
        """Whether a stretch that ends in this row reaches the end of its machine's log."""
        return bool(last + self.rules.max_gap + 1 >= self.machine(last).stop)

    def length(self, first: int, last: int) -> Any:
        """How long the rows last: in the index's own terms, or else in rows."""
        times, clock = self._times, self.log.clock
        if clock is None or times.dtype.kind not in "iufmM" or not times[first] <= times[last]:
            return last - first + 1
        step, span = clock.sampling.step, times[last] - times[first]
        return span + (pd.Timedelta(seconds=step) if times.dtype.kind in "mM" else type(span)(step))

    def is_mostly_gaps(self, rows: slice) -> bool:
        """Whether these rows would fill under half of a time axis."""
        times = self._times[rows]
        if times.dtype.kind not in "iufmM" or not times.is_monotonic_increasing:
            return False
        steps = pd.Series(times).diff().iloc[1:]
        return bool(steps[self.log.starts[rows][1:]].sum() > steps.sum() / 2)

    @cached_property
    def _times(self) -> pd.Index:
        return self.index.get_level_values(-1)


def _machines_first(index: pd.Index, groups: ArrayLike | None, clock: Clock | None) -> pd.Index:
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    times = levels.pop(time_level(index, clock))
    if groups is not None and not any(map(pd.Index(np.asarray(groups)).equals, levels)):
        levels.append(np.asarray(groups))
    return pd.MultiIndex.from_arrays([*levels, times]) if levels else times


def _explains(fault: Finding, event: Event) -> bool:
    overlap = fault.first <= event.last and event.first <= fault.last
    idle = fault.kind in ("missing", *JUMPS)
    return overlap and not idle and (fault.kind != "stuck" or fault.columns[0] in event.leading)
