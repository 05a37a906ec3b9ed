"""How well a detector does: false alarms, detection, isolation and delay.

A row is an *alarm* when its predicted label is not the healthy one. An *episode* is a stretch of
one machine's consecutive rows with the same fault. Machines are told apart as the detectors do it:
by `groups` and, for a pandas `y_true`, by a MultiIndex. It also ends where the index steps back.

With `normal_label=None` the healthy label is found as the detectors find it, in `y_true` or else
in `y_pred`. A figure with no rows to count is NaN, with an `UndefinedMetricWarning`.

The scorers are for the `scoring` argument of a search or a cross-validation. Greater is better,
so `false_alarm_scorer` and `delay_scorer` are negated; `detection_scorer` and `isolation_scorer`
are the rates themselves. `roc_auc_scorer` ranks faulty against healthy rows for any number of
classes, where scikit-learn's "roc_auc" takes two, of which an `unknown_label` is one. They take the
healthy label from the detector's `normal_label_`, and under metadata routing they hand on `groups`.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from ._labels import find_normal_label, reads_as_healthy
from .logs import Succession, require_labels, unmasked

__all__ = [
    "delay_scorer",
    "detection_delay",
    "detection_rate",
    "detection_scorer",
    "false_alarm_rate",
    "false_alarm_scorer",
    "fault_report",
    "isolation_rate",
    "isolation_scorer",
    "make_detection_scorer",
    "roc_auc_scorer",
]


def false_alarm_rate(y_true: ArrayLike, y_pred: ArrayLike, *, normal_label: Any = None) -> float:
    """Share of the healthy rows that raise an alarm.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,)
        True and predicted labels.
    normal_label : label, default=None
        The healthy label. None finds 0, False, "normal", "ok", "healthy" or "no fault".

    Examples
    --------
    >>> false_alarm_rate([0, 0, 0, 0, 1], [0, 2, 0, 0, 1])
    0.25
    """
    rows = _compare(y_true, y_pred, normal_label)
    return _mean(rows.alarm[~rows.faulty], "false-alarm rate", "healthy")


def detection_rate(y_true: ArrayLike, y_pred: ArrayLike, *, normal_label: Any = None) -> float:
    """Share of the faulty rows that are given any fault label.

    The parameters are those of `false_alarm_rate`.

    Examples
    --------
    >>> detection_rate(["ok", "leak", "leak"], ["ok", "ok", "jam"])
    0.5
    """
    rows = _compare(y_true, y_pred, normal_label)
    return _mean(rows.alarm[rows.faulty], "detection rate", "faulty")


def isolation_rate(y_true: ArrayLike, y_pred: ArrayLike, *, normal_label: Any = None) -> float:
    """Share of the faulty rows that are given the right fault label.

    The parameters are those of `false_alarm_rate`.

    Examples
    --------
    >>> isolation_rate([0, 1, 1, 2, 2], [0, 0, 1, 1, 1])
    0.25
    """
    rows = _compare(y_true, y_pred, normal_label)
    return _mean(rows.right[rows.faulty], "isolation rate", "faulty")


def detection_delay(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    normal_label: Any = None,
    groups: ArrayLike | None = None,
) -> float:
    """Mean number of rows from the start of a fault episode to its first alarm.

    An alarm on the first row is a delay of 0. A missed episode counts as its whole length, which
    is more than any alarm within it would give; `fault_report` says how many were missed.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,)
        True and predicted labels, in time order. An episode ends where the true label changes,
        and where a pandas `y_true` has an index that steps back. A MultiIndex acts as `groups`.
    normal_label : label, default=None
        The healthy label, as in `false_alarm_rate`.
    groups : array-like of shape (n_samples,), default=None
        The machine or log of each row. Each has its own episodes, also if they are interleaved.

    Examples
    --------
    One episode is found after 1 row, and one of 2 rows is missed:

    >>> detection_delay([0, 1, 1, 1, 0, 2, 2], [0, 0, 1, 1, 0, 0, 0])
    1.5
    """
    episodes = _episodes(_compare(y_true, y_pred, normal_label), y_true, groups)
    return _mean(episodes["delay"].to_numpy(), "detection delay", "faulty")


def fault_report(
    y_true: ArrayLike,
    y_pred: ArrayLike,
    *,
    normal_label: Any = None,
    groups: ArrayLike | None = None,
) -> pd.DataFrame:
    """Tabulate the results for each true label.

    The parameters are those of `detection_delay`.

    Returns
    -------
    DataFrame
        One row per true label: the healthy one, then the faults in sorted order. `alarm_rate` is
        the false-alarm rate for the healthy label and the detection rate for a fault.
        `correct_rate` is the share of rows labelled right. `delay` is as in `detection_delay`,
        and NaN for the healthy label. `missed` counts the `episodes` with no alarm.

    Examples
    --------
    >>> fault_report([0, 0, 1, 1, 2, 2], [0, 0, 0, 2, 0, 0]).reset_index()
       label  rows  alarm_rate  correct_rate  delay  episodes  missed
    0      0     2         0.0           1.0    NaN         0       0
    1      1     2         0.5           0.0    1.0         1       0
    2      2     2         0.0           0.0    2.0         1       1
    """
    rows = _compare(y_true, y_pred, normal_label)
    by_label = pd.DataFrame(vars(rows)).groupby("label")
    episodes = _episodes(rows, y_true, groups).groupby("label")
    report = by_label.agg(
        rows=("alarm", "size"), alarm_rate=("alarm", "mean"), correct_rate=("right", "mean")
    )
    report["delay"] = episodes["delay"].mean()
    report["episodes"] = episodes.size().reindex(report.index, fill_value=0)
    report["missed"] = episodes["missed"].sum().reindex(report.index, fill_value=0)
    return report.iloc[np.argsort(by_label["faulty"].any().to_numpy(), kind="stable")]


def make_detection_scorer(max_false_alarm_rate: float = 0.01) -> Callable[..., float]:
    """Make a scorer for the best detection rate within a false-alarm budget.

    Within the budget the score is the detection rate, from 0 to 1. Over it, the score is
    `-100 * (1 + false-alarm rate)`. A search averages over folds, and this is low enough that,
    with up to 100 folds, a candidate that is over budget in any fold ranks below every candidate
    that is within it in all of them. A negative `best_score_` says that none was.

    Parameters
    ----------
    max_false_alarm_rate : float, default=0.01
        The budget, for each fold. A fold's rate scatters around the detector's own
        `false_alarm_rate`, so leave room above that.
    """
    if not isinstance(max_false_alarm_rate, Real) or not 0 <= float(max_false_alarm_rate) <= 1:
        raise ValueError(
            f"max_false_alarm_rate must be a share from 0 to 1, not {max_false_alarm_rate!r}."
        )
    return _Scorer(
        f"make_detection_scorer({max_false_alarm_rate})",
        partial(_detection_within, budget=max_false_alarm_rate),
    )


def _detection_within(
    y_true: ArrayLike, y_pred: ArrayLike, *, normal_label: Any, budget: float
) -> float:
    false_alarms = false_alarm_rate(y_true, y_pred, normal_label=normal_label)
    if false_alarms <= budget:
        return detection_rate(y_true, y_pred, normal_label=normal_label)
    return -100 * (1 + false_alarms)  # NaN where there are no healthy rows to check the budget on


def _roc_auc(y_true: ArrayLike, healthy_scores: NDArray[Any], *, normal_label: Any) -> float:
    faulty = _compare(y_true, y_true, normal_label).faulty
    return float(roc_auc_score(faulty, -healthy_scores))


@dataclass(frozen=True, repr=False)
class _Scorer:
    """Like `make_scorer`'s result, but tells the metric the detector's healthy label."""

    name: str
    metric: Callable[..., float]
    sign: int = 1
    takes_groups: bool = False
    method: str = "predict"

    def __call__(
        self, estimator: Any, X: ArrayLike, y_true: Any = None, *, groups: ArrayLike | None = None
    ) -> float:
        require_labels(y_true)
        while hasattr(estimator, "best_estimator_"):  # a search's own predict takes no groups
            estimator = estimator.best_estimator_
        routed = {} if groups is None else {"groups": groups}
        wanted = routed and get_routing_for_object(estimator).consumes(self.method, ["groups"])
        found = getattr(estimator, self.method)(X, **(routed if wanted else {}))
        normal = _fitted_normal_label(estimator)
        if self.method == "decision_function":
            found = _healthy_scores(found, list(estimator.classes_), normal)
        options = routed if self.takes_groups else {}
        return self.sign * self.metric(y_true, found, normal_label=normal, **options)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=self.name)
        request.score.add_request(param="groups", alias=True)
        return request

    def __repr__(self) -> str:
        return self.name


false_alarm_scorer = _Scorer("false_alarm_scorer", false_alarm_rate, sign=-1)
detection_scorer = _Scorer("detection_scorer", detection_rate)
isolation_scorer = _Scorer("isolation_scorer", isolation_rate)
delay_scorer = _Scorer("delay_scorer", detection_delay, sign=-1, takes_groups=True)
roc_auc_scorer = _Scorer("roc_auc_scorer", _roc_auc, method="decision_function")


def _healthy_scores(scores: NDArray[Any], classes: list[Any], normal_label: Any) -> NDArray[Any]:
    """The healthy class's part of `decision_function`."""
    healthy = classes.index(find_normal_label(np.array(classes, dtype=object), normal_label))
    return scores[:, healthy] if scores.ndim == 2 else scores if healthy else -scores


def _fitted_normal_label(estimator: Any) -> Any:
    if isinstance(estimator, Pipeline):
        return _fitted_normal_label(estimator[-1])
    if hasattr(estimator, "best_estimator_"):
        return _fitted_normal_label(estimator.best_estimator_)
    return getattr(estimator, "normal_label_", None)


@dataclass(frozen=True)
class _Rows:
    """For each row: its true label, and whether it is faulty, an alarm, and labelled right."""

    label: NDArray[Any]
    faulty: NDArray[np.bool_]
    alarm: NDArray[np.bool_]
    right: NDArray[np.bool_]


def _compare(y_true: ArrayLike, y_pred: ArrayLike, normal_label: Any) -> _Rows:
    truth, predicted = _as_labels(y_true, "y_true"), _as_labels(y_pred, "y_pred")
    if len(truth) != len(predicted):
        raise ValueError(f"y_true has {len(truth)} rows but y_pred has {len(predicted)}.")
    if not len(truth):
        return _Rows(truth, *np.zeros((3, 0), dtype=bool))

    true_labels, predicted_labels = pd.unique(truth).tolist(), pd.unique(predicted).tolist()
    # Sharing one type is enough: a detector may add an unknown_label of another.
    true_types = {isinstance(label, str) for label in true_labels}
    if true_types.isdisjoint(isinstance(label, str) for label in predicted_labels):
        raise ValueError(
            f"The labels of y_true ({true_labels[:5]}) and y_pred ({predicted_labels[:5]}) cannot "
            "match: strings against numbers. Convert one of them. A detector fitted without y "
            "predicts 0 and 1, so compare it with y_true != <the healthy label>."
        )
    labels = list(dict.fromkeys(true_labels + predicted_labels))
    normal = find_normal_label(np.array(labels, dtype=object), normal_label)
    # The healthy label may be absent, when every row is faulty and an alarm, but not mistaken.
    mistaken = normal not in labels and any(map(reads_as_healthy, labels))
    if mistaken or isinstance(normal, str) not in true_types:
        raise ValueError(
            f"The healthy label, {normal!r}, matches none in y_true ({true_labels[:10]}). "
            "Correct normal_label, or convert the labels."
        )
    return _Rows(truth, truth != normal, predicted != normal, truth == predicted)


def _as_labels(y: ArrayLike, name: str) -> NDArray[Any]:
    # As objects, or numpy would turn a list's numbers and NaN into strings beside a string.
    labels = np.asarray(unmasked(y), dtype=object if isinstance(y, list | tuple) else None)
    if labels.ndim != 1:
        raise ValueError(f"{name} must hold one label per row, but has shape {labels.shape}.")
    if missing := pd.isna(labels).sum():
        raise ValueError(f"{name} has no label in {missing} rows. Label them, or drop them.")
    if labels.dtype.kind == "f" and (labels != labels.round()).any():
        raise ValueError(f"{name} holds fractions, not labels. Pass the result of predict.")
    return labels


def _mean(values: NDArray[Any], figure: str, kind: str) -> float:
    if len(values):
        return float(values.mean())
    warnings.warn(
        f"The {figure} is undefined, and set to NaN: y_true has no {kind} rows.",
        UndefinedMetricWarning,
        stacklevel=3,
    )
    return np.nan


def _episodes(rows: _Rows, y_true: ArrayLike, groups: ArrayLike | None) -> pd.DataFrame:
    """The label and delay of each fault episode, and whether it was missed."""
    n_rows = len(rows.label)
    if groups is not None and np.shape(groups) != (n_rows,):
        raise ValueError(f"groups has shape {np.shape(groups)} but y_true has {n_rows} rows.")
    edges = np.ones(n_rows + 1, dtype=bool)
    if n_rows:
        index = y_true.index if isinstance(y_true, pd.Series) else None
        order, firsts = Succession.of(n_rows, index, groups).logs()
        rows = _Rows(**{name: column[order] for name, column in vars(rows).items()})
        edges[1:-1] = firsts[1:] | (rows.label[1:] != rows.label[:-1])
    starts, ends = np.flatnonzero(edges)[:-1], np.flatnonzero(edges)[1:]
    alarms = np.append(np.flatnonzero(rows.alarm), n_rows)
    first = np.minimum(alarms[np.searchsorted(alarms, starts)], ends)
    table = {"label": rows.label[starts], "delay": first - starts, "missed": first == ends}
    return pd.DataFrame(table)[rows.faulty[starts]]
