"""Subspace identification from the covariance of past and future rows.

Each future output row is regressed on everything before it, which leaves its innovation. That is
valid under feedback too, since an innovation is uncorrelated with whatever came earlier. Stacked,

    E = T_f Z_f + T_p Z_p,

and the past Z_p acts only through the state, so T_p has the rank of the system. Its leading
singular vectors give the state, as in predictor-based subspace identification; the others are
parity relations on the future rows Z_f.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._linalg import invert_lower, lower_root
from .._typing import Bools, Floats, Ints
from ..windows import WindowLaw
from ._model import StateSpaceModel


@dataclass(frozen=True)
class Predictor:
    """The regression of future outputs on the past, split by singular values.

    Row i of `relations` acts on the future rows. It gives unit noise, plus a part of standard
    deviation `strengths[i]` that the past predicts. The strong ones read off the state.
    """

    law: WindowLaw
    past: int
    inputs: Ints
    outputs: Ints
    direct: Bools
    relations: Floats
    strengths: Floats

    @classmethod
    def of(
        cls, law: WindowLaw, past: int, future: int, inputs: Ints, outputs: Ints, direct: Bools
    ) -> "Predictor":
        """Regress. `direct` marks the inputs that may act on the outputs of their own row."""
        split = past * law.n_columns
        causal = law.positions(range(future), np.r_[inputs[direct], outputs, inputs[~direct]])
        root = law.head(past + future).root[split + causal]
        within = root[:, split:]
        if not np.array_equal(causal, np.arange(len(causal))):
            within = lower_root(within)
        wanted = law.positions(range(future), direct.sum() + np.arange(len(outputs)))
        on_future = invert_lower(within)[wanted]
        strengths = np.empty(0)
        if past:
            left, strengths, _ = np.linalg.svd(
                on_future @ root[:, :split], full_matrices=len(wanted) > split
            )
            on_future = left.T @ on_future
        return cls(law, past, inputs, outputs, direct, on_future[:, np.argsort(causal)], strengths)

    def significant_order(self) -> int:
        """Count the singular values that stand clear of what sampling noise alone would give."""
        spare = max(self.law.count - len(self.law.mean), 1)
        noise = np.sqrt(len(self.relations)) + np.sqrt(self.past * self.law.n_columns)
        return int(np.sum(self.strengths > 2 * noise / np.sqrt(spare)))

    def model(self, order: int, **fields: Any) -> StateSpaceModel:
        """Regress the next state and the outputs on the state and the inputs.

        Both states are the same function of their own past, which keeps superfluous states
        stable. The price is a bias that dies out with the length of the past.
        """
        law, past, n, m = self.law, self.past, order, self.law.n_columns
        now, following = np.arange(past * m), np.arange(past * m) + m
        at_u, at_y = law.positions([past], self.inputs), law.positions([past], self.outputs)
        future = law.root[past * m : past * m + self.relations.shape[1], now]
        states = self.relations[:n] @ future @ invert_lower(law.root[np.ix_(now, now)])
        # A row of the root stands for a signal: inner products of rows are covariances.
        root = law.head(past + 1).root
        x, x_next = states @ root[now], states @ root[following]
        u, y = root[at_u], root[at_y]

        D = np.zeros((len(y), len(u)))
        CD, e = _regress(y, np.vstack([x, u[self.direct]]))
        C, D[:, self.direct] = CD[:, :n], CD[:, n:]
        # Under feedback u depends on e, so e must be among the regressors for B to be unbiased.
        AB = _regress(x_next, np.vstack([x, u, e]))[0][:, : n + len(u)]
        v = x_next - AB @ np.vstack([x, u])
        return StateSpaceModel(
            A=AB[:, :n],
            B=AB[:, n:],
            C=C,
            D=D,
            Bv=np.eye(n),
            Q=v @ v.T,
            R=e @ e.T,
            N=v @ e.T,
            input_offset=law.mean[at_u],
            output_offset=law.mean[at_y],
            drift=states @ (law.mean[following] - law.mean[now]),
            **fields,
        )


def _regress(targets: Floats, regressors: Floats) -> tuple[Floats, Floats]:
    """Least squares between rows: the coefficients, and what they leave unexplained."""
    scale = np.linalg.norm(regressors, axis=1)
    coefficients = np.linalg.lstsq(regressors.T / scale, targets.T, rcond=1e-13)[0].T / scale
    return coefficients, targets - coefficients @ regressors


def under_feedback(law: WindowLaw, inputs: Ints, outputs: Ints) -> Bools:
    """Mark the inputs that a controller seems to set from the outputs of their own row.

    Within one row, a controller's reaction to an output and the plant's direct reaction to the
    input look alike. So an input under feedback is taken to act with a delay. Earlier outputs help
    to predict such an input, but also one that is merely measured with noise. What sets a
    controller apart is that it moves the input against the input's own later effect.
    """
    past = law.length - 1
    if not past or not len(inputs):
        return np.zeros(len(inputs), dtype=bool)
    before = np.r_[law.positions(range(past), inputs), law.positions(range(past), outputs)]
    now = law.positions([past], np.r_[outputs, inputs])
    root, k, p = lower_root(law.root[np.r_[before, now]]), len(before), len(outputs)
    y, u = root[k : k + p], root[k + p :]
    without, given = (np.sum(u[:, first:] ** 2, axis=1) for first in (past * len(inputs), k))
    helped = (law.count - k) * np.log(without / given) > stats.chi2.isf(1e-4, past * p)

    effects = invert_lower(y[:, k : k + p]) @ y[:, :k] @ invert_lower(root[:k, :k])
    later = effects[:, : past * len(inputs)].reshape(p, past, len(inputs)).sum(axis=1)
    return helped & (np.sum(later.T * u[:, k : k + p], axis=1) <= 0)
