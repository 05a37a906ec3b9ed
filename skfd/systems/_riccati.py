"""The covariance that a Kalman filter settles to."""

from contextlib import suppress

import numpy as np
from scipy import linalg

from .._typing import Floats
from ._stacked import observability

_LASTING = 1 - 1e-10  # a pole of this size does not decay
_REPEATED = 1e-3  # rounding parts a pole of up to five states by less than this
_TRACES = (0, 1e-15, 1e-12, 1e-9)  # of the outputs' noise, as the next ten rows see it
_SOLVED = 1e-2  # the relative change that one more row may make; more noise would err by more


def stationary_covariance(A: Floats, C: Floats, Q: Floats, R: Floats, N: Floats) -> Floats:
    """That of the predicted state, for outputs scaled to unit noise.

    If no noise drives a mode that does not decay, a trace of it on every state makes the filter
    stable. The least that serves is taken: on the first of many slow lags, a trace is a flood.
    """
    _require_detectable(A, C)
    try:
        whitened = linalg.cho_solve(linalg.cho_factor(R), np.hstack([C, N.T]))
    except linalg.LinAlgError as error:
        raise ValueError("A Kalman filter needs a positive definite R.") from error
    n = len(A)
    F, G, Q = A - N @ whitened[:, :n], C.T @ whitened[:, :n], Q - N @ whitened[:, n:]
    seen = np.sum(observability(A, C, min(n, 10)) ** 2, axis=0)
    for trace in _TRACES:
        noise = Q + np.diag(trace / np.where(seen > 0, seen, np.inf))
        with suppress(linalg.LinAlgError), np.errstate(all="ignore"):
            P = _solve(F, G, noise)
            transition = np.linalg.solve(np.eye(n) + G @ P, F.T).T
            stable = np.all(np.abs(np.linalg.eigvals(transition)) < (1 if trace else _LASTING))
            change = np.abs(np.diag(transition @ P @ F.T + noise - P))
            if stable and seen @ change < _SOLVED * (1 + seen @ np.abs(np.diag(P))):
                return P
    raise ValueError("The model has no stationary Kalman filter: the Riccati equation diverges.")


def _solve(F: Floats, G: Floats, Q: Floats) -> Floats:
    """P = F P (I + G P)⁻¹ Fᵀ + Q, by the doubling algorithm.

    scipy's solver refuses filters with poles near the unit circle, which integrators with little
    or no process noise give.
    """
    n, F, P = len(F), F.T, Q
    for _ in range(60):
        solved = np.linalg.solve(np.eye(n) + G @ P, np.hstack([F, G]))
        change = F.T @ P @ solved[:, :n]
        F, G, P = F @ solved[:, :n], G + F @ solved[:, n:] @ F.T, P + (change + change.T) / 2
        if np.all(np.abs(np.diag(change)) <= 1e-14 * np.abs(np.diag(P))):
            break
    return P


def _require_detectable(A: Floats, C: Floats) -> None:
    poles = np.linalg.eigvals(A)
    poles = np.r_[[poles[np.abs(poles - each) < _REPEATED].mean() for each in poles], poles]
    if not len(lasting := poles[np.abs(poles) >= _LASTING]):
        return
    # The states' own units must not matter, so each is measured by how much it shows.
    shows = np.linalg.norm(observability(A / np.abs(lasting).max(), C, len(A)), axis=0)
    units = np.where(shows > 0, shows, 1)
    for pole in lasting:
        pencil = np.vstack([A * units[:, None] - pole * np.diag(units), C]) / units
        if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-10:
            raise ValueError(
                f"The model is not detectable: its pole at {np.real_if_close(pole):.4g} does "
                "not decay and no output observes it. Add a sensor, or remove that state."
            )
