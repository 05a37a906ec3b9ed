"""Where the work on many files runs."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

import joblib

from .._extras import require
from ._options import at_least


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add --jobs and --scheduler."""
    group = parser.add_argument_group("many files").add_mutually_exclusive_group()
    group.add_argument(
        "--jobs",
        type=lambda text: -1 if text == "-1" else at_least(1)(text),
        metavar="N",
        help="work in N processes; -1 for one a core (default: 1)",
    )
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="work on the Dask cluster there, whose workers must see the same paths",
    )


@contextmanager
def workers(args: argparse.Namespace) -> Iterator[int | None]:
    """Connect to the cluster if there is one, and give joblib's `n_jobs`."""
    if args.scheduler is None:
        yield args.jobs
        return
    distributed = require("distributed", "dask")
    with distributed.Client(args.scheduler), joblib.parallel_config(backend="dask"):
        yield -1
