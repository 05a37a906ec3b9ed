"""Running a command, and turning what goes wrong into words and an exit code."""

import argparse
import sys
import traceback
import warnings
from importlib import import_module

from ._console import Exit, complain, discard_stdout, explain, show_warning


def run(args: argparse.Namespace) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show_warning
        return _exit_code(args)


def _exit_code(args: argparse.Namespace) -> int:
    try:
        code: int = import_module(f"._{args.command}", __package__).run(args)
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
