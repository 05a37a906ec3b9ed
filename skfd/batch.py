"""Fitting and predicting over more log files than memory holds.

The work goes through joblib, so it runs on local cores, or on a Dask cluster under
`joblib.parallel_config(backend="dask")`. Every worker must be able to read the paths; for
relative ones it moves to the caller's folder. Its warnings reach the caller, with the file's name.
"""

import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ._atomic import replacing
from .detectors import BaseDetector
from .io import read_log, stored_columns
from .logs import as_table, with_time_index
from .training import Copies, LogFiles, Parser, Workers, spooling

__all__ = ["fit_logs", "predict_logs"]

_KEPT_ROWS = 5000  # of the first file, for detectors that try their model on real rows
_Path = str | os.PathLike[str]
_Reader = Callable[[Any], pd.DataFrame]
_Detector = TypeVar("_Detector", bound=BaseDetector)


def fit_logs(
    detector: _Detector,
    paths: Iterable[_Path],
    *,
    label: str | None = None,
    read: _Reader = read_log,
    n_jobs: int | None = None,
) -> _Detector:
    """Fit `detector` on many log files, much as `fit` would on the logs joined in that order.

    Each worker or thread holds one file at a time, and returns only moments and held-out
    statistics. Each file is a run of its own. Until the fit ends, the parsed logs wait in a private
    temporary folder.

    Parameters
    ----------
    detector : a detector of skfd
        It is fitted in place, and returned.
    paths : iterable of str or Path
    label : str, optional
        The column that holds the labels. Without it, all rows are healthy.
    read : callable, default `skfd.read_log`
        Turns a path into a DataFrame. Use `functools.partial` to set its options.
    n_jobs : int, optional
        As in scikit-learn.
    """
    _fit_files(detector, _listed(paths), label, read, n_jobs)
    return detector


def predict_logs(
    detector: BaseDetector,
    paths: Iterable[_Path],
    output: _Path,
    *,
    read: _Reader = read_log,
    write: Callable[[pd.DataFrame, Path], Any] | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Write `detector.diagnose` of each log file to a file in the folder `output`.

    A file that cannot be read or decided is named in a warning and in the result; the others'
    predictions are kept. Each file is a run of its own, and each result is written in one step.

    Parameters
    ----------
    detector : a fitted detector of skfd
    paths : iterable of str or Path
    output : str or Path
        The folder, made if need be. A log's result is `<its stem>.csv`; equal stems get a number.
    read : callable, default `skfd.read_log`
        Turns a path into a DataFrame. Columns that the detector does not know are left out.
    write : callable, default `DataFrame.to_csv`
        Called with each result and the path to write it to.
    n_jobs : int, optional
        As in scikit-learn.

    Returns
    -------
    DataFrame
        For each path: its `rows`, how many were `decided`, its `alarms`, the `output` file, and
        the `error`, if there was one.
    """
    check_is_fitted(detector)
    logs, targets = _listed(paths), {}
    for path in logs:
        names = (f"{Path(path).stem}{f'-{n}' if n > 1 else ''}.csv" for n in itertools.count(1))
        name = next(name for name in names if name.lower() not in targets)
        targets[name.lower()] = Path(output, name)
    if clash := {Path(path).resolve() for path in logs} & {
        path.resolve() for path in targets.values()
    }:
        raise ValueError(
            f"A result would overwrite the log {min(clash)}. Choose another output folder."
        )
    Path(output).mkdir(parents=True, exist_ok=True)
    job = partial(_predict_file, detector, read, write or pd.DataFrame.to_csv)
    jobs = (partial(job, *pair) for pair in zip(logs, targets.values(), strict=True))
    workers = Workers(logs, n_jobs, relative=not Path(output).is_absolute())
    summaries = list(workers.map(enumerate(jobs)))
    index = pd.Index(list(map(str, logs)), name="path")
    summary = pd.DataFrame(summaries, index, ["rows", "decided", "alarms", "output", "error"])
    if len(errors := summary["error"].dropna()):
        causes = " ".join(f"{path}: {error}" for path, error in errors.iloc[:5].items())
        warnings.warn(f"{len(errors)} of {len(logs)} logs have no result. {causes}", stacklevel=2)
    return summary


def _fit_files(
    detector: BaseDetector,
    paths: Sequence[Any],
    label: str | None,
    read: _Reader,
    n_jobs: int | None,
) -> None:
    """Survey the files for their labels and missing values, then fit as on one log."""
    with detector._fitting(), spooling() as spool:
        parser = Parser(paths, label, read, detector._needs_order())
        X, _ = parser.table(0)
        first = detector._read(X, None, reset=True)
        first.warn_of_clocks()
        if len(paths) > 1:  # only a few rows are needed here, so let the others go
            X = X.iloc[:_KEPT_ROWS].copy()
            first = replace(detector._read(X, None, reset=True), clock=first.clock)
        parser = replace(parser, columns=list(X.columns))
        if len(X) <= 10:  # too short to tell the period, so ask the first file that is not
            logs = (parser.parse(i).log for i in range(len(paths)))
            first = replace(
                first, clock=next((log.clock for log in logs if len(log.values) > 10), None)
            )
        parser = replace(parser, clock=first.clock)
        files = LogFiles(Copies(parser, spool, stored_columns), Workers(paths, n_jobs))
        detector._fit(*files.training(first, detector.normal_label, detector._guess(first)))


def _predict_file(
    detector: BaseDetector, read: _Reader, write: Callable[..., Any], path: _Path, target: Path
) -> tuple[int, int, int, str | None, str | None]:
    try:
        X = as_table(read(path))
        if detector._names and isinstance(X, pd.DataFrame):
            X = with_time_index(X)
            labels = {str(label): label for label in X.columns}
            if set(detector._names) <= labels.keys():
                X = X[[labels[name] for name in detector._names]]
        found = detector.diagnose(X)
        with replacing(target) as temporary:
            write(found, temporary)
    except Exception as error:  # one bad file must not cost the others their results
        return 0, 0, 0, None, str(error) or type(error).__name__
    return len(found), int(found["decided"].sum()), int(found["alarm"].sum()), str(target), None


def _listed(paths: Iterable[_Path]) -> list[_Path]:
    listed: list[_Path] = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not listed:
        raise ValueError("paths is empty: there is no log to read.")
    return listed
