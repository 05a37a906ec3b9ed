"""Write the simulated logs: python datasets/generate.py [folder]."""

import sys
from pathlib import Path

from skfd.datasets import aircraft_model, make_aircraft, make_dc_motor


def write_logs(folder: Path) -> None:
    """Write a training log and a test log of each plant, which differ only in their seeds."""
    folder.mkdir(parents=True, exist_ok=True)
    # An altitude offset looks like flying at another altitude, so no detector can see it.
    visible = [name for name in aircraft_model().fault_names if name != "altitude_offset"]
    sizes = dict.fromkeys(visible, 0.5) | {"speed_offset": 2.0}
    for seed, part in enumerate(["train", "test"]):
        logs = {
            "motor": make_dc_motor(3000, 600, magnitude=0.5, random_state=seed),
            "aircraft": make_aircraft(
                1500, 200, faults=visible, magnitude=sizes, random_state=seed
            ),
        }
        for plant, (X, y) in logs.items():
            X.round(4).join(y).to_csv(folder / f"{plant}_{part}.csv", lineterminator="\n")


if __name__ == "__main__":
    write_logs(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
