"""How often `fit_logs` goes back to a file, and that no short cut changes the fit."""

from collections import Counter
from functools import partial
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn import clone

from skfd import ParitySpaceDetector, PCADetector, SubspaceIdentifiedDetector, read_log
from skfd.batch import fit_logs
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.io import stored_columns
from skfd.logs import Log
from skfd.training import Training, _cleaned_log, _cleaning, _files, _spool
from skfd.training._cleaned_log import CleanedLog
from skfd.training._copies import _checksums, _Outline
from skfd.training._parser import Parsed
from skfd.windows import window_moments

N_FILES = 31
X_new = make_dc_motor(300, 100, random_state=99)[0].assign(spare=0.5).reset_index(drop=True)


@pytest.fixture(scope="module")
def logs():
    def log(k):
        X, y = make_dc_motor(200 + 7 * k, 60 * (k % 10 == 3), random_state=k)
        X.iloc[100, 1] += 1000 * (k == 5)
        return X.assign(
            spare=np.random.default_rng(1000 + k).normal(size=len(X)), label=y.to_numpy()
        )

    return [log(k) for k in range(N_FILES)]


def assert_same_statistics(found, expected, X=X_new):
    np.testing.assert_allclose(found.score_samples(X), expected.score_samples(X), rtol=1e-7)
    assert found.threshold_ == pytest.approx(expected.threshold_, rel=1e-7)


def dead_in(files):
    return lambda k, X: X.assign(spare=np.nan) if k in files else X


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("edit", "cleanings"),
    [
        (lambda k, X: X, 1),
        (lambda k, X: X.mask(np.random.default_rng(k).random(X.shape) < [0.1] * 4 + [0]), 1),
        (lambda k, X: X.assign(label="worn") if k in (0, 9) else X, 1),
        (dead_in(range(N_FILES)), 1),
        (dead_in([0]), 2),
        (dead_in(range(1, N_FILES)), 2),
        (lambda k, X: X.assign(label=X["label"].replace("normal", "fine")), 2),
    ],
    ids=["plain", "holes", "faulty", "dead", "dead first", "dead later", "other label"],
)
def test_a_guess_saves_a_pass_if_right_and_changes_nothing(logs, monkeypatch, edit, cleanings):
    def fit():
        detector = PCADetector(window_length=3)
        return fit_logs(detector, range(N_FILES), label="label", read=lambda k: edit(k, logs[k]))

    monkeypatch.setattr(CleanedLog, "summary", spy := spying(CleanedLog.summary))
    found = fit()
    assert spy.calls == cleanings * N_FILES
    monkeypatch.setattr(PCADetector, "_guess", lambda *_: None)
    assert_same_statistics(found, fit())


def spying(method):
    def spy(*args, **kwargs):
        spy.calls += 1
        return method(*args, **kwargs)

    spy.calls = 0
    return spy


@pytest.mark.parametrize(
    "detector",
    [PCADetector(window_length=4), ParitySpaceDetector(dc_motor_model(), window_length=4)],
)
def test_only_files_that_span_blocks_are_summed_again(logs, monkeypatch, detector):
    tables, jobs, work = [X.iloc[:, :3] for X in logs], Counter(), _files.LogFiles._work

    def spy(files, job, *args, **kwargs):
        jobs[getattr(job, "func", job).__name__] += 1
        return work(files, job, *args, **kwargs)

    healthy = [X[log["label"] == "normal"] for X, log in zip(tables, logs, strict=True)]
    monkeypatch.setattr(_files.LogFiles, "_work", spy)
    found = fit_logs(clone(detector), range(N_FILES), read=healthy.__getitem__)
    assert jobs["summary"] == 0
    assert 9 <= jobs["moments"] <= 13  # ten blocks have eleven edges, and one may touch two files
    joined = clone(detector).fit(pd.concat(healthy, keys=range(N_FILES)))
    assert_same_statistics(found, joined, X_new.iloc[:, :3])


def test_of_a_few_long_files_only_parts_are_summed_again(logs, monkeypatch):
    tables = [pd.concat(logs[k::2], ignore_index=True).drop(columns="label") for k in range(2)]
    fit = partial(fit_logs, paths=range(2), read=tables.__getitem__)
    expected = fit(PCADetector(window_length=3, operating_points=None))
    monkeypatch.setattr("skfd.training._preview._UNCUT", 100)
    monkeypatch.setattr(_cleaned_log, "window_moments", spy := Mock(side_effect=window_moments))
    assert_same_statistics(fit(PCADetector(window_length=3, operating_points=None)), expected)
    summed = sum(len(each.args[1]) for each in spy.call_args_list)
    assert summed <= sum(map(len, tables)) + 2 * 11 * 100  # each edge may touch two parts


def test_missing_values_are_filled_in_only_for_tasks_that_use_them(logs, monkeypatch):
    def read(k):
        return logs[k].iloc[:, :3].mask(np.random.default_rng(k).random((len(logs[k]), 3)) < 0.05)

    for method in CleanedLog.summary, CleanedLog.sample, CleanedLog.moments:
        monkeypatch.setattr(CleanedLog, method.__name__, spying(method))
    monkeypatch.setattr(_cleaning, "fill_in", filling := spying(_cleaning.fill_in))
    fit_logs(PCADetector(window_length=3), range(3), read=read)
    users = CleanedLog.summary, CleanedLog.sample, CleanedLog.moments
    assert filling.calls == sum(each.calls for each in users) > 0


def test_a_guess_leaves_a_wrong_model_to_the_fit_to_name(logs):
    with pytest.raises(TypeError, match="model must be a StateSpaceModel, not str"):
        fit_logs(ParitySpaceDetector("motor"), range(2), label="label", read=logs.__getitem__)


@pytest.fixture(autouse=True)
def all_files_count_as_large(monkeypatch):
    monkeypatch.setattr("skfd.training._copies._LARGE_FILE", 0)


def write(logs, folder, **options):
    for k, X in enumerate(logs[:4]):
        X = X.set_axis(pd.date_range("2025", periods=len(X), freq="400ms", name="time"))
        X.drop(X.index[50]).to_parquet(folder / f"{k}.parquet", **options)  # a lost row
    return sorted(folder.iterdir())


def turned(path):
    """Keeps the last column as it is stored, and the same values in each of the others."""
    X = read_log(path)
    return X.assign(voltage=X["voltage"].to_numpy()[::-1])


@pytest.mark.parametrize(
    ("reader", "codec", "copies", "reads"),
    [
        (read_log, "snappy", 0, 1),
        (pd.read_parquet, "zstd", 0, 1),
        (read_log, "gzip", 4, 1),
        (lambda path: read_log(path).eval("spare = -spare"), "snappy", 4, 1),
        (turned, "snappy", 4, 2),
    ],
)
def test_parquet_is_copied_only_if_it_is_not_stored_as_read(
    logs, tmp_path, monkeypatch, reader, codec, copies, reads
):
    paths, read = write(logs, tmp_path, compression=codec), Mock(side_effect=reader)
    fit = partial(fit_logs, label="label")
    expected = fit(PCADetector(window_length=3), range(4), read=lambda k: reader(paths[k]))
    monkeypatch.setattr(_spool, "_dump", dump := Mock(side_effect=_spool._dump))
    assert_same_statistics(fit(PCADetector(window_length=3), paths, read=read), expected)
    assert sum(isinstance(each.args[0], Parsed) for each in dump.call_args_list) == copies
    assert sum(each.args[0] == paths[-1] for each in read.call_args_list) == reads


@pytest.mark.parametrize(
    ("kind", "edit", "in_part"),
    [
        (SubspaceIdentifiedDetector, lambda X: X, True),
        (ParitySpaceDetector, lambda X: X.assign(voltage=np.roll(X["voltage"], -30)), True),
        (ParitySpaceDetector, lambda X: X.assign(spare=X["spare"].mask(X["spare"] > 1)), False),
        (ParitySpaceDetector, lambda X: X.drop(X.index[50]), False),
    ],
    ids=["filter", "dead time", "holes", "lost row"],
)
def test_parquet_is_read_only_as_far_as_needed(tmp_path, monkeypatch, kind, edit, in_part):
    monkeypatch.setattr("skfd.training._copies._PART", 1)  # so that no row is read to spare
    paths = [tmp_path / f"{k}.parquet" for k in range(4)]
    for k, path in enumerate(paths):
        X, y = make_dc_motor(2800, 100, random_state=k)
        X.iloc[2790, 1] += 1000
        X = X.assign(spare=np.random.default_rng(1000 + k).normal(size=3000), label=y)
        X = X.set_axis(pd.date_range("2025", periods=3000, freq="400ms"))
        edit(X).to_parquet(path, row_group_size=700)
    detector = kind(inputs=["voltage"], window_length=4, false_alarm_rate=0.2, max_history=1000)
    expected = fit_logs(clone(detector), range(4), label="label", read=lambda k: read_log(paths[k]))
    monkeypatch.setattr("skfd.batch.stored_columns", stored := Mock(side_effect=stored_columns))
    found = fit_logs(detector, paths, label="label")
    assert any(each.args[3] < 2000 for each in stored.call_args_list) == in_part
    assert_same_statistics(found, expected)
    np.testing.assert_equal(*(each._history.healthy_runs() for each in (found, expected)))


@given(st.data())
def test_a_task_needs_no_row_from_its_stop_on(data):
    marks = st.lists(st.sampled_from([0, 0, 0, 1]), min_size=25, max_size=25).map(np.array)
    starts, classes = np.r_[True, data.draw(marks) == 1], np.r_[0, data.draw(marks)]
    values = np.arange(26.0)[:, None]
    log = Log.of(values).with_rows(values, starts)

    def run(tasks, cleaning, glitches, size):
        for _, job, stop in tasks:
            whole, head = (
                CleanedLog(log.with_rows(values[:n], starts[:n]), classes[:n], cleaning)
                for n in (26, stop or 26)
            )
            np.testing.assert_equal(job(head), result := job(whole))
            yield result

    training = Training(log, np.bincount(classes)[None], np.array([26]), run)
    training.clean(np.empty(0, int), 1)
    training.sample(data.draw(st.integers(1, 26)), stretches=1)
    wanted = [[(0, data.draw(st.integers(1, count)))] for count in np.bincount(classes).tolist()]
    found = training.excerpts(wanted)
    for k, ([(_, count)], [excerpt]) in enumerate(zip(wanted, found, strict=True)):
        np.testing.assert_array_equal(excerpt.values, values[classes == k][:count])


def test_each_file_is_copied_or_not_by_its_own_format(logs, tmp_path, monkeypatch):
    paths, read = write(logs, tmp_path), Mock(side_effect=read_log)
    for k in 0, 2:
        read_log(paths[k]).to_csv(paths[k])
    monkeypatch.setattr(_spool, "_dump", dump := Mock(side_effect=_spool._dump))
    fit_logs(PCADetector(window_length=3), paths, label="label", read=read)
    assert [isinstance(each.args[0], Parsed) for each in dump.call_args_list] == [1, 0, 1, 0]
    assert [each.args[0] for each in read.call_args_list] == [paths[0], *paths]


@pytest.mark.parametrize("reader", [read_log, turned])
def test_labels_stay_as_they_were_first_read(logs, tmp_path, reader):
    paths = write(logs, tmp_path)[::-1]
    expected = fit_logs(PCADetector(window_length=3), paths, label="label", read=reader)

    def read(path):
        if path == paths[-1]:
            pd.read_parquet(paths[0]).assign(label="jam").to_parquet(paths[0])
        return reader(path)

    found = fit_logs(PCADetector(window_length=3), paths, label="label", read=read)
    assert_same_statistics(found, expected)
    assert found.classes_.tolist() == expected.classes_.tolist()


def test_a_file_that_changes_during_the_fit_is_named(logs, tmp_path):
    paths = write(logs, tmp_path)

    def read(path):
        if path == paths[-1]:
            pd.read_parquet(paths[1]).eval("spare = spare + 1").to_parquet(paths[1])
        return read_log(path)

    with pytest.raises(ValueError, match=r"1\.parquet has changed since the fit began"):
        fit_logs(PCADetector(window_length=3), paths, label="label", read=read)


@given(st.sampled_from([np.float32, np.float64]).flatmap(lambda kind: arrays(kind, (6, 2))))
def test_a_checksum_tells_signs_and_order_but_not_the_layout(values):
    assert _checksums(np.asfortranarray(values)) == _checksums(values)
    assert _checksums(-values) != _checksums(values)
    if values[::-1].tobytes() != values.tobytes():
        assert _checksums(values[::-1]) != _checksums(values)


@given(st.integers(1, 10_000))
def test_the_rows_read_for_any_stop_can_be_checked(stop):
    values = np.random.default_rng(0).normal(size=(10_000, 2))
    outline = _Outline.of(Parsed(Log.of(values), np.zeros(10_000, np.uint8), [None]))
    head = values[: outline.reach(stop)].copy()
    np.testing.assert_array_equal(outline.filled(head).log.values[:stop], values[:stop])
    head[stop - 1, 0] += 1
    assert outline.filled(head) is None
