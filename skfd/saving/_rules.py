"""What ties a saved object's fields together, beyond their shapes. See `Part.rule`."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .. import decisions, residuals
from ..training import LONGEST_DELAY
from ._fields import Sizes, agree, array, require


def detector(detector: Any, sizes: Sizes) -> None:
    chain, classes = detector._chain, detector._classes
    known = 0 if chain.isolator is None else len(chain.isolator.vectors)
    require(known == len(classes.faults), "has not one label for each fault")
    require((detector._vectors is None) == (chain.symptoms is None), "lacks its fault vectors")
    unnamed = chain.allow_unknown or not known
    require(unnamed == (classes.unknown is not None), "disagrees about the unknown fault's label")
    if isinstance(chain.test, decisions.BestSubspace) and hasattr(detector, "directions_"):
        parameters = chain.test.subspaces.coordinates.shape[1]
        require(detector.directions_.shape[1] == parameters, "has other directions than its test")
    if hasattr(detector, "feature_names_in_"):
        array("m", "O").check(detector.feature_names_in_, sizes)


def classes(classes: Any, sizes: Sizes) -> None:
    unknown = [] if classes.unknown is None else [classes.unknown]
    used = sorted([classes.normal, *classes.faults, *unknown])
    require(used == list(range(sizes["c"])), "does not give each label one role")


def chain(chain: decisions.Chain, sizes: Sizes) -> None:
    generator, test = chain.generator, chain.test
    if chain.watch:
        linear = isinstance(generator, residuals.LinearGenerator)
        require(linear and chain.sensors is not None, "watches sensors that it does not list")
    require((chain.operating is None) == (chain.levels is None), "has levels without their tests")
    if chain.operating or chain.allowance:
        linear = isinstance(generator, residuals.LinearGenerator)
        require(linear and chain.allowance, "has operating points that do not fit its residuals")
    require(chain.operating or not chain.symptoms, "has symptoms without operating points")
    require(chain.operating or not chain.baseline, "has a baseline without operating points")
    if chain.levels:
        agree("1+4*levels" if chain.baseline else "1+2*levels", len(chain.levels.limits), sizes)
    if chain.isolator:
        require(chain.isolator.vectors.shape[1] == chain.n_symptoms, "has faults of another size")
    if isinstance(test, decisions.Energy):
        most = max(generator.size, generator.length * sizes.get("m", 0))
        require(test.idle <= most, "has more idle residuals than its window has values")
    if isinstance(test, decisions.TrackingSubspace):
        require(getattr(generator, "signals", None) is not None, "lacks the signals for its test")
    if isinstance(chain.isolator, decisions.SignalIsolator):
        fused = getattr(generator, "signatures", None) is not None
        scored = len(getattr(generator, "faults", ())) == sizes["f"]
        require(fused or scored, "lacks the signals for its isolator")
    if tested := getattr(test, "subspaces", None):
        agree("r", tested.bases.shape[1], sizes)
    if isinstance(chain.isolator, decisions.MixtureTest):
        one_subspace_each(chain.isolator, sizes)


def subspaces(subspaces: decisions.Subspaces, sizes: Sizes) -> None:
    bases, coordinates = subspaces.bases, subspaces.coordinates
    require(bases.size and bases.shape[::2] == coordinates.shape[::2], "has unlike shapes")


def one_subspace_each(isolator: Any, sizes: Sizes) -> None:
    count, parameters, _ = isolator.subspaces.coordinates.shape
    fitting = len(isolator.vectors) == count and isolator.sizes.shape == (count, parameters)
    fitting &= isolator.subspaces.bases.shape[1] == isolator.vectors.shape[1]
    require(fitting, "has not one subspace for each fault")


def input_basis(basis: residuals.InputBasis, sizes: Sizes) -> None:
    require(((basis.keeps >= 0) & (basis.keeps < 1)).all(), "has a filter that does not settle")
    agree("features", basis.size, sizes)


def variances(law: residuals.Mode | residuals.Baseline, sizes: Sizes) -> None:
    require((np.diag(law.covariance) > 0).all(), "has a variance that is not positive")


def operating_points(points: residuals.OperatingPoints, sizes: Sizes) -> None:
    require(len(points.modes) and len(points.outputs), "has no mode, or no output")


def delays(delays: residuals.Delays, sizes: Sizes) -> None:
    require(len(delays.lags) and (delays.lags > 0).all(), "has a delay that is not positive")
    require(delays.lags.max() <= 2 * LONGEST_DELAY, "has a delay that no fit can find")


def rare_watch(watch: decisions.RareWatch, sizes: Sizes) -> None:
    require(len(watch.sensors), "has no sensor")
    last = max(sensor.basis.columns.max(initial=0) for sensor in watch.sensors)
    require(last < sizes.get("m", np.inf), "reads a column that is not there")


def block(block: Any, sizes: Sizes) -> None:
    require(0 < len(block.starts) == len(block.values), "has not one mark for each row")


def invertible_root(generator: residuals.WindowResiduals, sizes: Sizes) -> None:
    require(sizes["r"] and np.diag(generator.root).all(), "has residuals that cannot be whitened")


def splits_columns(generator: Any, sizes: Sizes) -> None:
    columns = np.union1d(generator.inputs, generator.outputs)
    agree("k+p", len(columns), sizes)
    agree("m", len(columns), sizes)
    require(columns.max(initial=0) < len(columns), "reads a column that is not there")
    _has_residuals(generator, sizes)


def by_functions(generator: Any, sizes: Sizes) -> None:
    splits_columns(generator, sizes)
    require({*generator.faults} <= {*generator.model.parameters}, "names an unknown parameter")
    require(len(getattr(generator, "noises", ())) in (0, sizes["p"]), "has not a noise per output")
    require(getattr(generator, "rank", 0) <= sizes["n"], "has a rank above its number of states")


def nonlinear_model(model: Any, sizes: Sizes) -> None:
    n, p = sizes["n"], sizes["p"]
    functions = model.f, model.h, model.f_jacobian, model.h_jacobian, model.start
    for each, shape in zip(functions, [(n,), (p,), (n, n), (p, n), (n,)], strict=True):
        if hasattr(each, "keywords"):
            require(tuple(each.shape) == shape, f"expects another shape of {each.name}")
            require({*each.keywords} <= {*model.parameters}, "names an unknown parameter")


def function(value: Any, sizes: Sizes) -> None:
    require(callable(value), "is no function")


def fused(generator: decisions.FusedResiduals, sizes: Sizes) -> None:
    for member, columns in zip(generator.members, generator.columns, strict=True):
        require(_reads(member.generator, len(columns)), "gives a member the wrong columns")
    joined = sum(member.generator.size for member in generator.members)
    require(generator.joint.projection.shape == (joined, joined), "does not whiten its members")
    agree("L", generator.length, sizes)
    _has_residuals(generator, sizes)


def monitor(monitor: Any, sizes: Sizes) -> None:
    require(monitor._places.keys() == monitor._states.keys(), "has not one state for each group")
    for group, place in monitor._places.items():
        require(place.group == group, "has a place under another group")
        require((place.unit is None) == (place.time is None), "has a time without a unit")
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            row = np.ones((1, sizes["m"]))
            chain = replace(monitor.detector._chain, threshold=-1.0)
            for state in None, *monitor._states.values():
                chain.step(row, state)
        except Exception as error:  # whatever numpy makes of shapes that do not match
            raise ValueError(f"has a state that does not fit its detector: {error}") from error


def _has_residuals(generator: Any, sizes: Sizes) -> None:
    require(generator.size > 0, "has no residual")
    agree("r", generator.size, sizes)


def _reads(generator: Any, width: int) -> bool:
    """Whether a generator can read rows of so many columns."""
    if isinstance(generator, residuals.WindowResiduals):
        return len(generator.level) == width
    if isinstance(generator, decisions.FusedResiduals):
        return all((columns < width).all() for columns in generator.columns)
    return len(generator.inputs) + len(generator.outputs) == width
