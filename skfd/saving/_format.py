"""The file format: every type and field that a saved file may hold, under its name in the file.

The keys of `PARTS` and of each part's fields are the format, and never change within a version. A
class may move or get a new name, and only its reference here changes. To rename a field in the
code, list it under `renamed`. To change what is saved, raise `FORMAT_VERSION` and add a migration.

Sizes: m columns, k inputs, p outputs, n states, L rows a window, r residuals, f faults, c classes,
s watched sensors.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .. import decisions, detectors, logs, residuals, systems, training, windows
from . import _rules as rules
from ._fields import (
    ANYTHING,
    Field,
    Sizes,
    array,
    choice,
    count,
    instance,
    mapping,
    number,
    positions,
    sequence,
)

FORMAT_VERSION = 3


@dataclass(frozen=True)
class Part:
    """A saved class. Its `fields` go to the constructor, and `fitted` ones are set afterwards.

    Both are checked in the order given. `renamed` maps a name in the file to that in the code,
    where they differ. `rule` checks what ties the object's fields together. `memory` is about how
    many numbers the object needs in use, where no array of its own shows that.
    """

    kind: type
    fields: Mapping[str, Field]
    fitted: Mapping[str, Field] | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)
    rule: Callable[[Any, Sizes], None] | None = None
    memory: Callable[[Sizes], int] | None = None


_FLAG, _TEXT, _POSITIVE = instance(bool), instance(str), number(above=0)
_LENGTH = count("L", least=1)
_COLUMNS = {"inputs": positions("k", "m"), "outputs": positions("p", "m")}
_MODEL = instance(systems.StateSpaceModel, apart=True)
_FUNCTION = instance(systems.Function)
_SUBSPACES = instance(decisions.Subspaces)
_FAULT_VECTORS = array("f, symptoms")
_SHARED = (
    "window_length false_alarm_rate threshold isolation normal_label unknown_label accumulator"
)
_LEARNING = "operating_points max_history history_halflife"
_HISTORY = instance(training.History) | None
_BY_FUNCTIONS = "f h inputs x0 Q R parameters faults calibration random_state"


def _parameters(names: str) -> dict[str, Field]:
    """A constructor's arguments may be anything: only `fit` reads them, and it checks them."""
    return dict.fromkeys(names.split(), ANYTHING)


def _detector(kind: type, parameters: str, **fitted: Field) -> Part:
    common = {
        "n_features_in_": count("m", least=1),
        "_chain": instance(decisions.Chain),
        "_calibration": instance(training.Calibration) | None,
        "_vectors": array("f, r") | None,
        "_classes": instance(logs.Classes),
        "_clock": instance(logs.Clock) | None,
        "_names": sequence(_TEXT, "m") | None,
    }
    return Part(kind, _parameters(f"{parameters} {_SHARED}"), common | fitted, rule=rules.detector)


DETECTORS = {
    "PCADetector": _detector(
        detectors.PCADetector, f"n_components {_LEARNING}", n_components_=count(), _history=_HISTORY
    ),
    "ParitySpaceDetector": _detector(
        detectors.ParitySpaceDetector,
        f"model inputs order covariance random_state {_LEARNING}",
        order_=count(),
        _history=_HISTORY,
    ),
    "SubspaceIdentifiedDetector": _detector(
        detectors.SubspaceIdentifiedDetector,
        f"inputs order initial_state {_LEARNING}",
        model_=_MODEL,
        order_=count(),
        _history=_HISTORY,
    ),
    "GLRDetector": _detector(
        detectors.GLRDetector,
        "model inputs initial_state fault_basis robust noise_scale measurement_noise random_state",
        model_=_MODEL,
        fault_basis_=array("L, _"),
    ),
    "StepGLRDetector": _detector(
        detectors.StepGLRDetector,
        "model inputs fault reduced min_length uncertainty random_state",
        directions_=array("_, _"),
    ),
    "TrackingSubspaceDetector": _detector(
        detectors.TrackingSubspaceDetector,
        "model inputs changes reduced n_components uncertainty random_state",
        directions_=array("n, directions"),
    ),
    "NonlinearParityDetector": _detector(
        detectors.NonlinearParityDetector, f"{_BY_FUNCTIONS} f_jacobian h_jacobian"
    ),
    "ParticleFilterDetector": _detector(
        detectors.ParticleFilterDetector, f"{_BY_FUNCTIONS} P0 measurement_noise n_particles"
    ),
    "FusionDetector": _detector(
        detectors.FusionDetector, "detectors signatures", named_detectors_=mapping(ANYTHING)
    ),
}

_GIVEN_BY_USERS = {
    "Cusum": Part(decisions.Cusum, _parameters("drift")),
    "Ewma": Part(decisions.Ewma, _parameters("halflife")),
    "IntervalSums": Part(decisions.IntervalSums, _parameters("short long")),
    "MixtureNoise": Part(
        decisions.MixtureNoise, dict.fromkeys(["weights", "variances", "means"], array("_"))
    ),
    "StateSpaceModel": Part(
        systems.StateSpaceModel,
        {
            "A": array("n, n"),
            "B": array("n, k"),
            "C": array("p, n"),
            "D": array("p, k"),
            "Bv": array("n, noises"),
            "Q": array("noises, noises"),
            "R": array("p, p"),
            "Bd": array("n, disturbances"),
            "Dd": array("p, disturbances"),
            "Bf": array("n, model_faults"),
            "Df": array("p, model_faults"),
            "dt": _POSITIVE | None,
            "N": array("noises, p"),
            "input_offset": array("k"),
            "output_offset": array("p"),
            "drift": array("n"),
            "input_names": sequence(_TEXT, "k"),
            "output_names": sequence(_TEXT, "p"),
            "fault_names": sequence(_TEXT, "model_faults"),
        },
    ),
}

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
            "faults": sequence(_TEXT, "model_faults"),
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
            "faults": sequence(_TEXT, "model_faults"),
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
            "width": _POSITIVE,
            "keeps": array("filters"),
        },
        rule=rules.input_basis,
    ),
    "mode": Part(
        residuals.Mode,
        {
            "share": _POSITIVE,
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
            "median": _POSITIVE,
            "keep": number(above=-1, most=1),
            "in_order": _FLAG,
            "limits": array("_", positive=True),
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
            "variance": _POSITIVE,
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
    "subspace_test": Part(decisions.BestSubspace, {"subspaces": _SUBSPACES, "by_p_value": _FLAG}),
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
            "gain": _POSITIVE,
            "bias": number(),
            "start": number(),
            "ceiling": _POSITIVE,
            "memory": _POSITIVE,
        },
    ),
    "moving_sums": Part(
        decisions.MovingSums,
        {
            "short": count("short", least=1),
            "long": count("long", least=1),
            "mean": number(),
            "short_spread": _POSITIVE,
            "long_spread": _POSITIVE,
            "threshold": _POSITIVE,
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
            "any_size": _FLAG,
            "strictness": number(above=0, most=1),
        },
    ),
}


def _one_of(parts: Mapping[str, Part]) -> Field:
    return instance(*(part.kind for part in parts.values()))


_PIECES = {
    "chain": Part(
        decisions.Chain,
        {
            "generator": _one_of(_GENERATORS),
            "test": _one_of(_TESTS),
            "frozen": instance(residuals.FrozenColumns),
            "accumulator": _one_of(_ACCUMULATORS) | None,
            "sensors": positions("s", "m") | None,
            "watch": instance(decisions.SensorWatch) | None,
            "threshold": _POSITIVE,
            "isolator": _one_of(_ISOLATORS) | instance(decisions.MixtureTest) | None,
            "allow_unknown": _FLAG,
            "operating": instance(residuals.OperatingPoints) | None,
            "levels": instance(decisions.LevelWatch) | None,
            "allowance": instance(residuals.Allowance) | None,
            "symptoms": instance(residuals.LevelSymptoms) | None,
            "faults": instance(decisions.FaultWatch) | None,
            "patience": _POSITIVE,
            "sharpness": _POSITIVE | None,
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
            "ceiling": _POSITIVE,
            "gain": _POSITIVE,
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
    "calibration": Part(
        training.Calibration,
        {
            "rate": number(above=0, most=1),
            "accumulator": instance(decisions.Cusum, decisions.Ewma, decisions.IntervalSums) | None,
            **dict.fromkeys(
                ["energy", "sensors", "levels", "faults"], instance(training.Tail) | None
            ),
        },
    ),
    "tail": Part(training.Tail, {"sample": array("_"), "share": number(above=0, most=1)}),
    "history": Part(
        training.History, {"classes": sequence(instance(training.Rows)), "labelled": _FLAG}
    ),
    "class_rows": Part(
        training.Rows,
        {
            "label": instance(str, int, float, bool),
            "seen": count(),
            "drawn": count(),
            "blocks": sequence(instance(training.Block)),
        },
    ),
    "block": Part(
        training.Block,
        {
            "first": count(),
            "era": count(),
            "priority": number(above=0, most=1),
            "values": array("_, m", finite=False),
            "starts": array("_", "b"),
        },
        rule=rules.block,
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
            "name": _TEXT,
            "function": Field(rules.function),
            "shape": sequence(count()),
            "keywords": sequence(_TEXT),
            "layout": choice("single", "rows", "columns"),
        },
    ),
    "classes": Part(
        logs.Classes,
        {
            "labels": array("c", "biufUO"),
            "normal": count(),
            "faults": positions("f", "c"),
            "unknown": count() | None,
        },
        rule=rules.classes,
    ),
    "clock": Part(
        logs.Clock,
        {
            "unit": choice("seconds", "numbers", "rows"),
            "sampling": instance(windows.Sampling),
            "exact": _FLAG,
        },
    ),
    "sampling": Part(windows.Sampling, {"step": _POSITIVE, "period": _POSITIVE}),
}

# A monitor's state may hold missing readings. Its shapes are checked by deciding one row from it.
_ROWS = array("_, _", finite=False)
_GENERATOR_STATES = {
    "innovation_state": Part(
        residuals.InnovationState,
        {
            "history": _ROWS | None,
            "filtering": instance(systems.FilterState) | None,
            "errors": array("_, _") | None,
            "last": array("_") | None,
        },
    ),
    "particle_state": Part(
        residuals.ParticleState,
        {
            "row": count(),
            "ready": count(),
            "strain": number(),
            "held": array("_"),
            "clouds": array("_, _, _, _", finite=False),
            "scores": array("_, _"),
            "recent": _ROWS,
        },
    ),
    "fused_state": Part(
        decisions.FusedState, {"seen": count(), "members": sequence(instance(decisions.ChainState))}
    ),
}
_STATES = {
    "chain_state": Part(
        decisions.ChainState,
        {
            "generator": _ROWS | _one_of(_GENERATOR_STATES),
            "accumulator": instance(decisions.SumsState) | number() | None,
            "watch": array("1, _") | None,
            "evidence": array("_") | None,
            "operating": instance(residuals.BasisState) | None,
            "levels": instance(decisions.LevelState) | None,
            "faults": array("_") | None,
            "delays": _ROWS | None,
            "rare": sequence(instance(residuals.BasisState)) | None,
            "baseline": instance(residuals.BaselineState) | None,
        },
    ),
    "baseline_state": Part(
        residuals.BaselineState, {"means": _ROWS, "totals": array("2, _"), "done": count()}
    ),
    "basis_state": Part(
        residuals.BasisState, {"held": array("_"), "filtered": array("_, _"), "unknown": array("_")}
    ),
    "level_state": Part(
        decisions.LevelState, dict.fromkeys(["offsets", "unrest", "means"], array("_"))
    ),
    "sums_state": Part(decisions.SumsState, {"recent": array("_"), "counted": array("_")}),
    "filter_state": Part(
        systems.FilterState,
        {
            "mean": array("_"),
            "covariance": array("_, _") | None,
            "unknown": array("_, _"),
            "patience": count(),
            "wide": array("_, _") | None,
        },
    ),
    "place": Part(
        logs.Place,
        {
            "group": ANYTHING,
            "unit": choice("seconds", "numbers", "rows") | None,
            "time": instance(int, float) | None,
            "steps": sequence(_POSITIVE),
            **dict.fromkeys(["repeats", "stretch", "era", "skips"], count()),
        },
    ),
}

MONITOR = Part(
    detectors.Monitor,
    {"detector": _one_of(DETECTORS)},
    {
        "states": mapping(instance(decisions.ChainState), keys=ANYTHING),
        "places": mapping(instance(logs.Place), keys=ANYTHING),
    },
    renamed={"states": "_states", "places": "_places"},
    rule=rules.monitor,
)

PARTS: dict[str, Part] = {
    **DETECTORS,
    "Monitor": MONITOR,
    **_GIVEN_BY_USERS,
    **_GENERATORS,
    **_OPERATING,
    **_SPECIAL_COLUMNS,
    **_TESTS,
    **_ACCUMULATORS,
    **_ISOLATORS,
    **_PIECES,
    **_GENERATOR_STATES,
    **_STATES,
}


def is_note(name: str) -> bool:
    """Whether an attribute that no part lists is saved all the same, as `feature_names_in_` is."""
    return name.endswith("_") and not name.startswith("_")
