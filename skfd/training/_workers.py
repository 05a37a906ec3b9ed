"""Running a job for each log file through joblib, as if in the caller's process."""

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs


@dataclass
class Workers:
    """Runs a job for each of some files as if in the caller's process: in its folder, and with
    its warnings. Each of those is given once, with the file's name."""

    paths: Sequence[Any]
    n_jobs: int | None
    relative: bool = False  # whether any job writes to a relative path
    told: frozenset[str] = frozenset()

    @property
    def is_serial(self) -> bool:
        return bool(effective_n_jobs(self.n_jobs) == 1)

    def map(self, jobs: Iterable[tuple[int, Callable[[], Any]]]) -> Iterator[Any]:
        """Yield the results in order. Each job comes with the number of its file."""
        relative = self.relative or not all(os.path.isabs(str(path)) for path in self.paths)
        folder = os.getcwd() if relative else None
        calls = (delayed(_run)(job, str(self.paths[i]), folder, os.getpid()) for i, job in jobs)
        for result, caught in Parallel(self.n_jobs, return_as="generator")(calls):
            for message, category in caught:
                if message not in self.told:
                    self.told |= {message}
                    warnings.warn(message, category, stacklevel=3)
            yield result


def _run(
    job: Callable[[], Any], path: str, folder: str | None, caller: int
) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    """The job's result and its warnings."""
    if caller != os.getpid():
        if folder is not None:  # joblib reuses its workers, which stay where they were started
            with suppress(FileNotFoundError):  # another machine may have its own copy of the files
                os.chdir(folder)
    elif threading.current_thread() is not threading.main_thread():
        return job(), []  # the caller sees these warnings anyway, and threads cannot record them
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = job()
    told = [(str(each.message), each.category) for each in caught]
    return result, [(text if path in text else f"{path}: {text}", kind) for text, kind in told]
