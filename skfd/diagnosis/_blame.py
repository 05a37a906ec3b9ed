"""Which sensor, if any one, is behind a lasting alarm.

A sensor is blamed if leaving it out ends the alarm. If that holds as well for another, the two
cannot be told apart. If it holds for none, the fault is in the process.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ._expectation import Expectation, Reading, Runs
from ._idle import Stretch

_FEWEST_ALARMS = 20
_EVIDENCE = 60  # the sum of log(statistic / threshold) that no burst of false alarms reaches
_LULL = 50  # quiet rows that do not end an alarm
_PIECES, _PIECE_ROWS = 8, 200  # an alarm is judged in up to so many parts, by so many rows of each
_CLEARED = 0.3  # the share of the alarms that may be left without the blamed sensors
# Another sensor is still off if it explains this much of a row, and this share of the first one's.
_STILL_OFF = (9, 0.15)
ALIKE = 0.97  # a sensor that explains this share of what the best one does may be the cause too
PROCESS = "process"


class Blame(NamedTuple):
    """The rows `first:stop`, and what is behind their alarm.

    `wrong` lists the wrong sensors, each as the columns that it may be. With none, the fault is in
    the process, and shows most in the `leading` columns.
    """

    first: int
    stop: int
    wrong: tuple[tuple[int, ...], ...]
    leading: tuple[int, ...]


def find_blames(
    expectation: Expectation, log: Runs, level: Floats, idle: list[Stretch], most: int | None
) -> list[Blame]:
    """Explain the lasting alarms, or the `most` gravest. `level` is each row's statistic in
    thresholds, and the `idle` sensors are known to be wrong."""
    blames: list[Blame] = []
    for first, stop in _lasting_alarms(level, most):
        count = int(np.clip((stop - first) // _PIECE_ROWS, 1, _PIECES))
        for a, b in pairwise(np.linspace(first, stop, count + 1, dtype=int).tolist()):
            alarms = a + np.flatnonzero(level[a:b] > 1)
            if len(alarms):
                start = max(
                    min(int(alarms[len(alarms) // 2]) - _PIECE_ROWS // 2, b - _PIECE_ROWS), a
                )
                before = blames[-1].wrong if blames and blames[-1].stop == a else ()
                found = _explain(expectation, log, start, min(start + _PIECE_ROWS, b), idle, before)
                blames += [Blame(a, b, *found)] if found else []
    return _smooth(blames)


def _lasting_alarms(level: Floats, most: int | None) -> list[tuple[int, int]]:
    rows = np.flatnonzero(level > 1)
    if not len(rows):
        return []
    firsts = np.flatnonzero(np.diff(rows, prepend=-np.inf) > _LULL)
    counts, lasts = np.diff(np.r_[firsts, len(rows)]), np.r_[firsts[1:], len(rows)] - 1
    evidence = np.add.reduceat(np.log(level[rows]), firsts)
    lasting = np.flatnonzero((counts >= _FEWEST_ALARMS) & (evidence >= _EVIDENCE))
    kept = np.sort(lasting[np.argsort(-evidence[lasting])][:most])
    return list(zip(rows[firsts[kept]].tolist(), (rows[lasts[kept]] + 1).tolist(), strict=True))


def _explain(
    expectation: Expectation,
    log: Runs,
    first: int,
    stop: int,
    idle: list[Stretch],
    before: tuple[tuple[int, ...], ...],
) -> tuple[tuple[tuple[int, ...], ...], tuple[int, ...]] | None:
    """The `wrong` and `leading` of a piece, or None if the idle sensors explain it.

    Sensors that were wrong just `before` may be joined by one more. Two that go wrong at the same
    moment are taken for a fault in the process.
    """

    def without(wrong: Sequence[tuple[int, ...]]) -> Reading:
        blanks = [Stretch(columns[0], "", 0, stop) for columns in wrong]
        return expectation.read(log, first, stop, [*idle, *blanks])

    whole, suspects = without([]), expectation.suspects
    if not len(suspects) or whole.alarm.mean() < _CLEARED / 3:
        return None

    def ranked(reading: Reading) -> tuple[Ints, Floats]:
        rows = reading.shares[whole.alarm]
        shares = np.expm1(np.log1p(rows[:, suspects]).mean(axis=0))  # no one row decides
        order = np.argsort(-shares)
        return suspects[order], shares[order]

    def likeliest(reading: Reading) -> tuple[int, ...]:
        columns, shares = ranked(reading)
        return tuple(columns[shares >= ALIKE * shares[0]].tolist())

    columns, shares = ranked(whole)

    def clears(wrong: Sequence[tuple[int, ...]]) -> bool:
        rest = without(wrong)
        still_off = ranked(rest)[1][0] > max(_STILL_OFF[0], _STILL_OFF[1] * shares[0])
        return bool(rest.alarm.sum() <= _CLEARED * whole.alarm.sum() and not still_off)

    leading = tuple(columns[shares > shares[0] / 4][:3].tolist())
    if clears([best := likeliest(whole)]):
        return ((*best, *expectation.out_of_range(log, first, stop)),), leading
    if before and clears(before):
        return before, leading
    if before and clears(more := (*before, likeliest(without(before)))):
        return more, leading
    return (), leading


def _smooth(blames: list[Blame]) -> list[Blame]:
    """Give a lone piece between two like ones their explanation: a plant has false alarms too."""
    for k in range(1, len(blames) - 1):
        left, middle, right = blames[k - 1 : k + 2]
        if left.wrong == right.wrong and (left.stop, middle.stop) == (middle.first, right.first):
            blames[k] = middle._replace(wrong=left.wrong)
    return blames
