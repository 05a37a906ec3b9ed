"""From a user's table to arrays: checked values, run starts, and the columns' roles."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array

from .._typing import Bools, Floats, Ints
from ..systems import StateSpaceModel
from ..windows import chunks, outages
from ._containers import as_numbers, as_table, with_time_index
from ._layout import SHUFFLED_FOLDS, Layout
from ._time import TIME_NAME, Clock

Columns = str | int | Sequence[str | int] | None
_CHECK_ARRAY = partial(check_array, input_name="X")


@dataclass(frozen=True)
class Log:
    """A table's values, with the first row of each run and the rows without NaN marked.

    Each machine's rows lie together, and a lost row is there as NaN. `layout` leads from the
    caller's rows to these and back. `index` and `columns` are the caller's, if it had any.
    """

    values: Floats
    starts: Bools
    complete: Bools
    names: tuple[str, ...] | None
    clock: Clock | None
    layout: Layout
    index: pd.Index | None
    columns: pd.Index | None

    @classmethod
    def of(
        cls,
        X: Any,
        groups: ArrayLike | None = None,
        usual: Clock | None = None,
        training: bool = True,
        check: Callable[..., Floats] = _CHECK_ARRAY,
    ) -> "Log":
        """Read any kind of table. `usual` is the training log's clock.

        `check` turns the readings into an array, and takes the options of `check_array`.
        """
        X, index, times, columns = as_table(X), None, None, None
        if isinstance(X, pd.DataFrame):
            index, X = X.index, as_numbers(with_time_index(X))
            times, columns = X.index, X.columns
        values = check(X, dtype=[np.float64, np.float32], ensure_all_finite=False)
        names = None if columns is None else tuple(map(str, columns))
        complete = _complete_rows(values, names)
        layout = Layout.of(len(values), times, groups, usual, training)
        values, complete = layout.arrange(values, np.nan), layout.arrange(complete, False)
        return cls(values, layout.starts, complete, names, layout.clock, layout, index, columns)

    def with_rows(self, values: Floats, starts: Bools) -> "Log":
        """Other rows of the same columns and period, already laid out as runs."""
        complete, layout = _complete_rows(values, self.names), Layout(starts, None, self.clock)
        return replace(
            self, values=values, starts=starts, complete=complete, layout=layout, index=None
        )

    def tabulate(self, columns: dict[Any, NDArray[Any]]) -> pd.DataFrame:
        """A table on the caller's index, from columns with an entry for each row of `values`."""
        restored = {name: self.layout.restore(column) for name, column in columns.items()}
        return pd.DataFrame(restored, index=self.index)

    def name(self, column: int) -> str:
        """A column as a message should call it."""
        return repr(self.names[column]) if self.names else f"column {column}"

    def count_values(self, rows: Bools) -> Ints:
        """How many of the marked rows each column covers: it has a value there or nearby."""
        counts = np.full(self.values.shape[1], rows.sum())
        if self.complete[rows].all():
            return counts
        for column, holes in enumerate(np.isnan(self.values)[rows].T.copy()):
            counts[column] = 0 if holes.all() else np.sum(~outages(holes))
        return counts

    def count_holes(self, rows: Bools) -> Ints:
        """How many of the marked rows lack each column."""
        m, patchy = self.values.shape[1], rows & ~self.complete
        holes = np.flatnonzero(np.isnan(self.values)[patchy] if patchy.any() else [])
        return np.bincount(holes % m, minlength=m)

    def require_order(self) -> None:
        """Refuse rows that are not in time order, and warn if they may mix several machines."""
        if self.layout.disorder:
            raise ValueError(self.layout.disorder)
        if self.layout.doubt:
            warnings.warn(self.layout.doubt, stacklevel=4)

    def warn_of_clocks(self) -> None:
        """Warn of a column that is the time, not a reading."""
        for column, name in enumerate(self.names or ()):
            if not TIME_NAME.match(name):
                continue
            steps = np.diff(self.values[~np.isnan(self.values[:, column]), column])
            if len(steps) >= 10 and np.mean(steps > 0) > 0.9:
                warnings.warn(
                    f"Column {name!r} looks like the time, and is treated as a sensor. Make it the "
                    f"index: X.set_index({name!r}).",
                    stacklevel=3,
                )

    def why_undecided(self, undecided: int, length: int) -> str:
        """Explain why so many rows got no decision."""
        n, runs = self.layout.n_rows, int(self.starts.sum())
        causes = []
        if not self.layout.restore(self.complete).all():
            holes = self.layout.restore(np.isnan(self.values)).mean(axis=0)
            causes.append(
                f"{self.name(int(holes.argmax()))} is NaN in {holes.max():.0%} of the rows"
            )
        if length > 1 and runs * (length - 1) > undecided / 10:
            causes.append(
                f"the first {length - 1} rows of a run cannot fill a window of {length}"
                + (f", and gaps or groups cut this log into {runs} runs" if runs > 1 else "")
            )
        if lost := len(self.values) - n:
            causes.append(f"the index skips a row {lost} times")
        message = f"{undecided} of {n} rows are undecided and labelled normal: {'; '.join(causes)}."
        return f"{message} {SHUFFLED_FOLDS}" if lost > runs / 2 > 1 else message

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
        if column not in range(-m, m) and str(column) in (self.names or ()):
            return self._position(str(column), owner)  # an integer tag
        if isinstance(column, bool) or column not in range(-m, m):
            raise ValueError(f"{owner} holds {column!r}, which is no position among {m} columns.")
        return int(column) % m

    def _in_order(self, columns: list[int], wanted: tuple[str, ...]) -> list[int]:
        """Sort the columns by the model's names, unless they go by other names."""
        found = {self.names[column]: column for column in columns} if self.names else {}
        rest = iter(c for c in columns if not self.names or self.names[c] not in wanted)
        return [found[name] if name in found else next(rest) for name in wanted]


def _complete_rows(values: Floats, names: tuple[str, ...] | None) -> Bools:
    """Mark the rows without NaN, and refuse infinities."""
    with np.errstate(invalid="ignore", over="ignore"):
        complete = np.isfinite(np.einsum("ij->i", values))  # BLAS would leave threads spinning
    if not complete.all() and any(
        np.isinf(values[at]).any() for at in chunks(0, len(values), values.shape[1])
    ):
        for column in range(values.shape[1]):
            if len(rows := np.flatnonzero(np.isinf(values[:, column]))):
                raise ValueError(
                    f"Column {names[column] if names else column!r} holds {len(rows)} infinite "
                    f"values, the first in row {rows[0]}. If they mean missing, use NaN."
                )
    return complete
