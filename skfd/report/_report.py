"""A log's report, to save as a page or to show in a notebook."""

import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._atomic import replacing
from .._extras import require
from ..detectors import BaseDetector, tabulate_findings
from ..diagnosis import Finding
from ..logs import as_table, with_time_index
from ._cards import Card
from ._findings import Event, Findings, Readings, Rules
from ._known import match_known
from ._verdict import Verdict

_CARDS = 5  # more than these few are not read


def make_report(
    detector: BaseDetector,
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
    units: Mapping[str, str] | None = None,
) -> "Report":
    """Say when a log was abnormal, what was wrong, and what the detector could not have seen.

    Parameters
    ----------
    detector : a fitted detector of skfd
    X : table or array of shape (n_rows, n_columns)
    y : array of shape (n_rows,), optional
        True labels, to shade in the plot.
    groups : array of shape (n_rows,), optional
    units : dict, optional
        Each column's unit. By default those that `read_log` found.

    Returns
    -------
    Report
        `save(path)` writes it as one HTML file, and a notebook shows it. `status` is "normal",
        "abnormal", "impaired", "doubtful" or "undecided", and `str` gives the verdict in words.

    Examples
    --------
    >>> import skfd
    >>> X, y = skfd.datasets.make_dc_motor(random_state=0)
    >>> make_report(skfd.PCADetector(window_length=8).fit(X, y), X).status
    'abnormal'
    """
    if not isinstance(detector, BaseDetector):
        raise TypeError(
            f"make_report takes a detector of skfd, not {type(detector).__name__}. From a grid "
            "search, give its best_estimator_; from a Pipeline, its detector."
        )
    table, own = as_table(X), detector._explainer().names
    table = deepcopy(table)  # the page is made later, when the caller may have reused it
    if isinstance(table, pd.DataFrame):
        table = with_time_index(table)
    else:
        columns = own if np.shape(table)[1:] == (len(own),) else None
        table = pd.DataFrame(table, columns=columns, copy=False)
    names = [name if isinstance(name, str) else f"column {name}" for name in table.columns]
    units = dict(table.attrs.get("units", {}) if units is None else units)
    readings = Readings(table, None if y is None else pd.Series(np.asarray(y)), names, [], units)
    return Report(Findings(detector, readings, Rules.of(detector, None, None, 10), groups))


class Report:
    """`log_name` and `model_name` say on the page where these came from."""

    def __init__(self, findings: Findings, log_name: str = "", model_name: str = "") -> None:
        self.findings, self.log_name, self.model_name = findings, log_name, model_name
        self.cards = [Card.of(findings, cause) for cause in findings.causes[:_CARDS]]
        self.verdict = Verdict.of(findings, self.cards)
        self.status = self.verdict.status

    def __str__(self) -> str:
        return "\n".join([f"{self.verdict.headline}.", *self.verdict.details])

    def __repr__(self) -> str:
        return f"<Report: {self.verdict.headline}>"

    def _repr_html_(self) -> str:
        """In a frame, so that its style and the notebook's leave each other alone."""
        style = "width:100%;height:50rem;border:0"
        return f'<iframe sandbox srcdoc="{escape(self.html)}" style="{style}"></iframe>'

    @cached_property
    def html(self) -> str:
        """The whole page."""
        require("matplotlib", "cli")
        require("jinja2", "cli")
        from ._page import render

        return render(self.findings, self.verdict, self.cards, self.log_name, self.model_name)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page. It is one file, and needs no network."""
        if (
            Path(path).suffix.lower() not in ("", ".html", ".htm")
            and Path(path).suffix[1:].isalpha()
        ):
            raise ValueError(
                f"The report is a web page, so name it .html, not {Path(path).suffix}."
            )
        with replacing(path) as temporary:
            temporary.write_text(self.html, encoding="utf-8", errors="replace")

    def summary(self) -> dict[str, Any]:
        """The same facts as plain values."""
        findings = self.findings
        index, names, explainer = findings.index, findings.names, findings.explainer
        sizes = explainer.sensitivity.tolist() if explainer.expectation else []
        return {
            **asdict(self.verdict),
            "rows": findings.rows,
            "decided": findings.decided,
            "alarms": findings.alarms,
            "sensors": findings.leading,
            "events": list(map(self._event, findings.events)),
            "quality": findings.quality,
            "stuck": list(map(self._stuck, findings.stuck)),
            "missing": findings.missing,
            "notes": findings.readings.notes,
            "sensor_faults": tabulate_findings(
                findings.log, findings.faults, names, findings.groups
            ).to_dict("records"),
            "dropouts": [
                {"sensor": names[j], "kind": kind, "start": index[first], "end": index[last]}
                for j, kind, first, last in findings.dropouts
            ],
            "sensitivity": dict(zip(names, sizes, strict=False)),
            "outside": int(findings.outside.sum()),
            **(match_known(findings) if findings.known else {}),
        }

    def _event(self, event: Event) -> dict[str, Any]:
        findings = self.findings
        return {
            "start": findings.index[event.first],
            "end": findings.index[event.last],
            "length": findings.length(event.first, event.last),
            "alarms": event.alarms,
            "peak": event.peak,
            "level": event.level,
            "labels": event.labels,
            "sensors": [findings.names[j] for j in event.leading],
            "ongoing": findings.is_ongoing(event.last),
        }

    def _stuck(self, fault: Finding) -> dict[str, Any]:
        findings, j = self.findings, fault.columns[0]
        seen = ~np.isnan(findings.log.values[fault.first : findings.machine(fault.last).stop, j])
        return {
            "sensor": findings.names[j],
            "start": findings.index[fault.first],
            "end": findings.index[fault.last],
            "rows": findings.log.layout.sources()[[fault.first, fault.last]].tolist(),
            "readings": int(seen[: fault.last + 1 - fault.first].sum()),
            "ongoing": not seen[fault.last + 1 - fault.first :].any(),
        }
