"""From the lines of a live log to the starts, changes and ends of its alarms."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..detectors import BaseDetector, Monitor
from ..io import load, save
from ..report import describe
from ._console import to_json, warn
from ._follow import Place
from ._rows import MalformedError, Row, RowParser

_MOST_BAD_ROWS, _MOST_TITLE_LINES = 10, 100


class Watcher:
    """A monitor, with the alarm that is on and the place in the log."""

    def __init__(self, detector: BaseDetector, options: dict[str, Any]) -> None:
        self.place = Place()
        self._monitor = detector.monitor()
        self._parser = RowParser(detector, options)
        self._alarm: dict[str, Any] | None = None
        self._last: int | None = None  # the last row's time, in nanoseconds
        self._rows = self._skipped = 0
        self._problem = ""
        self._after_skip = False

    def feed(self, line: bytes, emit: Callable[[dict[str, Any]], None]) -> None:
        """Take the next line, and `emit` an event if it makes one."""
        header = self._parser.header
        try:
            row = self._parser.parse(line)
        except MalformedError as error:
            warn(f"skipped line {self.place.line}: {error}.")
            self._skipped += 1
            self._after_skip, self._problem = True, f"line {self.place.line}: {error}"
            if self._skipped >= (_MOST_BAD_ROWS if self._parser.header else _MOST_TITLE_LINES):
                self.require_rows()
            return
        if self._parser.header != header:
            self._skipped = 0
        if row is None:
            return
        if self._after_skip and not self._follows_on(row):
            self._monitor.reset()  # a window across a lost row would look like a fault
        decision = self._monitor.update(row.values, self._monitor_time(row))
        self._rows += 1
        self._after_skip, self._last = False, None if row.time is None else row.time.value
        before = self._alarm
        if not decision.decided or not (before or decision.alarm):
            return
        if before and decision.alarm and before["label"] == decision.label:
            return
        since = before["since"] if before else row.stamp
        emit(
            {
                "event": "start" if not before else "change" if decision.alarm else "end",
                "time": row.stamp,
                "line": self.place.line,
                "label": decision.label,
                "previous": before["label"] if before else self._monitor.detector.normal_label_,
                "since": since,
                "statistic": decision.statistic,
                "threshold": decision.threshold,
                "magnitude": decision.magnitude,
            }
        )
        self._alarm = {"label": decision.label, "since": since} if decision.alarm else None

    def require_rows(self) -> None:
        """Silence must not pass for health if nothing could be read."""
        if self._skipped and not self._rows and self._last is None:
            raise ValueError(f"No line of the input could be read as a row; {self._problem}.")

    def save(self, path: Path) -> None:
        """Save the monitor. What else a restart needs goes along as a fitted attribute."""
        vars(self._monitor)["watch_"] = {
            "alarm": self._alarm,
            "header": self._parser.header,
            "dayfirst": self._parser.dayfirst,
            "last": self._last,
            "after_skip": self._after_skip,
            "place": (self.place.line, self.place.offset, self.place.tail.hex()),
        }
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
            raise ValueError(f"{path} is the state of another model. Delete it to start afresh.")
        self._monitor = monitor
        if kept := vars(monitor).get("watch_"):
            self._alarm, self._last = kept["alarm"], kept["last"]
            self._after_skip = kept["after_skip"]
            if self._parser.dayfirst is None:
                self._parser.dayfirst = kept.get("dayfirst")
            line, offset, tail = kept["place"]
            self.place = Place(line, offset, bytes.fromhex(tail))
            if kept["header"] is not None:
                self._parser.take_header(kept["header"])

    def _follows_on(self, row: Row) -> bool:
        """Whether the time shows that no row was lost since the last."""
        clock = self._monitor.detector._clock
        if clock is None or row.time is None or self._last is None:
            return False
        return (row.time.value - self._last) / 1e9 < 1.5 * clock.sampling.step

    def _monitor_time(self, row: Row) -> Any:
        """A detector fitted on an index of plain numbers knows its period in those."""
        clock = self._monitor.detector._clock
        if clock and clock.unit == "numbers" and isinstance(row.time, pd.Timedelta):
            return row.time.value / 1e9
        return row.time
