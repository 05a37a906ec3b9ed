"""A live log as `watch` uses it: from lines to the detector's rows, with the losses told."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .._words import listed
from ..detectors import BaseDetector
from ..io._cells import is_value
from ..io._gather import BACKWARDS, Gatherer, LiveRow
from ..io._limits import MAX_HEAD
from ..io._lines import decode
from ..io._options import Conventions, Options
from ..io._read import read_content
from ..io._rows import find_delimiter, split
from ..io._stream import MalformedError, RowReader
from ..report import sensors_of
from ._console import warn
from ._follow import Place, ends_of
from ._logs import match_count, match_names

_MOST_BAD_ROWS = 10  # after the header, before the first good one
_MOST_EARLY_ROWS = 100  # lines of numbers above the header; a table of settings has fewer
_TOLD_TITLES = 10  # lines above the header that get a warning each


class LiveLog:
    """`given` and `remembered` are options of `read_log`. `file` is the log, if it is a file."""

    def __init__(
        self,
        detector: BaseDetector,
        given: dict[str, Any],
        remembered: dict[str, Any],
        known: Conventions,
        file: Path | None,
    ) -> None:
        self._sensors, self._width = sensors_of(detector), detector.n_features_in_
        if "decimal" in remembered:  # as in predict, it only settles what the log leaves open
            known = replace(known, decimal=remembered["decimal"])
        kept = {name: value for name, value in remembered.items() if name != "decimal"}
        options = self._options = Options(**kept | given)
        known, preamble = _survey(file, options, known, self._sensors) if file else (known, set())
        self.place = Place(encoding=options.encoding)
        self._reader = RowReader(self._sensors, self._width, options, known, self._check, preamble)
        self._gatherers: dict[str | None, Gatherer] = defaultdict(
            partial(Gatherer, options, known.repeats, self._reader.notes)
        )
        self._started = self._after_skip = False
        self._skipped = self._early = self._n_losses = 0
        self._problem = ""
        self._told: set[str] = set()

    @property
    def counts(self) -> bool:
        """Whether the times are plain numbers or lengths of time."""
        return self._reader.counts

    def rows(self, line: bytes | None) -> list[LiveRow]:
        """The rows that the next line completes, or that need not wait if there is none yet."""
        if line is None:
            return self.last_rows(for_now=True, check=False)
        reader, header = self._reader, self._reader.header
        try:
            text = decode(line, self.place.wide, self._options.encoding, reader.notes)
        except ValueError as error:
            return self._skip("", str(error).rstrip("."))
        try:
            reading = reader.read(text)
        except MalformedError as error:
            return self._skip(text, str(error).rstrip("."))
        if reading is None:
            self._skipped *= reader.header is header
            return []
        rows = self._gatherers[reading.machine].add(reading, self.place.line, self._after_skip)
        self._started, self._after_skip = True, False
        self._tell_losses()
        return rows

    def last_rows(self, for_now: bool, check: bool = True) -> list[LiveRow]:
        """The rows that are left when the input ends."""
        gatherers = list(self._gatherers.values())
        if check:
            self._require_rows()
            for each in gatherers:
                each.check_order()
        return [row for each in gatherers for row in (each.pause() if for_now else each.finish())]

    def state(self) -> dict[str, Any]:
        """All that a restart needs, as plain values."""
        place = (self.place.line, self.place.offset, self.place.tail.hex())
        waiting = {machine: each.state() for machine, each in self._gatherers.items()}
        own = {"after_skip": self._after_skip, "place": place, "waiting": waiting}
        return self._reader.state() | own

    def resume(self, state: dict[str, Any]) -> None:
        """Carry on from a `state`. Older ones have no rows waiting."""
        self.place.line, self.place.offset, tail = state["place"]
        self.place.tail, self._after_skip = bytes.fromhex(tail), state["after_skip"]
        self._started = state["last"] is not None
        self._reader.resume(state)
        for machine, waiting in state.get("waiting", {}).items():
            self._gatherers[machine].resume(waiting)

    def _skip(self, text: str, problem: str) -> list[LiveRow]:
        self._skipped += 1
        self._after_skip, self._problem = True, f"line {self.place.line}: {problem}"
        headed = self._reader.header is not None or self._options.header is False
        if not headed and text:
            cells = [cell for cell in split(text, find_delimiter([text])) if cell]
            rowlike = len(cells) >= self._width / 2 and 2 * sum(map(is_value, cells)) > len(cells)
            self._early = (self._early + 1) * rowlike
            if self._early == _MOST_BAD_ROWS:
                self._tell(self._no_header())
        if headed or self._started or self._skipped <= _TOLD_TITLES:
            warn(f"skipped {self._problem}.")
        if (
            self._skipped >= (_MOST_BAD_ROWS if headed else MAX_HEAD)
            or self._early >= _MOST_EARLY_ROWS
        ):
            self._require_rows()
        return []

    def _require_rows(self) -> None:
        """Silence must not pass for health if nothing could be read."""
        if self._skipped and not self._started:
            if self._early and self._reader.header is None:
                raise ValueError(self._no_header())
            raise ValueError(f"No line of the input could be read as a row; {self._problem}.")

    def _no_header(self) -> str:
        return (
            f"Rows came before any header with the model's columns ({listed(self._sensors)}). If "
            "the rows hold just these in order, after a time if any, pass header=False. If each "
            "holds one reading, pass tag='name' and value='name'."
        )

    def _check(self, found: list[str], timed: bool) -> None:
        if self._sensors:
            notes = match_names(found, self._sensors, "The header")
        else:
            notes = [match_count(found, self._width, "the header")]
        if not timed and self._options.time is not False:
            notes.append("has no time column (time='name'), so gaps will go unnoticed.")
        for note in notes:
            self._tell(f"input: {note}")

    def _tell_losses(self) -> None:
        notes = self._reader.notes
        count = len(notes.warnings) + len(notes.status_text) + len(notes.overloads)
        if count > self._n_losses:
            self._n_losses = count
            for loss in notes.warnings:
                self._tell(f"input: {loss}.")
            for name in notes.status_text:
                self._tell(f"input: {name} holds status text, which is read as missing.")
            for name in notes.overloads:
                self._tell(f"input: {name} holds overload codes, which are read as missing.")

    def _tell(self, note: str) -> None:
        if note not in self._told:
            self._told.add(note)
            warn(note)


def _survey(
    file: Path, options: Options, known: Conventions, sensors: list[str]
) -> tuple[Conventions, set[str]]:
    """What the lines already in a file show: its conventions, and the lines that are no rows."""
    content, frame = ends_of(file, options.encoding), None
    with suppress(ValueError):  # too few lines as yet, or JSON
        frame, found = read_content(content, replace(options, hold=None), known, sensors)
    if frame is None:
        return known, set()
    if frame.attrs["reversed"] and len(frame) > 2:
        raise ValueError(f"{file.name}: {BACKWARDS}")
    if known.suits(found.delimiter):
        dayfirst = known.dayfirst if found.dayfirst is None else found.dayfirst
        found = replace(found, decimal=found.decimal or known.decimal, dayfirst=dayfirst)
    return replace(found, repeats=found.repeats or known.repeats), set(frame.attrs["skipped_lines"])
