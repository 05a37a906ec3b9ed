"""The report's plots, as PNG images of a given width in inches."""

import io

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from .._typing import Bools
from .._words import moment
from ..diagnosis import stretches
from ..plotting import ExpectedDisplay, StatisticDisplay
from ..plotting._display import COLORS
from ..plotting._text import name_ticks, write
from ..plotting._timeline import Timeline, firsts_of
from ._cards import Card
from ._findings import Findings

_COLUMNS = 1500
_SHADE = "#fbe0d5"


def overview(findings: Findings, width: float) -> bytes:
    """The statistic against its threshold and, below, where the plant was running."""
    found, operating = findings.found, findings.detector._chain.operating
    count = len(operating.modes) if operating else 1
    lanes = {f"mode {k + 1}": found["mode"] == k for k in range(count if count > 1 else 0)}
    if findings.outside.any():
        lanes["out of range"] = findings.outside
    heights = [3.2, *([0.2 + 0.2 * len(lanes)] if lanes else [])]
    figure = Figure((width, 0.4 + sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    columns = ("statistic", "threshold", "alarm", "label", "decided")
    decisions = pd.DataFrame({name: found[name] for name in columns}, findings.index)
    ax = StatisticDisplay(decisions, findings.y).plot(axes[0]).ax_
    ax.set_ylabel("distance from healthy")
    _legend_on_top(figure, ax, int(width / 2.2))
    if lanes:
        time = Timeline.of(findings.index, None)
        for k, (name, rows) in enumerate(lanes.items()):
            color = COLORS[4] if name == "out of range" else "#505a66"
            axes[1].broken_barh(_spans(time, rows), (k - 0.35, 0.7), color=color, lw=0.3)
        name_ticks(axes[1].yaxis, lanes, fontsize="small")
        axes[1].set_ylim(len(lanes) - 0.5, -0.5)
        axes[1].spines[["top", "right"]].set_visible(False)
        time.format(axes[1])
        ax.label_outer()
    return _png(figure)


def zoom(card: Card, width: float) -> bytes:
    """The card's sensors about its events, which are shaded."""
    findings, reading, columns = card.findings, card.reading, card.columns
    step = (card.span.stop - card.span.start) // (10 * _COLUMNS) + 1
    rows = np.arange(card.span.start, card.span.stop, step) if reading is None else reading.rows
    index, units = findings.index[rows].get_level_values(-1), findings.readings.units
    if findings.is_mostly_gaps(card.span):  # lay the runs end to end, each under its first time
        runs = pd.Series(index).groupby(findings.log.starts.cumsum()[rows])
        index = pd.MultiIndex.from_arrays([runs.transform("first").map(moment), runs.cumcount()])
    names = [findings.names[j] for j in columns]
    names = [
        f"{name} ({units[name]})" if units.get(name, name) not in name else name for name in names
    ]
    measured = findings.log.values[rows][:, columns]
    unknown = np.full(measured.shape, np.nan)
    others = (
        (unknown, unknown)
        if reading is None
        else (reading.expected[:, columns], reading.band[:, columns])
    )
    figure = Figure(
        (width, (0.6 if index.nlevels == 1 else 1.4) + 1.45 * len(columns)), layout="constrained"
    )
    axes = list(figure.subplots(len(columns), sharex=True, squeeze=False)[:, 0])
    ExpectedDisplay(*(pd.DataFrame(each, index, names) for each in (measured, *others))).plot(axes)
    inside = np.zeros(len(rows), dtype=bool)
    for event in card.cause.events:
        inside[np.searchsorted(rows, event.first) : np.searchsorted(rows, event.last, "right")] = (
            True
        )
    spans = _spans(Timeline.of(index, None), inside)
    for ax in axes:
        ax.broken_barh(
            spans, (0, 1), transform=ax.get_xaxis_transform(), color=_SHADE, lw=1, zorder=0
        )
    return _png(figure)


def _spans(time: Timeline, marked: Bools) -> list[tuple[float, float]]:
    """The left end and the width of each stretch of marked rows, as finely as a plot shows."""
    firsts = firsts_of(time.columns(_COLUMNS))
    edges = np.r_[firsts, len(marked)][stretches(np.logical_or.reduceat(marked, firsts))]
    return [(time.x[a] - time.step / 2, time.x[b - 1] - time.x[a] + time.step) for a, b in edges]


def _legend_on_top(figure: Figure, ax: Axes, columns: int) -> None:
    """That leaves the time axis its full width."""
    legend = ax.get_legend()
    assert legend is not None
    labels = [text.get_text() for text in legend.get_texts()]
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


def _png(figure: Figure) -> bytes:
    """With a palette, which makes the file a third the size."""
    raw, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(raw, format="png", dpi=150, pil_kwargs={"compress_level": 0})
    Image.open(raw).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(packed, "png")
    return packed.getvalue()
