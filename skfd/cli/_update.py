"""`skfd update`."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._words import count, listed, share
from ..detectors import LearnedDetector
from ..io import save
from ..report import describe, readable
from ._console import Exit, aligned, progress, show, warn
from ._files import check_inputs, check_output, load_detector
from ._logs import Reader
from ._options import add_events, add_json, add_range, add_reading, at_least
from ._training import Logs

USAGE = "MODEL LOG... -o NEW"
EXAMPLE = "plant.skfd may.csv --events repairs.csv -o plant_may.skfd"

_SUSPECT = 5  # times the false-alarm rate, from which "healthy" rows may hold a fault


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="from skfd fit or skfd.save")
    add("logs", nargs="+", type=Path, metavar="LOG", help="a text, Excel or Parquet file")
    add("-o", "--output", type=Path, required=True, metavar="NEW", help="the model to write")
    add(
        "--history-halflife",
        type=at_least(1),
        metavar="N",
        help="let healthy rows fade: half of them are left out after N newer ones",
    )
    add_events(parser, "it labels the rows")
    add_json(parser)
    add_range(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    check_inputs(inputs := [args.model, *args.logs, *filter(None, [args.events])])
    check_output(args.output, inputs)
    detector = load_detector(args.model)
    if not isinstance(detector, LearnedDetector):
        raise ValueError(f"A {type(detector).__name__} cannot be updated. Fit it again.")
    logs = Logs(args.logs, replace(Reader.of(args, detector), labelled=True), None)
    X, y = logs.joined()
    if not hasattr(detector, "feature_names_in_"):
        X = X.set_axis(range(X.shape[1]), axis=1)
    known, rate = detector.fault_labels_.tolist(), detector.false_alarm_rate
    with progress("updating"):
        before = detector.diagnose(X)
        detector.history_halflife = args.history_halflife or detector.history_halflife
        detector.partial_fit(X, y)
    labels = np.full(len(X), detector.normal_label_) if y is None else y
    alarms = before["alarm"].groupby(labels).mean().to_dict()
    if (healthy := alarms.get(detector.normal_label_, 0)) > _SUSPECT * rate:
        warn(
            f"the old model raised alarms on {share(healthy)} of the rows that are now taught as "
            "healthy. If a fault was on, the new model takes it for normal: label it with "
            "--events, and update the old model again."
        )
    save(detector, args.output)

    facts = describe(detector)
    new = [label for label in facts["faults"] if label not in known]
    fields = {
        "old model": "alarms on "
        + listed(f"{share(part)} of {name}" for name, part in alarms.items()),
        "new faults": listed(new),
    }
    lines = [
        f"Updated with {count(len(X), 'row')} of {count(len(logs.paths), 'log')}.",
        *aligned(fields | readable(facts)),
        f"Saved {args.output}",
    ]
    result = {"model": args.output, "logs": logs.paths, "rows": len(X), "old_alarms": alarms}
    show({**result, "new_faults": new, **facts}, lines, args.json)
    return Exit.OK
