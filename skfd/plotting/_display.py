"""What the displays share: their axes, their colours, and the way to a detector."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from sklearn.pipeline import Pipeline

from .._extras import require
from .._labels import find_normal_label, reads_as_healthy

# Okabe and Ito's palette, less the yellow that white paper hides.
COLORS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dvp"


class Display:
    """After `plot`, `ax_` and `figure_` hold the drawing."""

    ax_: Axes
    figure_: Figure | SubFigure

    def _axes(self, ax: Axes | None, width: float, height: float) -> Axes:
        """The given axes, or else new ones from pyplot, of this size in inches."""
        if ax is None:
            pyplot = require("matplotlib.pyplot", "plot")
            ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        ax.spines[["top", "right"]].set_visible(False)
        return ax


def unwrap(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """The detector inside a search or a pipeline, and X as it reaches that detector."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if isinstance(estimator, Pipeline):
        if X is not None and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        return unwrap(estimator[-1], X)
    if not hasattr(estimator, "diagnose"):
        raise TypeError(
            "Expected a detector of skfd, or a pipeline or fitted search that ends in one, not "
            f"{type(estimator).__name__}."
        )
    return estimator, X


def healthy_label(y: pd.Series, predicted: Iterable[Any]) -> Any:
    """The healthy label in `y`, given the detector's, if known. Fitted without y, it has 0."""
    labels, predicted = pd.Series(y.dropna().unique(), dtype=object), list(predicted)
    if predicted and (labels.isin(predicted).any() or not any(map(reads_as_healthy, labels))):
        return predicted[0]
    return find_normal_label(labels) if len(labels) else None


def line_style(k: int) -> dict[str, Any]:
    """The look of the k-th line: the colours first, then dashes."""
    turn, color = divmod(k, len(COLORS))
    return {"color": COLORS[color], "linestyle": ("-", "--", ":", "-.")[turn % 4]}
