"""The part of a docstring that all detectors share. It stands in for "{shared}"."""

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
