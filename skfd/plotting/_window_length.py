"""A search's scores against the window length."""

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from ._display import COLORS, Display, line_style
from ._text import add_legend, name_ticks, write


class WindowLengthDisplay(Display):
    """The cross-validated score of each window length, with its spread over the folds.

    Parameters
    ----------
    scores : DataFrame
        A row per candidate, with the columns `window_length`, `mean`, `std` and `setting`, which
        describes the other parameters. Each setting gets a line; over seven, the best is drawn.
    score_name : str, default "score"

    Attributes
    ----------
    ax_, figure_ : Axes, Figure
    lines_ : list of Line2D
    best_ : Line2D
    """

    def __init__(self, scores: pd.DataFrame, *, score_name: str = "score") -> None:
        self.scores = scores
        self.score_name = score_name

    @classmethod
    def from_estimator(
        cls, search: Any, *, metric: str | None = None, ax: Axes | None = None
    ) -> Self:
        """Plot a fitted search. Of several metrics, `metric` names one; by default its `refit`."""
        check_is_fitted(search)
        if not hasattr(search, "cv_results_"):
            raise TypeError(f"Expected a fitted GridSearchCV, not {type(search).__name__}.")
        results = search.cv_results_
        metrics = [key.removeprefix("mean_test_") for key in results if "mean_test_" in key]
        metric = metric or (search.refit if search.refit in metrics else metrics[0])
        if metric not in metrics:
            raise ValueError(f"metric must be one of {metrics}, not {metric!r}.")
        params = pd.DataFrame(results["params"], dtype=object)
        params.columns = [name.rpartition("__")[2] for name in params]
        if list(params).count("window_length") != 1:
            raise ValueError(f"The search must vary one window_length, but varies {list(params)}.")
        lengths = params.pop("window_length")
        varied = params.loc[:, [column.map(repr).nunique() > 1 for _, column in params.items()]]
        settings = [
            ", ".join(f"{name}={value}" for name, value in row.items() if value is not np.nan)
            for _, row in varied.iterrows()
        ]
        scores = pd.DataFrame({"window_length": lengths, "setting": settings}).assign(
            mean=results[f"mean_test_{metric}"], std=results[f"std_test_{metric}"]
        )
        return cls(scores[lengths.notna()], score_name=metric).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the lengths evenly spaced. A candidate that failed leaves a gap."""
        scores = self.scores.sort_values("mean", ascending=False, kind="stable")
        given = scores["window_length"].unique().tolist()
        numbers = sorted(n for n in given if isinstance(n, Real))
        lengths = numbers + [n for n in given if n not in numbers]
        scores = scores.assign(x=[lengths.index(n) for n in scores["window_length"]])
        if scores["setting"].nunique() > len(COLORS):
            scores["setting"] = "best of the other parameters"
        ax = self._axes(ax, 8, 4)
        self.lines_, entries = [], []
        for k, (setting, rows) in enumerate(scores.groupby("setting")):
            rows = rows.drop_duplicates("x").set_index("x").reindex(range(len(lengths)))
            # "auto" is no neighbour of the longest window.
            x, mean, std = (
                np.insert(v.to_numpy(dtype=float), range(len(numbers), len(lengths)), np.nan)
                for v in (rows.index, rows["mean"], rows["std"])
            )
            style = line_style(k + 1)
            self.lines_ += ax.plot(x, mean, marker="o", ms=4, **style)
            ax.vlines(x, mean - std, mean + std, color=style["color"], alpha=0.3, linewidth=3)
            entries.append((self.lines_[-1], setting or "mean ± std of folds"))
        best = scores.iloc[0]
        (self.best_,) = ax.plot(best["x"], best["mean"], "ko", ms=11, fillstyle="none")
        every = -(-len(lengths) // 16)
        places = [k for k in range(len(lengths)) if k % every == 0 or k >= len(numbers)]
        name_ticks(ax.xaxis, [lengths[k] for k in places], places)
        ax.set(xlabel="window length", xlim=(-0.5, len(lengths) - 0.5))
        write([ax.yaxis.label], [self.score_name])
        add_legend(ax, [*entries, (self.best_, "best")])
        return self
