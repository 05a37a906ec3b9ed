"""The candidates that the accuracy benchmarks choose among."""

from sklearn.base import BaseEstimator, clone

from skfd import (
    Cusum,
    Ewma,
    IntervalSums,
    ParitySpaceDetector,
    PCADetector,
    SubspaceIdentifiedDetector,
)

DETECTORS = [PCADetector, ParitySpaceDetector, SubspaceIdentifiedDetector]
ACCUMULATORS = [None, Ewma(2), Ewma(5), Cusum(1), IntervalSums(3, 30)]


def changed(detector: BaseEstimator, **parameters: object) -> BaseEstimator:
    """An unfitted copy with other parameters."""
    return clone(detector).set_params(**parameters)


def with_and_without_accumulator(detector: BaseEstimator) -> list[BaseEstimator]:
    """The detector and, if it has an accumulator, a copy that has none."""
    if detector.accumulator is None:
        return [clone(detector)]
    return [clone(detector), changed(detector, accumulator=None)]


def describe_accumulator(accumulator: BaseEstimator | None) -> str:
    if accumulator is None:
        return "no accumulator"
    values = ", ".join(map(str, vars(accumulator).values()))
    return f"`{type(accumulator).__name__}({values})`"


def describe(detector: BaseEstimator) -> str:
    inputs = " with `inputs`" if getattr(detector, "inputs", None) else ""
    return (
        f"`{type(detector).__name__}`{inputs}, window {detector.window_length}, "
        f"{describe_accumulator(detector.accumulator)}"
    )
