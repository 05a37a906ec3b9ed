"""The command line's parser. It imports no library before it knows what is to be done."""

import argparse
import re
import sys
from collections.abc import Container, Sequence
from importlib import import_module

from .._version import __version__

_USAGE = 2  # argparse's exit code for wrong arguments
_SIGNED = ("--na-values", "--timezone", "--start", "--end", "--normal-label", "--unknown-label")
_NEGATIVE = re.compile(r"-([\d.,]|[A-Z]|inf|nan|--+$)")
# Each has a module of its name, which is imported only if it is called.
_COMMANDS = {
    "fit": "learn healthy operation, and any labelled faults, from logs",
    "predict": "label every row of one or more logs",
    "report": "write a page that says when the plant misbehaved, and which sensors to look at",
    "info": "describe a saved model",
    "watch": "follow a live CSV or JSON log, and print a line when an alarm starts or ends",
    "update": "teach a model more healthy operation, or more faults, without its old logs",
}
_EPILOG = """\
example:
  skfd fit healthy.csv -o plant.skfd
  skfd report plant.skfd today.csv -o today.html

exit codes:
  0 done, 1 a file or a value cannot be used, 2 wrong arguments,
  3 alarms (with --fail-on-alarm), 70 a bug in skfd, 130 interrupted, 141 output closed
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments (by default the process's), and return its exit code."""
    words = _with_negative_values(sys.argv[1:] if argv is None else argv)
    parser = _parser(words)
    try:
        args = parser.parse_args(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return _USAGE
    from ._running import run

    return run(args)


def _parser(called: Container[str] = _COMMANDS) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="skfd",
        description="Find when a plant misbehaved, and which sensors to look at, from its logs.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"skfd {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if name in called:
            module = import_module(f"._{name}", __package__)
            command.usage = f"skfd {name} {module.USAGE} [options]"
            command.epilog = f"example:\n  skfd {name} {module.EXAMPLE}"
            module.configure(command)
    return parser


def _with_negative_values(argv: Sequence[str]) -> list[str]:
    """Join a flag to a value such as -9.9E+37 or -05:00, which argparse would take for a flag."""
    words: list[str] = []
    for word in argv:
        if words and words[-1] in _SIGNED and "--" not in words and _NEGATIVE.match(word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
