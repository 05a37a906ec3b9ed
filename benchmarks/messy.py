"""Speed on logs with holes, gaps and labels, and on a busy machine."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from measure import best_times
from skfd import PCADetector, SubspaceIdentifiedDetector, make_report
from skfd.datasets import load_tennessee_eastman
from workloads import LARGE_PLANT, SMALL_PLANT, Result, make_log, make_plant, shape, within

_FIT = """
import sys
from measure import best_times
from skfd import PCADetector
from workloads import LARGE_PLANT, make_log
X = make_log(LARGE_PLANT, int(sys.argv[1]))
print(flush=True), input()
print(sum(best_times(*[lambda: PCADetector(window_length=3).fit(X)] * 5, repeats=1)) / 5)
"""


def holes(n_rows: int) -> Iterator[Result]:
    X = make_log(LARGE_PLANT, n_rows)
    detector, dead = PCADetector(window_length=3).fit(X), X.copy()
    dead[:, 20] = np.nan
    patchy = np.where(np.random.default_rng(0).random(X.shape) < 0.01, np.nan, X)
    for work, call, log in [
        ("predict, one dead sensor", detector.predict, dead),
        ("predict, 1% of cells missing", detector.predict, patchy),
        ("fit, 1% of cells missing", PCADetector(window_length=3).fit, patchy),
    ]:
        ours, clean = best_times(partial(call, log), partial(call, X), repeats=5)
        yield within(f"{work}, {shape(X)}", ours, "clean rows", clean)


def runs(n_rows: int) -> Iterator[Result]:
    kalman = SubspaceIdentifiedDetector([0, 1], window_length=10, initial_state="smoothed")
    for name, detector, plant, length in [
        ("predict", PCADetector(window_length=3), LARGE_PLANT, 20),
        ("predict with a Kalman filter", kalman, SMALL_PLANT, 100),
    ]:
        X = make_log(plant, n_rows)
        whole = partial(detector.fit(X).predict, X)
        ours, one = best_times(partial(whole, np.arange(n_rows) // length), whole, repeats=5)
        yield within(f"{name}, runs of {length} rows, {shape(X)}", ours, "one run", one)


def labels(n_rows: int) -> Iterator[Result]:
    (X, y), (test, _) = map(load_tennessee_eastman, ["train", "test"])
    fitted = (PCADetector(window_length=2).fit(*data) for data in [(X, y), (X[y == 0],)])
    ours, none = best_times(*(partial(each.predict, test) for each in fitted), repeats=5)
    yield within("predict with 21 learned faults, Tennessee Eastman", ours, "none", none)


def page(n_rows: int) -> Iterator[Result]:
    X = make_log(make_plant(10, 20, 80), 5 * n_rows)
    detector, pages = PCADetector().fit(X[: n_rows // 4]), []
    X[-n_rows:, 50] += 5
    ours, plain = best_times(
        lambda: pages.append(make_report(detector, X).html), partial(detector.predict, X), repeats=1
    )
    yield within(f"a report of {len(pages[0]) / 1e6:.1f} MB, {shape(X)}", ours, "predict", plain)


def busy(n_rows: int) -> Iterator[Result]:
    default = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}

    def two_fits(env: dict[str, str]) -> float:
        command, pipe = [sys.executable, "-c", _FIT, str(n_rows)], subprocess.PIPE
        start = partial(subprocess.Popen, command, stdin=pipe, stdout=pipe, text=True, env=env)
        fits = [start(cwd=Path(__file__).parent) for _ in range(2)]
        for fit in fits:
            fit.stdout.readline()
        for fit in fits:
            print(file=fit.stdin, flush=True)
        return max(float(fit.communicate()[0]) for fit in fits)

    ours, single = two_fits(default), two_fits(default | {"OPENBLAS_NUM_THREADS": "1"})
    work = f"two fits of {n_rows:,} × 52 at once, default threads"
    yield within(work, ours, "one thread each", single)


def start(n_rows: int) -> Iterator[Result]:
    commands = [[sys.executable, "-m", "skfd", "--help"], [sys.executable, "-c", "import numpy"]]
    ours, numpy = best_times(*(partial(subprocess.check_output, each) for each in commands))
    yield within("`skfd --help`", ours, "importing numpy", numpy)


ROWS = [holes, runs, labels, page, busy, start]
