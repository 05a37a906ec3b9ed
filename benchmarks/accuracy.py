"""Print the accuracy on public data, beside the peers', as Markdown. See docs/benchmarks.md."""

import sys
import time
from collections.abc import Sequence

import daisy
import skab
import tennessee
from report import environment, make_parser, show

SECTIONS = {
    "tennessee": tennessee.detection,
    "unknown": tennessee.unknown_faults,
    "tennessee-peers": tennessee.peer_results,
    "skab": skab.detection,
    "skab-peers": skab.peer_results,
    "daisy": daisy.false_alarms,
}


def main(arguments: Sequence[str] | None = None) -> None:
    sections = make_parser(__doc__, SECTIONS).parse_args(arguments).parts
    show(environment())
    for name in sections:
        start = time.perf_counter()
        SECTIONS[name]()
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
