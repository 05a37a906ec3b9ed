"""The parts of their docstrings that detectors share, for "{shared}" and "{learning}"."""

import inspect

SHARED = """window_length : "auto" or int, default "auto"
    Rows per window. "auto" takes as many as help to predict held-out healthy rows or, where
    the noise comes from a model, four times the fewest that check every output.
false_alarm_rate : float, default 0.01
    The share of unseen healthy rows that raise an alarm.
threshold : "auto", "chi2" or float, default "auto"
    "auto" is calibrated on held-out blocks of the healthy rows, or, where the noise comes
    from a model, is exact or simulated. "chi2" is the textbook value.
isolation : {"auto", "angle", "likelihood"}, default "auto"
    "angle" picks the fault vector at the smallest angle, whatever the sign and size.
    "likelihood" learns a mean and a covariance per fault. "auto" does that too, and allows
    for another sign or size. Faults that come from a model are always told by angle.
normal_label : optional
    The healthy label. By default 0, False, "normal", "ok", "healthy" or "no fault".
unknown_label : optional
    If set, an alarm that fits no known fault gets this label, not the nearest one.
accumulator : Cusum, Ewma or IntervalSums, optional
    Adds up the statistic, and the evidence for each fault, over time. `false_alarm_rate`
    keeps its meaning."""

LEARNING = """operating_points : "auto", None or list of str or int, default "auto"
    "auto" allows for modes, stops, curvature and drift as far as the healthy rows show them,
    and for none on a linear plant. None is one linear model. A list names the columns that
    tell the mode. With a model, or a threshold other than "auto", "auto" means None.
max_history : int, default 20000
    The most healthy rows to keep for `partial_fit`; each fault gets a quarter as many. They are
    saved with the detector. With 0 it keeps none, and cannot be updated.
history_halflife : float, optional
    Healthy rows fade: half of them are left out after this many newer ones."""


def filled_in(docstring: str) -> str:
    return inspect.cleandoc(docstring).replace("{shared}", SHARED).replace("{learning}", LEARNING)
