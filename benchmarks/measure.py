"""Time and memory of a piece of work."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

Work = Callable[[], object]


def best_times(*works: Work, repeats: int = 3) -> list[float]:
    """Each work's best seconds. They take turns, so that a busy spell slows them alike."""
    rounds = [[_seconds(work) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def peak_bytes(work: Work) -> int:
    """The most that the work holds at once, beyond what existed before it, by tracemalloc."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@contextmanager
def half_the_memory() -> Iterator[None]:
    """On Linux, raise MemoryError before the process outgrows half of the machine's memory."""
    if sys.platform != "linux":
        yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    half = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    limit = half if before[0] == resource.RLIM_INFINITY else min(half, before[0])
    resource.setrlimit(resource.RLIMIT_AS, (limit, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def _seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


_FIT_FILES = """
import glob, sys, time
from skfd import PCADetector
from skfd.batch import fit_logs
paths, start = sorted(glob.glob(sys.argv[1] + "/*.parquet")), time.perf_counter()
fit_logs(PCADetector(window_length=3), paths, n_jobs=int(sys.argv[2]))
print(time.perf_counter() - start)
"""


def _resident(process: Any) -> int:
    """Resident bytes, with pages that processes share counted once, where the system can tell."""
    memory = process.memory_full_info()
    return getattr(memory, "pss", memory.rss)


def fit_files(folder: str, n_jobs: int) -> tuple[float, int]:
    """Seconds and peak resident bytes of `fit_logs` in a new process."""
    import psutil

    command, peak = [sys.executable, "-c", _FIT_FILES, folder, str(n_jobs)], 0
    with psutil.Popen(command, stdout=subprocess.PIPE) as fit:
        while fit.poll() is None:
            with suppress(psutil.Error):  # a process may end while it is looked at
                family = [fit, *fit.children(recursive=True)]
                peak = max(peak, sum(_resident(process) for process in family))
            time.sleep(0.2)
        return float(fit.stdout.read()), peak
