"""The scripts' command line and their Markdown output."""

import argparse
import os
import platform
from collections.abc import Collection, Iterable, Mapping
from importlib import metadata

from threadpoolctl import threadpool_info

Row = Mapping[str, object]

_PACKAGES = ["skfd", "numpy", "scipy", "scikit-learn"]
_PEERS = ["pyod", "bibmon", "process-improve", "sippy_unipi", "statsmodels"]


def make_parser(description: str | None, parts: Collection[str]) -> argparse.ArgumentParser:
    """A parser whose positional arguments, `parts`, choose what to run."""

    def part(name: str) -> str:
        if name not in parts:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(parts)}")
        return name

    parser = argparse.ArgumentParser(description=description)
    advice = f"any of {', '.join(parts)}; all by default"
    parser.add_argument("parts", nargs="*", type=part, default=list(parts), help=advice)
    return parser


def table(rows: Iterable[Row]) -> str:
    """A Markdown table of every key in `rows`; a row that lacks one has a blank there."""
    rows = list(rows)
    header = list(dict.fromkeys(key for row in rows for key in row))
    lines = [table_line(row.get(key, "") for key in header) for row in rows]
    return "\n".join([table_head(header), *lines])


def table_head(header: Collection[str]) -> str:
    return f"{table_line(header)}\n{table_line(['---'] * len(header))}"


def table_line(cells: Iterable[object]) -> str:
    return f"| {' | '.join(str(cell).replace('|', '/') for cell in cells)} |"


def show(*blocks: str) -> None:
    """Print paragraphs at once, since the next ones may take minutes."""
    print(*blocks, sep="\n\n", end="\n\n", flush=True)


def percent(share: float, digits: int = 1) -> str:
    return f"{100 * share:.{digits}f}"


def why_not(error: Exception) -> str:
    """One line on why something gave no figures."""
    if isinstance(error, ModuleNotFoundError):
        return f'not run: {error.name} is missing; pip install -e ".[bench]"'
    return f"failed: {type(error).__name__}: {' '.join(str(error).split())[:200]}"


def environment() -> str:
    """What the figures depend on, besides the code."""
    threads = max((pool["num_threads"] for pool in _blas_pools()), default="unknown")
    versions = ", ".join(f"{name} {_version(name)}" for name in _PACKAGES + _PEERS)
    return (
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, BLAS threads: "
        f"{threads}. Python {platform.python_version()}, {versions}."
    )


def _blas_pools() -> list[dict]:
    return [pool for pool in threadpool_info() if pool["user_api"] == "blas"]


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "missing"
