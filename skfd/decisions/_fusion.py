"""The residuals of several chains, whitened together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from ._chain import Chain, Decisions
from ._residuals import Residuals, WhiteGenerator, WindowResiduals

_SURE = 4.0  # a member's statistic counts up to this many thresholds


@dataclass(frozen=True)
class FusedResiduals(WhiteGenerator):
    """Each of `members` decides on its `columns`; `joint` whitens their residuals, side by side.

    A member that lacks a value counts as missing as a whole, unless all of them do. `signatures`
    has a row per fault and a column per member: 1 if that reacts, 0 if not, NaN for either.
    """

    members: tuple[Chain, ...]
    columns: tuple[Ints, ...]
    joint: WindowResiduals | None = None
    signatures: Floats | None = None

    is_filtered = True

    @property
    def length(self) -> int:
        return max(member.generator.length for member in self.members)

    @property
    def size(self) -> int:
        return sum(member.generator.size for member in self.members)

    def __call__(self, rows: Floats, state: Any) -> tuple[Residuals, Any]:
        """Return a residual per row, NaN where there is none, and the state to continue from."""
        seen, states = state or (0, [None] * len(self.members))
        steps = [
            member.step(rows[:, columns], own)
            for member, columns, own in zip(self.members, self.columns, states, strict=True)
        ]
        found = [decisions for decisions, _ in steps]
        values = np.hstack(
            [np.where(_whole(each)[:, None], each.residuals.values, np.nan) for each in found]
        )
        # With no whole member, the shortened residuals are still better than none.
        spare = np.hstack(
            [np.where(each.decided[:, None], each.residuals.values, np.nan) for each in found]
        )
        none_whole = np.isnan(values).all(axis=1)
        values[none_whole] = spare[none_whole]
        residuals = self.joint(values, None)[0] if self.joint else Residuals(values)
        residuals.values[: max(self.length - 1 - seen, 0)] = np.nan
        if self.joint:
            residuals = replace(
                residuals, signals=self._match(found), shares=self._shares(found, rows)
            )
        return residuals, (min(seen + len(rows), self.length), [own for _, own in steps])

    def _shares(self, found: list[Decisions], rows: Floats) -> Floats:
        """A column's contribution is the largest that any member gives it."""
        shares = np.zeros(rows.shape)
        for member, columns, each in zip(self.members, self.columns, found, strict=True):
            shares[:, columns] = np.maximum(
                shares[:, columns], member.contributions(each.residuals)
            )
        return shares

    def _match(self, found: list[Decisions]) -> Floats | None:
        """Score each signature, and last an unknown one, by how far the members depart from it."""
        if self.signatures is None:
            return None
        pairs = zip(self.members, found, strict=True)
        levels = np.column_stack(
            [np.where(each.decided, each.statistic / member.threshold, 1) for member, each in pairs]
        )
        loud, quiet = (levels - 1).clip(0, _SURE - 1), (_SURE - 1) * (1 - levels).clip(min=0)
        misfit = loud @ (self.signatures == 0).T + quiet @ (self.signatures == 1).T
        scores = -np.c_[misfit, np.full(len(misfit), _SURE - 2)]
        return np.stack([scores, np.full_like(scores, np.nan)], axis=2)


def _whole(found: Decisions) -> Any:
    return found.decided & (found.residuals.lost is None or found.residuals.lost == 0)
