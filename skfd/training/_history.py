"""The bounded sample of its training rows that a detector keeps, to be updated from.

Rows are kept in blocks of neighbours. Each block draws a priority from a sequence that covers
(0, 1) evenly, and the lowest are kept. That keeps the same blocks whether the rows came at once or
in many updates, spread evenly over time or, if they fade, more thinly the older they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Bools, Floats
from ..logs import Log
from ._cleaned_log import Excerpt
from ._data import Training

_BLOCK = 500  # rows: long against windows and filters, and short against a way of running
_FAULT_SHARE = 0.25  # of the healthy rows kept, that each fault gets
_NEWS = 0.05  # an update counts as at least this share of all rows, or a short one would be lost
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Block:
    """Some rows of one class, from its row number `first` on.

    A new `era` begins with each lasting change of the plant.
    """

    first: int
    priority: float
    values: Floats
    starts: Bools
    era: int


@dataclass(frozen=True)
class Rows:
    """The blocks kept of the `seen` rows of one class, which were cut into `drawn` blocks."""

    label: Any
    seen: int = 0
    drawn: int = 0
    blocks: tuple[Block, ...] = ()

    def joined(self) -> Excerpt:
        """The blocks end to end. A run goes on from one to the next if none was left out there."""
        ends = [-1, *(block.first + len(block.values) for block in self.blocks)]
        return Excerpt.join(
            [
                Excerpt(
                    block.values, np.r_[block.starts[0] or block.first != end, block.starts[1:]]
                )
                for block, end in zip(self.blocks, ends, strict=False)
            ]
        )


@dataclass(frozen=True)
class History:
    """The rows of each class, the healthy one first. `labelled` is whether any came with labels."""

    classes: tuple[Rows, ...]
    labelled: bool

    @property
    def era(self) -> int:
        """That of the latest healthy rows."""
        return max((block.era for block in self.classes[0].blocks), default=0)

    def add(
        self,
        training: Training,
        labels: Sequence[Any],
        most: int,
        halflife: float | None,
        changed: bool,
    ) -> "History":
        """With the rows of `training`, whose classes have these `labels`, the healthy one first.

        If the plant has `changed`, they begin an era, which is learned as a way of running. Taken
        for drift, the change would get a margin that hides every fault of its size.
        """
        era = self.era + changed
        before = {rows.label: rows for rows in self.classes[1:]} | {labels[0]: self.classes[0]}
        counts = training.rows.sum(axis=0).tolist()
        plans = [
            _plan(
                before.get(label, Rows(label)),
                count,
                most * (_FAULT_SHARE if k else 1),
                None if k else halflife,
            )
            for k, (label, count) in enumerate(zip(labels, counts, strict=True))
        ]
        offsets = [before[label].seen if label in before else 0 for label in labels]
        wanted = [
            [(first - offset, min(first + _BLOCK, rows.seen) - offset) for first, _ in new]
            for (rows, new), offset in zip(plans, offsets, strict=True)
        ]
        for label, (rows, new), excerpts in zip(
            labels, plans, training.excerpts(wanted), strict=True
        ):
            added = (
                Block(*at, *excerpt, era)
                for at, excerpt in zip(new, excerpts, strict=True)
                if excerpt
            )
            before[label] = replace(rows, label=label, blocks=(*rows.blocks, *added))
        healthy = before.pop(labels[0])
        return replace(self, classes=(healthy, *(before[label] for label in sorted(before))))

    def training(self, like: Log) -> Training:
        """The kept rows as one log, with the names and the clock of `like`."""
        parts = [rows.joined() for rows in self.classes]
        log = like.with_rows(*Excerpt.join(parts))
        training = Training.of(
            log, np.repeat(range(len(parts)), [len(part.values) for part in parts])
        )
        training.eras = np.concatenate(
            [np.full(len(block.values), block.era) for block in self.classes[0].blocks]
        )
        return training

    def healthy_runs(self) -> list[Floats]:
        """The kept healthy rows, run by run."""
        values, starts = self.classes[0].joined()
        return np.split(values, np.flatnonzero(starts)[1:])


def _plan(
    rows: Rows, count: int, most: float, halflife: float | None
) -> tuple[Rows, list[tuple[int, float]]]:
    """What stays of `rows` once `count` more come, and each new block's first row and priority."""
    firsts = rows.seen + np.arange(0, count, _BLOCK)
    seen, weight = rows.seen + count, max(_NEWS * rows.seen / max(count, 1), 1)
    drawn = ((rows.drawn + 1 + np.arange(len(firsts))) * _GOLDEN % 1) / weight
    old = np.array([(b.first, b.priority, len(b.values)) for b in rows.blocks]).reshape(-1, 3)
    first, priority, size = np.vstack(
        [old, np.c_[firsts, drawn, (seen - firsts).clip(max=_BLOCK)]]
    ).T
    rank = np.log2(priority) + ((seen - first - size) / halflife if halflife else 0)
    order = np.argsort(rank)
    kept = np.zeros(len(order), dtype=bool)
    kept[order] = (size[order].cumsum() - size[order] < most) & (rank[order] < 0)
    kept[order[:1]] = True
    blocks = tuple(block for block, keep in zip(rows.blocks, kept, strict=False) if keep)
    new = kept[len(old) :]
    return Rows(rows.label, seen, rows.drawn + len(firsts), blocks), list(
        zip(firsts[new].tolist(), drawn[new].tolist(), strict=True)
    )
