"""From a log file to arrays, with the file's name in any error."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Ints
from ..logs import Clock, Log, as_table


class Parsed(NamedTuple):
    """A log, the number of each row's label, and those labels."""

    log: Log
    codes: Ints
    labels: list[Any]


@dataclass(frozen=True)
class Parser:
    """Reads files, each of which must have the first one's `columns` and `clock`, once known."""

    paths: Sequence[Any]
    label: str | None
    read: Callable[[Any], pd.DataFrame]
    ordered: bool
    columns: list[Any] | None = None
    clock: Clock | None = None

    def table(self, i: int) -> tuple[pd.DataFrame, pd.Series | None]:
        """File i's readings and labels."""
        with _naming(self.paths[i]):
            X = as_table(self.read(self.paths[i]))
            if self.label is not None and self.label not in X:
                raise ValueError(f"It has no label column {self.label!r}, only {list(X.columns)}.")
            y = None if self.label is None else X[self.label]
            if y is not None and y.isna().any():
                raise ValueError(f"{y.isna().sum()} of its rows have no label.")
            X = X if y is None else X.drop(columns=self.label)
            if self.columns is not None and list(X.columns) != self.columns:
                if odd := set(X.columns) ^ set(self.columns):
                    raise ValueError(
                        f"It differs from {self.paths[0]} in the columns {sorted(odd)}."
                    )
                X = X[self.columns]
            return X, y

    def parse(self, i: int) -> Parsed:
        """File i as arrays."""
        X, y = self.table(i)
        with _naming(self.paths[i]):
            log = replace(Log.of(X, None, self.clock), index=None)
            if self.ordered:
                log.require_order()
        if y is None:
            return Parsed(log, np.zeros(len(log.values), dtype=np.uint8), [None])
        codes, labels = pd.factorize(y)
        codes = codes.astype(np.min_scalar_type(len(labels)))
        return Parsed(log, log.layout.spread(codes), labels.tolist())


@contextmanager
def _naming(path: Any) -> Iterator[None]:
    """Put the file's name in any error."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"Cannot use {path}: {error}") from error
