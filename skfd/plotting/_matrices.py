"""Faults as heat maps: their directions, and how often one is taken for another."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from ..analysis import diagnosability
from ._display import Display, unwrap
from ._text import name_ticks


class FaultVectorDisplay(Display):
    """Each fault's direction among the whitened residuals, with its length beside it.

    Parameters
    ----------
    vectors : DataFrame of shape (n_faults, n_residuals)
        The fault vectors, indexed by label.

    Attributes
    ----------
    ax_, figure_, image_ : Axes, Figure, AxesImage
    """

    def __init__(self, vectors: pd.DataFrame) -> None:
        self.vectors = vectors

    @classmethod
    def from_estimator(cls, detector: Any, *, ax: Axes | None = None) -> Self:
        """Plot a fitted detector's `fault_vectors_`."""
        detector = unwrap(detector)[0]
        check_is_fitted(detector)
        if not len(detector.fault_labels_):
            raise ValueError("This detector knows no faults. Fit it with labelled faults in y.")
        return cls(pd.DataFrame(detector.fault_vectors_, detector.fault_labels_)).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw each vector scaled to its largest entry, so that weak faults show too."""
        vectors = self.vectors.to_numpy(dtype=float)
        largest = np.abs(vectors).max(axis=1, keepdims=True)
        ax = self._axes(ax, 9, max(2.4, 1.2 + 0.24 * len(vectors)))
        # Rounding error is no direction.
        scaled = vectors / np.where(largest > 1e-9 * largest.max(), largest, np.inf)
        self.image_ = ax.imshow(scaled, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
        self.image_.set_interpolation("nearest")
        name_ticks(ax.yaxis, self.vectors.index)
        lengths = ax.secondary_yaxis("right")
        lengths.set_ticks(range(len(vectors)), [f"{n:.3g}" for n in np.hypot.reduce(vectors, 1)])
        lengths.set_ylabel("length")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.set(xlabel="whitened residual", ylabel="fault")
        ax.grid(False)
        ax.figure.colorbar(self.image_, ax=ax, label="relative entry", ticks=[-1, 0, 1], pad=0.03)
        return self


class DiagnosabilityDisplay(Display):
    """The probability of each diagnosis for each true class.

    Parameters
    ----------
    table : DataFrame
        The result of `skfd.analysis.diagnosability`.

    Attributes
    ----------
    ax_, figure_, image_ : Axes, Figure, AxesImage
    texts_ : list of Text
        The percentages written in the cells: those that round to 1 or more.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_estimator(
        cls, detector: Any, *, magnitude: Any = 1.0, ax: Axes | None = None, **options: Any
    ) -> Self:
        """Plot `skfd.analysis.diagnosability(detector, magnitude, **options)`."""
        return cls(diagnosability(unwrap(detector)[0], magnitude, **options)).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw."""
        percent = 100 * self.table.to_numpy(dtype=float)
        side = 3.5 + 0.25 * len(percent)
        ax = self._axes(ax, side + 1.5, side)
        self.image_ = ax.imshow(percent, cmap="Blues", vmin=0, vmax=100, aspect="auto")
        self.image_.set_interpolation("nearest")
        size = np.clip(0.4 * 72 * ax.bbox.width / ax.figure.dpi / percent.shape[1], 4, 10)
        self.texts_ = [
            ax.text(j, i, f"{p:.0f}", ha="center", va="center", size=size, c="w" if p > 60 else "k")
            for i, j in np.argwhere(percent > 0.5)
            for p in [percent[i, j]]
        ]
        slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        short = all(len(str(name)) <= 3 for name in self.table.columns)
        name_ticks(ax.xaxis, self.table.columns, **({} if short else slanted))
        name_ticks(ax.yaxis, self.table.index)
        ax.set(xlabel="diagnosis", ylabel="true class")
        ax.grid(False)
        ax.figure.colorbar(self.image_, ax=ax, label="probability (%)", pad=0.03)
        return self
