"""Training data as fitting sees it: counts, moments of windows, and held-out statistics.

The rows stay with whoever holds them, in memory or in other processes, and are reached only by
tasks that return sums.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain as flatten
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._threads import side_by_side, threads_for
from .._typing import Bools, Floats, Ints
from ..decisions import Chain
from ..logs import Log
from ..residuals import Delays, DerivedColumns
from ..windows import (
    FEW_ROWS,
    N_BLOCKS,
    ROWS_PER_VALUE,
    Blocking,
    BlockMoments,
    Moments,
    block_edges,
    choose_lags,
    drifting_columns,
    extremes,
    spread_ranges,
    subset,
    wandering_directions,
)
from ._cleaned_log import (
    COPIES,
    FAULT_BLOCKS,
    CleanedLog,
    Excerpt,
    Measure,
    Ranges,
    Sample,
    statistics,
)
from ._cleaning import Cleaning
from ._memory import FIT_MATRICES, require_memory
from ._modes import MAX_MODES
from ._preview import Preview
from ._rare import FEWEST_READINGS

_SAMPLE = 10_000  # windows that suffice for choosing between structures
_LONGEST_AUTO = 20  # rows; longer windows delay the end of an alarm more than they help
_WIDEST_AUTO = 1500  # values in a window, beyond which its matrices take seconds each
_RARE = 0.22  # of the best column's readings; from one row in five on, filling in is guesswork
_ROWS_FOR_DRIFT = 100  # fewer cannot tell a wandering level from a slow one
_LAGS_FOR_DRIFT = 4  # more lags cost the test for wandering more power than they add
_SQUARABLE = 1e150  # sums of larger values' squares overflow
_FOLD = 1 - 1 / N_BLOCKS  # the share of the windows that a fold keeps


class Task(NamedTuple):
    """A `job` for the log of that `number`, which needs no row from `stop` on."""

    number: int
    job: Callable[[CleanedLog], Any]
    stop: int | None = None


class Runner(Protocol):
    def __call__(
        self, tasks: Iterable[Task], cleaning: Cleaning, glitches: list[Ints] | None, size: int
    ) -> Iterator[Any]:
        """Do each task's job on its log, and yield the results in order.

        Unless `size` is 0, tasks may share threads, and each holds about that many values.
        """


@dataclass
class InMemory:
    """Runs tasks on one log."""

    log: Log
    classes: Ints
    part: CleanedLog | None = None
    cleaning: Cleaning | None = None

    def __call__(
        self, tasks: Iterable[Task], cleaning: Cleaning, glitches: Any, size: int
    ) -> Iterator[Any]:
        if self.part is None or cleaning is not self.cleaning:
            self.part, self.cleaning = CleanedLog(self.log, self.classes, cleaning), cleaning
        part = self.part
        return (task.job(part) for task in tasks)


class Training:
    """One or more logs, of which `log` is the first.

    `rows[i, k]` counts log i's rows of class k: 0 for healthy, then the faults from 1. `seen`
    counts the healthy rows that each column covers. Healthy windows need `clean` first. They leave
    out the `dead` columns, of which the `rare` ones can be watched by their readings. No log is
    opened for what the `preview` already holds.
    """

    def __init__(
        self, log: Log, rows: Ints, seen: Ints, runner: Runner, preview: Preview | None = None
    ) -> None:
        self.log, self.rows, self._seen, self._runner = log, rows, seen, runner
        self._preview = preview
        self.n_columns = log.values.shape[1]
        self.dead: Ints = np.empty(0, dtype=np.intp)
        self.rare = self.dead
        self.derived: DerivedColumns | None = None
        self.eras: Ints | None = None  # of each row of `log`, if it is a `History`
        self.cleaning = Cleaning(self.dead, self.dead, 5)
        self._glitches: list[Ints] | None = None

    @classmethod
    def of(cls, log: Log, classes: Ints) -> "Training":
        """Training on one log in memory."""
        return cls(
            log, np.bincount(classes)[None], log.count_values(classes == 0), InMemory(log, classes)
        )

    def clean(self, inputs: Ints, window_length: int | str, watch_rare: bool = False) -> None:
        """Ignore dead columns, fill in patchy ones, and set aside the glitches."""
        if not self.rows[:, 0].any():
            raise ValueError(
                "There are no healthy rows: no label in y equals normal_label. A detector learns "
                "what is normal from that class."
            )
        if not self._seen.any():
            raise ValueError("Every value in the healthy rows is NaN.")
        self._summarise(Cleaning.of(inputs, self._seen, window_length))
        dead = np.isin(np.arange(self.n_columns), self.cleaning.dead)
        rare = self.readings < _RARE * self.readings.max()
        if watch_rare:
            output = ~np.isin(np.arange(self.n_columns), inputs)
            dead |= rare & output
            self.rare = np.flatnonzero(dead & output & (self.readings >= FEWEST_READINGS))
        self.dead = np.flatnonzero(dead)
        if names := [self.log.name(k) for k in np.flatnonzero(rare & ~dead).tolist()]:
            warnings.warn(
                f"{', '.join(names)}: read in few of the healthy rows. The rest are guessed, so "
                "what is learned of them is unreliable. If a value holds until the next one, fill "
                "it forward.",
                stacklevel=6,
            )
        if names := [self.log.name(k) for k in np.setdiff1d(self.dead, self.rare).tolist()]:
            warnings.warn(
                f"{', '.join(names)}: NaN in most healthy rows, so nothing can be learned "
                "of them, and they are ignored.",
                stacklevel=6,
            )
        if len(self.dead) > len(self.cleaning.dead):
            self._summarise(replace(self.cleaning, dead=self.dead))

    def delay(self, delays: Delays) -> None:
        """From now on, see the inputs in the rows on which they act."""
        vars(self).pop("lags", None)
        self._summarise(replace(self.cleaning, delays=delays))

    def _summarise(self, cleaning: Cleaning) -> None:
        self.cleaning, self._glitches = cleaning, None
        if self._preview and not self._preview.cleaning.equals(cleaning):
            self._preview = None
        tasks = [Task(i, CleanedLog.summary) for i in range(len(self.rows))]
        summaries = self._preview.summaries if self._preview else self._run(tasks, self._log_size)
        stretches, glitches, readings = zip(*summaries, strict=True)
        self._stretches: list[Ints] = list(stretches)
        self._glitches = list(glitches)
        self.readings: Ints = np.sum(readings, axis=0)
        self.n_glitches = sum(map(len, self._glitches))

    def n_windows(self, length: int) -> int:
        """How many healthy windows of `length` rows there are."""
        return int(self._counts(length).sum())

    def windows_needed(self, length: int) -> int:
        """Enough for every calibration fold to hold a quarter more windows than values in one."""
        return int(np.ceil((ROWS_PER_VALUE * length * self.n_columns + 3 * length + 15) / _FOLD))

    def supports(self, length: int) -> bool:
        return self.n_windows(length) >= self.windows_needed(length)

    def require(self, length: int, purpose: str) -> None:
        """Refuse windows of `length` rows if the data or the machine cannot support them."""
        require_memory(length * self.n_columns, FIT_MATRICES, purpose)
        if self.supports(length):
            return
        labelled, found = self.rows[:, 0].sum(), self.n_windows(length)
        cure = "Give more rows, fewer columns or a shorter window."
        if labelled - found > 2 * length:
            cure = (
                f"Only {found} windows fit in them, since gaps, NaN and label changes cut them "
                f"into {sum(map(len, self._stretches))} runs. If the rows were shuffled, split "
                "with shuffle=False or ContiguousKFold."
            )
        raise ValueError(
            f"Too few healthy rows: {purpose} with {self.n_columns} columns needs at least "
            f"{self.windows_needed(length) + length - 1} consecutive rows, but the healthy class "
            f"has {labelled} (n_samples={self.rows.sum()}). {cure}"
        )

    def longest_window(self, plenty: int) -> int:
        """The longest affordable window with `plenty` windows per value and most rows in use."""
        m, half = self.n_columns, self.n_windows(1) / 2
        lengths = range(1, min(max(_WIDEST_AUTO // m, 2), 50) + 1)
        enough = (n for n in lengths if self.n_windows(n) >= max((plenty * m + 10) * n, half))
        return max(enough, default=1)

    def healthy_rows(self) -> Bools:
        """Mark the usable healthy rows of `log`, for a detector that needs them all at once."""
        if len(self.rows) > 1:
            raise ValueError(
                "This detector cannot be fitted file by file. Join the logs, and use fit."
            )
        return next(self._run([Task(0, CleanedLog.healthy_rows)]))

    def longest_stretch(self, most: int) -> Floats:
        """The first log's longest run of healthy rows, or its last `most` rows."""
        return next(self._run([Task(0, partial(CleanedLog.longest_stretch, most=most))]))

    def sample(self, most: int, stretches: int) -> Sample:
        """The healthy rows or, if there are more than `most`, evenly spread stretches of them."""
        ranges = [(0, *each) for each in spread_ranges(self.n_windows(1), most, stretches)]
        tasks = self._tasks(CleanedLog.sample, 1, self._share(1, ranges))
        parts = list(self._run(tasks, self._log_size))
        columns = zip(*parts, strict=True)
        sample = parts[0] if len(parts) == 1 else Sample(*map(np.concatenate, columns))
        self._require_squarable(np.abs(extremes(subset(sample.values, sample.usable))))
        return sample

    def eras_of(self, sample: Sample) -> Ints:
        """Number the era of each usable row from 0. One with few rows joins the one before it."""
        if self.eras is None:
            return np.zeros(sample.usable.sum(), dtype=np.intp)
        eras = self.eras[sample.rows[sample.usable]]
        firsts = np.flatnonzero(np.bincount(eras) >= FEW_ROWS)[-MAX_MODES:]
        return np.searchsorted(firsts[1:], eras, side="right")

    @cached_property
    def lags(self) -> int:
        """How many earlier rows a healthy row depends on, as far as held-out blocks can tell."""
        longest, length, lags = min(self.longest_window(3), _LONGEST_AUTO), 1, 0
        # Wide windows are costly, so look further back only while the far end still helps.
        while length < longest and 3 * lags >= 2 * (length - 1):
            length = min(max(2 * length, 3, 100 // self.n_columns), longest)
            lags = choose_lags(self._moments(length, _SAMPLE))
        return lags

    def moments(self, length: int, outputs: Ints | None = None) -> BlockMoments:
        """Moments of the healthy windows, in the calibration blocks.

        The level of the columns `outputs` is set free, as far as it does wander.
        """
        blocks = replace(self._moments(length, self.n_windows(length)), sensors=outputs)
        if outputs is None or blocks.total.count < _ROWS_FOR_DRIFT:
            return blocks
        drifting = outputs[drifting_columns(blocks)[outputs]]
        if not len(drifting) or not self.lags:
            return blocks
        sample = self._moments(min(self.lags, _LAGS_FOR_DRIFT) + 1, _SAMPLE)
        return replace(blocks, free=wandering_directions(sample.law, drifting))

    def held_out(
        self,
        length: int,
        fold: Callable[[int], Chain],
        most: int,
        measure: Measure = statistics,
        threads: bool = False,
    ) -> Floats:
        """A `measure` of up to `most` healthy windows, by chains fitted without their block.

        The blocks are those of `moments(length)`. The result has a row per window, in time order.
        With `threads`, several folds may be fitted and run at once.
        """
        edges, width = block_edges(self.n_windows(length)).tolist(), length * self.n_columns

        def tasks(k: int) -> Iterator[Task]:
            sample = spread_ranges(edges[k + 1] - edges[k], most // N_BLOCKS, stretches=4)
            ranges = [(k, edges[k] + first, edges[k] + stop) for first, stop in sample]
            job = partial(CleanedLog.measure, chain=fold(k), measure=measure)
            return self._tasks(job, length, self._share(length, ranges))

        folds = range(len(edges) - 1)
        if threads and isinstance(self._runner, InMemory):
            size = width * max(width, min(most, edges[-1]) // N_BLOCKS // 4)
            return np.vstack(side_by_side(lambda k: next(self._run(tasks(k))), folds, size))
        size = self._log_size + FIT_MATRICES * width**2 if threads else 0
        return np.vstack(list(self._run(flatten.from_iterable(map(tasks, folds)), size)))

    def fault_moments(self, chain: Chain) -> list[list[Moments]]:
        """Moments of the residuals in contiguous blocks of each fault's windows."""
        size, holds = chain.n_symptoms, self.rows[:, 1:].T > 0
        sums = [[Moments.merge([], size)] * FAULT_BLOCKS for _ in holds]
        pairs = np.argwhere(holds).tolist()
        job = partial(CleanedLog.fault_moments, chain=chain)
        tasks = (Task(i, partial(job, fault=k + 1)) for k, i in pairs)
        for (k, i), blocks in zip(pairs, self._run(tasks), strict=True):
            for j, part in enumerate(blocks):
                at = (FAULT_BLOCKS * holds[k, :i].sum() + j) // holds[k].sum()
                sums[k][at] = Moments.merge([sums[k][at], part], size)
        return sums

    def excerpts(self, wanted: Sequence[list[tuple[int, int]]]) -> list[list[Excerpt | None]]:
        """For each class, the rows in each of its ranges. A class's rows are numbered from 0."""
        firsts = self.rows.cumsum(axis=0) - self.rows
        found: list[list[list[Excerpt]]] = [[[] for _ in ranges] for ranges in wanted]
        tasks = []
        for i in range(len(self.rows)):
            own = [
                (k, j, max(a - firsts[i, k], 0), min(b - firsts[i, k], self.rows[i, k]))
                for k, ranges in enumerate(wanted)
                for j, (a, b) in enumerate(ranges)
            ]
            if own := [each for each in own if each[2] < each[3]]:
                stop = self.rows[i].sum() - min(self.rows[i, k] - b for k, _, _, b in own)
                tasks.append(Task(i, partial(CleanedLog.excerpts, ranges=own), int(stop)))
        with threads_for(self.n_columns):
            for k, j, excerpt in flatten.from_iterable(self._run(tasks, self._log_size)):
                found[k][j].append(excerpt)
        return [[Excerpt.join(parts) if parts else None for parts in own] for own in found]

    def _moments(self, length: int, most: int) -> BlockMoments:
        """Moments of at most `most` healthy windows, or of ten per value in a window."""
        blocking = Blocking.of(
            self.n_windows(length), length, max(most, 10 * length * self.n_columns)
        )
        shares = self._share(length, blocking.ranges)
        known, rest = self._preview.split(length, shares) if self._preview else ([], shares)
        size = self._log_size + N_BLOCKS * (length * self.n_columns) ** 2
        found = flatten.from_iterable(
            self._run(self._tasks(CleanedLog.moments, length, rest), size)
        )
        blocks = BlockMoments.gather(blocking, flatten(known, found))
        self._require_squarable(np.sqrt(np.abs(blocks.total.variances)).reshape(length, -1))
        return blocks

    def _require_squarable(self, sizes: Floats) -> None:
        """Refuse the columns that overflow, after which a detector would never raise an alarm."""
        if len(columns := np.flatnonzero(~(sizes < _SQUARABLE).all(axis=0))):
            raise ValueError(
                f"{', '.join(map(self.log.name, columns.tolist()))}: healthy readings of over "
                f"{_SQUARABLE:g} are too large to compute with. If they mean missing, use NaN."
            )

    def _counts(self, length: int) -> Ints:
        return np.array([np.sum(runs[runs >= length] - length + 1) for runs in self._stretches])

    def _share(self, length: int, ranges: Ranges) -> dict[int, Ranges]:
        """Each log's part of the `ranges` of windows, renumbered from that log's first."""
        counts, shares = self._counts(length), {}
        for i, (first, count) in enumerate(zip(counts.cumsum() - counts, counts, strict=True)):
            own = [(tag, max(a - first, 0), min(b - first, count)) for tag, a, b in ranges]
            if own := [(tag, a, b) for tag, a, b in own if a < b]:
                shares[i] = own
        return shares

    def _tasks(
        self, method: Callable[..., Any], length: int, shares: dict[int, Ranges]
    ) -> Iterator[Task]:
        """A task for each log's share of the windows."""
        counts = self._counts(length)
        for i, own in shares.items():
            # Each window after the last one wanted takes up one more row at least.
            stop = self.rows[i].sum() - (counts[i] - max(b for *_, b in own))
            yield Task(i, partial(method, length=length, ranges=own), int(stop))

    @property
    def _log_size(self) -> int:
        """About how many values are held while the longest log is cleaned."""
        return COPIES * int(self.rows.sum(axis=1).max()) * self.n_columns

    def _run(self, tasks: Iterable[Task], size: int = 0) -> Iterator[Any]:
        return self._runner(tasks, self.cleaning, self._glitches, size)
