"""The format of what a monitor carries from one row to the next."""

from .. import decisions, logs, residuals, systems
from ._fields import (
    ANYTHING,
    array,
    choice,
    count,
    instance,
    number,
    sequence,
)
from ._part import POSITIVE, Part, one_of

# A monitor's state may hold missing readings. Its shapes are checked by deciding one row from it.
_ROWS = array("_, _", holes=True)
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
            "generator": _ROWS | one_of(_GENERATOR_STATES),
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
        residuals.BaselineState,
        {
            "means": _ROWS,
            "done": count(),
            **dict.fromkeys(["sums", "counts", "jumped"], array("_")),
        },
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
            "patience": count() | None,
            "wide": array("_, _") | None,
        },
    ),
    "place": Part(
        logs.Place,
        {
            "group": ANYTHING,
            "unit": choice("seconds", "numbers", "rows") | None,
            "time": instance(int, float) | None,
            "steps": sequence(POSITIVE),
            **dict.fromkeys(["repeats", "stretch", "era", "skips"], count()),
        },
    ),
}

STATE_PARTS = _GENERATOR_STATES | _STATES
