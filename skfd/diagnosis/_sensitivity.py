"""The smallest lasting offset on each sensor that a chain raises an alarm for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._typing import Floats
from ..decisions import Chain
from ..residuals import LinearGenerator, Residuals

_FOUND = 0.9  # the share of the rows that must raise an alarm
_WORK = 250_000  # rows times sensors tried for one size; it bounds the time on a wide plant
_TRIAL_ROWS = (1000, 4000)  # the fewest and the most, whatever the width
_STRETCH, _SETTLING = 400, 100  # rows of each trial, and of those the ones before it counts
_STEPS = 3  # of bisection, which leave an error of 9%
_LARGEST = 1e6  # times a sensor's noise; an offset that needs more is as good as invisible

Alarms = Callable[[int, float], float]


def sensitivities(chain: Chain, healthy: Sequence[Floats]) -> Floats:
    """By adding offsets to runs of `healthy` rows or, with none, to simulated residuals."""
    chain = replace(chain, isolator=None)
    assert isinstance(chain.generator, LinearGenerator)
    courses, offsets = chain.generator.column_effects()
    noise = 1 / np.linalg.norm(courses, axis=1).max(axis=1).clip(min=1e-100)
    alarms = _on_rows(chain, healthy, offsets) if healthy else _on_residuals(chain, offsets)
    # About the size at which the window's energy alone would see it.
    guesses = np.sqrt(chain.generator.size**0.5 * 4 + 10) / np.linalg.norm(offsets, axis=1).clip(
        min=1e-100
    )
    sizes = np.array(
        [
            _smallest(partial(alarms, j), min(guess, 8 * noise[j]), _LARGEST * noise[j])
            if j not in chain.frozen.columns
            else 0.0
            for j, guess in enumerate(guesses)
        ]
    )
    sizes[chain.frozen.columns[chain.frozen.moves == 0]] = np.inf
    if chain.rare and healthy:  # these count in the rows that have a reading
        for j, sensor in zip(chain.rare.columns.tolist(), chain.rare.sensors, strict=True):
            error = sensor.variance**0.5
            sizes[j] = _smallest(partial(alarms, j), 4 * error, _LARGEST * error)
    return sizes


def _smallest(alarms: Callable[[float], float], size: float, largest: float) -> float:
    """Bracket the size at which `alarms` reaches `_FOUND` within a factor of four, and bisect."""
    found = alarms(size) >= _FOUND
    other = size / 4 if found else size * 4
    while (alarms(other) >= _FOUND) == found:
        if not largest * 1e-12 < other < largest:
            return 0.0 if found else np.inf
        size, other = other, other / 4 if found else other * 4
    low, high = sorted([size, other])
    for _ in range(_STEPS):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if alarms(middle) >= _FOUND else (middle, high)
    return float((low * high) ** 0.5)


def _trials(healthy: Sequence[Floats], length: int) -> list[Floats]:
    """A few evenly spread stretches, if possible without missing values."""
    trials = [run[at : at + _STRETCH] for run in healthy for at in range(0, len(run), _STRETCH)]
    longest = max(map(len, trials))
    trials = [trial for trial in trials if len(trial) >= longest / 2]
    whole = [trial for trial in trials if not np.isnan(trial).any(axis=0).any()]
    trials = whole if len(whole) > len(trials) / 2 else trials
    rows = np.clip(_WORK // trials[0].shape[1] // length, *_TRIAL_ROWS)
    chosen = np.unique(np.linspace(0, len(trials) - 1, rows // longest + 1).round().astype(int))
    return [trials[k].astype(np.float64) for k in chosen]


def _on_rows(chain: Chain, healthy: Sequence[Floats], offsets: Floats) -> Alarms:
    """Each trial has the offset from its first row on, in turn up and down."""
    trials = _trials(healthy, chain.generator.length)
    values, settling = np.vstack(trials), min(_SETTLING, max(map(len, healthy)) // 3)
    if chain.is_windowed and not (chain.derived or np.isnan(values).any()):
        return _on_windows(chain, trials, offsets, settling)
    age = np.concatenate([np.arange(len(trial)) for trial in trials])
    signs, counted = (-1.0) ** np.cumsum(age == 0), age >= settling

    def alarms(column: int, size: float) -> float:
        shifted = values.copy()
        shifted[:, column] += size * signs
        countable, hits, misses = counted & ~np.isnan(values[:, column]), 0, 0
        for at, found in chain.scan(shifted, age == 0):
            tried = found.alarm[countable[at] & found.decided]
            hits, misses = hits + int(tried.sum()), misses + int(np.sum(~tried))
            if misses and (countable.sum() - misses) / countable.sum() < _FOUND:
                break  # the other rows cannot make up for these
        return hits / max(hits + misses, 1)

    return alarms


def _on_windows(chain: Chain, trials: list[Floats], offsets: Floats, settling: int) -> Alarms:
    """The same where an offset adds a constant to the residuals, which are then found only once."""
    early = chain.generator.length - 1
    runs = [
        (chain.generator(chain.frozen(trial), None)[0].values[early:], (-1) ** (k + 1))
        for k, trial in enumerate(trials)
        if len(trial) > max(early, settling)
    ]

    def alarms(column: int, size: float) -> float:
        found = [chain.alarms(run + sign * size * offsets[column]) for run, sign in runs]
        counted = [each[max(settling - early, 0) :] for each in found]
        return float(np.concatenate(counted).mean()) if counted else 0.0

    return alarms


def _on_residuals(chain: Chain, offsets: Floats) -> Alarms:
    """White noise stands for the healthy residuals."""
    noise = np.random.default_rng(0).standard_normal((_TRIAL_ROWS[0], chain.generator.size))

    def alarms(column: int, size: float) -> float:
        residuals = Residuals(noise + size * offsets[column])
        statistic = chain.test(residuals)
        if chain.accumulator:
            statistic = chain.accumulator(statistic, None)[0]
        if chain.watch:
            statistic = np.maximum(statistic, chain.watch(chain.surprise(residuals), None)[0])
        return float(np.mean(statistic[_SETTLING:] > chain.threshold))

    return alarms
