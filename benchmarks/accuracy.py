"""Print the accuracy on public data, beside the peers', as Markdown. See docs/benchmarks.md."""

import sys
import time
import warnings
from collections.abc import Sequence

import daisy
import injection
import plants
import skab
import tennessee
from report import environment, make_parser, show, why_not

SECTIONS = {
    "plants": plants.detection,
    "plants-detectors": plants.other_detectors,
    "plants-peers": plants.peer_results,
    "plants-labels": plants.with_labels,
    "updates": plants.updates,
    "sensors": injection.sensor_faults,
    "tennessee": tennessee.detection,
    "unknown": tennessee.unknown_faults,
    "probabilities": tennessee.reliability,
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
        try:
            with warnings.catch_warnings(action="ignore"):
                SECTIONS[name]()
        except FileNotFoundError as error:
            show(f"{name}: {why_not(error)}")
        print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
