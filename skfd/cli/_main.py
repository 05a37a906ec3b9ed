"""From arguments to an exit code."""

import argparse
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module

from .._version import __version__
from ._console import Exit, complain, discard_stdout, explain, show_warning
from ._options import with_negative_values

_COMMANDS = {
    name: import_module(f"._{name}", __package__)
    for name in ("fit", "predict", "report", "info", "watch", "update")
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
    parser = _parser()
    try:
        args = parser.parse_args(with_negative_values(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return Exit.USAGE
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show_warning
        return _run(args)


def _run(args: argparse.Namespace) -> int:
    try:
        code: int = _COMMANDS[args.command].run(args)
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        complain("interrupted")
        return Exit.INTERRUPTED
    except BrokenPipeError:
        discard_stdout()
        return Exit.PIPE
    except (ValueError, OSError, ImportError, MemoryError) as error:
        complain(f"error: {explain(error)}")
        return Exit.FAILED
    except Exception:
        traceback.print_exc()
        complain("this is a bug in skfd; please report it with the lines above")
        return Exit.BUG


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="skfd",
        description="Find when a plant misbehaved, and which sensors to look at, from its logs.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"skfd {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, module in _COMMANDS.items():
        module.configure(
            commands.add_parser(
                name,
                help=module.HELP,
                description=f"{module.HELP[0].upper()}{module.HELP[1:]}.",
                usage=f"skfd {name} {module.USAGE} [options]",
                epilog=f"example:\n  skfd {name} {module.EXAMPLE}",
                formatter_class=argparse.RawDescriptionHelpFormatter,
                allow_abbrev=False,
            )
        )
    return parser
