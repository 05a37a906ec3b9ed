"""All that can be said of a fitted chain's sensors, worked out when first asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..decisions import Chain
from ..logs import Log
from ..residuals import LinearGenerator
from ..training import Excerpt
from ._expectation import Expectation, Runs
from ._faults import find_faults
from ._finding import Finding
from ._idle import Patience, habits, usual
from ._noise import healthy_scatter
from ._sensitivity import sensitivities


@dataclass(frozen=True)
class Explainer:
    """`healthy` holds runs of the training rows, if any were kept. `known` is what `usual` gave for
    all of them, by the `names` of the columns, if that was kept."""

    chain: Chain
    healthy: Sequence[Floats]
    known: Mapping[str, Any] | None
    names: Sequence[Any]
    inputs: Ints

    @cached_property
    def expectation(self) -> Expectation | None:
        """None if the residuals, or their test, depend on the plant's trajectory."""
        generator = self.chain.generator
        steered = any(
            getattr(generator, name, None) is not None for name in ("signals", "uncertainty")
        )
        linear = isinstance(generator, LinearGenerator) and not steered
        return Expectation(self.chain) if linear else None

    @cached_property
    def sensitivity(self) -> Floats:
        return sensitivities(self.chain, self.healthy)

    @cached_property
    def spreads(self) -> Floats:
        """Each column's standard deviation in the healthy rows; NaN if there are none."""
        rows = np.vstack(self.healthy or [np.full(len(self.names), np.nan)])
        return pd.DataFrame(rows).std().to_numpy()

    @cached_property
    def habits(self) -> Mapping[str, Any] | None:
        if self.known is not None or not self.healthy:
            return self.known
        return usual([habits(pd.DataFrame(np.vstack(self.healthy), columns=self.names))])

    @cached_property
    def patience(self) -> Patience:
        return Patience.of(self.habits, self.names, self.inputs)

    def expectation_on(self, log: Runs) -> Expectation | None:
        """The `expectation`, prepared to read any part of `log`."""
        return self.expectation and self.expectation.on(log)

    def findings(
        self, log: Log, expectation: Expectation | None, statistic: Floats, most: int | None = None
    ) -> list[Finding]:
        """What is wrong with each machine's sensors, given the `expectation` on the log and its
        `statistic`. Only the `most` gravest of a machine's alarms are explained."""
        level, edges = statistic / self.chain.threshold, log.layout.edges(log.layout.fleet)
        findings = []
        for first, stop in pairwise(edges.tolist()):
            own = Excerpt(log.values[first:stop], log.starts[first:stop])
            on_own = expectation if len(edges) == 2 else self.expectation_on(own)
            found = find_faults(
                on_own, own, level[first:stop], self.patience, lambda: self._scatter, most
            )
            findings += [each.shifted(first) for each in found]
        return findings

    @cached_property
    def _scatter(self) -> Floats:
        assert self.expectation is not None
        return healthy_scatter(self.expectation, self.healthy)
