"""Dead time as states."""

import numpy as np

from .._typing import Ints
from ._model import StateSpaceModel


def delay_inputs(model: StateSpaceModel, lags: Ints) -> StateSpaceModel:
    """The model whose inputs each act so many rows later, by a chain of states that hold them."""
    n, extra = model.n_states, int(lags.sum())
    A, C, D = np.pad(model.A, (0, extra)), np.pad(model.C, ((0, 0), (0, extra))), model.D.copy()
    B, Bv, Bd, Bf = (
        np.pad(each, ((0, extra), (0, 0))) for each in (model.B, model.Bv, model.Bd, model.Bf)
    )
    for k in np.flatnonzero(lags):
        held = n + lags[:k].sum() + np.arange(lags[k])  # the newest value first
        A[:n, held[-1]], C[:, held[-1]] = model.B[:, k], model.D[:, k]
        B[:, k], D[:, k] = 0, 0
        B[held[0], k] = A[held[1:], held[:-1]] = 1
    drift = np.pad(model.drift, (0, extra))
    return model.replace(A=A, B=B, C=C, D=D, Bv=Bv, Bd=Bd, Bf=Bf, drift=drift)
