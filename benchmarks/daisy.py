"""False alarms on DaISy's real records, which hold no faults."""

import os
from pathlib import Path

import numpy as np

from report import Row, percent, show, table
from settings import DETECTORS

#: How many inputs each record has. They are its first columns.
RECORDS = {"dryer": 1, "CD_player_arm": 2, "evaporator": 3}


def false_alarms() -> None:
    """Fit each detector at its defaults on a record's first half, and test on the second."""
    folder = Path(os.environ.get("SKFD_DATA", "."), "daisy").expanduser()
    if missing := [f"{name}.dat" for name in RECORDS if not (folder / f"{name}.dat").is_file()]:
        why = f"Not run: $SKFD_DATA/daisy lacks {', '.join(missing)}. See datasets/README.md."
        show("### DaISy", why)
        return
    show(
        "### DaISy",
        "False alarms on the second half.",
        table(_row(folder / f"{name}.dat", n_inputs) for name, n_inputs in RECORDS.items()),
    )


def _row(path: Path, n_inputs: int) -> Row:
    train, test = np.array_split(np.loadtxt(path), 2)
    row = {"record": f"`{path.stem}`", "test rows": len(test)}
    for kind in DETECTORS:
        detector = kind()
        if "inputs" in detector.get_params():
            detector.set_params(inputs=list(range(n_inputs)))
        share = np.mean(detector.fit(train).predict(test) != 0)
        row[f"`{kind.__name__}`"] = percent(share, 2)
    return row
