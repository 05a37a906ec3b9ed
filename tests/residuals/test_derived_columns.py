"""Columns that are computed from others, however they are rounded."""

import numpy as np
import pytest

from skfd import PCADetector
from tests.residuals.plants import ALL, assert_streams_and_saves, every_kind, shifted, tanks

STORED = {
    "exact": lambda X: X,
    "single": lambda X: X.astype(np.float32),
    "four decimals": lambda X: X.round(4),
    "two decimals": lambda X: X.round(2),
    "one column": lambda X: X.round({"inches": 1}),
    "five digits": lambda X: X.map(lambda value: float(f"{value:.5g}")),
    "patchy": lambda X: X.round(3).mask(np.random.default_rng(0).random(X.shape) < 0.03),
}


def log(seed, n=2000):
    X = tanks(seed, n)
    return X.assign(inches=X.upper / 0.254 + 40, total=X.upper + X.lower)


def fitted(make, X, names="'upper', 'lower', 'inches', 'total'"):
    with pytest.warns(UserWarning, match=f"^{names}: these agree"):
        return make(window_length=4).fit(X)


@every_kind
@pytest.mark.parametrize("stored", ["exact", "single", "four decimals"])
def test_rounding_raises_no_alarm_and_a_break_does(make, stored):
    detector, new = fitted(make, STORED[stored](log(0))), log(1, 1000)
    for name, store in STORED.items():
        assert detector.predict(store(new)).mean() < 0.03, name
    assert detector.predict(shifted(new, "total", 0.01).round(4))[4:].all()


def test_a_sum_of_counts_may_not_be_off_by_one():
    def counts(seed):
        X = (20 * tanks(seed, 2000)).round()
        return X.assign(total=X.upper + X.lower)

    detector = fitted(ALL["pca"], counts(0), "'upper', 'lower', 'total'")
    assert detector.predict(shifted(counts(1), "total", 1)).mean() > 0.99


def test_in_a_saved_monitor(tmp_path):
    assert_streams_and_saves(fitted(ALL["pca"], log(0)), log(1, 60).round(3), tmp_path / "m")


def test_columns_that_take_few_values_are_not_taken_for_derived():
    rng = np.random.default_rng(0)
    settings = rng.normal(size=(4, 6))[rng.integers(4, size=2000)]
    detector = PCADetector(window_length=1).fit(np.c_[settings, rng.normal(size=2000)])
    assert detector._chain.derived is None
