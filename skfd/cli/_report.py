"""`skfd report`."""

import argparse
from dataclasses import asdict
from pathlib import Path

from .._atomic import replacing
from .._extras import require
from ..report import Findings
from ._console import Exit, progress, show
from ._files import check_format, check_inputs, check_output, load_detector
from ._logs import Reader
from ._options import add_json, add_range, add_rate, add_reading, at_least

HELP = "write a page that says when the plant misbehaved, and which sensors to look at"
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
    add_json(parser)
    add_range(parser)
    add_rate(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    require("matplotlib", "cli")
    from ..report._page import render

    check_inputs([args.model, args.log])
    check_output(args.output, [args.model, args.log])
    check_format(
        args.output,
        (".html", ".htm"),
        "The report is a web page: name it .html. A browser can print it to PDF.",
    )
    detector = load_detector(args.model, args.false_alarm_rate)
    with progress("reporting"):
        log = Reader.of(args, detector).read(args.log).tell(args.log)
        findings = Findings(detector, log, args.min_alarms, args.max_gap, args.min_peak)
        with replacing(args.output) as temporary:
            page = render(findings, args.log.name, args.model.name)
            temporary.write_text(page, encoding="utf-8", errors="replace")
    verdict = findings.verdict
    result = {
        "report": args.output,
        **asdict(verdict),
        "rows": findings.rows,
        "decided": findings.decided,
        "alarms": findings.alarms,
        "sensors": findings.leading,
        "events": [asdict(event) for event in findings.events],
        "quality": findings.quality,
        "stuck": [asdict(stretch) for stretch in findings.stuck],
        "missing": findings.missing,
        "notes": log.notes,
    }
    show(result, [f"{verdict.headline}.", *verdict.details, f"Saved {args.output}"], args.json)
    return Exit.ALARM if args.fail_on_alarm and verdict.status != "normal" else Exit.OK
