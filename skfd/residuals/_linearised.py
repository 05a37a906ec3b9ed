"""Parity residuals of a nonlinear model, linearised along each window's own trajectory."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Bools, Floats, Ints
from ..systems import NonlinearModel
from ..windows import slide
from ._base import Residuals, WhiteGenerator, unknown_energy

_ITERATIONS = 20
_BATCH_VALUES = 2**20
_VAGUE = 1e14  # the noise variance, relative, that stands for a missing reading


@dataclass(frozen=True)
class LinearisedResiduals(WhiteGenerator):
    """The normalised parity residuals about the trajectory that best fits each window.

    The parity space turns with the trajectory. So that residuals stay comparable, each is carried
    by the smallest rotation into one reference space: the columns of `axes` after the first
    `rank`, which span what the state can explain there.
    """

    length: int
    model: NonlinearModel
    inputs: Ints
    outputs: Ints
    faults: tuple[str, ...]
    rank: int
    axes: Floats

    @classmethod
    def of(
        cls,
        model: NonlinearModel,
        inputs: Ints,
        outputs: Ints,
        faults: tuple[str, ...],
        windows: Floats,
    ) -> "LinearisedResiduals":
        """Take the rank and the reference space from some complete windows (n, L, n_columns)."""
        blank = cls(windows.shape[1], model, inputs, outputs, faults, 0, np.empty((0, 0)))
        u, y = windows[..., inputs], windows[..., outputs]
        with np.errstate(all="ignore"):
            x = model.guess(u[:, 0], y[:, 0])
            white, finite = blank._whiten(x, u, y)
            if not finite.any():
                raise ValueError(_diverged(len(windows), blank.length))
            # Later inputs may show states that these do not, so nearby ones count for the rank.
            rng = np.random.default_rng(0)
            x, u = (v + 0.01 * np.maximum(np.abs(v), 1) * rng.random(v.shape) for v in (x, u))
            nearby, also = blank._whiten(x, u, y)
        white = np.concatenate([white[finite], nearby[also]])
        left, values, _ = np.linalg.svd(_unit_columns(white[..., 1 : 1 + blank._n_states])[0])
        ranks = np.sum(values > 1e-6, axis=1)
        return replace(blank, rank=int(ranks.max()), axes=left[ranks.argmax()])

    @property
    def size(self) -> int:
        return len(self.axes) - self.rank

    @property
    def _n_states(self) -> int:
        return len(self.model.process_root)

    def __call__(self, rows: Floats, history: Floats | None) -> tuple[Residuals, Floats]:
        """Return a residual per row, NaN where there is none, and the state to continue from."""
        flat, history = slide(rows, history, self.length)
        windows, early = flat.reshape(len(flat), self.length, rows.shape[1]), len(rows) - len(flat)
        found = np.full((len(rows), self.size, 1 + len(self.faults) + len(self.outputs)), np.nan)
        lost = np.zeros(len(rows), dtype=np.intp)
        usable = np.flatnonzero(~np.isnan(windows[..., self.inputs]).any(axis=(1, 2)))
        for batch in np.array_split(usable, len(usable) * len(self.axes) ** 2 // _BATCH_VALUES + 1):
            if len(batch):
                found[early + batch], lost[early + batch] = self.project(windows[batch])

        values, effects = found[..., 0].copy(), np.nan_to_num(found[..., 1:])
        along = np.einsum("ni,nik->nk", np.nan_to_num(values), effects)
        sizes = along / np.sum(effects**2, axis=1).clip(min=1e-300)
        explained, count = along * sizes, len(self.faults)
        unknown = unknown_energy(np.nan_to_num(values))
        scores = np.c_[explained[:, :count], unknown] / 2
        signals = np.stack([scores, np.c_[sizes[:, :count], 0 * unknown]], axis=2)
        shares = np.zeros(rows.shape)
        shares[:, self.outputs] = explained[:, count:]
        return Residuals(values, signals, lost=lost if lost.any() else None, shares=shares), history

    def project(self, windows: Floats) -> tuple[Floats, Ints]:
        """For each window, as columns: the residual, then how each fault and an offset on each
        output move it. Also the number of residuals lost to missing readings.

        The first state is found by Gauss-Newton steps, each halved until it improves the fit.
        """
        u, y = windows[..., self.inputs], windows[..., self.outputs]
        missing = np.isnan(y)
        earliest = np.take_along_axis(y, missing.argmin(axis=1, keepdims=True), axis=1)[:, 0]
        found = np.full((len(y), self.size, 1 + len(self.faults) + y.shape[2]), np.nan)
        lost, active = np.zeros(len(y)), np.arange(len(y))
        misfit, gain = np.full((2, len(y)), np.inf)
        with np.errstate(all="ignore"):
            x = self.model.guess(u[:, 0], np.nan_to_num(earliest))
            step = np.zeros_like(x)
            for _ in range(_ITERATIONS):
                white, finite = self._whiten(x[active] + step[active], u[active], y[active])
                energy = np.sum(white[..., 0] ** 2, axis=1)
                better = finite & (energy < 1.01 * misfit[active] + 1)
                step[active[~better]] /= 2
                at = active[better]
                x[at], misfit[at] = x[at] + step[at], energy[better]
                found[at], step[at], leverage = self._eliminate(white[better])
                lost[at] = np.sum(missing[at].reshape(leverage.shape) * (1 - leverage), axis=1)
                gain[at] = misfit[at] / np.sum(found[at, :, 0] ** 2, axis=1).clip(min=1) - 1
                active = np.flatnonzero((gain > 1e-3) & np.isfinite(misfit))
                if not len(active):
                    break
        if strayed := int(np.sum(gain > 1)):
            warnings.warn(_diverged(strayed, self.length), stacklevel=2)
        return found, lost.round().astype(np.intp)

    def _eliminate(self, white: Floats) -> tuple[Floats, Floats, Floats]:
        """Project the first state out of the whitened columns. Also returns the change of that
        state which fits best, and the share of each reading that goes into finding it."""
        state = np.s_[1 : 1 + self._n_states]
        observability, norms = _unit_columns(white[..., state])
        left, values, right = np.linalg.svd(observability, full_matrices=False)
        left, values, right = left[..., : self.rank], values[:, : self.rank], right[:, : self.rank]
        columns = np.delete(white, state, axis=2)
        inside = left.transpose(0, 2, 1) @ columns
        parity = self._rotate(columns - left @ inside, left)
        # What is left of an invisible fault is rounding, and must not pass for a direction.
        visible = np.sum(parity**2, axis=1) > 1e-12 * np.sum(columns**2, axis=1)
        visible[:, 0] = True
        step = np.einsum("nk,nki->ni", np.where(values > 1e-6, inside[..., 0] / values, 0), right)
        return parity * visible[:, None], step / norms, np.sum(left**2, axis=2)

    def _whiten(self, x: Floats, u: Floats, y: Floats) -> tuple[Floats, Bools]:
        """Whitened columns: the error, its derivatives by the first state and the faults, and an
        offset on each output. Also marks the windows whose trajectory stayed finite."""
        nominal, derivatives = self.model.linearise(x, u, self.faults)
        finite = (np.abs(derivatives).max(axis=(1, 2)) < 1e100) & (
            np.abs(nominal).max(axis=1) < 1e100
        )
        derivatives[~finite], nominal[~finite] = 0, 0
        known, noise = np.split(derivatives, [self._n_states + len(self.faults)], axis=2)
        R = np.kron(np.eye(self.length), self.model.R)
        covariance, error = noise @ noise.transpose(0, 2, 1) + R, y.reshape(nominal.shape) - nominal
        at = np.arange(len(R))
        covariance[:, at, at] *= np.where(np.isnan(error), _VAGUE, 1 + 1e-14)
        offsets = np.tile(np.eye(y.shape[2]), (len(y), self.length, 1))
        columns = np.concatenate([np.nan_to_num(error)[..., None], known, offsets], axis=2)
        return np.linalg.solve(np.linalg.cholesky(covariance), columns), finite

    def _rotate(self, vectors: Floats, explained: Floats) -> Floats:
        """Coordinates of `vectors`, which are orthogonal to `explained`, in the reference space."""
        inside, outside = self.axes[:, : self.rank].T, self.axes[:, self.rank :].T
        left, cosines, right = np.linalg.svd(inside @ explained)
        turn = (right.transpose(0, 2, 1) / (1 + cosines[:, None])) @ left.transpose(0, 2, 1)
        return outside @ (vectors - explained @ (turn @ (inside @ vectors)))


def _unit_columns(matrices: Floats) -> tuple[Floats, Floats]:
    """Scale the columns to unit length, but leave those that are mere rounding error at zero."""
    norms = np.linalg.norm(matrices, axis=1)
    norms[norms <= 1e-9 * norms.max(axis=1, keepdims=True, initial=0)] = np.inf
    return matrices / norms[:, None], norms


def _diverged(count: int, length: int) -> str:
    return (
        f"The nominal trajectory diverges in {count} windows: within {length} rows f or h "
        "overflows, or no first state near x0 fits. Check the model and its time step, shorten "
        "the window, or make x0 a function of (u, y)."
    )
