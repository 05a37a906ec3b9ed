"""`skfd report`."""

import argparse
from pathlib import Path

from .._atomic import replacing
from .._extras import require
from ..report import Findings, Report, Rules, tell_known
from ._console import Exit, progress, show
from ._files import check_format, check_inputs, check_output, load_detector
from ._logs import Reader
from ._options import add_events, add_json, add_range, add_rate, add_reading, at_least

USAGE = "MODEL LOG -o PAGE.html"
EXAMPLE = "plant.skfd april.csv --start 2024-04-10 -o april.html"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="from skfd fit or skfd.save")
    add("log", type=Path, metavar="LOG", help="a text, Excel or Parquet file")
    add("-o", "--output", type=Path, required=True, metavar="PAGE.html", help="the page to write")
    add(
        "--min-alarms",
        type=at_least(1),
        metavar="N",
        help="the fewest alarms that make an event (default: two windows, and at least 10)",
    )
    add(
        "--max-gap",
        type=at_least(0),
        metavar="N",
        help="the most quiet rows within an event (default: half a window, and at least 3)",
    )
    add(
        "--min-peak",
        type=at_least(1),
        default=10,
        metavar="N",
        help="fewer alarms make an event too if they reach N times the threshold (default: 10)",
    )
    add("--fail-on-alarm", action="store_true", help="exit with 3 unless the verdict is normal")
    add_events(parser, "the report says which were found")
    add_json(parser)
    add_range(parser)
    add_rate(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    require("matplotlib", "cli")
    require("jinja2", "cli")
    check_inputs(inputs := [args.model, args.log, *filter(None, [args.events])])
    check_output(args.output, inputs)
    check_format(
        args.output,
        (".html", ".htm"),
        "The report is a web page: name it .html. A browser can print it to PDF.",
    )
    detector = load_detector(args.model, args.false_alarm_rate)
    rules = Rules.of(detector, args.min_alarms, args.max_gap, args.min_peak)
    with progress("reporting"):
        reader = Reader.of(args, detector)
        log = reader.read(args.log).tell(args.log)
        if reader.events:
            reader.events.warn_of_others(reader.events.matching(log.X.index))
        findings = Findings(detector, log, rules, known=reader.events)
        report = Report(findings, args.log.name, args.model.name)
        with replacing(args.output) as temporary:
            temporary.write_text(report.html, encoding="utf-8", errors="replace")
    result = {"report": args.output, **report.summary()}
    known = tell_known(result) if reader.events else ()
    show(result, [*str(report).splitlines(), *known, f"Saved {args.output}"], args.json)
    return Exit.ALARM if args.fail_on_alarm and report.status != "normal" else Exit.OK
