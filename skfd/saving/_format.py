"""The file format: every type and field that a saved file may hold, under its name in the file.

The keys of `PARTS` and of each part's fields are the format, and never change within a version. A
class may move or get a new name, and only its reference here changes. To rename a field in the
code, list it under `renamed`. To change what is saved, raise `FORMAT_VERSION` and add a migration.

Sizes: m columns, k inputs, p outputs, n states, L rows a window, r residuals, f faults, c classes,
s watched sensors.
"""

from .. import decisions, detectors, logs, systems, training, windows
from . import _rules as rules
from ._fields import (
    ANYTHING,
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
from ._format_chain import CHAIN_PARTS
from ._format_states import STATE_PARTS
from ._part import FLAG, MODEL, POSITIVE, TEXT, Part, one_of

FORMAT_VERSION = 3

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
        "_names": sequence(TEXT, "m") | None,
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
        model_=MODEL,
        order_=count(),
        _history=_HISTORY,
    ),
    "GLRDetector": _detector(
        detectors.GLRDetector,
        "model inputs initial_state fault_basis robust noise_scale measurement_noise random_state",
        model_=MODEL,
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
            "dt": POSITIVE | None,
            "N": array("noises, p"),
            "input_offset": array("k"),
            "output_offset": array("p"),
            "drift": array("n"),
            "input_names": sequence(TEXT, "k"),
            "output_names": sequence(TEXT, "p"),
            "fault_names": sequence(TEXT, "model_faults"),
        },
    ),
}

_KEPT_BY_DETECTORS = {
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
        training.History, {"classes": sequence(instance(training.Rows)), "labelled": FLAG}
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
            "values": array("_, m", holes=True),
            "starts": array("_", "b"),
        },
        rule=rules.block,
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
            "exact": FLAG,
        },
    ),
    "sampling": Part(windows.Sampling, {"step": POSITIVE, "period": POSITIVE}),
}

MONITOR = Part(
    detectors.Monitor,
    {"detector": one_of(DETECTORS)},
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
    **_KEPT_BY_DETECTORS,
    **CHAIN_PARTS,
    **STATE_PARTS,
}


def is_note(name: str) -> bool:
    """Whether an attribute that no part lists is saved all the same, as `feature_names_in_` is."""
    return name.endswith("_") and not name.startswith("_")
