"""The residuals of several chains, whitened together."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import linalg

from .._typing import Bools, Floats, Ints
from ..residuals import Residuals, WhiteGenerator, WindowResiduals
from ..windows import FEW_ROWS, ROWS_PER_VALUE, shorten, window_law
from ._chain import Chain, ChainState, Decisions

_RIDGE = 0.05  # noise that keeps members harmless when they disagree about a shared relation
_SURE = 3.0  # a member's largest misfit to a signature; an unknown fault has a misfit of 1


class FusedState(NamedTuple):
    """The rows seen, up to a window, and each member's state."""

    seen: int
    members: Sequence[ChainState | None]


@dataclass(frozen=True)
class FusedResiduals(WhiteGenerator):
    """Each of `members` decides on its `columns`; `joint` whitens their residuals, side by side.

    `resting` is each member's median statistic in health. `signatures` has a row per fault and a
    column per member: 1 if that reacts, 0 if not, NaN for either.
    """

    members: tuple[Chain, ...]
    columns: tuple[Ints, ...]
    joint: WindowResiduals
    resting: Floats
    signatures: Floats | None = None

    @classmethod
    def fit(cls, members: Sequence[Chain], columns: Sequence[Ints], runs: Iterable[Floats]) -> Self:
        """Learn the members' joint law from runs of healthy rows."""
        members, sizes = tuple(members), [member.generator.size for member in members]
        found = [
            [member.step(run[:, at], None)[0] for member, at in zip(members, columns, strict=True)]
            for run in runs
        ]
        values = np.vstack([np.hstack([each.residuals.values for each in run]) for run in found])
        statistics = np.hstack([[each.statistic for each in run] for run in found])
        decided = np.hstack([[each.decided for each in run] for run in found]).all(axis=0)
        whole = np.hstack([[_whole(each) for each in run] for run in found]).all(axis=0)
        if decided.sum() < (needed := max(int(ROWS_PER_VALUE * sum(sizes)), 2)):
            message = (
                f"Too few healthy rows: whitening the members' {sum(sizes)} residuals together "
                f"needs {needed} rows that all of them decide, not {decided.sum()}."
            )
            if (
                not 2 <= decided.sum() < FEW_ROWS
            ):  # any detector tries a handful of rows, with a warning
                raise ValueError(message)
            warnings.warn(f"{message} false_alarm_rate will not hold.", stacklevel=2)
        patchy = whole.sum() < max(needed, decided.sum() / 2)
        law = window_law(values, np.flatnonzero(decided if patchy else whole), 1)
        roots = [law.root, _RIDGE * np.eye(sum(sizes))]
        if patchy:  # missing values have shortened the residuals
            blocks = np.split(law.root, np.cumsum(sizes)[:-1])
            roots.append(linalg.block_diag(*map(_shortfall, blocks)))
        joint = WindowResiduals.from_law(np.eye(sum(sizes)), replace(law, root=np.hstack(roots)))
        return cls(members, tuple(columns), joint, np.median(statistics[:, decided], axis=1))

    @property
    def length(self) -> int:
        return max(member.generator.length for member in self.members)

    @property
    def size(self) -> int:
        return self.joint.size

    @property
    def root(self) -> Floats:
        return self.joint.root

    @property
    def is_redundant(self) -> bool:
        """Whether some residuals only repeat others, which leaves fewer degrees of freedom."""
        return bool(linalg.svdvals(self.root)[-1] < 3 * _RIDGE)

    is_filtered: ClassVar[bool] = property(  # type: ignore[assignment]
        lambda self: any(each.generator.is_filtered or each.accumulator for each in self.members)
    )

    def __call__(self, rows: Floats, state: FusedState | None) -> tuple[Residuals, FusedState]:
        """Return a residual per row, NaN where there is none, and the state to continue from."""
        seen, states = state or FusedState(0, [None] * len(self.members))
        found, after, shares = [], [], np.zeros(rows.shape)
        for member, at, before in zip(self.members, self.columns, states, strict=True):
            decisions, own = member.step(rows[:, at], before)
            shares[:, at] = np.maximum(shares[:, at], member.contributions(decisions.residuals))
            found.append(decisions)
            after.append(own)
        residuals = self._whiten(found, early=max(self.length - 1 - seen, 0))
        residuals.signals, residuals.shares = self._match(found), shares
        return residuals, FusedState(min(seen + len(rows), self.length), after)

    def _whiten(self, found: list[Decisions], early: int) -> Residuals:
        """Whiten all but the `early` rows, leaving out just what missing values could explain."""
        values = np.hstack([each.residuals.values for each in found])
        values = values @ self.joint.matrix.T - self.joint.offset
        residuals = Residuals(values)
        if not all(_whole(each)[early:].all() for each in found):
            marks, moves = zip(*map(_unknowns, found), strict=True)
            missing, effects = np.hstack(marks), self.joint.matrix @ linalg.block_diag(*moves)
            lost = shorten(values, effects, missing)
            residuals = Residuals(values, None, missing, lost, effects)
        residuals.values[:early] = np.nan
        return residuals

    def _match(self, found: list[Decisions]) -> Floats | None:
        """Score each signature, and last an unknown one, by how far the members depart from it."""
        if self.signatures is None:
            return None
        levels = np.ones((len(found[0].decided), len(found)))  # 0 at rest, 1 at the threshold
        for k, (member, each) in enumerate(zip(self.members, found, strict=True)):
            rest = self.resting[k] if self.resting[k] < member.threshold else 0
            levels[each.decided, k] = (each.statistic[each.decided] - rest) / (
                member.threshold - rest
            )
        loud, quiet = (levels - 1).clip(0, _SURE), _SURE * (1 - levels).clip(0, 1)
        misfit = loud @ (self.signatures == 0).T + quiet @ (self.signatures == 1).T
        scores = -np.c_[misfit, np.ones(len(misfit))]
        return np.stack([scores, np.full_like(scores, np.nan)], axis=2)


def _whole(found: Decisions) -> Bools:
    """The rows whose residuals no missing value has touched."""
    lost = found.residuals.lost
    return found.decided if lost is None else found.decided & (lost == 0)


def _unknowns(found: Decisions) -> tuple[Bools, Floats]:
    """What a member lacks in each row, and how each of those things moves its residuals.

    That is some values of its window or, if it cannot tell which, all its residuals.
    """
    own, size = found.residuals, found.residuals.values.shape[1]
    if own.missing is None or own.effects is None:
        return np.tile(~_whole(found)[:, None], size), np.eye(size)
    decided = found.decided[:, None]
    return np.c_[np.tile(~decided, size), own.missing & decided], np.c_[np.eye(size), own.effects]


def _shortfall(root: Floats) -> Floats:
    """The root of the noise that raises the covariance root rootᵀ to at least the identity."""
    variances, axes = np.linalg.eigh(root @ root.T)
    return axes * np.sqrt((1 - variances).clip(min=0))
