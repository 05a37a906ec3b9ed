import os
import shutil
import tempfile
import threading
from functools import partial
from types import SimpleNamespace
from unittest.mock import Mock, call

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker
from sklearn import clone
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from skfd import Cusum, GLRDetector, PCADetector, read_log
from skfd._threads import one_thread
from skfd.batch import fit_logs, predict_logs
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.training import _spool
from skfd.training._cleaned_log import CleanedLog
from tests.helpers import LEARNED, learned

X_new, y_new = make_dc_motor(500, 200, random_state=99)


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    for k in range(6):
        X, y = make_dc_motor(400 + 150 * k, 150 * (k % 3 > 0), random_state=k)
        X.index = pd.date_range(f"2025-01-0{k + 1}", periods=len(X), freq="400ms", name="time")
        X = X.assign(label=y.to_numpy())
        X.iloc[:, :: -1 if k == 2 else 1].to_parquet(folder / f"{k}.parquet")
    return sorted(folder.iterdir())


def fit_joined(detector, paths):
    X = pd.concat(map(read_log, paths))
    return clone(detector).fit(X.drop(columns="label"), X["label"])


def assert_same_fit(found, expected):
    # Signs of singular vectors are arbitrary, so compare the quadratic forms.
    first, second = (
        d.projection_.T @ np.linalg.solve(d.residual_covariance_, d.projection_)
        for d in (found, expected)
    )
    np.testing.assert_allclose(first, second, atol=1e-6 * np.abs(second).max())
    assert found.threshold_ == pytest.approx(expected.threshold_, rel=1e-3)
    assert np.mean(found.predict(X_new) == expected.predict(X_new)) > 0.99


@pytest.mark.parametrize(
    "detector",
    [
        *map(learned, LEARNED),
        PCADetector(window_length=4, accumulator=Cusum()),
        GLRDetector(dc_motor_model()),
    ],
)
def test_fitting_files_equals_fitting_them_joined(paths, detector):
    assert_same_fit(fit_logs(clone(detector), paths, label="label"), fit_joined(detector, paths))


@pytest.mark.parametrize("room", [True, False])
def test_a_file_is_parsed_once_if_the_disk_has_room(paths, tmp_path, monkeypatch, room):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(_spool, "_MAPPED", 1000)
    monkeypatch.setattr(tempfile, "tempdir", None)
    if not room:
        monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
    read, detector = Mock(side_effect=read_log), PCADetector(window_length=4)
    found = fit_logs(clone(detector), paths, label="label", read=read)
    assert_same_fit(found, fit_joined(detector, paths))
    assert (read.call_args_list.count(call(paths[-1])) == 1) == room
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("room", [True, False])
def test_parsed_files_share_threads_but_the_reader_stays_on_the_callers(monkeypatch, room):
    if not room:
        monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
    readers, cleaners, summary = set(), set(), CleanedLog.summary

    def read(seed):
        readers.add(threading.current_thread())
        X = make_dc_motor(20_000, 0, random_state=seed)[0]
        X.iloc[5000 + seed, -1] += 1000
        return X

    def spy(log):
        cleaners.add(threading.current_thread())
        return summary(log)

    with threadpool_limits(1):
        alone = fit_logs(PCADetector(window_length=3), range(4), read=read)
    monkeypatch.setattr(CleanedLog, "summary", spy)
    with threadpool_limits(2), one_thread() as allowed:
        shared = fit_logs(PCADetector(window_length=3), range(4), read=read)
    assert readers == {threading.current_thread()}
    assert (cleaners != readers) == (allowed > 1)
    assert_same_fit(shared, alone)


def test_numpys_warning_on_a_thread_is_given_once_with_the_files_name(monkeypatch):
    summary = CleanedLog.summary

    def overflowing(log):
        np.exp(log.values), np.exp(log.values)
        return summary(log)

    def read(name):
        X = np.random.default_rng(int(name[0])).normal(size=(5000, 10))
        X[100, 4] = 1000 * (name == "2.log")
        return pd.DataFrame(X)

    monkeypatch.setattr(CleanedLog, "summary", overflowing)
    with threadpool_limits(2), pytest.warns(RuntimeWarning) as caught:
        fit_logs(PCADetector(window_length=3), ["1.log", "2.log", "3.log"], read=read)
    assert [str(each.message) for each in caught] == ["2.log: overflow encountered in exp"]


def test_labels_that_cannot_be_pickled_are_no_obstacle(paths):
    class Word(str):
        pass

    def read(path):
        log = read_log(path)
        return log.assign(label=pd.Series(map(Word, log["label"]), log.index, object))

    found = fit_logs(PCADetector(window_length=4), paths, label="label", read=read)
    assert_same_fit(found, fit_joined(PCADetector(window_length=4), paths))


def test_a_failed_fit_leaves_no_copy_of_the_logs(paths, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    with pytest.raises(ValueError, match="absent"):
        fit_logs(PCADetector(), [*paths, tmp_path / "absent.csv"], label="label")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X.drop(columns="angle"), r"odd.parquet.*columns \['angle'\]"),
        (lambda X: X.iloc[::2], "odd.parquet.*period of 0.8 s"),
        (lambda X: X.drop(columns="label"), "odd.parquet.*no label column"),
    ],
)
def test_a_file_that_does_not_fit_is_named(paths, tmp_path, spoil, message):
    spoil(pd.read_parquet(paths[0])).to_parquet(tmp_path / "odd.parquet")
    with pytest.raises(ValueError, match=message):
        fit_logs(PCADetector(), [*paths, tmp_path / "odd.parquet"], label="label")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_unreadable_file_is_named_and_the_other_predictions_are_kept(paths, tmp_path, n_jobs):
    (broken := tmp_path / "0.parquet").write_bytes(paths[0].read_bytes()[:999])
    detector = fit_joined(PCADetector(window_length=4), paths)
    with pytest.warns(UserWarning, match="1 of 4 logs have no result.*0.parquet"):
        summary = predict_logs(detector, [broken, *paths[:3]], tmp_path / "out", n_jobs=n_jobs)
    assert summary.error.notna().tolist() == [True, False, False, False]
    assert sorted(os.listdir(tmp_path / "out")) == ["0-2.csv", "1.csv", "2.csv"]
    expected = detector.predict(read_log(paths[1]).drop(columns="label"))
    assert pd.read_csv(tmp_path / "out/1.csv").label.tolist() == expected.tolist()
    assert summary.alarms.iloc[2] == np.sum(expected != "normal")


def test_a_result_never_replaces_a_log(tmp_path):
    X_new.to_csv(tmp_path / "log.csv")
    with pytest.raises(ValueError, match="would overwrite"):
        predict_logs(PCADetector().fit(X_new, y_new), [tmp_path / "log.csv"], tmp_path)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_on_a_dask_cluster_that_loses_a_worker(paths, tmp_path):
    def read_or_die(marker, path):
        """The first worker to read the fourth file stops dead, once."""
        if path == paths[3] and not marker.exists():
            marker.write_text(get_worker().address)
            os._exit(1)
        return read_log(path)

    detector, marker = PCADetector(window_length=4), tmp_path / "died"
    search = GridSearchCV(PCADetector(), {"window_length": [2, 8]}, cv=2)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        scores = (
            clone(search).set_params(n_jobs=-1).fit(X_new, y_new).cv_results_["mean_test_score"]
        )
        found = fit_logs(
            clone(detector), paths, label="label", read=partial(read_or_die, marker), n_jobs=-1
        )
        summary = predict_logs(found, paths, tmp_path / "out", n_jobs=-1)
    assert marker.read_text().startswith("tcp://127.0.0.1")
    assert_same_fit(found, fit_joined(detector, paths))
    assert summary.error.isna().all()
    assert scores == pytest.approx(search.fit(X_new, y_new).cv_results_["mean_test_score"])


def test_reused_workers_read_and_write_in_the_callers_folder(tmp_path, monkeypatch):
    for rows in 300, 400:
        (tmp_path / str(rows)).mkdir()
        monkeypatch.chdir(tmp_path / str(rows))
        names = ["1.csv", "2.csv"]
        for seed, name in enumerate(names):
            make_dc_motor(rows, 0, random_state=rows + seed)[0].to_csv(name)
        detector = fit_logs(PCADetector(window_length=2), names, n_jobs=2)
        expected = fit_logs(PCADetector(window_length=2), names)
        assert detector.threshold_ == pytest.approx(expected.threshold_)
        assert predict_logs(detector, names, "out", n_jobs=2).rows.tolist() == [rows, rows]
        assert sorted(os.listdir("out")) == names


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_workers_warning_reaches_the_caller_once_with_the_files_name(paths, tmp_path, n_jobs):
    X = pd.read_parquet(paths[0])
    X.set_axis(X.index[::2].repeat(2)).to_parquet(twice := tmp_path / "twice.parquet")
    options = {"read": pd.read_parquet, "n_jobs": n_jobs}
    X.iloc[:5].to_parquet(short := tmp_path / "short.parquet")
    with pytest.warns(UserWarning, match="twice.parquet: Many rows repeat") as caught:
        detector = fit_logs(
            PCADetector(window_length=4), [paths[0], twice], label="label", **options
        )
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="short.parquet: 3 of 5 rows are undecided"):
        summary = predict_logs(detector, [paths[0], short], tmp_path / "out", **options)
    assert summary.error.isna().all()
