"""Least squares around missing values."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._typing import Bools, Floats, Ints

_BATCH = 1000  # missing values whose effects are gathered at once, which then stay in the cache
_SHARED = 32  # rows of one pattern, from which a matrix product beats gathering
_SPARSE = (2.5, 16)  # missing values in a row, on average and at most, that count as scattered
_APART = 1e-5  # of a unit vector's square, outside the others' span; it leaves ten good digits
_WELL_APART = 1e-3  # the same, where only the earlier vectors' span is measured
_NULL = 1e-13  # an eigenvalue of unit vectors' Gram matrix that is only rounding


def solve_missing(residuals: Floats, effects: Floats, missing: Bools) -> tuple[Floats, Ints]:
    """Choose each row's missing values to make its residual shortest.

    A unit of value i adds `effects[:, i]` to a residual. Returns the amounts to add, shaped like
    `missing`, and how many dimensions of each residual that uses up.
    """
    amounts = np.zeros(missing.shape)
    return amounts, shorten(residuals.copy(), effects, missing, amounts)


def shorten(
    residuals: Floats, effects: Floats, missing: Bools, amounts: Floats | None = None
) -> Ints:
    """As `solve_missing`, but adds the effects to `residuals` in place, and to any `amounts`."""
    lost = np.zeros(len(missing), dtype=np.intp)
    used = np.flatnonzero(missing.any(axis=0))
    if not len(used):
        return lost
    norms = np.linalg.norm(effects[:, used], axis=0)
    norms[norms == 0] = np.inf
    units = np.ascontiguousarray((effects[:, used] / norms).T)
    gram = units @ units.T
    missing = missing if len(used) == missing.shape[1] else missing[:, used]
    if (scattered := _solve_scattered(residuals, units, gram, missing)) is not None:
        residuals -= scattered @ units
        if amounts is not None:
            amounts[:, used] -= scattered.toarray() / norms
        return np.diff(scattered.indptr).astype(np.intp)
    alike: list[tuple[Ints | slice, Ints]] = [(slice(None), np.arange(len(used))[None])]
    for rows, at in alike if missing.all() else patterns(missing, _BATCH):
        inverse, lost[rows], passes = _invert(gram[at[:, :, None], at[:, None]])
        own, moves = residuals[rows], units[at]
        for _ in range(passes):
            if len(at) == 1:
                step = own @ moves[0].T @ inverse[0]
                own -= step @ moves[0]
            else:
                step = np.einsum("nij,nj->ni", inverse, np.einsum("nkr,nr->nk", moves, own))
                own -= np.einsum("nk,nkr->nr", step, moves)
            if amounts is not None:
                amounts[np.arange(len(lost))[rows, None], used[at]] -= step / norms[at]
        if not isinstance(rows, slice):
            residuals[rows] = own
    return lost


def _solve_scattered(residuals: Floats, units: Floats, gram: Floats, missing: Bools) -> Any:
    """The steps along `units` as a sparse matrix, from all rows' equations as one banded system.

    None unless there are many rows, which miss few values each, whose effects are well apart.
    """
    if len(missing) < _SHARED or np.count_nonzero(missing) > _SPARSE[0] * len(missing):
        return None
    owners, columns = np.divmod(np.flatnonzero(missing), missing.shape[1])
    counts = np.bincount(owners, minlength=len(missing))
    if counts.max() > _SPARSE[1]:
        return None
    later = np.add.outer(np.arange(counts.max()), np.arange(len(owners))).clip(max=len(owners) - 1)
    bands = gram[columns[later], columns] * (owners[later] == owners)
    root, failed = lapack.dpbtrf(bands, lower=1)
    if failed or root[0].min() ** 2 < _WELL_APART:
        return None
    batches = (slice(first, first + _BATCH) for first in range(0, len(owners), _BATCH))
    along = [np.einsum("ij,ij->i", residuals[owners[at]], units[columns[at]]) for at in batches]
    steps = lapack.dpbtrs(root, np.concatenate(along), lower=1)[0]
    return sparse.csr_array((steps, columns, np.r_[0, counts.cumsum()]), missing.shape)


def best_values(affine: Floats, missing: Ints) -> Floats | None:
    """For residuals x · affine: the map from an x with zeros at `missing` to the values there that
    make the residual shortest. None if their effects are too alike to be told apart."""
    norms = np.linalg.norm(affine[missing], axis=1)
    units = affine[missing] / np.where(norms, norms, 1)[:, None]
    inverse, _, passes = _invert((units @ units.T)[None])
    return -affine @ (inverse[0] @ units).T / norms if passes == 1 else None


def remaining_grams(
    moves: Floats, effects: Floats, missing: Bools
) -> Iterator[tuple[Ints, Floats]]:
    """For the `patterns` of rows that miss values: the Gram matrices of the columns of `moves`,
    less the parts that those values' effects can make up for."""
    norms = np.linalg.norm(effects, axis=0)
    units, whole = (effects / np.where(norms, norms, 1)).T, moves.T @ moves
    for rows, at in patterns(missing, _BATCH):
        _, values, axes = np.linalg.svd(units[at], full_matrices=False)
        along = (values**2 > _NULL)[..., None] * (axes @ moves)
        yield rows, whole - along.transpose(0, 2, 1) @ along


def patterns(missing: Bools, batch: int) -> Iterator[tuple[Ints, Ints]]:
    """Batches of rows that miss equally many values, and which: for each, or once if all alike."""
    owners, columns = np.divmod(np.flatnonzero(missing), missing.shape[1])
    counts = np.bincount(owners)
    firsts = counts.cumsum() - counts
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        at = columns[firsts[rows, None] + np.arange(count)]
        # A sensor that is out leaves the same pattern for many rows.
        edges = np.flatnonzero(np.concatenate([[True], (at[1:] != at[:-1]).any(axis=1), [True]]))
        if len(shared := np.flatnonzero(edges[1:] - edges[:-1] >= _SHARED)):
            alone = np.ones(len(rows), dtype=bool)
            for k in shared:
                alone[edges[k] : edges[k + 1]] = False
                yield rows[edges[k] : edges[k + 1]], at[edges[k], None]
            rows, at = rows[alone], at[alone]
        size = max(batch // count, 2)
        for first in range(0, len(rows), size):
            yield rows[first : first + size], at[first : first + size]


def _invert(grams: Floats) -> tuple[Floats, Ints | int, int]:
    """The pseudo-inverses of unit vectors' Gram matrices, their ranks, and the passes it takes.

    A second pass mends what nearly collinear vectors round away.
    """
    with suppress(np.linalg.LinAlgError), np.errstate(divide="ignore"):
        inverses = 1 / grams if grams.shape[1] == 1 else np.linalg.inv(grams)
        if np.abs(inverses).max() * _APART < 1:
            return inverses, grams.shape[1], 1
    values, vectors = np.linalg.eigh(grams)
    kept = values > _NULL
    weights = kept / np.where(kept, values, 1)
    return vectors * weights[:, None] @ vectors.transpose(0, 2, 1), kept.sum(axis=1), 2


def hold(values: Floats, before: Floats) -> Floats:
    """A copy with each NaN replaced by the value above it, or at the top by that in `before`."""
    held, missing = values.copy(), np.isnan(values)
    dead = missing.all(axis=0)
    held[:, dead], missing[:, dead] = before[dead], False
    columns, rows = np.divmod(np.flatnonzero(missing.T), len(values))
    opens = (np.diff(rows, prepend=-2) != 1) | (np.diff(columns, prepend=-1) != 0)
    above = rows[opens][opens.cumsum() - 1] - 1
    held[rows, columns] = np.where(above < 0, before[columns], values[above, columns])
    return held
