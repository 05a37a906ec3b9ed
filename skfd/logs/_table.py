"""From a user's table to arrays: checked values, run starts, and the columns' roles."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from .._typing import Bools, Floats, Ints
from ..systems import StateSpaceModel
from ..windows import outages
from ._time import Clock, read_index

Columns = str | int | Sequence[str | int] | None
ARRAY_CHECKS: dict[str, Any] = {"dtype": [np.float64, np.float32], "ensure_all_finite": False}


@dataclass(frozen=True)
class Log:
    """A table's values, with the first row of each run and the rows without NaN marked."""

    values: Floats
    starts: Bools
    complete: Bools
    names: tuple[str, ...] | None
    clock: Clock | None
    disorder: str | None

    @classmethod
    def of(
        cls,
        X: Any,
        values: Floats,
        groups: ArrayLike | None,
        usual: Clock | None,
        training: bool = True,
    ) -> "Log":
        """Read the table `X`, whose numbers are `values`. `usual` is the training log's clock."""
        is_frame = isinstance(X, pd.DataFrame)
        names = tuple(map(str, X.columns)) if is_frame else None
        complete = _complete_rows(values, names)
        seams = np.zeros(len(values) - 1, dtype=bool)
        if groups is not None:
            if np.shape(groups) != (len(values),):
                raise ValueError(
                    f"groups has shape {np.shape(groups)}, but must hold one value for each of the "
                    f"{len(values)} rows."
                )
            seams |= np.diff(pd.factorize(pd.Series(groups))[0]) != 0
        clock = disorder = None
        if is_frame:
            seams, clock, disorder = read_index(X.index, seams, usual, training)
        return cls(values, np.r_[True, seams], complete, names, clock, disorder)

    def name(self, column: int) -> str:
        """A column as a message should call it."""
        return repr(self.names[column]) if self.names else f"column {column}"

    def count_values(self, rows: Bools) -> Ints:
        """How many of the marked rows each column covers: it has a value there or nearby."""
        counts = np.full(self.values.shape[1], rows.sum())
        for column in np.flatnonzero(np.isnan(self.values[rows & ~self.complete]).any(axis=0)):
            holes = np.isnan(self.values[rows, column])
            counts[column] = 0 if holes.all() else np.sum(~outages(holes))
        return counts

    def require_order(self) -> None:
        """Refuse rows that are not in time order."""
        if self.disorder:
            raise ValueError(self.disorder)

    def warn_of_clocks(self) -> None:
        """Warn of a column that is the time, not a reading."""
        for column, name in enumerate(self.names or ()):
            named = re.match(r"(t|time|timestamp|date|datetime|index)\b", name.strip().lower())
            if (
                named
                and len(self.values) > 10
                and np.mean(np.diff(self.values[:, column]) > 0) > 0.9
            ):
                warnings.warn(
                    f"Column {name!r} looks like the time, and is treated as a sensor. Make it the "
                    f"index: X.set_index({name!r}).",
                    stacklevel=3,
                )

    def why_undecided(self, undecided: int, length: int) -> str:
        """Explain why so many rows got no decision."""
        n, runs = len(self.values), int(self.starts.sum())
        causes = []
        if not self.complete.all():
            holes = np.isnan(self.values).mean(axis=0)
            causes.append(
                f"{self.name(int(holes.argmax()))} is NaN in {holes.max():.0%} of the rows"
            )
        if length > 1 and runs * (length - 1) > undecided / 10:
            causes.append(
                f"the first {length - 1} rows of a run cannot fill a window of {length}"
                + (f", and gaps or groups cut this log into {runs} runs" if runs > 1 else "")
            )
        return f"{undecided} of {n} rows are undecided and labelled normal: {'; '.join(causes)}."

    def split_columns(
        self, inputs: Columns, model: StateSpaceModel | None = None
    ) -> tuple[Ints, Ints]:
        """The positions of the inputs and of the outputs; in the model's order, if there is one."""
        m, names = self.values.shape[1], self.names or ()
        if model is not None and m != model.n_inputs + model.n_outputs:
            raise ValueError(
                f"X has {m} columns{f' {list(names)}' if names else ''}, but the model has "
                f"{model.n_inputs} inputs and {model.n_outputs} outputs."
            )
        if inputs is None and model is not None:
            inputs = (
                model.input_names if {*model.input_names} <= {*names} else range(model.n_inputs)
            )
        chosen = [] if inputs is None else self.positions(inputs, "inputs").tolist()
        others = [column for column in range(m) if column not in chosen]
        if not others:
            raise ValueError("Every column is among the inputs, which leaves no output to watch.")
        if model is not None:
            if len(chosen) != model.n_inputs:
                raise ValueError(
                    f"inputs lists {len(chosen)} columns, but the model has {model.n_inputs}."
                )
            chosen = self._in_order(chosen, model.input_names)
            others = self._in_order(others, model.output_names)
        return np.array(chosen, dtype=np.intp), np.array(others, dtype=np.intp)

    def positions(self, columns: Columns, owner: str) -> Ints:
        """Where the columns lie that `owner` names or numbers. None stands for all."""
        if columns is None:
            return np.arange(self.values.shape[1])
        listed = [columns] if isinstance(columns, str | int | np.integer) else list(columns)
        chosen = [self._position(column, owner) for column in listed]
        if len(set(chosen)) < len(chosen):
            raise ValueError(f"{owner} names a column twice: {listed}.")
        return np.array(chosen, dtype=np.intp)

    def select(self, columns: Ints) -> "Log":
        """The log with these columns only."""
        values, names = (
            self.values[:, columns],
            self.names and tuple(self.names[k] for k in columns),
        )
        return replace(self, values=values, complete=_complete_rows(values, names), names=names)

    def _position(self, column: str | int, owner: str) -> int:
        m = self.values.shape[1]
        if isinstance(column, str):
            if self.names is None:
                raise ValueError(
                    f"{owner} names {column!r}, but X has no column names. Pass a DataFrame (in a "
                    "Pipeline, call set_output(transform='pandas')), or give positions."
                )
            if column not in self.names:
                raise ValueError(
                    f"{owner} names {column!r}, but the columns are {list(self.names)}."
                )
            return self.names.index(column)
        if isinstance(column, bool) or column not in range(-m, m):
            raise ValueError(f"{owner} holds {column!r}, which is no position among {m} columns.")
        return int(column) % m

    def _in_order(self, columns: list[int], wanted: tuple[str, ...]) -> list[int]:
        """Sort the columns by the model's names, unless they go by other names."""
        found = {self.names[column]: column for column in columns} if self.names else {}
        rest = iter(c for c in columns if not self.names or self.names[c] not in wanted)
        return [found[name] if name in found else next(rest) for name in wanted]


def check_numeric(X: Any) -> None:
    """Refuse a DataFrame with text or time stamps among its columns, and name them."""
    if not isinstance(X, pd.DataFrame):
        return
    for position, (name, dtype) in enumerate(X.dtypes.items()):
        if types.is_numeric_dtype(dtype):
            continue
        column = X.iloc[:, position]
        if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
            raise ValueError(
                f"Column {name!r} holds timestamps, not readings. Make it the index: "
                f"X.set_index({name!r})."
            )
        text = column[pd.to_numeric(column.astype(object), errors="coerce").isna() & column.notna()]
        if len(text):
            raise ValueError(
                f"Column {name!r} holds text such as {text.iloc[0]!r}, not numbers. Pass it as y "
                "if it holds the labels, make it the index if it is the time, or else drop it or "
                "convert it with pd.to_numeric(errors='coerce')."
            )


def _complete_rows(values: Floats, names: tuple[str, ...] | None) -> Bools:
    """Mark the rows without NaN, and refuse infinities."""
    with np.errstate(invalid="ignore", over="ignore"):
        complete = np.isfinite(values @ np.ones(values.shape[1], values.dtype))
    if not complete.all():
        for column in range(values.shape[1]):
            if len(rows := np.flatnonzero(np.isinf(values[:, column]))):
                raise ValueError(
                    f"Column {names[column] if names else column!r} holds {len(rows)} infinite "
                    f"values, the first in row {rows[0]}. If they mean missing, use NaN."
                )
    return complete
