"""Deciding row by row, beside the running plant."""

import copy
import datetime
import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from .._typing import Floats, Ints
from ..decisions import Chain, ChainState, Decisions
from ..logs import (
    AFTER_LOST_ROW,
    NEW_RUN,
    Classes,
    Clock,
    Layout,
    Log,
    Place,
    advance,
    as_numbers,
    as_table,
    is_time,
    remember,
    time_level,
    unmasked,
    with_time_index,
)

_STAMPS = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64


class Monitored(Protocol):
    """What a monitor needs of a fitted detector."""

    n_features_in_: int
    _chain: Chain
    _classes: Classes
    _clock: Clock | None
    _names: tuple[str, ...] | None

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


class Monitor:
    """Decides the rows of a live log as they come, just as `diagnose` would on the whole log.

    Get one from `detector.monitor()`. It keeps a state for each of the last 1,000 groups, so its
    memory is bounded. `skfd.save` stores it with these, and the loaded monitor carries on where
    this one stopped.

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
        self._names = list(detector._names or getattr(detector, "feature_names_in_", ()))
        self._labels = detector.classes_.tolist()
        self.reset()

    def reset(self) -> None:
        """Forget the rows so far: the next one of every group starts a new run."""
        self._states: dict[Any, ChainState] = {}
        self._places: dict[Any, Place] = {}

    def update(self, row: Any, time: Any = None, group: Any = None) -> Any:
        """Decide the next row, or block of rows. After an error the monitor is as it was before.

        Parameters
        ----------
        row : array, Series or dict; or a table or 2-D array of several rows
            NaN or None marks a missing value.
        time : timestamp, timedelta or number, optional
            The row's time, or one per row. By default the name of a Series, or a DataFrame's index.
            A step back or a gap starts a new run, and a lost row counts as missing.
        group : optional
            The row's machine or log; each has its own runs. For a block: one value, or one per row.

        Returns
        -------
        tuple or DataFrame
            For a row, a named tuple with the columns of `diagnose`: `statistic`, `threshold`,
            `alarm`, `label`, `magnitude` and `decided`. For a block, that DataFrame.
        """
        if type(row) is not np.ndarray or row.ndim > 1:
            if len(getattr(row, "shape", ())) > 1 or (
                isinstance(row, list) and row and np.ndim(row[0])
            ):
                return self._update_block(row, time, group)
            row, time = self._by_position(row, time)
        values, detector = self._values(row), self.detector
        link, place = advance(self._places, time, group, detector._clock)
        state = None if link == NEW_RUN else self._states[place.group]
        if link == AFTER_LOST_ROW:
            _, state = detector._chain.step(np.full((1, len(values)), np.nan), state)
        found, self._states[place.group] = detector._chain.step(values[None], state)
        for forgotten in remember(self._places, place):
            del self._states[forgotten]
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
        indexed, rows, clock = isinstance(rows, pd.DataFrame), as_table(rows), self.detector._clock
        index = pd.RangeIndex(len(rows))
        if isinstance(rows, pd.DataFrame):
            index, rows = rows.index, with_time_index(rows)
            indexed |= rows.index.name is not None  # other tables have only a column of stamps
            if times is None and indexed and all(map(is_time, rows.index[:1])):
                times = rows.index
        times = [None] * len(rows) if times is None else times
        groups = groups if np.ndim(groups) else [groups] * len(rows)
        if not np.ndim(times) or not len(times) == len(groups) == len(rows):
            raise ValueError(f"A block of {len(rows)} rows needs one time and group for each row.")
        if not len(rows):
            return pd.DataFrame(columns=list(Decision._fields), index=index)
        values = self._block_values(rows)
        if isinstance(times, pd.MultiIndex):  # a whole index tells its time better than one label
            level = time_level(times, clock)
            times = times.reorder_levels([*np.delete(np.arange(times.nlevels), level), level])

        places, states = dict(self._places), dict(self._states)
        links = np.empty(len(rows), dtype=np.intp)
        members: dict[Any, list[int]] = {}
        for row, (time, group) in enumerate(zip(_listed(times), _listed(groups), strict=True)):
            links[row], place = advance(places, time, group, clock)
            remember(places, place)
            members.setdefault(place.group, []).append(row)
        parts = []
        for group, own in members.items():
            part, states[group] = self._decide(values[own], links[own], states.get(group))
            parts.append(part)
        back = np.argsort(np.concatenate(list(members.values())))
        table = {name: np.concatenate([part[name] for part in parts])[back] for name in parts[0]}
        self._places, self._states = places, {group: states[group] for group in places}
        return pd.DataFrame(table, index)

    def _decide(
        self, values: Floats, links: Ints, state: ChainState | None
    ) -> tuple[dict[str, NDArray[Any]], ChainState]:
        """The evidence for the next rows of one group, and its state after them."""
        layout, parts = Layout.of_one_machine(links == NEW_RUN, links == AFTER_LOST_ROW), []
        chunks = self.detector._chain.resume(layout.arrange(values, np.nan), layout.starts, state)
        for _, found, after in chunks:
            parts.append(self.detector._evidence(found))
            state = after
        assert state is not None
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return {name: layout.restore(column) for name, column in joined.items()}, state

    def _block_values(self, rows: Any) -> Floats:
        if isinstance(rows, pd.DataFrame):
            rows = rows.iloc[:, self._positions(list(rows.columns))].reset_index(drop=True)
        if self._names and np.shape(rows)[1] == len(self._names):
            rows = as_numbers(pd.DataFrame(rows).set_axis(self._names, axis=1))
            if not hasattr(self.detector, "feature_names_in_"):  # tags were no text in fit
                rows = rows.to_numpy(np.float64, na_value=np.nan)
        return self.detector._read(rows, None).values

    def _by_position(self, row: Any, time: Any) -> tuple[Any, Any]:
        """A row's values in the order of fit, and its time: a lone stamp among them is that."""
        if isinstance(row, pd.Series):
            labels, values = row.index.tolist(), row.to_numpy()
            time = row.name if time is None and is_time(row.name) else time
        elif isinstance(row, Mapping):
            if not self._names:
                raise ValueError("The detector was fitted without column names, so give an array.")
            labels, values = list(row), list(row.values())
        else:
            return unmasked(row), time
        if labels == self._names or not self._names:
            return values, time
        spare = len(labels) == len(self._names) + 1
        stamps = (
            [k for k, value in enumerate(values) if isinstance(value, _STAMPS)] if spare else []
        )
        if len(stamps) == 1:
            values = list(values)
            stamp, _ = values.pop(stamps[0]), labels.pop(stamps[0])
            time = stamp if time is None or isinstance(time, Integral) else time
        return [values[k] for k in self._positions(labels)], time

    def _positions(self, labels: list[Any]) -> list[int]:
        """Where the columns of fit lie among `labels`. Tags that are no text match as text."""
        given, numbered = list(map(str, labels)), list(map(str, range(len(labels))))
        if self._names != given and sorted(self._names) == sorted(given):
            return [given.index(name) for name in self._names]
        tagged = not hasattr(self.detector, "feature_names_in_")
        if self._names in ([], given) or (tagged and numbered in (given, self._names)):
            return list(range(len(labels)))
        lacking = [name for name in self._names if name not in given]
        extra = [name for name in given if name not in self._names]
        raise ValueError(
            f"The columns differ from those in fit: {lacking} are lacking and {extra} are new. "
            "Give NaN for a missing value."
        )

    def _values(self, row: Any) -> Floats:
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


def _listed(values: Any) -> Any:
    """One plain value per row, from a column of any kind."""
    if isinstance(values, pd.Index | pd.Series | Sequence):
        return values
    return np.asarray(unmasked(values))
