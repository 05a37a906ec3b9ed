"""The covariance that a Kalman filter settles to."""

import numpy as np
from scipy import linalg

from .._typing import Floats
from ._stacked import observability

_LASTING = 1 - 1e-10  # a pole of this size does not decay
_REPEATED = 1e-3  # rounding parts a pole of up to five states by less than this
_TRACE = 1e-15  # of the outputs' noise


def stationary_covariance(A: Floats, C: Floats, Q: Floats, R: Floats, N: Floats) -> Floats:
    """That of the predicted state, by the doubling algorithm, for outputs scaled to unit noise.

    scipy's solver refuses filters with poles near the unit circle, which integrators with little
    or no process noise give.
    """
    n = len(A)
    try:
        whitened = linalg.cho_solve(linalg.cho_factor(R), np.hstack([C, N.T]))
    except linalg.LinAlgError as error:
        raise ValueError("A Kalman filter needs a positive definite R.") from error
    F, G, P = (A - N @ whitened[:, :n]).T, C.T @ whitened[:, :n], Q - N @ whitened[:, n:]
    P = P + _trace_of_noise(F.T, C)
    for _ in range(60):
        solved = np.linalg.solve(np.eye(n) + G @ P, np.hstack([F, G]))
        change = F.T @ P @ solved[:, :n]
        F, G, P = F @ solved[:, :n], G + F @ solved[:, n:] @ F.T, P + (change + change.T) / 2
        if np.all(np.abs(np.diag(change)) <= 1e-14 * np.abs(np.diag(P))):
            return P
    raise ValueError("The model has no stationary Kalman filter: the Riccati equation diverges.")


def _trace_of_noise(A: Floats, C: Floats) -> Floats:
    """A covariance on the modes that do not decay, which makes the solution the stable one.

    The others get none: on the first of many slow lags, a trace at the outputs would be a flood.
    """
    poles = np.linalg.eigvals(A)
    poles = np.r_[[poles[np.abs(poles - each) < _REPEATED].mean() for each in poles], poles]
    if not len(lasting := poles[np.abs(poles) >= _LASTING]):
        return np.zeros_like(A)
    # The states' own units must not matter, so each is measured by how much it shows.
    shows = np.linalg.norm(observability(A / np.abs(lasting).max(), C, len(A)), axis=0)
    units = np.where(shows > 0, shows, 1)
    A, C = A * units[:, None] / units, C / units
    _require_seen(A, C, lasting)
    _, axes, count = linalg.schur(A, sort=lambda x, y: np.hypot(x, y) > 1 - _REPEATED)
    modes: Floats = axes[:, :count] / units[:, None]
    return _TRACE * modes @ modes.T


def _require_seen(A: Floats, C: Floats, poles: Floats) -> None:
    for pole in poles:
        pencil = np.vstack([A - pole * np.eye(len(A)), C])
        if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-10:
            raise ValueError(
                f"The model is not detectable: its pole at {np.real_if_close(pole):.4g} does "
                "not decay and no output observes it. Add a sensor, or remove that state."
            )
