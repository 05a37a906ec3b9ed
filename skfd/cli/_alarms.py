"""From the lines of a live log to the starts, changes and ends of its alarms."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..detectors import BaseDetector, Monitor
from ..diagnosis import IdleWatch
from ..io import load, save
from ..io._gather import LiveRow
from ..report import describe
from ._console import to_json
from ._rows import LiveLog

_NEXT_ROW = 1.5  # periods; a longer step has lost a row


class Watcher:
    """A monitor on a live log, with each machine's alarm and idle sensors.

    It hands each event to `emit`.
    """

    def __init__(
        self, detector: BaseDetector, log: LiveLog, emit: Callable[[dict[str, Any]], None]
    ) -> None:
        self._monitor, self._log, self._emit = detector.monitor(), log, emit
        self._names, self._patience = detector._explainer().names, detector._explainer().patience
        self._alarms: dict[str | None, dict[str, Any]] = {}
        self._idle: dict[str | None, IdleWatch] = {}
        self._last: int | None = None  # the last row's time, in nanoseconds

    def feed(self, line: bytes | None) -> None:
        """Take the next line, or None if there is none yet."""
        for row in self._log.rows(line):
            self._take(row)

    def finish(self, for_now: bool) -> None:
        """The input has ended. If only `for_now`, a row that may still grow waits."""
        for row in self._log.last_rows(for_now):
            self._take(row)

    def _take(self, row: LiveRow) -> None:
        if row.machine not in self._idle:
            self._idle[row.machine] = IdleWatch(self._patience)
        machine = {} if row.machine is None else {"machine": row.machine}
        if event := self._decide(row):
            self._emit(event | machine)
        for j, news in self._idle[row.machine].update(row.values):
            place = {"time": row.stamp, "line": row.line, "sensor": self._names[j]}
            self._emit({"event": news} | place | machine)

    def _decide(self, row: LiveRow) -> dict[str, Any] | None:
        clock = self._monitor.detector._clock
        # On an exact grid the monitor sees a lost row itself.
        if (
            row.after_skip
            and not (clock and clock.exact and row.time)
            and not self._follows_on(row)
        ):
            self._monitor.reset()  # a window across a lost row would look like a fault
        decision = self._monitor.update(row.values, self._monitor_time(row), row.machine)
        self._last, before = row.time, self._alarms.get(row.machine)
        if not decision.decided or not (before or decision.alarm):
            return None
        if before and decision.alarm and before["label"] == decision.label:
            return None
        since = before["since"] if before else row.stamp
        self._alarms[row.machine] = (
            {"label": decision.label, "since": since} if decision.alarm else {}
        )
        return {
            "event": "start" if not before else "change" if decision.alarm else "end",
            "time": row.stamp,
            "line": row.line,
            "label": decision.label,
            "previous": before["label"] if before else self._monitor.detector.normal_label_,
            "since": since,
            "statistic": decision.statistic,
            "threshold": decision.threshold,
            "magnitude": decision.magnitude,
        }

    def save(self, path: Path) -> None:
        """Save the monitor. What else a restart needs goes along as a fitted attribute."""
        idle = {machine: watch.state for machine, watch in self._idle.items()}
        own = {"alarms": self._alarms, "idle": idle, "last": self._last}
        vars(self._monitor)["watch_"] = own | self._log.state()
        save(self._monitor, path)

    def restore(self, path: Path) -> None:
        """Carry on from what `save` wrote, or from any saved monitor of the same detector."""
        monitor = load(path)
        if not isinstance(monitor, Monitor):
            raise ValueError(f"{path} is a model, not a saved state. Give --state another name.")
        ours, theirs = self._monitor.detector, monitor.detector
        if to_json(describe(ours)) != to_json(describe(theirs)) or not np.array_equal(
            ours.fault_vectors_, theirs.fault_vectors_
        ):
            raise ValueError(
                f"{path} is the state of another model, or false-alarm rate. Delete it to start "
                "afresh."
            )
        self._monitor = monitor
        if kept := vars(monitor).get("watch_"):
            # The first release knew one machine, and no idle sensors.
            self._alarms = kept["alarms"] if "alarms" in kept else {None: kept["alarm"]}
            self._idle = {
                k: IdleWatch(self._patience, own) for k, own in kept.get("idle", {}).items()
            }
            self._last = kept["last"]
            self._log.resume(kept)

    def _follows_on(self, row: LiveRow) -> bool:
        """Whether the time shows that no row was lost since the last."""
        clock = self._monitor.detector._clock
        if clock is None or row.time is None or self._last is None:
            return False
        return (row.time - self._last) / 1e9 < _NEXT_ROW * clock.sampling.step

    def _monitor_time(self, row: LiveRow) -> Any:
        """A detector fitted on an index of plain numbers knows its period in those."""
        clock = self._monitor.detector._clock
        if row.time is None:
            return None
        if clock and clock.unit == "numbers" and self._log.counts:
            return row.time / 1e9
        return pd.Timedelta(row.time)
