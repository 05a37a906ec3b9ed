"""`skfd info`."""

import argparse
from pathlib import Path

from ..report import describe, readable
from ._console import Exit, aligned, show
from ._files import load_detector
from ._options import add_json

USAGE = "MODEL"
EXAMPLE = "plant.skfd --json"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="from skfd fit or skfd.save")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    facts = describe(load_detector(args.model))
    show({"model": args.model, **facts}, [str(args.model), *aligned(readable(facts))], args.json)
    return Exit.OK
