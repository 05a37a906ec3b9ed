"""Several detectors, each on its own columns, joined into one."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch

from .._typing import Bools, Floats, Ints
from ..decisions import (
    Accumulator,
    Chain,
    FusedResiduals,
    SignalIsolator,
    WindowResiduals,
    match_chi2,
)
from ..windows import N_BLOCKS, block_edges, row_ages, window_law
from ._base import BaseDetector
from ._classes import Targets
from ._fitting import Design
from ._learning import prepare
from ._log import Columns, Log
from ._training import Training

_Member = tuple[str, BaseDetector, Columns]


class FusionDetector(BaseDetector):
    """Join the residuals of several detectors, with one false-alarm rate and one label.

    Each member is fitted on its own columns of the healthy rows. Their residuals are whitened
    together, which allows for any correlation between them, and the threshold is calibrated by
    refitting all of that without each held-out block.

    Parameters
    ----------
    detectors : list of (name, detector, columns)
        As in scikit-learn's `ColumnTransformer`; `columns` None means all. A grid search reaches
        a member's parameters as `<name>__<parameter>`.
    signatures : DataFrame or dict, optional
        Labels without labelled faults. It has a row per fault and a column per member: 1 if the
        fault makes that member raise an alarm, 0 if not, NaN for either. As a dict, it maps each
        fault to the names of the members that react. Without it, faults are learned from `y`.
    {shared}

    A `window_length` other than "auto" is set on every member. The members' own thresholds and
    accumulators matter only for `signatures`.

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
        signatures: pd.DataFrame | dict[str, Sequence[str]] | None = None,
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
        for name, detector, _ in self._members(strict=False) if deep else ():
            own = {f"{name}__{key}": value for key, value in detector.get_params().items()}
            parameters |= {name: detector} | own
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, replace members by name, or set theirs as `<name>__<parameter>`."""
        self.detectors = parameters.pop("detectors", self.detectors)
        members = self._members(strict=False)
        if any(name in parameters for name, _, _ in members):
            self.detectors = [(name, parameters.pop(name, old), at) for name, old, at in members]
        return super().set_params(**parameters)

    def _members(self, strict: bool = True) -> list[_Member]:
        members = self.detectors if isinstance(self.detectors, list | tuple) else []
        valid = [
            member
            for member in members
            if isinstance(member, tuple | list)
            and len(member) == 3
            and isinstance(member[1], BaseDetector)
        ]
        if strict:
            if not valid or len(valid) < len(members):
                raise ValueError(
                    f"detectors must list (name, detector, columns), not {self.detectors!r}."
                )
            names = [str(member[0]) for member in valid]
            if len(set(names) - set(super().get_params(False))) < len(names) or "__" in " ".join(
                names
            ):
                raise ValueError(
                    f"The names {names} must differ, from each other and from the parameters, "
                    "and hold no '__'."
                )
        return valid  # type: ignore[return-value]

    def _design(self, training: Training) -> Design:
        members, log = self._members(), training.log
        columns = tuple(log.positions(at, f"The member {name!r}") for name, _, at in members)
        faults, signatures = self._signatures([name for name, _, _ in members])
        prepare(training, np.empty(0, dtype=np.intp), 1)
        healthy = training.healthy_rows()
        fitted = self._fit_members(log, columns, healthy, calibrate=True)
        self.named_detectors_ = Bunch(
            **{member[0]: one for member, one in zip(members, fitted, strict=True)}
        )
        generator = replace(_fuse(fitted, columns, log, healthy), signatures=signatures)
        isolator = (
            SignalIsolator(np.full((len(faults), generator.size), np.nan)) if faults else None
        )

        def held_out(rate: float, accumulated: bool) -> Floats:
            ends = np.flatnonzero(row_ages(log.starts, healthy) >= generator.length)
            edges, statistics = block_edges(len(ends)), []
            for block in np.split(ends, edges[1:-1]):
                rest = healthy.copy()
                rest[block[0] - generator.length + 1 : block[-1] + 1] = False
                with warnings.catch_warnings(action="ignore"):  # the final fit has warned already
                    fold = _fuse(
                        self._fit_members(log, columns, rest, calibrate=False), columns, log, rest
                    )
                block = block[: int(2000 / rate) // N_BLOCKS]
                first = block[0] - generator.length + 1
                scan = [
                    found
                    for _, found in Chain(fold).scan(
                        log.values, log.starts | np.roll(~healthy, 1), first, block[-1] + 1
                    )
                ]
                energy = np.concatenate(
                    [np.where(found.decided, found.statistic, np.nan) for found in scan]
                )[block - first]
                statistics.append(match_chi2(energy[~np.isnan(energy)], fold.size, generator.size))
            return np.concatenate(statistics)[:, None]

        return Design(Chain(generator, isolator=isolator), held_out, fault_names=faults)

    def _fit_members(
        self, log: Log, columns: Sequence[Ints], healthy: Bools, calibrate: bool
    ) -> list[BaseDetector]:
        fitted = []
        for (name, template, _), at in zip(self._members(), columns, strict=True):
            member = clone(template)
            if self.window_length != "auto":
                member.set_params(window_length=self.window_length)
            if not calibrate:
                member.set_params(threshold=1.0, accumulator=None)
            own = log.select(at)
            member.n_features_in_ = len(at)
            if own.names:
                member.feature_names_in_ = np.array(own.names, dtype=object)
            try:
                with member._fitting():
                    member._fit(
                        Training.of(own, (~healthy).astype(np.intp)), Targets.of(None, 1, None)
                    )
            except ValueError as error:
                raise ValueError(f"In the member {name!r}: {error}") from error
            fitted.append(member)
        return fitted

    def _signatures(self, names: list[str]) -> tuple[list[str], Floats | None]:
        """The faults' names, and the table with a column per member."""
        table = self.signatures
        if table is None:
            return [], None
        if isinstance(table, dict):
            rows = [
                dict.fromkeys(names, 0) | dict.fromkeys([own] if isinstance(own, str) else own, 1)
                for own in table.values()
            ]
            table = pd.DataFrame(rows, index=list(table))
        if not isinstance(table, pd.DataFrame) or set(table.columns) != set(names):
            found = list(getattr(table, "columns", []))
            raise ValueError(f"signatures must speak of the members {names}, not of {found}.")
        values = table[names].to_numpy(np.float64)
        if not np.isin(values[~np.isnan(values)], [0, 1]).all():
            raise ValueError("signatures may hold only 0, 1 and NaN.")
        if len(alike := table.index[table.duplicated(keep=False) | ~(values != 0).any(axis=1)]):
            raise ValueError(
                f"The faults {list(alike)} have the same signature as another, or as none."
            )
        return list(map(str, table.index)), values


def _fuse(
    members: Sequence[BaseDetector], columns: tuple[Ints, ...], log: Log, healthy: Bools
) -> FusedResiduals:
    """Learn the members' joint covariance on the healthy rows."""
    apart = FusedResiduals(
        tuple(replace(member._chain, isolator=None) for member in members), columns
    )
    rows = np.flatnonzero(healthy)[: max(50_000, 20 * apart.size)]
    starts = log.starts[rows] | (np.diff(rows, prepend=-2) > 1)
    parts = [
        apart(run, None)[0].values
        for run in np.split(log.values[rows].astype(np.float64), np.flatnonzero(starts)[1:])
    ]
    residuals = np.vstack(parts)
    whole = np.flatnonzero(~np.isnan(residuals).any(axis=1))
    if len(whole) < 1.25 * apart.size + 15:
        raise ValueError(
            f"Too few healthy rows: whitening the members' {apart.size} residuals together needs "
            f"{int(1.4 * apart.size) + 20} rows that all of them decide, not {len(whole)}."
        )
    law = window_law(residuals, whole, 1)
    # Members may share a relation. A little noise keeps their disagreement about it harmless.
    law = replace(law, root=np.c_[law.root, 0.05 * np.eye(apart.size)])
    return replace(apart, joint=WindowResiduals.from_law(np.eye(apart.size), law))
