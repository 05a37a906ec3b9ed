"""The row loop that every filter shares: predict, update, test, and act on an alarm."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._typing import Floats
from ._cusum import Rule, Sums


class State(NamedTuple):
    """A filter between two rows. It is never changed in place, so going back is free."""

    coef: Floats
    gain: Any  # whatever sets the size of the filter's next step


class Recursion(Protocol):
    """What a filter supplies to the loop."""

    def start(self, coef: Floats) -> State:
        """The state before the first row."""

    def advance(self, state: State) -> State:
        """Let one row's time pass."""

    def update(self, state: State, x: Floats, y: float, error: float) -> tuple[State, float]:
        """Use a measurement. Also return its innovation's variance over the noise variance."""

    def boost(self, state: State, factors: Floats) -> State:
        """Raise the gain."""

    def restart(self, state: State) -> State:
        """Stop trusting the estimate."""


@dataclass
class Stream:
    """All that passes from one call to the next."""

    state: State
    n_rows: int = 0
    sums: Sums = field(default_factory=Sums)
    recent: deque[tuple[State, Floats, float]] = field(default_factory=deque)


class Trace(NamedTuple):
    """What happened over the rows of one call."""

    path: Floats
    revised_path: Floats
    innovations: Floats
    alarms: list[int]
    change_times: list[int]


def run(
    recursion: Recursion,
    rule: Rule | None,
    noise_std: float | None,
    stream: Stream,
    X: Floats,
    targets: Floats,
) -> tuple[Stream, Trace]:
    """Filter the rows that follow `stream`, which is left as it was."""
    state, first, sums = stream.state, stream.n_rows, stream.sums.copy()
    recent = deque(stream.recent, maxlen=rule.lookback + 1 if rule else 0)
    trace = Trace(np.empty(X.shape), np.empty(X.shape), np.empty(len(X)), [], [])
    for i, (x, y) in enumerate(zip(X, targets.tolist(), strict=True)):
        row = first + i
        if rule:
            recent.append((state, x.copy(), y))  # a view would keep all of X alive
        state, error, inflation = _step(recursion, state, x, y)
        if rule and not math.isnan(y) and (sign := rule.sign(x)):
            z = error / math.sqrt(inflation)
            z = z / noise_std if noise_std else sums.standardise(z, y)
            if (change := sums.add(sign * z, row, rule)) is not None:
                states = _reprocess(recursion, rule, list(recent)[change - row - 1 :])[-i - 1 :]
                trace.revised_path[i + 1 - len(states) : i + 1] = [past.coef for past in states]
                trace.alarms.append(row)
                trace.change_times.append(change)
                state = states[-1]
                recent.clear()
        trace.path[i] = trace.revised_path[i] = state.coef
        trace.innovations[i] = error
    return Stream(state, first + len(X), sums, recent), trace


def _step(recursion: Recursion, state: State, x: Floats, y: float) -> tuple[State, float, float]:
    state = recursion.advance(state)
    if math.isnan(y):
        return state, math.nan, math.nan
    error = y - float(x.dot(state.coef))
    state, inflation = recursion.update(state, x, y, error)
    return state, error, inflation


def _reprocess(
    recursion: Recursion, rule: Rule, rows: list[tuple[State, Floats, float]]
) -> list[State]:
    """Act on the state before the first of `rows`, and return the new state after each."""
    state, states = rows[0][0], []
    if rule.action == "boost":
        state = recursion.boost(state, rule.boost)
    elif rule.action == "restart":
        state = recursion.restart(state)
    for _, x, y in rows:
        discard = rule.action == "discard" and rule.sign(x)
        state = _step(recursion, state, x, math.nan if discard else y)[0]
        states.append(state)
    return states
