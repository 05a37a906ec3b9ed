"""Learning what to expect of a sensor that is read rarely, from the columns that are not."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._typing import Bools, Floats, Ints
from ..decisions import SoftSensor
from ..logs import Log
from ..residuals import Delays, Features, InputBasis
from ..windows import N_BLOCKS, chunks
from ._cleaned_log import Sample
from ._regression import CHOOSING_ROWS, KEEPS, Ridge, fold_slices, linear_basis, with_bumps

FEWEST_READINGS = 20  # fewer cannot tell how large an error is usual
_WORTHWHILE = 0.9  # a richer basis must leave at most this share of the held-out error
_GROSS, _FEW = 10, 0.02  # an error of so many medians is a slip, in at most this share of readings
_LEAST_VARIANCE = 1e-8  # of the readings' own, for a sensor that the others give exactly
_CONSTANT = 1e-6  # of its size, the deviation allowed a sensor that always read the same
# The share of the errors' mean square that lasts for a whole fold: 0.8 for a random walk, and for
# n readings of white noise 5 / n.
_WANDERING, _CHANCE = 0.3, 8
_STALE = 2  # a held value errs by this many times its column's variance, at worst


def learn_soft_sensor(sample: Sample, column: int, inputs: Ints) -> SoftSensor | None:
    """Regress the column's readings on the others, unless that says nothing of later readings."""
    read = sample.usable & ~np.isnan(sample.logged[:, column])
    if len(readings := sample.logged[read, column]) < FEWEST_READINGS:
        return None
    if sum(block.any() for block in np.array_split(read[sample.usable], N_BLOCKS)) <= N_BLOCKS / 2:
        return None  # a sensor that died, or came late
    mean = float(np.median(readings))
    scale = float(readings.std()) if np.ptp(readings) else _CONSTANT * max(abs(mean), 1)
    y = ((readings - mean) / scale)[:, None]
    best = np.inf
    for candidate in _bases(sample, inputs):
        found = _features(candidate, sample, read)
        errors, weights = _robust_errors(found.values, y)
        if (loss := np.average(np.abs(errors), weights=weights)) < _WORTHWHILE * best:
            best, basis, features, kept = loss, candidate, found, weights > 0

    features, y = features.at(kept), y[kept]
    x, (ridge, errors) = features.values, Ridge.fit(features.values, y)
    errors, coefficients = errors[:, 0], ridge.coefficients()[:, 0]
    lasting = np.mean([errors[at].mean() ** 2 for at in fold_slices(len(x))])
    if lasting > (_WANDERING + _CHANCE / len(x)) * np.mean(errors**2) + _LEAST_VARIANCE:
        return None
    leverage = np.concatenate(
        [np.square(x[at] @ ridge.leverage(k)).sum(1) for k, at in enumerate(fold_slices(len(x)))]
    )
    variance = np.mean(errors**2 / (1 + leverage))
    variance += _LEAST_VARIANCE if np.ptp(readings) else 1
    firsts = 1 + basis.n_static * np.arange(1, len(basis.keeps) + 2)
    lagging = np.array([x[:, a:b] @ coefficients[a:b] for a, b in pairwise(firsts)])
    lagging = lagging.reshape(len(basis.keeps), len(x))
    return SoftSensor(
        basis,
        scale * coefficients + mean * (np.arange(basis.size) == 0),
        float(scale**2 * variance),
        scale * np.sqrt(variance) * ridge.leverage(),
        scale**2 * lagging @ lagging.T / len(x),
        scale * np.sqrt(_STALE) * _effects(basis, coefficients),
        float(scale**2 * bool(len(basis.curved))),
        errors**2 / (1 + leverage) / variance,
    )


def fill_between_readings(log: Log, delays: Delays | None, sensors: dict[int, SoftSensor]) -> Log:
    """The log with the soft sensors' values, and noise like their errors, where readings lack."""
    values = log.values.astype(np.float64)
    aligned = delays.align(values, log.starts)[0] if delays else values
    everything = Sample(
        aligned, aligned, log.starts, np.ones_like(log.starts), np.arange(len(aligned))
    )
    rng = np.random.default_rng(0)  # fixed, since the same data must give the same model
    for column, sensor in sensors.items():
        holes = np.isnan(values[:, column])
        features = _features(sensor.basis, everything, holes)
        draws = rng.normal(features.values @ sensor.coefficients, np.sqrt(sensor.variance))
        values[holes, column] = np.where(features.missing.any(axis=1), np.nan, draws)
    return log.with_rows(values, log.starts)


def _bases(sample: Sample, inputs: Ints) -> Iterator[InputBasis]:
    """Ever richer functions of the columns that move: with memory, and curved in some or all."""
    rows = sample.values[sample.usable]
    live = np.flatnonzero(np.ptp(rows, axis=0) > 0)
    linear = linear_basis(sample, live)
    yield linear
    if len(live):
        yield replace(linear, keeps=KEEPS)
    u = (rows[:: -(-len(rows) // CHOOSING_ROWS), live] - linear.means) / linear.scales
    for curved in np.flatnonzero(np.isin(live, inputs)), np.arange(len(live)):
        if len(curved):
            yield (bumpy := with_bumps(linear, u, curved))
            yield replace(bumpy, keeps=KEEPS)


def _features(basis: InputBasis, sample: Sample, read: Bools) -> Features:
    """The features of the marked rows. A glitch counts as missing, and so enters no filter."""
    parts = []
    for run in sample.runs():
        state = None
        for chunk in chunks(run.start, run.stop, basis.size):
            rows = np.where(sample.usable[chunk, None], sample.values[chunk], np.nan)
            features, state = basis(rows, state)
            parts.append(features.at(read[chunk]))
    return Features(*map(np.concatenate, zip(*parts, strict=True)))


def _robust_errors(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Held-out errors, and a weight that is 0 for the few readings that are grossly off."""
    weights, most = np.ones(len(y)), max(int(_FEW * len(y)), 1)
    errors = Ridge.fit(x, y)[1][:, 0]
    weights[np.argsort(-np.abs(errors))[:most]] = 0  # suspects, which must not bend their own test
    errors = Ridge.fit(x, y, weights)[1][:, 0]
    weights[np.abs(errors) <= _GROSS * np.median(np.abs(errors))] = 1
    return errors, weights


def _effects(basis: InputBasis, coefficients: Floats) -> Floats:
    """How far a deviation of each column moves the expected reading, at once or in the end."""
    blocks = coefficients[1:].reshape(1 + len(basis.keeps), basis.n_static)[:, : len(basis.columns)]
    effects = np.maximum(np.abs(blocks[0]), np.abs(blocks[0] - blocks[1:].sum(axis=0)))
    effects[basis.curved] = np.maximum(effects[basis.curved], 1)  # a curve may span all readings
    return effects
