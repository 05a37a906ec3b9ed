"""Simulated logs, and loaders for public benchmarks."""

from skfd.datasets._pump import make_pump
from skfd.datasets._simulated import aircraft_model, dc_motor_model, make_aircraft, make_dc_motor
from skfd.datasets._skab import load_skab
from skfd.datasets._tennessee_eastman import (
    TENNESSEE_EASTMAN_FAULTS,
    TENNESSEE_EASTMAN_INPUTS,
    load_tennessee_eastman,
)

__all__ = [
    "TENNESSEE_EASTMAN_FAULTS",
    "TENNESSEE_EASTMAN_INPUTS",
    "aircraft_model",
    "dc_motor_model",
    "load_skab",
    "load_tennessee_eastman",
    "make_aircraft",
    "make_dc_motor",
    "make_pump",
]
