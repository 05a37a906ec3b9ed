"""What the detectors share that learn their residuals from healthy rows."""

from .._typing import Ints
from .._words import count, joined
from ..logs import Columns
from ._base import BaseDetector


class LearnedDetector(BaseDetector):
    """A detector that allows for operating points."""

    operating_points: Columns

    @property
    def operating_points_(self) -> str:
        """What the healthy rows showed, in words: "linear", or such as "3 modes"."""
        operating, allowance = self._chain.operating, self._chain.allowance
        if allowance is None:
            return "linear"

        def named(columns: Ints) -> str:
            return joined(self._names[k] if self._names else f"column {k}" for k in columns)

        found = []
        if operating and len(operating.modes) > 1:
            tellers = operating.basis.columns[operating.tellers]
            told = f", told by {named(tellers)}" if len(tellers) else ""
            found.append(count(len(operating.modes), "mode") + told)
        if operating and len(operating.basis.curved):
            found.append(f"curved in {named(operating.basis.columns[operating.basis.curved])}")
        if allowance.drifts.size:
            found.append("levels that drift, which get a wide margin")
        if len(allowance.ignored):
            found.append(f"a straight line in {named(allowance.ignored)}, which is ignored")
        return "; ".join(found) or "one mode, with transients or outliers"
