"""Print speed and memory, as ratios to the peers', in Markdown. See docs/benchmarks.md."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn.base import BaseEstimator

import messy
from measure import best_times, fit_files, half_the_memory, peak_bytes
from report import environment, make_parser, show, table_head, table_line, why_not
from settings import DETECTORS
from skfd import (
    Cusum,
    GLRDetector,
    Monitor,
    ParitySpaceDetector,
    PCADetector,
    StepGLRDetector,
    SubspaceIdentifiedDetector,
    read_log,
)
from skfd.systems import FilterState, KalmanFilter
from workloads import (
    LARGE_PLANT,
    SMALL_PLANT,
    Floats,
    Result,
    faster,
    make_log,
    make_plant,
    shape,
    within,
)

FULL_ROWS, QUICK_ROWS = 200_000, 10_000


def pca(n_rows: int) -> Iterator[Result]:
    from pyod.models.pca import PCA

    # Two logs, since pyod's fit already labels its training rows.
    train, test = (make_log(LARGE_PLANT, n_rows, seed) for seed in (1, 2))
    lagged_train, lagged_test = _lagged(train, 3), _lagged(test, 3)
    ours, theirs = best_times(
        lambda: PCADetector(window_length=3).fit(train).predict(test),
        lambda: PCA(n_components=20, contamination=0.01).fit(lagged_train).predict(lagged_test),
    )
    work = f"`PCADetector(window_length=3)`, fit and predict, {shape(train)}"
    yield faster(work, ours, "pyod's PCA, 20 components", theirs)


def predict(n_rows: int) -> Iterator[Result]:
    X = make_log(LARGE_PLANT, n_rows)
    detector = PCADetector(window_length=3).fit(X)
    lagged, matrix = _lagged(X, 3), detector.projection_.T.copy()
    ours, bare = best_times(lambda: detector.predict(X), lambda: lagged @ matrix, repeats=7)
    work = f"`PCADetector(window_length=3)`, predict, {shape(X)}"
    yield within(work, ours, f"a bare product with {shape(matrix)}", bare)


def glr(n_rows: int) -> Iterator[Result]:
    # The reference is the path that `predict` times above: one matrix product per chunk.
    plant = SMALL_PLANT.with_faults(actuators=0, sensors=0)
    X = make_log(plant, n_rows)
    detectors = {
        "`ParitySpaceDetector`": ParitySpaceDetector(plant, covariance="model"),
        "`GLRDetector`, parity": GLRDetector(plant),
        "`GLRDetector`, smoothed": GLRDetector(plant, initial_state="smoothed"),
        "`StepGLRDetector`": StepGLRDetector(plant),
    }
    fitted = [detector.set_params(window_length=10).fit(X[:1]) for detector in detectors.values()]
    base, *times = best_times(*(partial(detector.predict, X) for detector in fitted), repeats=7)
    reference, *names = detectors
    for name, seconds in zip(names, times, strict=True):
        yield Result(
            f"{name}, window 10, predict, {shape(X)}",
            f"{seconds:.3g} s",
            f"{reference}: {base:.3g} s",
            f"{seconds / base:.2f}× the time",
        )


def subspace(n_rows: int) -> Iterator[Result]:
    from sippy_unipi import system_identification

    def n4sid(X: Floats) -> None:
        u, y = X[:, :2].T.copy(), X[:, 2:].T.copy()
        with half_the_memory():
            system_identification(y, u, "N4SID", SS_f=10, SS_p=10, SS_fixed_order=4)

    detector = SubspaceIdentifiedDetector(inputs=[0, 1], window_length=10, order=4)
    work = "`SubspaceIdentifiedDetector(window_length=10, order=4)`, fit"
    X = make_log(SMALL_PLANT, n_rows)
    while len(X) >= 1000:
        try:
            ours, theirs = best_times(partial(detector.fit, X), partial(n4sid, X))
        except MemoryError:
            yield Result(f"{work}, {shape(X)}", "", "SIPPY's N4SID ran out of memory")
            X = X[: len(X) // 2]
        else:
            yield faster(f"{work}, {shape(X)}", ours, "SIPPY's N4SID", theirs)
            return


def kalman(n_rows: int) -> Iterator[Result]:
    from statsmodels.tsa.statespace import kalman_filter

    plant, n = SMALL_PLANT, SMALL_PLANT.n_states
    u, y = (part.copy() for part in np.hsplit(make_log(plant, n_rows), [plant.n_inputs]))

    def ours() -> Floats:
        stationary = KalmanFilter.of(plant)
        whitened, _ = stationary.innovations(u, y, FilterState(np.zeros(n), None, np.empty((n, 0))))
        return whitened @ np.linalg.inv(stationary.whitener).T

    def theirs() -> Floats:
        other = kalman_filter.KalmanFilter(plant.n_outputs, n)
        other.bind(y)
        other["transition"], other["design"], other["selection"] = plant.A, plant.C, plant.Bv
        other["state_cov"], other["obs_cov"] = plant.Q, plant.R
        other["state_intercept"] = plant.B @ u.T
        P = linalg.solve_discrete_are(plant.A.T, plant.C.T, plant.Q, plant.R)
        other.initialize_known(np.zeros(n), P)
        # Store the innovations and nothing else, as skfd does.
        lean = kalman_filter.MEMORY_CONSERVE & ~kalman_filter.MEMORY_NO_FORECAST_MEAN
        other.set_conserve_memory(lean)
        return other.filter().forecasts_error.T

    our_time, their_time = best_times(ours, theirs)
    work = f"Kalman innovations, {n_rows:,} rows"
    yield faster(work, our_time, "statsmodels' filter", their_time)
    difference = np.abs(ours() - theirs()).max()
    yield Result("their largest difference from statsmodels'", f"{difference:.0e}")


def scaling(n_rows: int) -> Iterator[Result]:
    X, detector = make_log(LARGE_PLANT, 10 * n_rows), PCADetector(window_length=3)
    long, short = best_times(*(partial(_fit_predict, detector, log) for log in (X, X[:n_rows])))
    work = f"`PCADetector(window_length=3)`, fit and predict, {shape(X)}"
    yield within(work, long, f"{n_rows:,} rows", short)


def memory(n_rows: int) -> Iterator[Result]:
    X = make_log(LARGE_PLANT, 10 * n_rows)
    for window in (3, 20):
        peak = peak_bytes(partial(_fit_predict, PCADetector(window_length=window), X))
        yield Result(
            f"`PCADetector(window_length={window})`, extra memory to fit and predict, {shape(X)}",
            _megabytes(peak),
            f"the input: {_megabytes(X.nbytes)}",
            f"{peak / X.nbytes:.2f}× the size",
        )


def wide(n_rows: int) -> Iterator[Result]:
    n_columns = 500 if n_rows >= FULL_ROWS else 50
    X = make_log(make_plant(20, n_columns // 10, n_columns - n_columns // 10), n_rows // 10)
    for kind in DETECTORS:
        work = partial(_fit_predict, kind(), X)
        (seconds,), peak = best_times(work, repeats=1), peak_bytes(work)
        yield Result(
            f"`{kind.__name__}()`, fit and predict, {shape(X)}",
            f"{seconds:.3g} s, {_megabytes(peak)} extra",
            f"the input: {_megabytes(X.nbytes)}",
        )


def reading(n_rows: int) -> Iterator[Result]:
    rng = np.random.default_rng(0)
    cells = rng.standard_normal((n_rows // 10, 20)).round(4).astype(str)
    patchy = np.where(rng.random(cells.shape) < 0.001, "Bad", cells)
    stamps = [f"{t}," for t in np.datetime64("2024-01-01T00:00:00") + np.arange(5 * n_rows)]
    names = ",".join(f"tag{i}" for i in range(20))
    for kind, header, times, block in (
        ("numbers", names, [""] * len(stamps), cells),
        ("with times", f"time,{names}", stamps, cells),
        ('with times and 0.1% "Bad"', f"time,{names}", stamps, patchy),
    ):
        with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            path, rows = Path(folder, "log.csv"), cycle(map(",".join, block))
            path.write_text("\n".join([header, *map(str.__add__, times, rows)]))
            ours, plain = best_times(partial(read_log, path), partial(pd.read_csv, path), repeats=2)
        work = f"`read_log`, {len(stamps):,} × 20, {kind}"
        yield within(work, ours, "`pandas.read_csv`", plain)


def monitor(n_rows: int) -> Iterator[Result]:
    from filterpy.kalman import KalmanFilter as Filterpy

    plant, log = SMALL_PLANT, make_log(SMALL_PLANT, n_rows // 20)
    peer = Filterpy(plant.n_states, plant.n_outputs, plant.n_inputs)
    peer.F, peer.B, peer.H, peer.Q, peer.R = plant.A, plant.B, plant.C, plant.Q, plant.R
    rows, pairs = list(log), [(row[:2, None], row[2:]) for row in log]

    def step_peer() -> None:
        for u, y in pairs:
            peer.predict(u)
            peer.update(y)

    def step(live: Monitor) -> None:
        for time, row in enumerate(rows):
            live.update(row, time)

    learned = partial(SubspaceIdentifiedDetector, [0, 1], window_length=10)
    for name, detector in {
        "`SubspaceIdentifiedDetector(window_length=10)`": learned(),
        "the same with `Cusum()`": learned(accumulator=Cusum()),
        'the same with `initial_state="smoothed"`': learned(initial_state="smoothed"),
        "`GLRDetector(window_length=10)`": GLRDetector(plant, window_length=10),
    }.items():
        ours, theirs = best_times(partial(step, detector.fit(log).monitor()), step_peer, repeats=7)
        yield within(f"monitor, {len(log):,} rows one by one: {name}", ours, "filterpy", theirs)


def files(n_rows: int) -> Iterator[Result]:
    plant = make_plant(6, 4, 16)
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{k}.parquet") for k in range(100)]
        for seed, path in enumerate(paths):
            index = pd.date_range("2020", periods=n_rows, freq="s", name="time")
            pd.DataFrame(make_log(plant, n_rows, seed), index).add_prefix("tag").to_parquet(path)
        plain, parsed = best_times(
            *(partial(_read_all, read, paths) for read in (pd.read_parquet, read_log)), repeats=2
        )
        (one, peak_one), (two, peak_two) = (fit_files(folder, n_jobs) for n_jobs in (1, 2))
    work = f"`fit_logs`, `PCADetector(window_length=3)`, {100 * n_rows:,} × 20 in 100 Parquet files"
    yield within(f"{work}, one worker", one, "`pandas.read_parquet` on each", plain)
    yield within("the same", one, "`read_log` on each", parsed)
    yield faster(f"{work}, two workers", two, "one worker", one)
    for workers, peak in ("one worker", peak_one), ("two workers", peak_two):
        yield Result(
            f"its peak memory, all processes, {workers}",
            _megabytes(peak),
        )


#: To add a row, write a function from the base number of rows to its results, and list it here.
ROWS: dict[str, Callable[[int], Iterator[Result]]] = {
    row.__name__: row
    for row in (
        pca,
        predict,
        *messy.ROWS,
        glr,
        subspace,
        kalman,
        scaling,
        memory,
        wide,
        reading,
        monitor,
        files,
    )
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = make_parser(__doc__, ROWS)
    parser.add_argument("--quick", action="store_true", help="small sizes, too small to judge by")
    options = parser.parse_args(arguments)
    show(environment())
    print(table_head(Result._fields))
    for name in options.parts:
        try:
            for result in ROWS[name](QUICK_ROWS if options.quick else FULL_ROWS):
                print(table_line(result), flush=True)
        except Exception as error:
            print(table_line(Result(name, "", why_not(error))), flush=True)


def _fit_predict(detector: BaseEstimator, X: Floats) -> None:
    detector.fit(X).predict(X)


def _read_all(read: Callable[[Path], pd.DataFrame], paths: list[Path]) -> None:
    for path in paths:
        read(path)


def _lagged(X: Floats, window: int) -> Floats:
    return np.hstack([X[lag : len(X) - window + 1 + lag] for lag in range(window)])


def _megabytes(count: int) -> str:
    return f"{count / 1e6:,.0f} MB"


if __name__ == "__main__":
    main()
