"""Several detectors, each on its own columns, joined into one."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch

from .._typing import Bools, Floats, Ints
from ..decisions import Accumulator, Chain, FusedResiduals, SignalIsolator, match_chi2
from ..logs import Columns, Log, Targets
from ..systems import StateSpaceModel
from ..training import Design, Training, prepare
from ..windows import N_BLOCKS, block_edges, row_ages
from ._base import BaseDetector
from ._learned import LearnedDetector

_Member = tuple[str, BaseDetector, Columns]
_SAMPLE = 50_000  # rows that suffice for the joint covariance


class FusionDetector(BaseDetector):
    """Join the residuals of several detectors, with one false-alarm rate and one label.

    Each member is fitted on its own columns of the healthy rows. Their residuals are whitened
    together, which allows for any correlation between them, and the threshold is calibrated by
    refitting all of that without each held-out block.

    Parameters
    ----------
    detectors : list of (name, detector, columns)
        As in scikit-learn's `ColumnTransformer`; `columns` is a list, or None for all. A grid
        search reaches a member's parameters as `<name>__<parameter>`.
    signatures : DataFrame or dict, optional
        Labels without labelled faults. It has a row per fault and a column per member: 1 if the
        fault makes that member raise an alarm, 0 if not, NaN for either. As a dict, it maps each
        fault to the names of the members that react. Without it, faults are learned from `y`.
    {shared}

    A `window_length` other than "auto" is set on every member. The members' own tests, thresholds
    and accumulators matter only for `signatures`.

    Attributes
    ----------
    named_detectors_ : Bunch
        The fitted members by name.

    Examples
    --------
    >>> from skfd import PCADetector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 1)) + 0.1 * rng.normal(size=(1000, 3))  # three like sensors
    >>> fused = FusionDetector(
    ...     [("ab", PCADetector(1), [0, 1]), ("bc", PCADetector(1), [1, 2])],
    ...     signatures={"a": ["ab"], "b": ["ab", "bc"], "c": ["bc"]},
    ... ).fit(X)
    >>> fused.predict([[0, 0, 0], [2, 0, 0], [0, 2, 0]]).tolist()
    ['normal', 'a', 'b']
    """

    def __init__(
        self,
        detectors: Sequence[_Member] = (),
        *,
        signatures: pd.DataFrame | Mapping[Any, Sequence[str]] | None = None,
        window_length: int | str = "auto",
        false_alarm_rate: float = 0.01,
        threshold: float | str = "auto",
        isolation: str = "auto",
        normal_label: Any = None,
        unknown_label: Any = None,
        accumulator: Accumulator | None = None,
    ) -> None:
        self.detectors = detectors
        self.signatures = signatures
        self.window_length = window_length
        self.false_alarm_rate = false_alarm_rate
        self.threshold = threshold
        self.isolation = isolation
        self.normal_label = normal_label
        self.unknown_label = unknown_label
        self.accumulator = accumulator

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters and, if `deep`, each member with its own."""
        parameters = super().get_params(deep)
        for name, detector, _ in _well_formed(self.detectors) if deep else ():
            own = {f"{name}__{key}": value for key, value in detector.get_params().items()}
            parameters |= {name: detector} | own
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, replace members by name, or set theirs as `<name>__<parameter>`."""
        self.detectors = parameters.pop("detectors", self.detectors)
        members = _well_formed(self.detectors)
        if any(name in parameters for name, _, _ in members):
            self.detectors = [(name, parameters.pop(name, old), at) for name, old, at in members]
        return super().set_params(**parameters)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not (names := [name for name, _, _ in _well_formed(self.detectors)]):
            raise ValueError(
                "detectors must list (name, detector, columns), with a detector of skfd and a "
                f"list of columns or None, not {self.detectors!r}."
            )
        if len(set(names) - set(self.get_params(False))) < len(names) or "__" in " ".join(names):
            raise ValueError(
                f"The names {names} must differ, from each other and from the parameters, and "
                "hold no '__'."
            )

    def _fit(self, training: Training, targets: Targets) -> None:
        super()._fit(training, _TableTargets(**vars(targets)))

    def _design(self, training: Training) -> Design:
        log, names = training.log, [name for name, _, _ in self.detectors]
        faults, signatures = _read_signatures(self.signatures, names)
        columns, inputs = self._columns(log)
        prepare(training, inputs, "auto")
        healthy = training.healthy_rows()
        members, fused = self._fuse(log, columns, healthy)
        self.named_detectors_ = Bunch(**dict(zip(names, members, strict=True)))
        isolator = SignalIsolator(np.full((len(faults), fused.size), np.nan)) if faults else None
        chain = Chain(replace(fused, signatures=signatures), isolator=isolator)
        return Design(chain, partial(self._held_out, log, healthy, fused), fault_names=faults)

    def _columns(self, log: Log) -> tuple[list[Ints], Ints]:
        """Each member's columns, and those that are no member's output, and so may jump."""
        columns, inputs = [], np.arange(log.values.shape[1])
        for name, detector, wanted in self.detectors:
            with _blaming(name):
                if not len(at := log.positions(wanted, "columns")):
                    raise ValueError("columns is empty. List some, or give None for all.")
                model = getattr(detector, "model", None)
                model = model if isinstance(model, StateSpaceModel) else None
                outputs = log.select(at).split_columns(getattr(detector, "inputs", None), model)[1]
            columns.append(at)
            inputs = np.setdiff1d(inputs, at[outputs])
        return columns, inputs

    def _fuse(
        self, log: Log, columns: Sequence[Ints], rows: Bools, **overrides: Any
    ) -> tuple[list[BaseDetector], FusedResiduals]:
        """Fit the members, and then their joint law, on the marked rows."""
        overrides |= {"normal_label": None, "unknown_label": None}
        if self.window_length != "auto":
            overrides["window_length"] = self.window_length
        members = []
        for (name, detector, _), at in zip(self.detectors, columns, strict=True):
            # `save` knows a function by its identity, so a callable object must not be copied.
            functions = {key: f for key, f in detector.get_params().items() if callable(f)}
            member = clone(detector).set_params(**functions, **overrides)
            if isinstance(member, LearnedDetector):
                member.max_history = 0
            member.n_features_in_ = len(at)
            if hasattr(self, "feature_names_in_"):
                member.feature_names_in_ = self.feature_names_in_[at]
            with _blaming(name), member._fitting():
                training = Training.of(log.select(at), (~rows).astype(np.intp))
                member._fit(training, Targets.of(None, 1, None))
            members.append(member)
        chains = [replace(member._chain, isolator=None) for member in members]
        return members, FusedResiduals.fit(chains, columns, _runs(log, rows))

    def _held_out(
        self, log: Log, healthy: Bools, fused: FusedResiduals, rate: float, accumulated: bool
    ) -> Floats:
        """The statistic on each block of healthy windows, with everything refitted without it."""
        ages = row_ages(log.starts, healthy)
        ends, statistics = np.flatnonzero(ages >= fused.length), []
        for block in np.split(ends, block_edges(len(ends))[1:-1]):
            rest = healthy.copy()
            rest[block[0] - fused.length + 1 : block[-1] + 1] = False
            try:
                with warnings.catch_warnings(action="ignore"):  # the final fit has warned already
                    _, fold = self._fuse(log, fused.columns, rest, threshold=1.0, accumulator=None)
            except ValueError as error:
                raise ValueError(f"With a tenth of the rows held out: {error}") from error
            block = block[: int(2000 / rate) // N_BLOCKS]
            first = block[0] + 1 - min(ages[block[0]], fused.length + 50)  # filters must settle
            scan = Chain(fold).scan(log.values, ages <= 1, first, block[-1] + 1)
            energy = np.hstack([np.where(f.decided, f.statistic, np.nan) for _, f in scan])
            energy = energy[block - first]
            statistics.append(match_chi2(energy[~np.isnan(energy)], fold.size, fused.size))
        return np.concatenate(statistics)[:, None]


class _TableTargets(Targets):
    """The labels of a signature table are kept as they are, also if they are numbers."""

    def named_by(self, fault_names: Sequence[Any]) -> tuple[Any, list[Any]]:
        faults, text = list(fault_names), isinstance(fault_names[0], str)
        normal = "normal" if text and not self.given and self.normal == 0 else self.normal
        if normal in faults or any(isinstance(f, str) != isinstance(normal, str) for f in faults):
            raise ValueError(
                f"The faults {faults} in signatures must differ from the healthy label "
                f"{normal!r}, and be of its type."
            )
        if strangers := [label for label in self.faults if label not in faults]:
            raise ValueError(f"y holds the labels {strangers}, but signatures has only {faults}.")
        return normal, faults


def _well_formed(members: Any) -> list[_Member]:
    """The members, or none if any of them is not (name, detector, columns)."""

    def valid(member: Any) -> bool:
        match member:
            case (str(), BaseDetector(), columns):
                return not (isinstance(columns, slice) or callable(columns))
        return False

    return list(members) if isinstance(members, Sequence) and all(map(valid, members)) else []


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Name the member in its errors, and drop the warnings that the whole has given already."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*NaN in nearly all|Too few healthy rows")
            yield
    except ValueError as error:
        raise ValueError(f"In the member {name!r}: {error}") from error


def _runs(log: Log, marked: Bools) -> list[Floats]:
    """The marked rows as runs of neighbours; of a long log, stretches from all over it."""
    rows = np.flatnonzero(marked)
    rows = rows[np.arange(len(rows)) // 2000 % max(len(rows) // _SAMPLE, 1) == 0]
    starts = log.starts[rows] | (np.diff(rows, prepend=-2) > 1)
    return np.split(log.values[rows], np.flatnonzero(starts)[1:])


def _read_signatures(table: Any, names: list[str]) -> tuple[list[Any], Floats | None]:
    """The faults' labels, and their signatures with a column per member."""
    if table is None:
        return [], None
    if isinstance(table, Mapping):
        reacting = [[own] if isinstance(own, str) else own for own in table.values()]
        rows = [dict.fromkeys(names, 0) | dict.fromkeys(own, 1) for own in reacting]
        table = pd.DataFrame(rows, index=list(table))
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ValueError(f"signatures must be a DataFrame or dict of some faults, not {table!r}.")
    if sorted(table.columns, key=str) != sorted(names):
        raise ValueError(f"signatures must speak of the members {names}, not of {list(table)}.")
    if not (table.isin([0, 1]) | table.isna()).to_numpy().all():
        raise ValueError("signatures may hold only 0, 1 and NaN.")
    values = table[names].to_numpy(np.float64, na_value=np.nan)
    alike = table.duplicated(keep=False) | table.index.duplicated() | (values == 0).all(axis=1)
    if alike.any():
        raise ValueError(
            f"The faults {list(table.index[alike])} need a name and a signature of their own, in "
            "which some member reacts."
        )
    return table.index.tolist(), values
