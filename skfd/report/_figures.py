"""The report's plots, as PNG images of a given width in inches."""

import io

import numpy as np
from matplotlib.figure import Figure

from ..plotting import ContributionDisplay, StatisticDisplay
from ..plotting._text import write
from ..plotting._timeline import Timeline, extremes, firsts_of
from ._findings import Findings

_TRACES = 8
_COLUMNS = 1500


def statistic(findings: Findings, width: float) -> bytes:
    """The statistic against its threshold."""
    figure = Figure((width, 3.6), layout="constrained")
    y = None if findings.log.y is None else findings.log.y.to_numpy(dtype=object)
    ax = StatisticDisplay(findings.decisions, y).plot(figure.subplots()).ax_
    legend = ax.get_legend()  # goes on top, to leave the time axis its full width
    assert legend is not None
    labels, columns = [text.get_text() for text in legend.get_texts()], int(width / 2.2)
    moved = figure.legend(
        [handle for handle in legend.legend_handles if handle],
        ["-"] * len(labels),
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
    write(moved.get_texts(), labels)
    legend.remove()
    return _png(figure)


def contributions(findings: Findings, width: float) -> bytes:
    """The sensors that explain the events. Alarms are weighted as in the events' table."""
    table = findings.contributions
    votes = table.div(table.max(axis=1).clip(lower=1e-300) ** 0.5, axis=0)
    rows = findings.in_event if findings.events else findings.decisions["alarm"]
    figure = Figure((width, 0.9 + 0.26 * min(table.shape[1], 8)), layout="constrained")
    ContributionDisplay(votes, rows).plot(figure.subplots(), top=8)
    return _png(figure)


def readings(findings: Findings, width: float) -> bytes:
    """The suspect sensors' own readings, with the events shaded."""
    log, names = findings.log, findings.suspects[:_TRACES]
    figure = Figure((width, 0.6 + 1.3 * len(names)), layout="constrained")
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    time = Timeline.of(log.X.index, None)
    columns = time.columns(_COLUMNS)
    firsts = firsts_of(columns)
    shaded = np.logical_or.reduceat(findings.in_event, firsts)
    lefts, rights = time.x[firsts], time.x[np.r_[firsts[1:] - 1, -1]] + time.step
    spans = list(zip(lefts[shaded], (rights - lefts)[shaded], strict=True))
    for ax, name in zip(axes, names, strict=True):
        values = log.X.iloc[:, log.names.index(name)].to_numpy()
        rows = extremes(np.flatnonzero(~np.isnan(values)), columns, values)
        breaks = np.diff(np.cumsum(time.starts | np.isnan(values))[rows]) > 0
        cuts = 1 + np.flatnonzero(breaks & (np.diff(columns[rows]) > 1))
        ax.plot(*(np.insert(v[rows], cuts, np.nan) for v in (time.x, values)), lw=0.8, c="#1f4e79")
        for stretch in (stretch for stretch in findings.stuck if stretch.sensor == name):
            held = list(stretch.rows)
            ax.plot(time.x[held], values[held], lw=2, c="#c2361b")
        across = ax.get_xaxis_transform()
        ax.broken_barh(spans, (0, 1), transform=across, color="#fbe0d5", lw=1, zorder=0)
        write([ax.set_title("", loc="left", size="medium")], [name], longest=int(9 * width))
        ax.spines[["top", "right"]].set_visible(False)
    time.format(axes[-1])
    return _png(figure)


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=160, metadata={"Software": None})
    return buffer.getvalue()
