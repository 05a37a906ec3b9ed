"""The Tennessee Eastman process, as simulated by Russell, Chiang and Braatz."""

import os
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from skfd.datasets._download import Source, locate

_SOURCE = Source(
    "tennessee-eastman",
    "https://raw.githubusercontent.com/camaramm/tennessee-eastman-profBraatz/"
    "df23f0ae22127db9c1d954ba456788c4d4c5470d/",
)
_TEST_FAULT_START = 160

#: What each fault is, by its number.
TENNESSEE_EASTMAN_FAULTS = {
    1: "A/C feed ratio, B composition constant (stream 4): step",
    2: "B composition, A/C ratio constant (stream 4): step",
    3: "D feed temperature (stream 2): step",
    4: "Reactor cooling water inlet temperature: step",
    5: "Condenser cooling water inlet temperature: step",
    6: "A feed loss (stream 1): step",
    7: "C header pressure loss (stream 4): step",
    8: "A, B, C feed composition (stream 4): random variation",
    9: "D feed temperature (stream 2): random variation",
    10: "C feed temperature (stream 4): random variation",
    11: "Reactor cooling water inlet temperature: random variation",
    12: "Condenser cooling water inlet temperature: random variation",
    13: "Reaction kinetics: slow drift",
    14: "Reactor cooling water valve: sticking",
    15: "Condenser cooling water valve: sticking",
    **dict.fromkeys(range(16, 21), "Unknown"),
    21: "Valve of stream 4: fixed at its steady-state position",
}

#: The manipulated variables, XMV 1-11: pass them to a detector as `inputs`.
TENNESSEE_EASTMAN_INPUTS = [
    "d_feed_flow",
    "e_feed_flow",
    "a_feed_flow",
    "a_and_c_feed_flow",
    "compressor_recycle_valve",
    "purge_valve",
    "separator_liquid_flow",
    "stripper_product_flow",
    "stripper_steam_valve",
    "reactor_cooling_water_flow",
    "condenser_cooling_water_flow",
]

_COLUMNS = [
    "a_feed",  # XMEAS 1
    "d_feed",
    "e_feed",
    "a_and_c_feed",
    "recycle_flow",
    "reactor_feed_rate",
    "reactor_pressure",
    "reactor_level",
    "reactor_temperature",
    "purge_rate",  # XMEAS 10
    "separator_temperature",
    "separator_level",
    "separator_pressure",
    "separator_underflow",
    "stripper_level",
    "stripper_pressure",
    "stripper_underflow",
    "stripper_temperature",
    "stripper_steam_flow",
    "compressor_work",  # XMEAS 20
    "reactor_cooling_water_outlet_temperature",
    "separator_cooling_water_outlet_temperature",
    *(f"reactor_feed_component_{name}" for name in "abcdef"),  # XMEAS 23-28
    *(f"purge_component_{name}" for name in "abcdefgh"),  # XMEAS 29-36
    *(f"product_component_{name}" for name in "defgh"),  # XMEAS 37-41
    *TENNESSEE_EASTMAN_INPUTS,
]


def load_tennessee_eastman(
    subset: Literal["train", "test"] = "train",
    *,
    faults: int | Iterable[int] | None = None,
    data_home: str | os.PathLike[str] | None = None,
    download: bool = True,
) -> tuple[pd.DataFrame, pd.Series]:
    """Load the Tennessee Eastman benchmark: a simulated chemical plant with 21 faults.

    The process is by Downs and Vogel (1993) and the files by Russell, Chiang and Braatz (2000),
    under the University of Illinois licence. Faults 3, 9 and 15 barely show in the data.

    Parameters
    ----------
    subset : {"train", "test"}, default="train"
        Training has 500 healthy rows, and 480 faulty rows for each fault. Each test file has 960
        rows, of which the first 160 are healthy.
    faults : int or iterable of int, default=None
        The files to load, in this order: 0 is the healthy file and k is fault k. None is all 22.
    data_home : path, default=None
        The folder that holds `tennessee-eastman`, or that folder itself. None takes the
        environment variable SKFD_DATA. The user's cache folder is searched after it.
    download : bool, default=True
        Whether to download missing files: into `data_home` if it was passed and can be written
        to, else into the cache.

    Returns
    -------
    X : DataFrame of shape (n_samples, 52)
        XMEAS 1-41, then the inputs XMV 1-11 (`TENNESSEE_EASTMAN_INPUTS`). The index has the levels
        `run`, the file's number, and `time`, from the file's start in steps of 3 minutes.
    y : Series of shape (n_samples,)
        0 for a healthy row, else the fault's number in `TENNESSEE_EASTMAN_FAULTS`.

    Examples
    --------
    >>> X, y = load_tennessee_eastman("test", faults=[0, 4])  # doctest: +SKIP
    >>> y.value_counts().to_dict()  # doctest: +SKIP
    {0: 1120, 4: 800}
    """
    if subset not in ("train", "test"):
        raise ValueError(f"subset must be 'train' or 'test', not {subset!r}.")
    runs = _file_numbers(faults)
    names = [f"d{run:02d}{'_te' if subset == 'test' else ''}.dat" for run in runs]
    logs = [_read(path) for path in locate(_SOURCE, names, data_home, download)]
    X = pd.concat(logs, keys=runs, names=["run", "time"])
    start = _TEST_FAULT_START if subset == "test" else 0
    labels = [run * (np.arange(len(log)) >= start) for run, log in zip(runs, logs, strict=True)]
    return X, pd.Series(np.concatenate(labels), index=X.index, name="fault")


def _file_numbers(faults: int | Iterable[int] | None) -> list[int]:
    if faults is None:
        return [0, *TENNESSEE_EASTMAN_FAULTS]
    runs = list(faults) if isinstance(faults, Iterable) else [faults]
    if not runs or not all(isinstance(run, Integral) and 0 <= run <= 21 for run in runs):
        raise ValueError(f"faults must be file numbers from 0 (healthy) to 21, not {faults!r}.")
    return list(dict.fromkeys(map(int, runs)))


def _read(path: Path) -> pd.DataFrame:
    try:
        values = pd.read_csv(path, sep=r"\s+", header=None, dtype=float).to_numpy()
        if path.name == "d00.dat" and len(values) == len(_COLUMNS):
            values = values.T  # this one file is published transposed
        if values.shape[1] != len(_COLUMNS) or np.isnan(values).any():
            raise ValueError(f"every row must have {len(_COLUMNS)} numbers")
    except ValueError as error:
        raise ValueError(
            f"{path} is not a Tennessee Eastman file: {error}. Replace it, or remove it to have "
            "it downloaded."
        ) from error
    time = pd.timedelta_range(0, periods=len(values), freq="3min")
    return pd.DataFrame(values, index=time, columns=_COLUMNS)
