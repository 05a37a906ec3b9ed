"""`skfd predict`."""

import argparse
import os
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from .._words import count, share
from ..batch import predict_logs
from ..detectors import BaseDetector
from ._console import Exit, as_flags, complain, progress, show
from ._files import (
    check_folder,
    check_format,
    check_inputs,
    check_output,
    load_detector,
    write_decisions,
)
from ._logs import Reader
from ._options import add_json, add_range, add_rate, add_reading
from ._workers import add_workers, workers

USAGE = "MODEL LOG... -o OUT"
EXAMPLE = "plant.skfd april.csv -o april_labels.csv"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="from skfd fit or skfd.save")
    add("logs", nargs="+", type=Path, metavar="LOG", help="a text, Excel or Parquet file")
    add(
        "-o",
        "--output",
        required=True,
        metavar="OUT",
        help="a CSV or Parquet file, or - for standard output; for several logs, a folder",
    )
    add("--fail-on-alarm", action="store_true", help="exit with 3 if any row raises an alarm")
    add_json(parser)
    add_range(parser)
    add_workers(parser)
    add_rate(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    detector = load_detector(args.model, args.false_alarm_rate)
    to_folder = len(args.logs) > 1 or args.output.endswith(("/", os.sep))
    if args.output == "-" and (args.json or to_folder):
        raise ValueError("-o - takes one log, and leaves no room for --json.")
    results = (_many if to_folder or os.path.isdir(args.output) else _one)(args, detector)
    done = [result for result in results if result["error"] is None]
    totals = {key: sum(result[key] for result in done) for key in ("rows", "decided", "alarms")}
    for result in results:
        if result["error"] is not None:
            complain(f"error: no result for {result['log']}: {result['error']}")
    if args.output != "-":
        lines = [f"{result['log']}: {_counts(result)} -> {result['output']}" for result in done]
        if len(results) > 1:
            lines.append(f"{len(done)} of {len(results)} logs: {_counts(totals)}")
        lines.append(f"Healthy logs raise about {100 * detector.false_alarm_rate:g}% alarms.")
        show({**totals, "failed": len(results) - len(done), "logs": results}, lines, args.json)
    if len(done) < len(results):
        return Exit.FAILED
    return Exit.ALARM if args.fail_on_alarm and totals["alarms"] else Exit.OK


def _one(args: argparse.Namespace, detector: BaseDetector) -> list[dict[str, Any]]:
    check_inputs(args.logs)
    (path,), output = args.logs, Path(args.output)
    if args.output != "-":
        check_output(output, [args.model, path], table=True)
    check_format(
        output,
        (".csv", ".parquet"),
        "Results are CSV or Parquet, and spreadsheets open a .csv file.",
    )
    with progress("predicting"):
        found = detector.diagnose(Reader.of(args, detector)(path))
        write_decisions(found, args.output)
    counts = {"rows": len(found), "decided": found["decided"].sum(), "alarms": found["alarm"].sum()}
    return [{"log": path, **counts, "output": args.output, "error": None}]


def _many(args: argparse.Namespace, detector: BaseDetector) -> list[dict[str, Any]]:
    folder, reader = Path(args.output), Reader.of(args, detector)
    check_folder(folder, [args.model, *args.logs])
    written = partial(_written_since, time.time(), folder)
    with (
        workers(args) as jobs,
        progress("predicting", len(args.logs), written),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", ".* logs have no result")  # each gets its own line
        table = predict_logs(
            detector,
            [path.absolute() for path in args.logs],
            folder.absolute(),
            read=reader,
            write=write_decisions,
            n_jobs=jobs,
        )
    results = table.to_dict("records")
    for result in results:
        failed = isinstance(result["error"], str)
        result["output"] = None if failed else folder / Path(result["output"]).name
        result["error"] = as_flags(result["error"]) if failed else None
    return [{"log": path, **result} for path, result in zip(args.logs, results, strict=True)]


def _written_since(start: float, folder: Path) -> int:
    with suppress(OSError):
        return sum(path.stat().st_mtime >= start for path in folder.glob("[!.]*.csv"))
    return 0


def _counts(result: dict[str, Any]) -> str:
    rows, decided, alarms = result["rows"], result["decided"], result["alarms"]
    rate = f" ({share(alarms / decided)})" if decided else ""
    return f"{count(rows, 'row')}, {decided:,} decided, {count(alarms, 'alarm')}{rate}"
