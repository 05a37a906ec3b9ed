import dataclasses
import inspect
import io
import json
import pickle
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skfd
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.saving._fields import ANYTHING
from skfd.saving._format import PARTS
from tests.saving.saved.make import FUNCTIONS, MONITOR_ROWS, cases

SAVED = sorted((Path(__file__).parent / "saved").glob("v*/*.skfd"))
EXAMPLE = Path(__file__).parent / "saved/v1/parity.skfd"


@pytest.mark.parametrize("case", list(cases()), ids=lambda case: case[0])
def test_a_loaded_detector_is_the_one_that_was_saved(case, tmp_path):
    _, detector, training, log = case
    skfd.save(detector.fit(*training), tmp_path / "first")
    loaded = skfd.load(tmp_path / "first", functions=FUNCTIONS)
    pd.testing.assert_frame_equal(loaded.diagnose(log), detector.diagnose(log))
    assert vars(loaded).keys() == vars(detector).keys()
    skfd.save(loaded, tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_files_of_every_format_version_open_and_decide_as_they_did(path):
    log = pd.read_csv(path.with_suffix(".csv"), index_col=0)
    statistic, label = log.pop("statistic"), log.pop("label")
    detector = skfd.load(path, functions=FUNCTIONS)
    if isinstance(detector, skfd.Monitor):
        statistic, label = statistic.iloc[MONITOR_ROWS:], label.iloc[MONITOR_ROWS:]
        found, detector = detector.update(log.iloc[MONITOR_ROWS:]), detector.detector
    else:
        found = detector.diagnose(log)
    if isinstance(detector, skfd.ParticleFilterDetector):
        # One rounding or a new numpy may change every later draw: allow for sampling error.
        assert np.median(np.abs(np.sqrt(found.statistic) - np.sqrt(statistic))) < 0.5
        assert np.mean(found.label == label) > 0.8
    else:
        np.testing.assert_allclose(found.statistic, statistic, rtol=1e-6, atol=1e-6)
        assert found.label.tolist() == label.tolist()
    assert clone(detector).get_params().keys() == detector.get_params().keys()


def test_every_detector_has_a_saved_file():
    saved = set()
    for path in SAVED:
        with zipfile.ZipFile(path) as archive:
            saved.add(json.loads(archive.read("skfd.json"))["content"]["type"])
    assert saved >= {name for name in skfd.__all__ if name.endswith(("Detector", "Monitor"))}


@given(st.floats(0.001, 0.999))
def test_a_truncated_file_is_refused(tmp_path_factory, share):
    whole, path = EXAMPLE.read_bytes(), tmp_path_factory.mktemp("cut") / "model"
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match="truncated or damaged"):
        skfd.load(path)


def rewritten(entry, change):
    result = io.BytesIO()
    with (
        zipfile.ZipFile(EXAMPLE) as source,
        zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as copy,
    ):
        for name in source.namelist():
            copy.writestr(name, change(source.read(name)) if name == entry else source.read(name))
    return result.getvalue()


def as_npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "empty"),
        (lambda: pickle.dumps(skfd.PCADetector()), "not a saved skfd detector"),
        (
            lambda: rewritten(
                "skfd.json", lambda text: text.replace(b'"version": 1', b'"version": 99')
            ),
            "newer format version 99",
        ),
        (
            lambda: rewritten("skfd.json", lambda text: text.replace(b'"chain"', b'"os.system"')),
            "unknown type",
        ),
        (lambda: rewritten("arrays/0.npy", lambda _: as_npy(np.array([print]))), "damaged"),
        (lambda: rewritten("arrays/0.npy", lambda _: as_npy(np.ones((2, 2)))), "damaged"),
        (lambda: rewritten("arrays/0.npy", lambda _: bytes(2_000_000)), "too large"),
        (lambda: bytes(2_000_000), "too large.*max_bytes"),
    ],
)
def test_other_files_are_refused_by_cause(tmp_path, content, message):
    (tmp_path / "model").write_bytes(content())
    with pytest.raises(ValueError, match=message):
        skfd.load(tmp_path / "model", max_bytes=1_000_000)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path):
    path, detector = tmp_path / "model", skfd.load(EXAMPLE)
    path.write_text("old")
    with (
        mock.patch("numpy.lib.format.write_array", side_effect=OSError("disk full")),
        pytest.raises(OSError, match="disk full"),
    ):
        skfd.save(detector, path)
    with pytest.raises(NotFittedError):
        skfd.save(skfd.PCADetector(), path)
    with pytest.raises(TypeError, match="Pipeline"):
        skfd.save(make_pipeline(detector), path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@pytest.mark.parametrize("tag", PARTS)
def test_the_format_lists_every_argument_of_its_classes(tag):
    part = PARTS[tag]
    listed = {part.renamed.get(name, name) for name in part.fields}
    assert listed == set(inspect.signature(part.kind).parameters)


def test_a_class_and_its_fields_can_be_renamed_without_touching_files(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Rate:
        median_step: float
        period: float

    part = dataclasses.replace(PARTS["sampling"], kind=Rate, renamed={"step": "median_step"})
    clock = dataclasses.replace(
        PARTS["clock"], fields=PARTS["clock"].fields | {"sampling": ANYTHING}
    )
    skfd.save(skfd.load(EXAMPLE), tmp_path / "before")
    with (
        mock.patch.dict(PARTS, sampling=part, clock=clock),
        mock.patch.dict("skfd.saving._encoding._TAGS", {Rate: "sampling"}),
    ):
        detector = skfd.load(EXAMPLE)
        skfd.save(detector, tmp_path / "after")
    assert detector._clock.sampling.median_step == pytest.approx(0.4)
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()


MONITORS = sorted((Path(__file__).parent / "saved").glob("v*/monitors/*.skfd"))


@pytest.mark.parametrize("path", MONITORS, ids=lambda path: f"{path.parts[-3]}/{path.stem}")
def test_a_saved_monitor_of_any_kind_carries_on(path):
    log = pd.read_csv(path.parent.with_name(f"{path.stem}.csv"), index_col=0).iloc[:, :-2]
    monitor = skfd.load(path, functions=FUNCTIONS)
    found, whole = monitor.update(log.iloc[MONITOR_ROWS:]), monitor.detector.diagnose(log)
    assert found.decided.all()
    if not isinstance(monitor.detector, skfd.ParticleFilterDetector):  # see above
        pd.testing.assert_frame_equal(found, whole.iloc[MONITOR_ROWS:], rtol=1e-6)


@pytest.mark.parametrize("n_rows", [1, 2, 6])
def test_a_monitor_saved_while_its_filter_starts_carries_on(n_rows, tmp_path):
    log = make_dc_motor(40, 0, random_state=0)[0]
    detector = skfd.GLRDetector(dc_motor_model(), initial_state="smoothed", window_length=3).fit(
        log
    )
    log.iloc[:4, 1:] = np.nan
    monitor = detector.monitor()
    monitor.update(log.iloc[:n_rows])
    skfd.save(monitor, tmp_path / "saved")
    found = skfd.load(tmp_path / "saved").update(log.iloc[n_rows:])
    pd.testing.assert_frame_equal(found, detector.diagnose(log).iloc[n_rows:], rtol=1e-6)


def test_a_detector_with_more_constant_values_than_residuals_opens(tmp_path):
    X = np.random.default_rng(0).normal(size=(500, 4)) * [1, 1, 0, 0]
    detector = skfd.PCADetector(6, window_length=2).fit(X)
    skfd.save(detector, tmp_path / "saved")
    assert skfd.load(tmp_path / "saved").threshold_ == detector.threshold_
