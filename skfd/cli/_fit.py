"""`skfd fit`."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from .._words import count, listed, moment
from ..batch import fit_logs
from ..decisions import Cusum, Ewma, IntervalSums
from ..detectors import BaseDetector, ParitySpaceDetector, PCADetector, SubspaceIdentifiedDetector
from ..diagnosis import usual
from ..io import save
from ..model_selection import ContiguousKFold
from ..report import describe, hardly_watched, readable
from ._console import Exit, aligned, progress, show, warn
from ._files import check_inputs, check_output
from ._logs import Reader
from ._options import (
    add_events,
    add_json,
    add_range,
    add_reading,
    at_least,
    reading_options,
    share_of_rows,
)
from ._training import Logs
from ._workers import add_workers, workers

USAGE = "LOG... -o MODEL"
EXAMPLE = "march.csv --end 2024-03-20 --inputs valve,pump -o plant.skfd"

_METHODS = {
    "pca": PCADetector,
    "parity": ParitySpaceDetector,
    "subspace": SubspaceIdentifiedDetector,
}
_ACCUMULATORS = {"cusum": Cusum, "ewma": Ewma, "sums": IntervalSums}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("logs", nargs="+", type=Path, metavar="LOG", help="a text, Excel or Parquet file")
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="the file to write")
    add_events(parser, "it labels the rows")
    add_json(parser)
    add = parser.add_argument_group("the detector").add_argument
    add("--method", choices=_METHODS, help="default: subspace with --inputs, else pca")
    names: dict[str, Any] = {"action": "append", "default": [], "metavar": "A,B"}
    add("--inputs", help="the columns that drive the plant, such as set points", **names)
    add("--ignore", help="columns to leave out", **names)
    add(
        "--window-length",
        type=lambda text: [] if text == "auto" else list(map(at_least(1), text.split(","))),
        default=[],
        metavar="N[,N...]",
        help="rows per window; of several, the one that labels faults best (default: auto)",
    )
    add(
        "--false-alarm-rate",
        type=share_of_rows,
        default=0.01,
        metavar="RATE",
        help="the share of healthy rows that may alarm (default: 0.01, or 1%%)",
    )
    add("--accumulator", choices=_ACCUMULATORS, help="sum evidence over time, for small faults")
    add(
        "--operating-points",
        metavar="A,B",
        help="the columns that tell the mode, or 'none' for one linear model (default: auto)",
    )
    add(
        "--max-history",
        type=at_least(0),
        default=20_000,
        metavar="N",
        help="healthy rows that the model keeps for `skfd update` (default: 20000)",
    )
    add("--normal-label", metavar="LABEL", help="the healthy label (default: 0, normal, ok, ...)")
    add("--unknown-label", metavar="LABEL", help="for alarms that fit no learned fault")
    add_range(parser)
    add_workers(parser)
    add_reading(parser, model=False)


def run(args: argparse.Namespace) -> int:
    check_inputs(inputs := [*args.logs, *filter(None, [args.events])])
    check_output(args.output, inputs)
    if args.method == "pca" and args.inputs:
        raise ValueError("--method pca treats all columns alike. Drop --inputs, or --method.")
    scores: dict[int, float] = {}
    with workers(args) as jobs:
        logs = Logs(args.logs, replace(Reader.of(args), ignore=args.ignore), jobs)
        detector = _detector(args, logs)
        joined = None
        if len(args.window_length) > 1:
            joined = logs.joined()
            scores = _search(detector, *joined, args.window_length, jobs)
            detector.set_params(window_length=max(scores, key=scores.__getitem__))
        with progress("fitting"), _mentioning_guess(logs):
            if joined or len(logs.paths) == 1:
                detector.fit(*(joined or logs.joined()))
            else:
                fit_logs(detector, logs.paths, label=logs.label, read=logs.table, n_jobs=jobs)
    reading = reading_options(args)
    reading.pop("label", None)  # later logs seldom have labels
    healthy = logs.habits[detector.normal_label_ if logs.label else None]
    # These are saved as fitted attributes.
    detector.__dict__.update(
        reading_=reading, conventions_=asdict(logs.conventions), usual_=usual(healthy)
    )
    save(detector, args.output)
    if blind := [logs.columns[j] for j in hardly_watched(detector._explainer())]:
        cures = " or related sensors" if args.accumulator else ", related sensors or --accumulator"
        warn(
            f"the model can hardly watch {listed(blind)}: an offset as wide as the usual range "
            f"would go unseen. A longer log{cures} may help."
        )
    _summarise(args, detector, logs, scores)
    return Exit.OK


@contextmanager
def _mentioning_guess(logs: Logs) -> Iterator[None]:
    """Name a label column in an error, if the user did not."""
    try:
        yield
    except ValueError as error:
        if not logs.guessed:
            raise
        raise ValueError(
            f"{error} The labels are from the column {logs.label!r}; if it holds none, pass "
            "label=False."
        ) from error


def _detector(args: argparse.Namespace, logs: Logs) -> BaseDetector:
    detector = _METHODS[args.method or ("subspace" if args.inputs else "pca")](
        window_length=args.window_length[0] if args.window_length else "auto",
        false_alarm_rate=args.false_alarm_rate,
        accumulator=_ACCUMULATORS[args.accumulator]() if args.accumulator else None,
        normal_label=logs.as_label(args.normal_label)
        if logs.label
        else args.normal_label or "normal",
        unknown_label=logs.as_label(args.unknown_label),
    )
    detector.set_params(max_history=args.max_history)
    if args.operating_points not in (None, "auto"):
        told = args.operating_points
        named = None if told == "none" else logs.named("--operating-points", [told])
        detector.set_params(operating_points=named)
    if args.inputs:
        detector.set_params(inputs=logs.named("--inputs", args.inputs))
    return detector


def _search(
    detector: BaseDetector, X: pd.DataFrame, y: Any, lengths: list[int], jobs: int | None
) -> dict[int, float]:
    """The cross-validated accuracy of each window length that the logs can support."""
    if y is None or len(set(y)) < 2:
        raise ValueError(
            "Choosing among window lengths takes labelled faults (--label). Without them, give "
            "one length, or none to have it chosen from the healthy rows."
        )
    scores: dict[int, float] = {}
    with progress("trying windows", len(lengths), lambda: len(scores)):
        for length in sorted(set(lengths)):
            candidate = clone(detector).set_params(window_length=length)
            try:
                scores[length] = cross_val_score(
                    candidate, X, y, cv=ContiguousKFold(5), n_jobs=jobs, error_score="raise"
                ).mean()
            except ValueError as error:
                if not scores and length == max(lengths):
                    raise
                warn(f"a window of {length} was left out: {error}")
    return scores


def _summarise(
    args: argparse.Namespace, detector: BaseDetector, logs: Logs, scores: dict[int, float]
) -> None:
    facts = describe(detector)
    rows = sum(logs.counts.values())
    trained = {
        "logs": logs.paths,
        "rows": rows,
        "start": logs.start,
        "end": logs.end,
        "label": logs.label,
        "label_rows": logs.counts if logs.label else {},
        "window_scores": scores,
    }
    labels = listed((f"{name} ({n:,})" for name, n in logs.counts.items()), 20)
    source = args.events or f"column {logs.label}"
    fields = {
        "from": f"{moment(logs.start)} to {moment(logs.end)}",
        "labels": f"{source}: {labels}" if logs.label else "none; all rows are healthy",
        "accuracy": ", ".join(f"window {n}: {score:.1%}" for n, score in scores.items()),
    }
    lines = [
        f"Fitted on {count(rows, 'row')} of {count(len(logs.paths), 'log')}.",
        *aligned(fields | readable(facts)),
        f"Saved {args.output}",
    ]
    show({"model": args.output, **trained, **facts}, lines, args.json)
