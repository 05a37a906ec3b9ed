"""Tables of what one detector decides in a window that a fault fills."""

from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, stats

from .._parameters import check_number
from .._typing import Seed
from ._theory import N_SAMPLES, Magnitude, Theory


def diagnosability(
    detector: Any,
    magnitude: Magnitude = 1.0,
    *,
    tolerance: float = 0.05,
    profile: ArrayLike | None = None,
    n_samples: int = N_SAMPLES,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Return the probability of each diagnosis (columns) for each true class (rows).

    Parameters
    ----------
    detector : detector
        Fitted with labelled faults; or with a known model, fitted or not.
    magnitude : float, or dict of one per fault, default 1.0
        In the units of the model's faults, or relative to the faults in training.
    tolerance : float, default 0.05
        A pair is confusable if more than this share of one fault's alarms get the other's label.
    profile : array of shape (window_length,), optional
        The course of a model's faults over the window. By default a step at its first row.
    n_samples : int, default 16384
        Simulated windows, where no exact law gives a figure. Rounded up to a power of two.
    random_state : int or Generator, default 0

    Returns
    -------
    DataFrame
        Rows sum to 1. `attrs["undetectable"]` lists the faults that do not even double the odds
        of an alarm, and `attrs["confusable"]` the pairs (fault, mistaken for).

    Examples
    --------
    >>> from skfd import ParitySpaceDetector
    >>> from skfd.datasets import aircraft_model
    >>> detector = ParitySpaceDetector(aircraft_model(), covariance="model", window_length=8)
    >>> diagnosability(detector).attrs["undetectable"]
    ['altitude_offset']
    """
    check_number("tolerance", tolerance, 0, 1)
    theory = Theory(detector, profile, n_samples, random_state)
    sizes = theory.sizes(magnitude)
    normal = np.asarray(theory.detector.normal_label_).item()
    cases = [(0, 0.0), *enumerate(sizes)]
    alarms, shares = [theory.detection(*c) for c in cases], [theory.labels(*c) for c in cases]
    table = pd.DataFrame(
        np.c_[1 - np.array(alarms), pd.DataFrame(shares).mul(alarms, axis=0)],
        index=pd.Index([normal, *theory.faults], name="true"),
        columns=pd.Index([normal, *shares[0]], name="diagnosis"),
    )
    hidden = [
        f for f, p in zip(theory.faults, alarms[1:], strict=True) if theory.is_undetectable(p)
    ]
    table.attrs["undetectable"] = hidden
    table.attrs["confusable"] = [
        (fault, other)
        for (fault, share) in zip(theory.faults, shares[1:], strict=True)
        for other in theory.faults
        if other != fault and fault not in hidden and share.get(other, 0) > tolerance
    ]
    return table


def fault_to_noise(
    detector: Any,
    magnitude: Magnitude = 1.0,
    *,
    profile: ArrayLike | None = None,
    n_samples: int = N_SAMPLES,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Return how far each fault stands out of the noise. Parameters are as in `diagnosability`.

    The columns are `ratio`, the length ‖mμ‖ of the mean whitened residual; `noncentrality`, the
    part of its square that the test sees; `degrees_of_freedom`; `detection_probability`; and
    `undetectable`.
    """
    return signal_table(Theory(detector, profile, n_samples, random_state), magnitude)


def signal_table(theory: Theory, magnitude: Magnitude) -> pd.DataFrame:
    rows = []
    for case in enumerate(theory.sizes(magnitude)):
        ratio, detection = np.linalg.norm(theory.mean(*case)), theory.detection(*case)
        rows.append(
            (ratio, *theory.noncentrality(*case), detection, theory.is_undetectable(detection))
        )
    columns = [
        "ratio",
        "noncentrality",
        "degrees_of_freedom",
        "detection_probability",
        "undetectable",
    ]
    return pd.DataFrame(rows, _faults(theory), pd.Index(columns, name="quantity"))


def fault_pairs(
    detector: Any,
    magnitude: Magnitude = 1.0,
    *,
    tolerance: float = 0.05,
    profile: ArrayLike | None = None,
    n_samples: int = N_SAMPLES,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Return how easily each fault is taken for each other. Parameters: see `diagnosability`.

    `angle` φ is between the two fault vectors, in degrees; NaN if one is zero. In a choice between
    just these two by the smallest angle, with or without an alarm, the error is `known_sign`,
    p = Q(‖mμ‖ sin(φ/2)), or for the rule that ignores the sign `any_sign`, p(1-q) + q(1-p) with
    q = Q(‖mμ‖ cos(φ/2)). `share_of_alarms` is what the detector's own isolator does among all its
    faults, and decides `confusable`.
    """
    check_number("tolerance", tolerance, 0, 1)
    theory = Theory(detector, profile, n_samples, random_state)
    sizes, norms = theory.sizes(magnitude), np.linalg.norm(theory.vectors, axis=1, keepdims=True)
    units = theory.vectors / np.where(norms > 0, norms, np.nan)
    shares = [theory.labels(*case) for case in enumerate(sizes)]
    seen = [not theory.is_undetectable(theory.detection(*case)) for case in enumerate(sizes)]
    rows = []
    for k, j in permutations(range(len(sizes)), 2):
        angle = np.arccos(np.clip(units[k] @ units[j], -1, 1))
        ratio = np.linalg.norm(theory.mean(k, sizes[k]))
        p, q = stats.norm.sf(ratio * np.array([np.sin(angle / 2), np.cos(angle / 2)]))
        share = shares[k].get(theory.faults[j], 0.0 if theory.chain.isolator else np.nan)
        errors = (q if sizes[k] * sizes[j] < 0 else p, p * (1 - q) + q * (1 - p), share)
        rows.append((np.degrees(angle), *errors, seen[k] and share > tolerance))
    pairs = list(permutations(theory.faults, 2))
    columns = ["angle", "known_sign", "any_sign", "share_of_alarms", "confusable"]
    index = pd.MultiIndex.from_tuples(pairs, names=["fault", "mistaken_for"])
    return pd.DataFrame(rows, index, pd.Index(columns, name="quantity"))


def detection_probability(
    detector: Any,
    magnitude: ArrayLike = 1.0,
    *,
    profile: ArrayLike | None = None,
    n_samples: int = N_SAMPLES,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Return the probability of an alarm, with a row per magnitude and a column per fault.

    `magnitude` is a number or several. The other parameters are as in `diagnosability`.
    """
    magnitudes = np.atleast_1d(magnitude)
    if magnitudes.ndim > 1 or magnitudes.dtype.kind not in "iuf":
        raise ValueError(
            f"magnitude must be a number or a list of numbers, not {magnitude!r}. For a size per "
            "fault, use fault_to_noise."
        )
    theory = Theory(detector, profile, n_samples, random_state)
    rows = [[theory.detection(*case) for case in enumerate(theory.sizes(m))] for m in magnitudes]
    return pd.DataFrame(rows, pd.Index(magnitudes, name="magnitude"), _faults(theory))


def roc_curve(
    detector: Any,
    magnitude: Magnitude = 1.0,
    *,
    false_alarm_rates: ArrayLike | None = None,
    profile: ArrayLike | None = None,
    n_samples: int = N_SAMPLES,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Return the probability of an alarm, with a row per false-alarm rate and a column per fault.

    The rates run from 0.001 to 1 by default. The other parameters are as in `diagnosability`.
    """
    given = np.logspace(-3, 0, 61) if false_alarm_rates is None else false_alarm_rates
    rates = np.array(given, dtype=float, ndmin=1)
    if rates.ndim > 1 or not rates.size or not np.all((rates > 0) & (rates <= 1)):
        raise ValueError(f"false_alarm_rates must be above 0 and at most 1, not {given!r}.")
    theory = Theory(detector, profile, n_samples, random_state)
    thresholds = np.where(rates < 1, theory.thresholds(rates), -1)
    curves = [theory.exceedance(*case, thresholds) for case in enumerate(theory.sizes(magnitude))]
    index = pd.Index(rates, name="false_alarm_rate")
    return pd.DataFrame(np.transpose(curves), index, _faults(theory))


def smallest_detectable_fault(
    detector: Any,
    probability: float = 0.9,
    *,
    profile: ArrayLike | None = None,
    n_samples: int = N_SAMPLES,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Return the `magnitude` at which each fault raises an alarm with this probability.

    It is infinite if no size does. The other parameters are as in `diagnosability`.
    """
    check_number("probability", probability, 0, 1)
    theory = Theory(detector, profile, n_samples, random_state)
    sizes = [_smallest(theory, fault, probability) for fault in range(len(theory.faults))]
    return pd.DataFrame({"magnitude": sizes}, _faults(theory)).rename_axis(columns="quantity")


def _smallest(theory: Theory, fault: int, probability: float) -> float:
    def excess(size: float) -> float:
        return theory.detection(fault, size) - probability

    if excess(0) >= 0:
        return 0.0
    unit = 1 / (np.linalg.norm(theory.vectors[fault]) or 1)
    for high in unit * 4.0 ** np.arange(-3, 12):
        if excess(high) >= 0:
            return float(optimize.brentq(excess, 0, high, xtol=1e-6 * high))
    return np.inf


def _faults(theory: Theory) -> pd.Index:
    return pd.Index(theory.faults, name="fault")
