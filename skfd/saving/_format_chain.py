"""The format of a chain and its steps. `_format` has the rules, and the letters for sizes."""

from .. import decisions, residuals, systems
from . import _rules as rules
from ._fields import (
    Field,
    array,
    choice,
    count,
    instance,
    mapping,
    number,
    positions,
    sequence,
)
from ._part import FLAG, POSITIVE, TEXT, Part, one_of

_LENGTH = count("L", least=1)
_COLUMNS = {"inputs": positions("k", "m"), "outputs": positions("p", "m")}
_FUNCTION = instance(systems.Function)
_SUBSPACES = instance(decisions.Subspaces)
_FAULT_VECTORS = array("f, symptoms")

_GENERATORS = {
    "window_residuals": Part(
        residuals.WindowResiduals,
        {
            "length": _LENGTH,
            "level": array("m"),
            "projection": array("r, L*m"),
            "mean": array("r"),
            "root": array("r, r"),
        },
        rule=rules.invertible_root,
    ),
    "innovation_residuals": Part(
        residuals.InnovationResiduals,
        {
            "length": _LENGTH,
            **_COLUMNS,
            "kalman": instance(systems.KalmanFilter),
            "uncertainty": array("_, n, n+k") | None,
            "signals": positions("signals", "k+p") | None,
        },
        rule=rules.splits_columns,
        memory=lambda sizes: sizes["L"] ** 2 * sizes["p"],
    ),
    "linearised_residuals": Part(
        residuals.LinearisedResiduals,
        {
            "length": _LENGTH,
            **_COLUMNS,
            "model": instance(systems.NonlinearModel),
            "faults": sequence(TEXT, "model_faults"),
            "rank": count(),
            "axes": array("L*p, L*p"),
        },
        rule=rules.by_functions,
    ),
    "particle_ratios": Part(
        residuals.ParticleRatios,
        {
            "length": _LENGTH,
            **_COLUMNS,
            "model": instance(systems.NonlinearModel),
            "faults": sequence(TEXT, "model_faults"),
            "units": array("model_faults", positive=True),
            "noises": sequence(instance(decisions.MixtureNoise)),
            "spread_root": array("n, _"),
            "n_particles": count("particles", least=1),
            "seed": count(),
        },
        rule=rules.by_functions,
        memory=lambda sizes: (
            10 * sizes["model_faults"] * sizes["L"] * sizes["particles"] * sizes["n"]
        ),
    ),
    "fused_residuals": Part(
        decisions.FusedResiduals,
        {
            "members": sequence(instance(decisions.Chain, apart=True), "members"),
            "columns": sequence(positions("_", "m"), "members"),
            "joint": instance(residuals.WindowResiduals, apart=True),
            "resting": array("members"),
            "signatures": array("f, members", finite=False) | None,
        },
        rule=rules.fused,
    ),
}

_OPERATING = {
    "operating_points": Part(
        residuals.OperatingPoints,
        {
            "basis": instance(residuals.InputBasis),
            "outputs": positions("levels", "m"),
            "means": array("levels"),
            "scales": array("levels", positive=True),
            "modes": sequence(instance(residuals.Mode), "modes"),
            "tellers": positions("tellers", "drivers"),
            "settings": array("modes, tellers"),
            "infers": FLAG,
        },
        rule=rules.operating_points,
    ),
    "input_basis": Part(
        residuals.InputBasis,
        {
            "columns": positions("drivers", "m"),
            **dict.fromkeys(["means", "low", "high"], array("drivers")),
            "scales": array("drivers", positive=True),
            "curved": positions("curved", "drivers"),
            "centres": array("_, curved"),
            "width": POSITIVE,
            "keeps": array("filters"),
        },
        rule=rules.input_basis,
    ),
    "mode": Part(
        residuals.Mode,
        {
            "share": POSITIVE,
            "coefficients": array("features, levels"),
            "leverage": array("features, features"),
            "settling": array("filters, filters"),
            "covariance": array("levels, levels"),
            "variances": array("levels", positive=True),
        },
        rule=rules.variances,
    ),
    "level_symptoms": Part(
        residuals.LevelSymptoms,
        {
            "scales": array("levels", positive=True),
            "mean": array("levels"),
            "whitener": array("levels, levels"),
            "spreads": array("levels", positive=True),
        },
    ),
    "level_watch": Part(
        decisions.LevelWatch,
        {
            "median": POSITIVE,
            "keep": number(above=-1, most=1),
            "in_order": FLAG,
            "limits": array("level_tests", positive=True),
            "least": array("level_tests") | None,
        },
    ),
    "baseline": Part(
        residuals.Baseline,
        {"block": count(least=1), "covariance": array("levels, levels")},
        rule=rules.variances,
    ),
    "allowance": Part(
        residuals.Allowance,
        {
            "drifts": array("m, _"),
            "slopes": array("m, _"),
            "spreads": array("m"),
            "ignored": positions("_", "m"),
        },
    ),
}

_SPECIAL_COLUMNS = {
    "delays": Part(
        residuals.Delays,
        {"columns": positions("delayed", "m"), "lags": array("delayed", "i")},
        rule=rules.delays,
    ),
    "derived_columns": Part(
        residuals.DerivedColumns,
        {
            "columns": positions("derived", "m"),
            **dict.fromkeys(["means", "grids"], array("derived")),
            "steps": array("derived", positive=True),
            "relations": array("relations, derived"),
            "usual": array("relations", positive=True),
        },
    ),
    "rare_watch": Part(
        decisions.RareWatch,
        {
            "columns": positions("rare", "m"),
            "sensors": sequence(instance(decisions.SoftSensor, apart=True), "rare"),
            "limits": array("rare", positive=True),
        },
        rule=rules.rare_watch,
    ),
    "soft_sensor": Part(
        decisions.SoftSensor,
        {
            "basis": instance(residuals.InputBasis),
            "coefficients": array("features"),
            "variance": POSITIVE,
            "leverage": array("features, features"),
            "settling": array("filters, filters"),
            "effects": array("drivers"),
            "off_range": number(above=-1),
            "healthy": array("_"),
        },
    ),
}

_TESTS = {
    "energy_test": Part(decisions.Energy, {"idle": count()}),
    "subspace_test": Part(decisions.BestSubspace, {"subspaces": _SUBSPACES, "by_p_value": FLAG}),
    "f_test": Part(decisions.BestF, {"subspaces": _SUBSPACES}),
    "largest_ratio_test": Part(decisions.LargestRatio, {}),
    "tracking_test": Part(
        decisions.TrackingSubspace,
        {
            "responses": array("directions, r, L"),
            "n_signals": count("signals", least=1),
            "per_signal": count(least=1) | None,
            "n_components": count(least=1) | None,
        },
    ),
    "mixture_test": Part(
        decisions.MixtureTest,
        {
            "vectors": array("_, r"),
            "subspaces": _SUBSPACES,
            "sizes": array("_, _"),
            "gains": array("r, readings"),
            **dict.fromkeys(["weights", "shifts", "excesses"], array("readings, components")),
        },
    ),
}

_ACCUMULATORS = {
    "clamped_recursion": Part(
        decisions.ClampedRecursion,
        {
            "keep": number(above=-1, most=1),
            "gain": POSITIVE,
            "bias": number(),
            "start": number(),
            "ceiling": POSITIVE,
            "memory": POSITIVE,
        },
    ),
    "moving_sums": Part(
        decisions.MovingSums,
        {
            "short": count("short", least=1),
            "long": count("long", least=1),
            "mean": number(),
            "short_spread": POSITIVE,
            "long_spread": POSITIVE,
            "threshold": POSITIVE,
        },
        memory=lambda sizes: sizes["short"] + sizes["long"],
    ),
}

_ISOLATORS = {
    "angle_isolator": Part(
        decisions.AngleIsolator,
        {"vectors": _FAULT_VECTORS, "subspaces": _SUBSPACES, "sizes": array("f, _")},
        rule=rules.one_subspace_each,
    ),
    "signal_isolator": Part(decisions.SignalIsolator, {"vectors": array("f, r", finite=False)}),
    "likelihood_isolator": Part(
        decisions.LikelihoodIsolator,
        {
            "vectors": _FAULT_VECTORS,
            "axes": array("f, symptoms, symptoms"),
            "variances": array("f, symptoms", positive=True),
            "misfits": array("f", positive=True),
            "any_size": FLAG,
            "strictness": number(above=0, most=1),
        },
    ),
}


_PIECES = {
    "chain": Part(
        decisions.Chain,
        {
            "generator": one_of(_GENERATORS),
            "test": one_of(_TESTS),
            "frozen": instance(residuals.FrozenColumns),
            "accumulator": one_of(_ACCUMULATORS) | None,
            "sensors": positions("s", "m") | None,
            "watch": instance(decisions.SensorWatch) | None,
            "threshold": POSITIVE,
            "isolator": one_of(_ISOLATORS) | instance(decisions.MixtureTest) | None,
            "allow_unknown": FLAG,
            "operating": instance(residuals.OperatingPoints) | None,
            "levels": instance(decisions.LevelWatch) | None,
            "allowance": instance(residuals.Allowance) | None,
            "symptoms": instance(residuals.LevelSymptoms) | None,
            "faults": instance(decisions.FaultWatch) | None,
            "patience": POSITIVE,
            "sharpness": POSITIVE | None,
            "derived": instance(residuals.DerivedColumns) | None,
            "delays": instance(residuals.Delays) | None,
            "rare": instance(decisions.RareWatch) | None,
            "baseline": instance(residuals.Baseline) | None,
        },
        rule=rules.chain,
    ),
    "frozen_columns": Part(
        residuals.FrozenColumns,
        {"columns": positions("frozen", "m"), "levels": array("frozen"), "moves": array("frozen")},
    ),
    "sensor_watch": Part(
        decisions.SensorWatch,
        {
            "means": array("s"),
            "spreads": array("s", positive=True),
            "keep": number(above=-1, most=1),
            "ceiling": POSITIVE,
            "gain": POSITIVE,
        },
    ),
    "fault_watch": Part(
        decisions.FaultWatch,
        {
            "ratios": instance(decisions.FaultRatios),
            "keep": number(above=-1, most=1),
            "rests": array("f"),
            "limits": array("f", positive=True),
        },
    ),
    "fault_ratios": Part(
        decisions.FaultRatios,
        {
            "bulk": array("f"),
            "axes": array("f, symptoms, rank"),
            "weights": array("f, rank"),
            "slopes": _FAULT_VECTORS,
            "biases": array("f"),
        },
    ),
    "subspaces": Part(
        decisions.Subspaces,
        {"bases": array("_, _, _"), "coordinates": array("_, _, _")},
        rule=rules.subspaces,
    ),
    "kalman_filter": Part(
        systems.KalmanFilter,
        {
            "model": instance(systems.StateSpaceModel),
            "P": array("n, n"),
            "K": array("n, p"),
            "whitener": array("p, p"),
        },
    ),
    "nonlinear_model": Part(
        systems.NonlinearModel,
        {
            "process_root": array("n, _"),
            "R": array("p, p"),
            "f": _FUNCTION,
            "h": _FUNCTION,
            "f_jacobian": _FUNCTION | None,
            "h_jacobian": _FUNCTION | None,
            "start": array("n") | _FUNCTION,
            "parameters": mapping(number()),
        },
        rule=rules.nonlinear_model,
    ),
    "user_function": Part(
        systems.Function,
        {
            "name": TEXT,
            "function": Field(rules.function),
            "shape": sequence(count()),
            "keywords": sequence(TEXT),
            "layout": choice("single", "rows", "columns"),
        },
    ),
}

CHAIN_PARTS = (
    _GENERATORS | _OPERATING | _SPECIAL_COLUMNS | _TESTS | _ACCUMULATORS | _ISOLATORS | _PIECES
)
