"""`skfd watch`."""

import argparse
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from ._alarms import Watcher
from ._console import Exit, discard_stdout, to_json, warn
from ._files import check_inputs, check_output, load_detector
from ._follow import Place, arriving, follow
from ._options import (
    add_rate,
    add_reading,
    mentioning,
    reading_options,
    remembered_conventions,
    remembered_options,
)
from ._rows import LiveLog

USAGE = "MODEL [FILE]"
EXAMPLE = "plant.skfd live.csv --state live.state"

_POLL_SECONDS = 0.1
_SAVE_SECONDS = 10
_READING = (
    *("time", "time_format", "time_unit", "timezone", "dayfirst", "decimal", "delimiter"),
    *("encoding", "no_header", "na_values", "repeated", "tag", "value", "resample", "hold"),
    "machine",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="from skfd fit or skfd.save")
    add("file", nargs="?", type=Path, metavar="FILE", help="a growing file (default: stdin)")
    add("--state", type=Path, metavar="FILE", help="keep the state here, and carry on from it")
    add("--no-follow", action="store_true", help="stop at the end of FILE")
    add_rate(parser)
    add_reading(parser, _READING)


def run(args: argparse.Namespace) -> int:
    file = None if args.file in (None, Path("-")) else args.file
    inputs = [args.model, file] if file else [args.model]
    check_inputs(inputs)
    detector = load_detector(args.model, args.false_alarm_rate)
    remembered = remembered_options(args, detector)
    with mentioning(remembered):
        known = remembered_conventions(args, detector)
        regular = file if file and file.is_file() else None
        log = LiveLog(detector, reading_options(args), remembered, known, regular)
    watcher = Watcher(detector, log, lambda event: print(to_json(event), flush=True))
    if args.state:
        check_output(args.state, inputs)
        if args.state.exists():
            watcher.restore(args.state)
    with ExitStack() as stack:
        stop = stack.enter_context(_Stop().on_signals())
        if regular:
            lines = _from_file(regular, log.place, not args.no_follow)
        else:
            with stop.waiting():  # opening a named pipe waits for its writer
                stream = stack.enter_context(open(file, "rb")) if file else sys.stdin.buffer
            lines = arriving(stream, log.place, stop.waiting)
        with mentioning(remembered):
            _watch(watcher, stack.enter_context(closing(lines)), args.state, stop)
    return Exit.OK


def _watch(
    watcher: Watcher, lines: Iterator[bytes | None], state: Path | None, stop: "_Stop"
) -> None:
    saved_at, unsaved = time.monotonic(), False
    try:
        for line in lines:
            unsaved |= line is not None
            watcher.feed(line)
            if state and unsaved and time.monotonic() - saved_at > _SAVE_SECONDS:
                watcher.save(state)
                saved_at, unsaved = time.monotonic(), False
            if stop.asked or _reader_is_gone():
                watcher.feed(None)
                break
        else:
            watcher.finish(for_now=state is not None)
    except _StoppedError:
        pass
    except BrokenPipeError:
        discard_stdout()
    if state:
        watcher.save(state)


def _from_file(path: Path, place: Place, forever: bool) -> Generator[bytes | None, None, None]:
    with closing(follow(path, place)) as lines:
        for line in lines:
            if line is None and not forever:
                if os.path.getsize(path) > place.offset:
                    warn(f"{path}: the last line is unfinished, and was not read.")
                return
            yield line
            if line is None:
                time.sleep(_POLL_SECONDS)


def _reader_is_gone() -> bool:
    """Notice a closed pipe without writing to it: the next alarm may be days away."""
    try:
        poll = select.poll()
        poll.register(sys.stdout.fileno(), select.POLLERR | select.POLLHUP)
    except (AttributeError, OSError, ValueError):  # on Windows, or with no descriptor
        return False
    return any(flags & (select.POLLERR | select.POLLHUP) for _, flags in poll.poll(0))


class _StoppedError(Exception):
    """A signal came during a wait for input."""


class _Stop:
    """Lets SIGINT and SIGTERM end the watch between rows, so that the saved state is whole."""

    def __init__(self) -> None:
        self.asked = self._waiting = False

    @contextmanager
    def on_signals(self) -> Iterator["_Stop"]:
        with ExitStack() as stack, suppress(_StoppedError):
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    stack.callback(signal.signal, number, signal.signal(number, self._handle))
            yield self

    @contextmanager
    def waiting(self) -> Iterator[None]:
        self._waiting = True
        try:
            if self.asked:
                raise _StoppedError
            yield
        finally:
            self._waiting = False

    def _handle(self, *_: Any) -> None:
        again, self.asked = self.asked, True
        if self._waiting:
            raise _StoppedError
        if again:  # stuck, perhaps on a pipe that nobody reads
            raise KeyboardInterrupt
