"""Deciding row by row, beside the running plant."""

import copy
import datetime
import math
import warnings
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from .._typing import Floats
from ..decisions import Chain, ChainState, Decisions
from ..logs import Classes, Clock, Log, is_time
from ..windows import GAP_STEPS, RECENT_STEPS, Sampling


class Monitored(Protocol):
    """What a monitor needs of a fitted detector."""

    n_features_in_: int
    _chain: Chain
    _classes: Classes
    _clock: Clock | None

    @property
    def classes_(self) -> NDArray[Any]: ...

    def _read(self, X: ArrayLike, groups: ArrayLike | None) -> Log: ...
    def _evidence(self, found: Decisions) -> dict[str, NDArray[Any]]: ...


class Decision(NamedTuple):
    """A monitor's verdict on one row. The fields are the columns of `diagnose`."""

    statistic: float
    threshold: float
    alarm: bool
    label: Any
    magnitude: float
    decided: bool


class Place(NamedTuple):
    """The last row's group and time, and some of the steps in time that led up to it."""

    group: Any = None
    unit: str | None = None
    time: float | None = None
    steps: tuple[float, ...] = ()


class Monitor:
    """Decides the rows of a live log as they come, just as `diagnose` would on the whole log.

    Get one from `detector.monitor()`. Its memory is constant. `skfd.save` stores it with its
    state, and the loaded monitor carries on where this one stopped.

    Attributes
    ----------
    detector
        The detector as it was when the monitor was made; refitting the original changes nothing.

    Examples
    --------
    >>> import skfd
    >>> X, y = skfd.datasets.make_dc_motor(magnitude=1, random_state=0)
    >>> monitor = skfd.PCADetector(window_length=4).fit(X, y).monitor()
    >>> _ = monitor.update(X.iloc[:-1])
    >>> monitor.update(X.iloc[-1]).label
    'velocity_offset'
    """

    def __init__(self, detector: Monitored) -> None:
        check_is_fitted(detector)
        self.detector: Any = copy.copy(detector)
        self._names = getattr(detector, "feature_names_in_", np.empty(0)).tolist()
        self._labels = detector.classes_.tolist()
        self.reset()

    def reset(self) -> None:
        """Forget the rows so far: the next one starts a new run."""
        self._state: ChainState | None = None
        self._place = Place()

    def update(self, row: Any, time: Any = None, group: Any = None) -> Any:
        """Decide the next row, or block of rows. After an error the monitor is as it was before.

        Parameters
        ----------
        row : array, Series or dict; or a DataFrame or 2-D array of several rows
            NaN or None marks a missing value.
        time : timestamp, timedelta or number, optional
            The row's time, or one per row. By default the name of a Series, or a DataFrame's index.
            A step back or a gap starts a new run.
        group : optional
            A new run starts when this changes. For a block: one value, or one per row.

        Returns
        -------
        tuple or DataFrame
            For a row, a named tuple with the columns of `diagnose`: `statistic`, `threshold`,
            `alarm`, `label`, `magnitude` and `decided`. For a block, that DataFrame.
        """
        if getattr(row, "ndim", 1) > 1 or (isinstance(row, list) and row and np.ndim(row[0])):
            return self._update_block(row, time, group)
        if time is None and isinstance(row, pd.Series) and is_time(row.name):
            time = row.name
        values = self._values(row)
        new_run, place = self._advance(self._place, time, group)
        detector = self.detector
        found, state = detector._chain.step(values[None], None if new_run else self._state)
        self._state, self._place = state, place
        if found.alarm[0]:
            return Decision(**{k: v.tolist()[0] for k, v in detector._evidence(found).items()})
        label = self._labels[detector._classes.normal]
        return Decision(
            found.statistic.item(),
            detector._chain.threshold,
            False,
            label,
            0.0,
            found.decided.item(),
        )

    def _update_block(self, rows: Any, times: Any, groups: Any) -> pd.DataFrame:
        index = rows.index if isinstance(rows, pd.DataFrame) else pd.RangeIndex(len(rows))
        if times is None:
            timed = isinstance(rows, pd.DataFrame) and all(map(is_time, index[:1]))
            times = index if timed else [None] * len(rows)
        groups = groups if np.ndim(groups) else [groups] * len(rows)
        if not np.ndim(times) or not len(times) == len(groups) == len(rows):
            raise ValueError(f"A block of {len(rows)} rows needs one time and group for each row.")
        if not len(rows):
            return pd.DataFrame(columns=list(Decision._fields), index=index)
        if self._names and isinstance(rows, pd.DataFrame):
            self._check_names(list(rows.columns))
            rows = rows[self._names]
        elif self._names and np.shape(rows)[1] == len(self._names):
            rows = pd.DataFrame(rows, columns=self._names)
        values = self.detector._read(
            rows.reset_index(drop=True) if isinstance(rows, pd.DataFrame) else rows, None
        ).values
        state, place, firsts = self._state, self._place, []
        for time, group in zip(times, groups, strict=True):
            new_run, place = self._advance(place, time, group)
            firsts.append(new_run)
        parts = []
        for _, found, after in self.detector._chain.resume(values, np.array(firsts), state):
            parts.append(pd.DataFrame(self.detector._evidence(found)))
            state = after
        self._state, self._place = state, place
        return pd.concat(parts).set_axis(index)

    def _values(self, row: Any) -> Floats:
        if self._names and isinstance(row, pd.Series):
            row = row.to_numpy() if row.index.tolist() == self._names else row.to_dict()
        if not isinstance(row, np.ndarray) and isinstance(row, Mapping):
            if not self._names:
                raise ValueError("The detector was fitted without column names, so give an array.")
            if row.keys() != set(self._names):
                self._check_names(list(row))
            row = [row[name] for name in self._names]
        try:
            values = np.array(row, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            values = np.array([self._number(k, value) for k, value in enumerate(row)])
        if len(values) != self.detector.n_features_in_:
            raise ValueError(
                f"The row has {len(values)} values, but the detector was fitted on "
                f"{self.detector.n_features_in_} columns."
            )
        if not math.isfinite(values.dot(values)) and np.isinf(values).any():
            column = self._name(int(np.isinf(values).argmax()))
            raise ValueError(f"{column} is infinite. If that means missing, use NaN.")
        return values

    def _number(self, column: int, value: Any) -> float:
        try:
            return math.nan if value is None or value is pd.NA else float(value)
        except (TypeError, ValueError):
            raise ValueError(f"{self._name(column)} is {value!r}, which is not a number.") from None

    def _name(self, column: int) -> str:
        return repr(self._names[column]) if column < len(self._names) else f"Column {column}"

    def _check_names(self, names: list[Any]) -> None:
        lacking = [name for name in self._names if name not in names]
        extra = [name for name in names if name not in self._names]
        if lacking or extra:
            raise ValueError(
                f"The columns differ from those in fit: {lacking} are lacking and {extra} are new. "
                "Give NaN for a missing value."
            )

    def _advance(self, place: Place, time: Any, group: Any) -> tuple[bool, Place]:
        """Whether a row at `time` in `group` starts a new run, and the place after it."""
        last_group, last_unit, last, steps = place
        if isinstance(time, tuple):  # from a MultiIndex
            time, group = time[-1] if is_time(time[-1]) else None, (*time[:-1], group)
        if group is not None:
            group = _plain(group)
        if time is None:
            return group != last_group, Place(group, None, None, steps)
        unit, now = _read_time(time)
        if last is None or group != last_group:
            return group != last_group, Place(group, unit, now, steps)
        if (unit == "seconds") != (last_unit == "seconds"):
            raise ValueError(f"The time {time!r} is of another kind than that of the row before.")
        step = (now - last) / (1e9 if unit == "seconds" else 1)
        clock, count = self.detector._clock, len(steps)
        if step > 0 and (count < RECENT_STEPS or not self._applies(unit, steps)):
            steps = (*steps[1 - RECENT_STEPS :], step)
        if clock and self._applies(unit, steps):
            usual = clock.sampling.step
            if count < len(steps) == RECENT_STEPS:
                self._check_period(clock.sampling, steps)
        else:
            usual = _median(steps)
        return not 0 <= step <= GAP_STEPS * usual, Place(group, unit, now, steps)

    def _applies(self, unit: str, steps: tuple[float, ...]) -> bool:
        """Whether the training log's period holds for such times. Integers may be row numbers."""
        clock, integers = self.detector._clock, unit == "rows"
        if clock and clock.unit == "numbers" and integers and _median(steps) != 1:
            unit = "numbers"
        return clock is not None and clock.applies_to(unit, integers)

    @staticmethod
    def _check_period(usual: Sampling, steps: tuple[float, ...]) -> None:
        sampling = Sampling.of(np.array(steps))
        if sampling and not sampling.agrees_with(usual):
            warnings.warn(
                f"Rows arrive at a period of {sampling.step:.6g}, but the detector was fitted at a "
                f"period of {usual.step:.6g}. Its decisions will be wrong.",
                stacklevel=4,
            )


def _median(steps: tuple[float, ...]) -> float:
    return sorted(steps)[(len(steps) - 1) // 2] if steps else 0


def _plain(group: Any) -> Any:
    """A group as a value that compares simply and can be saved. All missing values are one."""
    if isinstance(group, tuple):
        return tuple(map(_plain, group))
    if pd.isna(group):
        return None
    return group if isinstance(group, str | Real) else str(group)


def _read_time(time: Any) -> tuple[str, float]:
    """The unit, as a `Clock` names it, and the time: in nanoseconds if the unit is seconds."""
    if isinstance(time, pd.Timestamp | pd.Timedelta):
        return "seconds", time.value
    if isinstance(time, float | int):
        return "numbers" if isinstance(time, float) else "rows", time
    if isinstance(time, datetime.timedelta | np.timedelta64):
        return _read_time(pd.Timedelta(time))
    if isinstance(time, Real):
        return ("rows", int(time)) if isinstance(time, Integral) else ("numbers", float(time))
    if time is pd.NaT:
        return "seconds", math.nan
    try:
        if isinstance(time, str):
            time = datetime.datetime.fromisoformat(time)
        return _read_time(time.start_time if isinstance(time, pd.Period) else pd.Timestamp(time))
    except (TypeError, ValueError):
        raise ValueError(f"The time {time!r} is no timestamp, ISO 8601 text or number.") from None
