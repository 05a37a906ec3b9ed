"""The steps that detectors share when they learn their residuals from healthy rows."""

import warnings
from collections.abc import Callable

from .._parameters import check_count
from .._typing import Floats, Ints
from ..decisions import MIN_SENSORS, Chain, Energy
from ..residuals import FrozenColumns, LinearGenerator
from ..windows import FEW_ROWS, BlockMoments, WindowLaw
from ._data import Training
from ._design import Design
from ._memory import FIT_MATRICES, require_memory

_GLITCH_RATE = 1 / 200  # the share of windows that glitches may spoil before it shows in the rate
_ALARMS = (500, 2000)  # held-out false alarms that fix a threshold, without and with accumulator


def prepare(
    training: Training,
    inputs: Ints,
    window_length: int | str,
    order: int | str = 0,
    n_outputs: int = 1,
) -> int:
    """Check and clean the healthy rows, and return a window length: long enough for `order`."""
    check_count("order", order, 0, "auto")
    if not isinstance(window_length, str):
        require_memory(
            window_length * training.n_columns, FIT_MATRICES, f"window_length={window_length}"
        )
    span = 5 if isinstance(window_length, str) else window_length + 2
    glitches = training.clean(inputs, span)
    if not isinstance(window_length, str):
        training.require(window_length, f"window_length={window_length}")
    elif training.n_windows(1) < 3:
        training.require(1, "any window")
    if glitches > max(3, _GLITCH_RATE * training.n_windows(1) / span):
        warnings.warn(
            f"{glitches} healthy rows look like spikes or unmarked seams, and are left out of the "
            "fit. Their like will raise alarms, beyond false_alarm_rate. If they are changes in "
            "how the plant is driven, name those columns as inputs.",
            stacklevel=5,
        )
    if not training.supports(1) or training.n_windows(1) < FEW_ROWS:
        warnings.warn(
            f"Too few healthy rows ({training.n_windows(1)}) for false_alarm_rate to hold. Give at "
            f"least {max(training.windows_needed(1), FEW_ROWS)}, and preferably hundreds.",
            stacklevel=5,
        )
    if not isinstance(window_length, str):
        return int(window_length)
    return max(training.lags, 0 if isinstance(order, str) else -(-order // n_outputs)) + 1


def learned_design(
    training: Training,
    blocks: BlockMoments,
    outputs: Ints,
    learn: Callable[[WindowLaw], LinearGenerator],
) -> Design:
    """Apply `learn` to all healthy windows for the chain, and to each fold to calibrate it."""
    frozen = FrozenColumns.of(blocks, outputs, training.dead)
    sensors = outputs if len(outputs) >= MIN_SENSORS else None
    generator = learn(blocks.law)
    test = Energy(idle=generator.length * int(blocks.frozen[outputs].sum()))

    def held_out(rate: float, accumulated: bool) -> Floats:
        def fold(k: int) -> Chain:
            return Chain(
                learn(blocks.fold(k)), test, frozen=frozen, sensors=sensors if accumulated else None
            )

        return training.held_out_statistics(
            blocks.length, fold, _ALARMS[accumulated] * int(1 / rate + 1)
        )

    return Design(Chain(generator, test, frozen=frozen, sensors=sensors), held_out)
