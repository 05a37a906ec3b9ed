"""The Kalman filter, as a source of whitened innovations."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, repeat

import numpy as np
from scipy import linalg

from .._linalg import invert_lower, lower_root
from .._typing import Bools, Floats, Ints
from ..windows import SHORT_RUN
from ._model import StateSpaceModel
from ._recursion import linear_recursion
from ._riccati import stationary_covariance
from ._stacked import observability, toeplitz

_SETTLED = 1e-4  # excess innovation variance, relative, below which the gain counts as stationary
# A missing input may be anything that moves the outputs by up to this many standard deviations.
# With no limit, an output that barely sees the input would be divided by almost zero, row after
# row. A wider limit leaves the covariance too few digits.
_WIDE = 1e6
# The same for a run's first state. Its doubt is kept as a root, which loses half as many digits.
# With an infinite one, rounding would pass for a full sight of a state.
_UNKNOWN = 1e10
_KNOWN = 1e4  # standard deviations, below which that doubt is like any other
_DOUBLINGS = 14  # of the rows that are looked ahead


@dataclass(frozen=True)
class FilterState:
    """The predicted state: `mean`, plus an error of `covariance`, plus anything in `unknown`.

    `covariance` is None once the filter is stationary. `unknown` spans what no row has told about
    yet. It is a root of that doubt if `patience` is None, as in the states that a step leaves;
    beside any number, nothing at all is known in those directions.
    `wide` is a root of the further covariance that missing inputs have caused, if any is left.
    """

    mean: Floats
    covariance: Floats | None
    unknown: Floats
    patience: int | None = 0
    wide: Floats | None = None


@dataclass(frozen=True)
class KalmanFilter:
    """The filter x̂[t+1] = A x̂ + B u + K ε, with innovations ε = y - C x̂ - D u.

    It starts from no knowledge of the state and follows the exact time-varying recursion, row by
    row, until the gain has settled. From then on it is a fixed linear recursion.

    Attributes: the stationary prediction covariance `P`, the predictor gain `K`, and
    `whitener`, the lower-triangular matrix that gives ε unit covariance.
    """

    model: StateSpaceModel
    P: Floats
    K: Floats
    whitener: Floats

    @classmethod
    def of(cls, model: StateSpaceModel) -> "KalmanFilter":
        """Solve for the stationary filter of `model`."""
        A, scale = model.A, np.sqrt(np.diag(model.R))
        if silent := [name for name, r in zip(model.output_names, scale, strict=True) if not r]:
            raise ValueError(
                f"A Kalman filter needs measurement noise, but R is zero for {silent}."
            )
        C, R = model.C / scale[:, None], model.R / np.outer(scale, scale)
        N = model.Bv @ model.N / scale
        P = stationary_covariance(A, C, model.Bv @ model.Q @ model.Bv.T, R, N)
        root = linalg.cholesky(C @ P @ C.T + R, lower=True)
        whitener = linalg.solve_triangular(root, np.eye(len(C)), lower=True)
        K = (A @ P @ C.T + N) @ whitener.T @ whitener
        return cls(model, P, K / scale, whitener / scale)

    @property
    def transition(self) -> Floats:
        """A - K C: how the prediction error evolves."""
        return self.model.A - self.K @ self.model.C

    def response(self, into: Floats, through: Floats, length: int) -> Floats:
        """H: how signals that enter the state by `into` and the outputs by `through` move a
        window of whitened innovations."""
        C, D = self.whitener @ self.model.C, self.whitener @ through
        return toeplitz(self.transition, into - self.K @ through, C, D, length)

    def lasting_response(self, into: Floats, through: Floats) -> tuple[Floats, Floats]:
        """The whitened innovation that a step in each such signal settles to, as two terms: the
        immediate one, and what the filter's error adds in the end."""
        settled = np.linalg.solve(np.eye(len(self.P)) - self.transition, into - self.K @ through)
        return self.whitener @ through, self.whitener @ self.model.C @ settled

    def step_directions(self, into: Floats, through: Floats) -> tuple[Floats, Floats]:
        """Split the steps in such signals into those that leave a lasting innovation, and those
        that the filter absorbs: Tanaka's strongly and weakly diagnosable spaces, as columns."""
        first, later = self.lasting_response(into, through)
        _, values, axes = np.linalg.svd(first + later)
        rank = np.sum(values > 1e-7 * max(np.linalg.norm(first), np.linalg.norm(later)))
        return axes[:rank].T, axes[rank:].T

    def innovations(
        self, u: Floats, y: Floats, state: FilterState | None = None
    ) -> tuple[Floats, FilterState]:
        """Return the whitened innovations of the rows, and the state that continues them.

        An output gives NaN if it is missing, or is spent on finding an unknown state or input.
        """
        innovations, _, state = self.run(u, y, state)
        return innovations, state

    def run(
        self, u: Floats, y: Floats, state: FilterState | None
    ) -> tuple[Floats, Floats, FilterState]:
        """As `innovations`, with the predicted state of each row in between."""
        model, n = self.model, self.model.n_states
        if state is None:
            state = self._first_state(np.zeros(n))
        u, y = u - model.input_offset, y - model.output_offset
        incomplete = np.append(np.flatnonzero(np.isnan(u.sum(axis=1) + y.sum(axis=1))), len(y))
        result, predicted, t = np.empty_like(y), np.empty((len(y), n)), 0
        while t < len(y):
            stop = incomplete[np.searchsorted(incomplete, t)]
            if state.covariance is None and stop > t:
                result[t:stop], x = self._stationary(u[t:stop], y[t:stop], state.mean)
                predicted[t:stop], state = x[:-1], FilterState(x[-1], None, state.unknown)
                t = stop
            else:
                predicted[t] = state.mean
                result[t], state = self._step(u[t], y[t], state, model.drift)
                t += 1
        return result, predicted, state

    def run_many(self, rows: Floats, ages: Ints) -> Floats:
        """The whitened innovations of short runs of complete rows (u, y), laid end to end.

        Each row has `ages` rows of its run before it. The gains are the same in every run.
        """
        model, p = self.model, self.model.n_outputs
        rows = rows - np.r_[model.input_offset, model.output_offset]
        result, at = np.empty((len(rows), p)), np.flatnonzero(ages == 0)
        follows, x = np.r_[ages[1:] > 0, False], np.zeros((len(at), model.n_states))
        for matrix in chain(self._start_up, repeat(self.one_step[0].T)):
            both = np.concatenate((x, rows[at]), axis=1) @ matrix
            result[at], going = both[:, :p], follows[at]
            if not len(at := at[going] + 1):
                break
            x = both[going, p:] + model.drift
        return result

    @cached_property
    def _start_up(self) -> list[Floats]:
        """For each row until the gain has settled, the map from (x̂, u, y) to (ε, next x̂)."""
        n, m = self.model.B.shape
        x, u, y = np.split(np.eye(n + m + self.model.n_outputs), [n, n + m], axis=1)
        state, maps = self._first_state(x), list[Floats]()
        while state.covariance is not None and len(maps) < SHORT_RUN:
            innovations, state = self._step(u, y, replace(state, mean=x), np.zeros(n))
            maps.append(np.hstack([innovations, state.mean]))
        return maps

    @cached_property
    def one_step(self) -> tuple[Floats, Floats]:
        """The stationary filter as one affine map, from (x̂, u, y) to (whitened ε, next x̂)."""
        model = self.model
        error = np.c_[-model.C, -model.D, np.eye(model.n_outputs)]
        matrix = np.r_[self.whitener @ error, np.c_[model.A, model.B, 0 * self.K] + self.K @ error]
        at_rest = np.r_[np.zeros(model.n_states), model.input_offset, model.output_offset]
        return matrix, np.r_[np.zeros(model.n_outputs), model.drift] - matrix @ at_rest

    def _stationary(self, u: Floats, y: Floats, start: Floats) -> tuple[Floats, Floats]:
        model = self.model
        y = y - u @ model.D.T
        drive = u @ model.B.T + y @ self.K.T + model.drift
        x = linear_recursion(self.transition, drive, start)
        return (y - x[:-1] @ model.C.T) @ self.whitener.T, x

    def _step(
        self, u: Floats, y: Floats, state: FilterState, drift: Floats
    ) -> tuple[Floats, FilterState]:
        """Form the joint law of (y[t], x[t+1]), and condition it on one output at a time.

        Each output is first taken as if the run's first state were known, and what it tells of
        that state is added (de Jong's augmented filter). With a leading axis, u, y and the state's
        mean stand for several runs with the same gains.
        """
        model, p = self.model, self.model.n_outputs
        F, G = np.vstack([model.C, model.A]), np.vstack([model.D, model.B])
        lost = np.isnan(np.atleast_2d(u)[0])
        mean = state.mean @ F.T + np.where(lost, 0, u) @ G.T
        mean[..., p:] += drift
        covariance = F @ (self.P if state.covariance is None else state.covariance) @ F.T
        cross = model.Bv @ model.N
        covariance[:p] += np.hstack([model.R, cross.T])
        covariance[p:] += np.hstack([cross, model.Bv @ model.Q @ model.Bv.T])
        unknown, wide = F @ self._unknown_root(state), G[:, lost] * self._input_ranges[lost]
        if state.wide is not None:
            wide = np.hstack([F @ state.wide, wide])

        result = np.full(y.shape, np.nan)
        present = np.flatnonzero(~np.isnan(np.atleast_2d(y)[0]))
        plain = not unknown.size and not wide.size
        if plain:  # the same as below, for all outputs at once
            whitener = invert_lower(np.linalg.cholesky(covariance[np.ix_(present, present)]))
            gains, result[..., present] = (
                whitener @ covariance[present],
                (y - mean[..., :p])[..., present] @ whitener.T,
            )
            mean, covariance = mean + result[..., present] @ gains, covariance - gains.T @ gains
        for i in () if plain else present:
            error, column, doubt = y[..., i] - mean[..., i], covariance[i].copy(), wide[i] @ wide[i]
            variance = max(column[i] + doubt, 1 / self.whitener[i, i] ** 2)  # but for rounding
            gain, total = (column + wide @ wide[i]) / variance, variance
            # Joseph's form, which holds for any gain.
            covariance += np.outer(gain, column[i] * gain - column) - np.outer(column, gain)
            wide = wide - np.outer(gain, wide[i])
            if unknown.size:
                seen, unknown = unknown[i], unknown - np.outer(gain, unknown[i])
                # A trace of a vast doubt may be rounding, and would fling the mean out of sight.
                faint = (seen**2 < _SETTLED * variance) & self._is_vast(unknown[p:])
                seen = np.where(faint, 0, seen)
                total = variance + seen @ seen
                gain = gain + unknown @ seen / total
                unknown = _narrowed(unknown, seen / np.sqrt(variance))
            mean += np.multiply.outer(error, gain)
            if total < (variance - doubt) * (2 if wide.size else _KNOWN**2):  # or else it is spent
                result[..., i] = error / np.sqrt(total)
        return result, self._settle(mean[..., p:], covariance[p:, p:], unknown[p:], wide[p:])

    def _first_state(self, mean: Floats) -> FilterState:
        n = self.model.n_states
        return FilterState(mean, self.P if n else None, np.eye(n))

    def _unknown_root(self, state: FilterState) -> Floats:
        if state.patience is None:
            return state.unknown
        return state.unknown * _ranges(np.sqrt(self._weights)[:, None] * state.unknown, _UNKNOWN)

    @cached_property
    def _visibility(self) -> Floats:
        """How an error in the state moves the whitened innovations of the next rows."""
        return observability(self.transition, self.whitener @ self.model.C, self.model.n_states)

    @cached_property
    def _foresight(self) -> Floats:
        """The same, followed by some much later rows, in which a slow state may first show."""
        later = _later_sights(self.transition, self.whitener @ self.model.C)
        return np.vstack([self._visibility, later])

    @cached_property
    def _weights(self) -> Floats:
        """What a unit of variance in each state adds to that of all those innovations."""
        return np.square(self._foresight).sum(axis=0)

    def _is_vast(self, root: Floats) -> Bools:
        return self._weights @ root**2 > _KNOWN**2

    def _shows(self, covariance: Floats) -> bool:
        """Whether this much doubt of the state would add to the innovations' variance."""
        soon, later = self._visibility, self._foresight[len(self._visibility) :]
        return bool(
            np.sum(soon @ covariance * soon) >= _SETTLED
            or (np.sum(later @ covariance * later, axis=1) >= _SETTLED).any()
        )

    @cached_property
    def _most_doubt(self) -> float:
        """The weighted variance beyond which a covariance keeps too few digits."""
        return float(_WIDE**2 * (1 + self._weights @ self.P.diagonal()))

    @cached_property
    def _input_ranges(self) -> Floats:
        """The standard deviation that each input is given where it is missing."""
        effects = np.vstack([self.whitener @ self.model.D, self._visibility @ self.model.B])
        return _ranges(effects, _WIDE)

    def _settle(self, mean: Floats, P: Floats, unknown: Floats, wide: Floats) -> FilterState:
        """Wrap up a step, and drop the covariance once it is the stationary one."""
        n, seen, left = len(P), self._visibility, None
        if self._weights @ P.diagonal() > self._most_doubt:  # after a long outage, begin afresh
            return self._first_state(np.zeros_like(mean))
        if wide.size and np.sum((seen @ wide) ** 2) > _SETTLED:
            left = lower_root(wide) if wide.shape[1] > n else wide
        if unknown.size:
            vast = self._is_vast(unknown)
            shown = np.square(self._foresight @ unknown).sum(axis=0) > _SETTLED
            P, unknown = P + unknown[:, ~vast] @ unknown[:, ~vast].T, unknown[:, vast & shown]
            # An unstable state would grow while it is out of sight.
            unknown /= np.maximum(np.sqrt(self._weights @ unknown**2) / _UNKNOWN, 1)
        if unknown.size or left is not None or self._shows(P - self.P):
            return FilterState(mean, (P + P.T) / 2, unknown, None, left)
        return FilterState(mean, None, unknown, None)


def _ranges(effects: Floats, reach: float) -> Floats:
    """How large values whose units have these `effects` on the innovations are at that `reach`."""
    sizes = np.linalg.norm(effects, axis=0)
    return reach / np.where(sizes > 0, sizes, np.inf)


def _narrowed(root: Floats, seen: Floats) -> Floats:
    """The root of a covariance after a reading, with unit noise, of `seen` times its sources.

    A reflection gathers all that was read in one column, so that the others keep their digits.
    """
    if not (size := np.linalg.norm(seen)):
        return root
    mirror, k = seen / size, np.abs(seen).argmax()
    mirror[k] += np.sign(mirror[k])
    root = root - np.outer(root @ mirror, mirror / abs(mirror[k]))
    root[:, k] /= np.hypot(1, size)
    return root


def _later_sights(A: Floats, C: Floats) -> Floats:
    """The rows of C Aᵏ, for each power of two k from the number of states on."""
    rows = [C[:0]]
    for doublings in range(_DOUBLINGS):
        rows += [C @ A] * (2**doublings >= len(A))
        A = A @ A
    return np.vstack(rows)
