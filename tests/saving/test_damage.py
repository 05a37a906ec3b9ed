"""A damaged file is refused with the cause, before anything is built from it."""

import io
import json
import struct
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skfd
from tests.saving.saved.make import FUNCTIONS

FOLDER = Path(__file__).parent / "saved"
LIMIT = 1_000_000
ABSENT = object()
NAN, INFINITY = ({"type": "float", "value": text} for text in ("nan", "inf"))


class File:
    """A fixture, opened for editing."""

    def __init__(self, path):
        with zipfile.ZipFile(FOLDER / path) as archive:
            self.entries = {name: archive.read(name) for name in archive.namelist()}
        self.document = json.loads(self.entries["skfd.json"])

    def objects(self, value=ABSENT):
        value = self.document["content"] if value is ABSENT else value
        if isinstance(value, dict) and "fields" in value:
            yield value
        if isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                yield from self.objects(item)

    def fields(self, tag):
        return next(node["fields"] for node in self.objects() if node["type"] == tag)

    def array(self, node):
        return np.load(io.BytesIO(self.entries[node["entry"]]))

    def set_array(self, node, array):
        np.save(buffer := io.BytesIO(), array)
        self.entries[node["entry"]] = buffer.getvalue()

    def write(self, folder, packing=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(folder / "model", "w", packing) as archive:
            for name, data in (self.entries | {"skfd.json": json.dumps(self.document)}).items():
                archive.writestr(name, data)
        return folder / "model"


def assert_refused_in_little_memory(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            skfd.load(path, functions=FUNCTIONS, max_bytes=LIMIT)
        assert tracemalloc.get_traced_memory()[1] < 5 * LIMIT
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "tag", "field", "value", "cause"),
    [
        ("parity", "chain", "threshold", ABSENT, "chain lacks .'threshold'"),
        ("parity", "chain", "threshold", NAN, "threshold cannot be nan"),
        ("parity", "chain", "threshold", INFINITY, "threshold cannot be inf"),
        ("parity", "chain", "threshold", None, "threshold is empty"),
        ("parity", "window_residuals", "length", 10**8, "projection has a size of 12 where"),
        ("subspace", "innovation_residuals", "length", 10**8, "memory.*max_bytes"),
        ("particle", "particle_ratios", "n_particles", 10**8, "memory.*max_bytes"),
        ("nonlinear", "linearised_residuals", "length", 10**8, "axes has a size of 4 where"),
        ("step", "moving_sums", "long", 10**8, "memory.*max_bytes"),
        ("step", "moving_sums", "short", 10**8, "memory.*max_bytes"),
        ("pca", "clamped_recursion", "gain", 0.0, "gain cannot be 0"),
        ("pca", "classes", "normal", 7, "each label one role"),
    ],
)
def test_a_wrong_field_is_named(tmp_path, name, tag, field, value, cause):
    file = File(f"v1/{name}.skfd")
    file.fields(tag)[field] = value
    if value is ABSENT:
        del file.fields(tag)[field]
    assert_refused_in_little_memory(file.write(tmp_path), cause)


def test_a_model_with_thousands_of_outputs_is_not_built(tmp_path):
    file = File("v1/glr.skfd")
    fields = file.fields("StateSpaceModel")
    file.set_array(fields["C"], np.zeros((7000, 2)))
    fields |= dict.fromkeys(["D", "R", "Dd", "Df", "N", "output_offset", "output_names"])
    assert_refused_in_little_memory(file.write(tmp_path), "StateSpaceModel's D is empty")


def test_a_monitor_that_remembers_an_infinite_reading_is_refused(tmp_path):
    file = File("v2/monitor.skfd")
    history = file.fields("innovation_state")["history"]
    file.set_array(history, file.array(history) + np.inf)
    assert_refused_in_little_memory(file.write(tmp_path), "history holds NaN or infinity")


def test_one_array_cannot_fill_many_fields(tmp_path):
    file = File("v1/glr.skfd")
    file.fields("StateSpaceModel")["R"] = file.fields("StateSpaceModel")["A"]
    assert_refused_in_little_memory(file.write(tmp_path), "R shares its array")


@pytest.mark.parametrize("entry", ["skfd.json", "arrays/0.npy"])
@pytest.mark.parametrize(
    ("packing", "cause"), [(zipfile.ZIP_BZIP2, "compression"), (zipfile.ZIP_DEFLATED, "damaged")]
)
def test_an_entry_that_understates_its_size_is_not_unpacked(tmp_path, entry, packing, cause):
    entries, path = File("v1/parity.skfd").entries, tmp_path / "model"
    with zipfile.ZipFile(path, "w", packing) as archive:
        for name, data in entries.items():
            archive.writestr(name, data + bytes(10 * LIMIT * (name == entry)))
    true, told = (struct.pack("<I", len(entries[entry]) + extra) for extra in (10 * LIMIT, 0))
    path.write_bytes(path.read_bytes().replace(true, told))
    assert_refused_in_little_memory(path, cause)


ARRAY_DAMAGE = [
    lambda array: array[:-1],
    lambda array: array[..., :-1],
    lambda array: array[None],
    lambda array: np.concatenate([array, array[:1]]),
    lambda array: array.astype(str),
    lambda array: array + 1000 if array.dtype.kind == "i" else np.full(array.shape, np.nan),
    lambda array: -1 - array if array.dtype.kind == "i" else np.full(array.shape, np.inf),
]
DAMAGE = [ABSENT, None, NAN, INFINITY, -1, 0, 10**8, 0.5, "text", [], True]


def damaged_is_refused_or_works(file, holder, name, damage, folder):
    """Damage one field. Whatever still loads must decide, and be able to raise an alarm."""
    if callable(damage):
        file.set_array(holder[name], damage(file.array(holder[name])))
    elif damage is ABSENT:
        del holder[name]
    else:
        holder[name] = damage
    try:
        loaded = skfd.load(file.write(folder), functions=FUNCTIONS, max_bytes=LIMIT)
    except ValueError:
        return
    assert damage is not ABSENT or name.endswith("_")  # only notes are optional
    detector = getattr(loaded, "detector", loaded)
    rows = np.random.default_rng(0).normal(size=(12, detector.n_features_in_))
    with warnings.catch_warnings(action="ignore"):
        found = detector.diagnose(rows) if loaded is detector else loaded.update(rows)
    assert np.isfinite(found.statistic).all()
    assert 0 < detector.threshold_ < np.inf


def places(file):
    """Each field of each object, with the kinds of damage that apply to it."""
    for node in file.objects():
        for holder in node["fields"], node.get("fitted", {}):
            for name, value in holder.items():
                is_array = isinstance(value, dict) and value["type"] == "array"
                yield holder, name, DAMAGE + ARRAY_DAMAGE * is_array


@settings(max_examples=400)
@given(st.sampled_from(sorted(FOLDER.rglob("*.skfd"))), st.data())
def test_a_file_damaged_in_any_field_is_refused_or_still_works(tmp_path_factory, path, data):
    file = File(path)
    candidates = list(places(file))
    holder, name, damages = candidates[data.draw(st.integers(0, len(candidates) - 1))]
    damage = damages[data.draw(st.integers(0, len(damages) - 1))]
    damaged_is_refused_or_works(file, holder, name, damage, tmp_path_factory.getbasetemp())
