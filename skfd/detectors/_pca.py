"""Residuals from the minor principal components of stacked windows."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

from .._linalg import invert_lower, lower_root, triangular_basis, triangular_complement
from .._parameters import check_count, check_number
from .._threads import one_thread
from .._typing import Floats
from ..decisions import Accumulator
from ..logs import Columns, Log
from ..residuals import WindowResiduals
from ..training import Design, Guess, Training, learned_design, mode_tellers, prepare_to_learn
from ..windows import WindowLaw
from ._learned import LearnedDetector

# A component belongs to the system if its variance is this many times the noise and the next one's.
_ABOVE_NOISE, _ABOVE_NEXT = 10, 3
_LANCZOS = 20  # values in a window for each component, from which seeking only those is faster


class PCADetector(LearnedDetector):
    """Detect faults in the minor components of stacked windows. Needs no inputs or model.

    The leading components count as the system and are ignored; the rest are whitened. A change
    in how the plant is driven can look like a fault: the other detectors take `inputs` for that.

    Parameters
    ----------
    n_components : "auto", int or float, default "auto"
        How many components of the standardised windows count as the system: a number, or the
        share of variance that they must explain. "auto" measures each column against its own
        noise instead, and takes the components that stand clear of the noise.
        That may be none.
    {shared}
    {learning}

    Attributes
    ----------
    operating_points_ : str
        What was found, in words.
    n_components_ : int

    Examples
    --------
    >>> from skfd.datasets import make_dc_motor
    >>> X, y = make_dc_motor(random_state=0)
    >>> PCADetector(window_length=8).fit(X, y).score(*make_dc_motor(random_state=1)) > 0.95
    True
    """

    def __init__(
        self,
        n_components: int | float | str = "auto",
        *,
        window_length: int | str = "auto",
        false_alarm_rate: float = 0.01,
        threshold: float | str = "auto",
        isolation: str = "auto",
        normal_label: Any = None,
        unknown_label: Any = None,
        accumulator: Accumulator | None = None,
        operating_points: Columns = "auto",
        max_history: int = 20_000,
        history_halflife: float | None = None,
    ) -> None:
        self.n_components = n_components
        self.window_length = window_length
        self.false_alarm_rate = false_alarm_rate
        self.threshold = threshold
        self.isolation = isolation
        self.normal_label = normal_label
        self.unknown_label = unknown_label
        self.accumulator = accumulator
        self.operating_points = operating_points
        self.max_history = max_history
        self.history_halflife = history_halflife

    def _guess(self, first: Log) -> Guess:
        inputs = first.split_columns(None)[0]
        return Guess.of(first, inputs, self.window_length, self.normal_label)

    def _design(self, training: Training) -> Design:
        if isinstance(self.n_components, Integral):
            check_count("n_components", self.n_components, 0)
        else:
            check_number("n_components, unless an integer,", self.n_components, 0, 1, "auto")
        inputs, outputs = training.log.split_columns(None)
        tellers = mode_tellers(training, self.operating_points, self.threshold)
        length = prepare_to_learn(training, inputs, self.window_length)
        blocks = training.moments(length, outputs)
        if isinstance(self.n_components, str):
            scale = _noise_scale(blocks.law)
            count = _count_above_gap(blocks.law, scale)
        else:
            as_logged = replace(blocks, free=None).law
            scale = np.linalg.norm(as_logged.root, axis=1)
            scale[np.tile(blocks.frozen, length)] *= 1e6  # a constant explains no variance
            count = _count_wanted(self.n_components, as_logged, scale)
        self.n_components_ = count
        learn, fold = (partial(f, scale=scale, count=count) for f in (_residuals, _fold_residuals))
        rate = self.false_alarm_rate
        return learned_design(training, blocks, outputs, learn, tellers, rate, learn_fold=fold)


def _covariance(law: WindowLaw, scale: Floats) -> Floats:
    root = law.root / scale[:, None]
    return root @ root.T


def _variances(law: WindowLaw, scale: Floats) -> Floats:
    """Of the scaled windows' components, largest first."""
    variances = np.linalg.eigvalsh(_covariance(law, scale))
    return variances[::-1].clip(min=1e-16 * variances[-1])


def _leading_components(law: WindowLaw, scale: Floats, count: int) -> Floats:
    covariance = _covariance(law, scale)
    if not _are_few(count, len(scale)):
        return np.linalg.eigh(covariance)[1][:, -count:]
    with one_thread():  # or scipy's threads would go on spinning beside numpy's
        return np.asarray(eigsh(covariance, count, v0=np.cos(np.arange(len(scale))))[1])


def _are_few(count: int, width: int) -> bool:
    return width >= _LANCZOS * max(count, _LANCZOS)


def _minor_components(law: WindowLaw, scale: Floats, count: int) -> Floats:
    """All but the `count` leading components, in a triangular basis, which is cheaper to apply."""
    if _are_few(count, len(scale)):
        return triangular_complement(_leading_components(law, scale, count), np.eye(len(scale)))
    return triangular_basis(np.linalg.eigh(_covariance(law, scale))[1].T[::-1][count:])


def _residuals(law: WindowLaw, scale: Floats, count: int) -> WindowResiduals:
    minor = _minor_components(law, scale, count) if count else np.eye(len(scale))
    return WindowResiduals.from_law(minor / scale, law)


def _fold_residuals(law: WindowLaw, scale: Floats, count: int) -> WindowResiduals:
    """The same whitened residuals, in half the time: whiten the window, then drop the leading
    components. This gives no `projection_`, which only the final fit needs."""
    matrix = invert_lower(law.root)
    if count:
        leading = law.root.T @ (_leading_components(law, scale, count) / scale[:, None])
        matrix = triangular_complement(leading, matrix)
    return WindowResiduals.already_white(matrix, law)


def _count_wanted(wanted: float, law: WindowLaw, scale: Floats) -> int:
    count = int(wanted)
    if not isinstance(wanted, Integral):
        variances = _variances(law, scale)
        count = int(np.searchsorted(variances.cumsum(), wanted * variances.sum())) + 1
    if count >= len(scale):
        raise ValueError(
            f"n_components={wanted} leaves no residual: it takes {count} components, and a window "
            f"of {law.length} rows with n_features={law.n_columns} has {len(scale)}. Lower it, or "
            "raise window_length."
        )
    return count


def _noise_scale(law: WindowLaw) -> Floats:
    """For each value in a window, the spread that its column keeps given the other rows.

    Other columns of the same row do not count, or a duplicated sensor would seem free of noise.
    """
    whitener = invert_lower(law.root).reshape(-1, law.length, law.n_columns)
    spreads = [
        np.linalg.norm(invert_lower(lower_root(whitener[:, row].T)), axis=0)
        for row in range(law.length)
    ]
    return np.tile(np.min(spreads, axis=0), law.length)


def _count_above_gap(law: WindowLaw, scale: Floats) -> int:
    """Count the components down to the last that is far above both the noise and the next one."""
    variances = _variances(law, scale)
    gaps = (variances[:-1] > _ABOVE_NEXT * variances[1:]) & (variances[:-1] > _ABOVE_NOISE)
    return int(np.flatnonzero(np.r_[True, gaps])[-1])
