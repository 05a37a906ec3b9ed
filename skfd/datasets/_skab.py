"""The Skoltech Anomaly Benchmark."""

import os
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from skfd.datasets._download import Source, locate

_SOURCE = Source(
    "skab",
    "https://raw.githubusercontent.com/waico/SKAB/b2c0d46c2971dcbfe71e26087b6d231998bb91c2/data/",
)
_HEALTHY_RUN = "anomaly-free/anomaly-free"

# The fault of each labelled log, after data/README.md in SKAB's repository.
_FAULTS = {
    **{f"valve1/{number}": "inlet_valve_closed" for number in range(16)},
    **{f"valve2/{number}": "outlet_valve_closed" for number in range(4)},
    **{f"other/{number}": "fluid_leak_or_addition" for number in range(1, 5)},
    **{f"other/{number}": "rotor_imbalance" for number in range(5, 10)},
    "other/10": "water_increase",
    "other/11": "water_increase",
    "other/12": "tank_drained",
    "other/13": "two_phase_flow",
    "other/14": "hot_water",
}

_COLUMNS = {
    "Accelerometer1RMS": "accelerometer_1_rms",
    "Accelerometer2RMS": "accelerometer_2_rms",
    "Current": "current",
    "Pressure": "pressure",
    "Temperature": "temperature",
    "Thermocouple": "thermocouple",
    "Voltage": "voltage",
    "Volume Flow RateRMS": "volume_flow_rate_rms",
}


def load_skab(
    subset: Literal["valve1", "valve2", "other", "anomaly-free"] | None = None,
    *,
    data_home: str | os.PathLike[str] | None = None,
    download: bool = True,
) -> tuple[pd.DataFrame, pd.Series]:
    """Load SKAB: logs of a real water-pump rig, with 8 sensors read about once a second.

    Recorded and labelled by Katser and Kozitsin, and published under GPL-3.0.

    Parameters
    ----------
    subset : {"valve1", "valve2", "other", "anomaly-free"}, default=None
        The logs to load. None is the 34 labelled logs, which leaves out the one healthy log,
        "anomaly-free".
    data_home : path, default=None
        The folder that holds `skab`, or that folder itself. None takes the environment variable
        SKFD_DATA. The user's cache folder is searched after it.
    download : bool, default=True
        Whether to download missing files: into `data_home` if it was passed and can be written
        to, else into the cache.

    Returns
    -------
    X : DataFrame of shape (n_samples, 8)
        The sensors. The index has the levels `run`, such as "valve1/0", and `time`.
    y : Series of shape (n_samples,)
        "normal", or the experiment's fault: "inlet_valve_closed" (valve1), "outlet_valve_closed"
        (valve2), and in other, "fluid_leak_or_addition" (1-4), "rotor_imbalance" (5-9),
        "water_increase" (10-11), "tank_drained" (12), "two_phase_flow" (13) and "hot_water" (14).

    Examples
    --------
    >>> X, y = load_skab("valve1")  # doctest: +SKIP
    >>> X.loc["valve1/0"].shape  # doctest: +SKIP
    (1147, 8)
    """
    if subset == "anomaly-free":
        runs = [_HEALTHY_RUN]
    else:
        runs = [run for run in _FAULTS if subset is None or run.startswith(f"{subset}/")]
    if not runs:
        raise ValueError(
            f"subset must be None, 'valve1', 'valve2', 'other' or 'anomaly-free', not {subset!r}."
        )
    paths = locate(_SOURCE, [f"{run}.csv" for run in runs], data_home, download)
    logs = [_read(path, _FAULTS.get(run)) for run, path in zip(runs, paths, strict=True)]
    X = pd.concat(logs, keys=runs, names=["run", "time"])
    y = X.pop("fault")
    return X, y


def _read(path: Path, fault: str | None) -> pd.DataFrame:
    """One log's sensors, with its labels as the column `fault`."""
    needed = ["datetime", *_COLUMNS, *(["anomaly"] if fault else [])]
    try:
        table = pd.read_csv(path, sep=";", usecols=needed, index_col="datetime").astype(float)
        table.index = pd.to_datetime(table.index, format="ISO8601")
        if table.empty or table.isna().any(axis=None):
            raise ValueError("values are missing")
    except ValueError as error:
        raise ValueError(
            f"{path} is not a SKAB log: {error}. Replace it, or remove it to have it downloaded."
        ) from error
    labels = np.where(table["anomaly"] == 1, fault, "normal") if fault else "normal"
    return table[list(_COLUMNS)].rename(columns=_COLUMNS).assign(fault=labels)
