"""The change test: its parameters, and its running sums."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._parameters import check_choice, check_count, check_number
from .._typing import Floats
from ..systems._checks import as_array

_NOISE_ROWS = 200  # innovations behind an estimated noise variance
_WARM_UP = 20  # and the fewest that will do
_CLIP = 4.0  # standard deviations; more would let a change pass for noise
_ROUNDING = 1e-10  # an innovation below this share of the target is no evidence


class TwoSidedCusum(BaseEstimator):
    """Page's test on a filter's standardised innovations z, and what an alarm does to the filter.

        g⁺ = max(g⁺ + z - drift, 0),    g⁻ = max(g⁻ - z - drift, 0)

    A sum above `threshold` raises an alarm and clears both. The change time is the row at which
    that sum last left zero.

    Parameters
    ----------
    drift : float, default 0.5
        In standard deviations: half the smallest shift of the innovations worth finding.
    threshold : float, default 8
        With the default drift, 5 gives a false alarm every 465 rows and 8 every 9,500.
    action : {"boost", "restart", "discard"}, default "boost"
        "boost" multiplies the filter's covariance or step size by `boost`. "restart" keeps the
        estimate only as a starting point. "discard" treats the suspect targets as missing.
    boost : float or array of shape (n_features,), default 100
        At least 1. An array gives each coefficient its own factor.
    lookback : int, default 0
        The action takes effect at the change time, but at most this many rows before the alarm,
        and the rows since are processed again.
    feature : int or str, optional
        The column whose coefficient is watched: z is multiplied by that column's sign, and rows
        where it is zero are neither tested nor discarded. Set it if the regressors change sign,
        since a change then does not shift the mean of z.
    """

    def __init__(
        self,
        drift: float = 0.5,
        threshold: float = 8.0,
        *,
        action: str = "boost",
        boost: ArrayLike = 100.0,
        lookback: int = 0,
        feature: int | str | None = None,
    ) -> None:
        self.drift = drift
        self.threshold = threshold
        self.action = action
        self.boost = boost
        self.lookback = lookback
        self.feature = feature

    def _resolve(self, size: int, names: Sequence[str]) -> "Rule":
        check_number("drift", self.drift, 0, np.inf)
        check_number("threshold", self.threshold, 0, np.inf)
        check_choice("action", self.action, "boost", "restart", "discard")
        check_count("lookback", self.lookback, 0)
        check_choice("feature", self.feature, None, *names, *range(size))
        boost = per_feature("boost", self.boost, size)
        if boost.min() < 1:
            raise ValueError(f"boost must be at least 1, not {self.boost!r}.")
        feature = names.index(self.feature) if isinstance(self.feature, str) else self.feature
        column = None if feature is None else int(feature)
        return Rule(self.drift, self.threshold, self.action, boost, int(self.lookback), column)


def per_feature(name: str, value: ArrayLike, size: int) -> Floats:
    """One number for each column of X, from as many or from one."""
    array = as_array(name, value)
    if array.shape not in ((), (size,)):
        raise ValueError(
            f"{name} has shape {array.shape}, but must be a number or have shape {(size,)}: "
            f"X has {size} columns."
        )
    return np.full(size, array)


@dataclass(frozen=True)
class Rule:
    """The checked parameters of a `TwoSidedCusum`."""

    drift: float
    threshold: float
    action: str
    boost: Floats
    lookback: int
    column: int | None

    def sign(self, regressor: Floats) -> float:
        """The factor on a row's innovation; zero if the row is not watched."""
        return 1.0 if self.column is None else float(np.sign(regressor[self.column]))


@dataclass
class Sums:
    """The two sums, the rows at which they left zero, and the recent squared innovations."""

    upper: float = 0.0
    lower: float = 0.0
    upper_start: int = 0
    lower_start: int = 0
    squares: deque[float] = field(default_factory=lambda: deque(maxlen=_NOISE_ROWS))

    def copy(self) -> "Sums":
        return replace(self, squares=self.squares.copy())

    def standardise(self, innovation: float, target: float) -> float:
        """Divide by the root mean square of the innovations before; zero while they are few."""
        count = len(self.squares)
        spread = math.sqrt(sum(self.squares) / count) if count >= _WARM_UP else math.inf
        size = min(abs(innovation), _CLIP * spread or math.inf)
        self.squares.append(size * size)
        return innovation / max(spread, _ROUNDING * abs(target), 1e-150)

    def add(self, z: float, row: int, rule: Rule) -> int | None:
        """Take one standardised innovation. On an alarm, return the change time."""
        if not self.upper:
            self.upper_start = row
        if not self.lower:
            self.lower_start = row
        self.upper = max(self.upper + z - rule.drift, 0.0)
        self.lower = max(self.lower - z - rule.drift, 0.0)
        if max(self.upper, self.lower) <= rule.threshold:
            return None
        start = self.upper_start if self.upper > self.lower else self.lower_start
        self.upper = self.lower = 0.0
        return start
