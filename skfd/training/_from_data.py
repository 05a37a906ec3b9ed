"""The steps that detectors share when they learn their residuals from healthy rows."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from .._parameters import check_count
from .._typing import Floats, Ints
from ..decisions import MIN_SENSORS, Chain, Decisions, Energy, FaultRatios, RareWatch, SoftSensor
from ..residuals import Allowance, Delays, FrozenColumns, LinearGenerator
from ..windows import FEW_ROWS, N_BLOCKS, BlockMoments, WindowLaw
from ._cleaned_log import Sample
from ._data import Training
from ._delays import find_delays
from ._derived import find_derived
from ._design import Design
from ._levels import Levels
from ._memory import FIT_MATRICES, require_memory
from ._odd_block import usual_rows, warn_of_stretch
from ._rare import FEWEST_READINGS, learn_soft_sensor
from ._survey import Survey, rows_for_drift

_GLITCH_RATE = 1 / 200  # the share of windows that glitches may spoil before it shows in the rate
_FEWEST_FOR_LEVELS = 300  # fewer healthy rows cannot tell a mode or a drift from chance
_SURVEYED_ROWS = (9000, 42_000)  # to see that a plant is linear, and to learn one that is not
_STRETCHES = 60  # of a long log, so that no mode that lasts a sixtieth of it is missed
DELAY_SAMPLE = (6000, 3)  # rows and stretches, each far longer than any delay that is sought
_READINGS, _MOST_VALUES = 1000, 10**7  # wanted of a rare sensor, in a sample that fits in memory
_TAIL, _HEAVY = 0.01, 3  # a tail is heavy if this share lies three times as far out as by χ²
_ALARMS = (500, 2000)  # held-out false alarms that fix a threshold, without and with accumulator


def prepare(
    training: Training,
    inputs: Ints,
    window_length: int | str,
    order: int | str = 0,
    n_outputs: int = 1,
    *,
    delays: bool = False,
    rare: bool = False,
    derived: bool = False,
) -> int:
    """Check and clean the healthy rows, and return a window length: long enough for `order`.

    On request it also finds the inputs' `delays`, the `rare` outputs and the `derived`
    columns, all of which `learned_design` then allows for.
    """
    check_count("order", order, 0, "auto")
    if not isinstance(window_length, str):
        require_memory(
            window_length * training.n_columns, FIT_MATRICES, f"window_length={window_length}"
        )
    training.clean(inputs, window_length, rare)
    if (delays or derived) and training.n_windows(1) >= FEW_ROWS:
        sample = training.sample(*DELAY_SAMPLE)
        if derived:
            _note_derived(training, sample)
        if delays and len(inputs):
            _allow_for_delays(training, find_delays(sample, inputs))
    glitches = training.n_glitches
    if not isinstance(window_length, str):
        training.require(window_length, f"window_length={window_length}")
    elif training.n_windows(1) < 3:
        training.require(1, "any window")
    if glitches > max(3, _GLITCH_RATE * training.n_windows(1) / training.cleaning.length):
        warnings.warn(
            f"{glitches} healthy rows look like spikes or unmarked seams, and are left out of the "
            "fit. Their like will raise alarms, beyond false_alarm_rate. If they are changes in "
            "how the plant is driven, name those columns as inputs.",
            stacklevel=5,
        )
    if not training.supports(1) or training.n_windows(1) < FEW_ROWS:
        needed = max(training.windows_needed(1), FEW_ROWS)
        better = "hundreds" if needed < 100 else "several times that"
        warnings.warn(
            f"Too few healthy rows ({training.n_windows(1)}) for false_alarm_rate to hold. Give at "
            f"least {needed:,}, and preferably {better}.",
            stacklevel=5,
        )
    if not isinstance(window_length, str):
        return int(window_length)
    return max(training.lags, 0 if isinstance(order, str) else -(-order // n_outputs)) + 1


prepare_to_learn = partial(prepare, delays=True, rare=True, derived=True)


def _note_derived(training: Training, sample: Sample) -> None:
    training.derived = find_derived(sample)
    if training.derived:
        warnings.warn(
            f"{', '.join(map(training.log.name, training.derived.columns.tolist()))}: these agree "
            "up to rounding, as if some were computed from the others. Any larger difference "
            "between them will raise an alarm. If that is of no interest, drop the computed ones.",
            stacklevel=6,
        )


def _allow_for_delays(training: Training, onsets: dict[int, int]) -> None:
    """Move the inputs that act too late for a window, so that they act on the next row."""
    if late := {k: n - 1 for k, n in onsets.items() if n > training.lags}:
        training.delay(Delays(np.array(list(late)), np.array(list(late.values()))))


def soft_sensors(training: Training) -> dict[int, SoftSensor]:
    """A soft sensor for each rarely read column."""
    if not len(training.rare):
        return {}
    rows = training.n_windows(1) * _READINGS // training.readings[training.rare].min()
    most = max(_MOST_VALUES // training.n_columns, _SURVEYED_ROWS[1])
    sample = training.sample(int(np.clip(rows, _SURVEYED_ROWS[1], most)), N_BLOCKS)
    sensors = {}
    for column in training.rare.tolist():
        if sensor := learn_soft_sensor(sample, column, training.cleaning.inputs):
            sensors[column] = sensor
        else:
            warnings.warn(
                f"{training.log.name(column)}: NaN in most healthy rows, and ignored. To be "
                f"watched, it needs {FEWEST_READINGS} readings spread over the log, in rows that "
                "have the other columns, and a level that does not wander away from theirs.",
                stacklevel=6,
            )
    return sensors


def learned_design(
    training: Training,
    blocks: BlockMoments,
    outputs: Ints,
    learn: Callable[[WindowLaw], LinearGenerator],
    tellers: Ints | None = None,
    rate: float = 0.01,
    learn_fold: Callable[[WindowLaw], LinearGenerator] | None = None,
) -> Design:
    """Apply `learn` to all healthy windows for the chain, and to each fold to calibrate it.

    With `tellers`, the columns that tell the mode if any do, it allows for operating points.
    `rate` is the false-alarm rate, which any rarely read sensors get their limits from.
    `learn_fold` is a quicker way to the same statistics, for the folds.
    """
    frozen = FrozenColumns.of(blocks, outputs, training.dead)
    sensors = outputs if len(outputs) >= MIN_SENSORS else None
    generator = learn(blocks.law)
    test = Energy(idle=generator.length * int(blocks.frozen[outputs].sum()))
    in_order = generator.length > 1 or generator.is_filtered
    look = None if tellers is None else _Look.of(training, outputs, tellers, in_order, blocks.free)
    allowance = look.allowance if look else None
    rare = soft_sensors(training)
    chain = Chain(
        generator,
        test,
        frozen=frozen,
        sensors=sensors,
        allowance=allowance,
        derived=training.derived,
        delays=training.cleaning.delays,
        rare=RareWatch.of(rare, rate) if rare else None,
    )

    held_out = _HeldOut(training, chain, blocks, learn_fold or learn)
    levels = partial(look.levels, test.law(generator.size)) if look else None
    return Design(chain, held_out.statistics, levels=levels, healthy_ratios=held_out.ratios)


@dataclass
class _HeldOut:
    """The healthy windows, as chains see them that `learn` has made without their block."""

    training: Training
    chain: Chain
    blocks: BlockMoments
    learn: Callable[[WindowLaw], LinearGenerator]

    def statistics(self, rate: float, accumulated: bool) -> Floats:
        def fold(k: int) -> Chain:
            sensors = self.chain.sensors if accumulated else None
            return replace(self.chain, generator=self.learn(self.blocks.fold(k)), sensors=sensors)

        self._count = _ALARMS[accumulated] * int(1 / rate + 1)
        table = self.training.held_out(self.blocks.length, fold, self._count, threads=True)
        self._usual, self._energy = usual_rows(table[:, 0]), table[:, :1]
        return table if self._usual.all() else table[self._usual]

    def ratios(self, chain: Chain, ratios: FaultRatios) -> Floats:
        """The faults' log-likelihood ratios on the windows of the last `statistics`.

        A fault's law has not seen these rows, but the healthy one has. So that one's likelihood is
        taken from the folds.
        """
        measure = partial(_fault_likelihoods, ratios)
        table = self.training.held_out(
            self.blocks.length, lambda k: chain, self._count, measure, threads=True
        )
        return (table + self._energy / 2)[self._usual]


def _fault_likelihoods(ratios: FaultRatios, chain: Chain, found: Decisions) -> Floats:
    return ratios(found.residuals.symptoms) - found.statistic[:, None] / 2


@dataclass(frozen=True)
class _Look:
    """A brief survey of the healthy rows, and a longer one if they prove not to be linear."""

    brief: Survey
    survey: Callable[[], Survey]
    is_linear: bool

    @classmethod
    def of(
        cls, training: Training, outputs: Ints, tellers: Ints, in_order: bool, free: Floats | None
    ) -> "_Look | None":
        if training.n_windows(1) < _FEWEST_FOR_LEVELS and not len(tellers):
            return None

        @cache
        def survey(rows: int) -> Survey:
            sample = training.sample(rows, _STRETCHES)
            return Survey.of(sample, outputs, tellers, in_order, training.eras_of(sample))

        least = rows_for_drift(len(outputs)) + _STRETCHES  # their lengths are rounded down
        brief, full = (max(rows, least) for rows in _SURVEYED_ROWS)
        brief = brief if training.n_windows(1) > full else full
        first = survey(brief)
        if len(first.straight):
            warnings.warn(
                f"{', '.join(map(training.log.name, first.straight))}: a straight line through "
                "the healthy rows, as a counter or an interpolated gap gives. Nothing can be "
                "learned from that, so it is ignored.",
                stacklevel=6,
            )
        for start, end in first.lone_stretches():
            warn_of_stretch(start, end, "They are learned as a way of running.")
        real = first.is_nonlinear or (first.is_long and first.drifts_beside(free))
        return cls(first, partial(survey, full), not real)

    @cached_property
    def allowance(self) -> Allowance | None:
        return None if self.is_linear else self.survey().allowance(drifting=True)

    def levels(self, law: Any, healthy: Floats) -> Levels | None:
        """The operating points, unless the plant is linear and its statistics follow `law`."""
        if self.is_linear and not (self.brief.is_long and _is_heavy_tailed(healthy, law)):
            return None
        survey = self.survey()
        if not len(survey.outputs):
            return None
        return Levels.of(survey, self.allowance or survey.allowance(drifting=False))


def _is_heavy_tailed(healthy: Floats, law: Any) -> bool:
    """Whether transients or outliers, and not the noise, would set the statistic's threshold."""
    median, high = np.quantile(healthy, [0.5, 1 - _TAIL])
    return bool(high * law.median() > _HEAVY * median * law.isf(_TAIL))


def mode_tellers(training: Training, operating_points: Any, threshold: float | str) -> Ints | None:
    """The columns that tell the mode, none for "auto"; or None for one linear model."""
    if operating_points is None or isinstance(operating_points, str):
        if operating_points not in (None, "auto"):
            raise ValueError(
                "operating_points must be 'auto', None or a list of columns, such as "
                f"[{operating_points!r}], not {operating_points!r}."
            )
        return np.empty(0, dtype=np.intp) if operating_points and threshold == "auto" else None
    if threshold != "auto":
        raise ValueError(
            f"With threshold={threshold!r} the statistic is that of one linear model, so "
            "operating_points cannot name columns. Use threshold='auto'."
        )
    return training.log.positions(operating_points, "operating_points")
