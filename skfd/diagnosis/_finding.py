"""What is found wrong with a log's sensors."""

from collections.abc import Iterable
from typing import NamedTuple

from ._blame import PROCESS
from ._idle import Stretch


class Finding(NamedTuple):
    """Something wrong in the rows `first` to `last`. `columns` are those that it may be in, or for
    a fault in the process those that it shows in. `size` is in the first one's unit."""

    columns: tuple[int, ...]
    kind: str
    first: int
    last: int
    size: float

    @property
    def column(self) -> int | None:
        """The wrong sensor, if one is known to be."""
        return self.columns[0] if len(self.columns) == 1 and self.kind != PROCESS else None

    @property
    def stretch(self) -> Stretch:
        return Stretch(self.columns[0], self.kind, self.first, self.last)

    def shifted(self, rows: int) -> "Finding":
        return self._replace(first=self.first + rows, last=self.last + rows)


def distrusted(findings: Iterable[Finding]) -> list[Stretch]:
    """The readings that say nothing of the other sensors."""
    return [each.stretch for each in findings if each.kind not in (PROCESS, "missing")]
