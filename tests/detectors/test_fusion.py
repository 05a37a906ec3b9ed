"""Residual fusion: one false-alarm rate and one label from several detectors."""

import pickle
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import skfd
from skfd import FusionDetector, ParitySpaceDetector, PCADetector, analysis, plotting
from skfd.datasets import dc_motor_model, make_dc_motor
from skfd.model_selection import ContiguousKFold

PLAIN = PCADetector(0, window_length=1)
PAIR = [("a", PLAIN, [0]), ("b", PLAIN, [1])]
X, y = make_dc_motor(1500, 300, random_state=0)
X_new, y_new = make_dc_motor(400, 200, random_state=1)


def normal(n, correlation=0.0, seed=0, columns=2):
    covariance = correlation + (1 - correlation) * np.eye(columns)
    return np.random.default_rng(seed).multivariate_normal(np.zeros(columns), covariance, n)


def known(columns):
    """A known-model member for white noise of unit variance."""
    model = skfd.StateSpaceModel(A=np.zeros((0, 0)), C=np.zeros((columns, 0)), R=1)
    return ParitySpaceDetector(model, covariance="model", window_length=1)


def mixed(**parameters):
    smoothed = skfd.SubspaceIdentifiedDetector(
        [0], order=1, initial_state="smoothed", window_length=3
    )
    members = [
        ("learned", ParitySpaceDetector(inputs=[0], order=2, window_length=4), [0, 1]),
        ("known", ParitySpaceDetector(dc_motor_model(), covariance="model", window_length=6), None),
        ("smoothed", smoothed, ["voltage", "velocity"]),
    ]
    return FusionDetector(members, **parameters)


@cache
def motor():
    return mixed(threshold="chi2").fit(X, y)


def alarm_rate(detector, rows):
    found = detector.diagnose(rows)
    return found.alarm[found.decided].mean()


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-7, check_dtype=False)


@pytest.mark.parametrize(("correlation", "dof"), [(0, 2), (0.95, 2), (1, 1)])
def test_the_threshold_is_that_of_theory(correlation, dof):
    fused = FusionDetector(PAIR).fit(normal(10_000, correlation))
    # 100 held-out alarms fix the rate to 10%, and the threshold to 3%.
    assert fused.threshold_ == pytest.approx(stats.chi2.isf(0.01, dof), rel=0.08)
    assert alarm_rate(fused, normal(50_000, correlation, 1)) == pytest.approx(0.01, rel=0.3)


def test_the_statistic_is_the_mahalanobis_distance():
    rows, new = normal(2000, 0.8) * [1e5, 1e-3] + 7, normal(20, seed=1) * [1e5, 1e-3] + 7
    covariance, centred = np.cov(rows.T), new - rows.mean(axis=0)
    covariance += 0.05**2 * np.diag(np.diag(covariance))
    expected = np.sum(centred @ np.linalg.inv(covariance) * centred, axis=1)
    fused = FusionDetector(PAIR, threshold=9).fit(rows)
    np.testing.assert_allclose(-fused.score_samples(new), expected, rtol=2e-3)


def test_correlation_gives_power_that_a_bonferroni_union_lacks():
    fused = FusionDetector(PAIR).fit(normal(10_000, 0.95))
    faulty = normal(10_000, 0.95, 1) + np.array([1.3, 0])
    power = stats.ncx2.sf(stats.chi2.isf(0.01, 2), 2, 1.3**2 / (1 - 0.95**2))
    assert alarm_rate(fused, faulty) == pytest.approx(power, abs=0.03)
    assert np.mean((faulty**2 > stats.chi2.isf(0.005, 1)).any(axis=1)) < power / 10


@pytest.mark.parametrize(("rows", "seeds", "least"), [(2500, 1, 0.025), (200, 3, 0.01)])
def test_unlike_members_keep_the_rate(rows, seeds, least):
    new = make_dc_motor(10_000, 0, faults=[], random_state=99)[0]
    logs = [make_dc_motor(rows, 0, faults=[], random_state=seed)[0] for seed in range(seeds)]
    rates = [alarm_rate(mixed(false_alarm_rate=0.05).fit(log), new) for log in logs]
    assert least < np.mean(rates) < 0.075


@pytest.mark.parametrize("accumulator", [skfd.Cusum(), skfd.Ewma(), skfd.IntervalSums(2, 20)])
def test_an_accumulator_keeps_the_rate_and_finds_a_small_fault(accumulator):
    fused = FusionDetector(PAIR, accumulator=accumulator, false_alarm_rate=0.02)
    fused.fit(normal(8000, 0.8))
    new = normal(40_000, 0.8, 1)
    assert 0.01 < alarm_rate(fused, new) < 0.03
    row_by_row = stats.ncx2.sf(stats.chi2.isf(0.02, 2), 2, 1 / (1 - 0.8**2))
    assert alarm_rate(fused, new[:3000] + np.array([1, 0])) > 3 * row_by_row


def test_learned_faults_are_named():
    assert motor().score(X_new, y_new) > 0.95
    assert motor().window_length_ == 6


def test_an_unlearned_fault_is_unknown():
    rows = np.r_[normal(500), normal(200, seed=1) + np.array([8, 0])]
    fused = FusionDetector(PAIR, unknown_label=-1).fit(rows, np.repeat([0, 1], [500, 200]))
    assert fused.predict([[0, 0], [8, 0], [0, 8]]).tolist() == [0, 1, -1]


@pytest.mark.parametrize("width", [1, 30])
def test_signatures_name_faults_whatever_the_members_sizes(width):
    members = [("a", PLAIN, [0]), ("b", PLAIN, range(1, 1 + width))]
    signatures = {"both": ["a", "b"], "second": "b"}
    fused = FusionDetector(members, signatures=signatures, unknown_label="?")
    fused.fit(normal(2000, columns=1 + width))
    for shift, label in (
        ((0, 0), "normal"),
        ((12, 12), "both"),
        ((0, -12), "second"),
        ((12, 0), "?"),
    ):
        rows = normal(500, seed=1, columns=1 + width)
        rows[:, :2] += shift
        labels = fused.predict(rows)
        assert np.mean(labels == label) > 0.9
        assert (fused.classes_[fused.decision_function(rows).argmax(axis=1)] == labels).all()


def test_a_table_keeps_its_numbers_as_labels_and_nan_means_either(tmp_path):
    table = pd.DataFrame({"b": [np.nan, 1], "a": [1, 0]}, index=[2, 1])
    fused = FusionDetector(PAIR, signatures=table, threshold=9).fit(normal(300), np.zeros(300, int))
    skfd.save(fused, tmp_path / "model")
    for each in fused, skfd.load(tmp_path / "model"):
        assert each.predict([[0, 0], [9, 0], [9, 9], [0, 9]]).tolist() == [0, 2, 2, 1]


@pytest.mark.parametrize("member", [PLAIN, known(2)], ids=["learned", "known"])
@pytest.mark.parametrize("share", [0.1, 0.7, 1])
@pytest.mark.filterwarnings("ignore:column 1. NaN in most")
def test_a_patchy_or_dead_column_leaves_its_member_at_work(member, share):
    def rows(seed):
        values = normal(2000, seed=seed, columns=3)
        values[np.random.default_rng(seed + 9).random(2000) < share, 1] = np.nan
        return values

    fused = FusionDetector([("a", member, [0, 1]), ("b", PLAIN, [2])], false_alarm_rate=0.05)
    assert alarm_rate(fused.fit(rows(0)), rows(1)) == pytest.approx(0.05, rel=0.35)
    assert fused.predict([[7, np.nan, 0], [np.nan, np.nan, 7], [0, 1, 0]]).tolist() == [1, 1, 0]


def test_a_missing_value_is_marginalised_exactly():
    rows, new = normal(3000, 0.7, columns=3), normal(20, seed=1, columns=3)
    fused = FusionDetector([("a", PLAIN, [0, 1]), ("b", PLAIN, [2])], threshold=9).fit(rows)
    centred = (new - rows.mean(axis=0))[:, [0, 2]]
    expected = np.sum(centred @ np.linalg.inv(np.cov(rows[:, [0, 2]].T)) * centred, axis=1)
    new[:, 1] = np.nan
    np.testing.assert_allclose(np.sum(fused.transform(new) ** 2, axis=1), expected, rtol=0.02)


def test_spikes_in_an_input_or_an_unused_column_are_no_glitches():
    rows = normal(1000, columns=3)
    rows[::50, 0] = rows[25::50, 2] = 100
    rows[:, 1] += 0.01 * rows[:, 0]
    member = ParitySpaceDetector(inputs=[0], order=0, window_length=1)
    fused = FusionDetector([("a", member, [0, 1])], threshold=9).fit(rows)
    alone = clone(member).fit(rows[:, :2]).score_samples(rows[:, :2])
    np.testing.assert_allclose(fused.score_samples(rows), alone, rtol=0.01)


def test_rows_depend_on_their_own_past_only(monkeypatch):
    log = X_new.mask(np.random.default_rng(0).random(X_new.shape) < 0.02)
    whole = motor().diagnose(log)
    assert whole.decided.tolist()[:6] == 5 * [False] + [True]
    assert_same(motor().diagnose(log.iloc[:450]), whole.iloc[:450])
    assert_same(motor().diagnose(pd.concat([X, log])).iloc[len(X) :], whole)
    monitor = motor().monitor()
    rows = [monitor.update(row) for _, row in log.iloc[:30].iterrows()]
    assert_same(pd.DataFrame(rows, log.index[:30]), whole.iloc[:30])
    monkeypatch.setattr(
        "skfd.decisions._chain.chunks",
        lambda first, stop, _: [slice(k, min(k + 37, stop)) for k in range(first, stop, 37)],
    )
    assert_same(motor().diagnose(log), whole)


def test_seams_of_joined_training_logs_do_no_harm():
    logs = [make_dc_motor(150, 0, faults=[], random_state=seed)[0] for seed in range(8)]
    fused = mixed(false_alarm_rate=0.05).fit(pd.concat(logs))
    assert 0.025 < alarm_rate(fused, make_dc_motor(8000, 0, faults=[], random_state=9)[0]) < 0.075


def test_contributions_events_and_plots_point_at_the_sensor():
    rows = pd.DataFrame(normal(600, columns=3), columns=["p", "q", "unused"])
    fused = FusionDetector([("a", PLAIN, ["p"]), ("b", PLAIN, "q")], threshold=30).fit(rows)
    rows.iloc[300:320, 1] += 12
    shares = fused.contributions(rows)
    np.testing.assert_allclose(shares.q, -fused.named_detectors_.b.score_samples(rows[["q"]]))
    assert not shares.unused.any()
    (event,) = fused.events(rows).itertuples()
    assert (event.start, event.end, event.sensors[0]) == (300, 319, "q")
    plt.switch_backend("Agg")
    plotting.StatisticDisplay.from_estimator(motor(), X_new, y_new)
    plotting.ContributionDisplay.from_estimator(motor(), X_new)
    plotting.FaultVectorDisplay.from_estimator(motor())
    plt.close("all")


def test_a_search_reaches_the_members():
    member = ParitySpaceDetector(inputs=[0], order=1, window_length=2, unknown_label="?")
    fused = FusionDetector([("speed", member, [0, 2])], threshold="chi2")
    grid = {"speed__window_length": [2, 8]}
    search = GridSearchCV(fused, grid, cv=ContiguousKFold(2)).fit(X, y)
    assert search.best_estimator_.named_detectors_.speed.window_length_ == 8
    assert (member.window_length, hasattr(member, "n_features_in_")) == (2, False)
    fused.set_params(speed=PCADetector(), speed__n_components=1, window_length=3)
    assert fused.fit(X).named_detectors_.speed.projection_.shape == (5, 6)


def test_clones_and_pickles_decide_alike():
    for twin in clone(motor()).fit(X, y), pickle.loads(pickle.dumps(motor())):
        pd.testing.assert_frame_equal(twin.diagnose(X_new), motor().diagnose(X_new))


@parametrize_with_checks(
    [FusionDetector([("all", PCADetector(0, threshold=1), None)], threshold=9)]
)
@pytest.mark.filterwarnings(
    "ignore:Too few healthy|No label reads|The fault .* too few|.*undecided"
)
def test_estimator_checks(estimator, check):
    check(estimator)


def scaled(factor, x, u):
    return factor * x


def nonlinear(factor):
    f, h = partial(scaled, factor), partial(scaled, 1)
    return skfd.NonlinearParityDetector(f, h, x0=[0], Q=1, R=1, window_length=2)


def test_load_asks_for_each_members_functions_by_name(tmp_path):
    inner = FusionDetector([["b", nonlinear(0.1), None]], threshold=9)
    fused = FusionDetector([["a", nonlinear(0.5), [0]], ("inner", inner, [1])], threshold=9)
    skfd.save(fused.fit(rows := normal(100)), tmp_path / "model")
    names = ["a__f", "a__h", "inner__b__f", "inner__b__h"]
    loaded = skfd.load(tmp_path / "model", functions={k: fused.get_params()[k] for k in names})
    assert_same(loaded.diagnose(rows), fused.diagnose(rows))


def test_the_theory_holds_for_learned_faults():
    def shifted(n, seed):
        return normal(n, 0.8, seed) + np.array([2, 0])

    rows, labels = np.r_[normal(4000, 0.8), shifted(4000, 1)], np.repeat([0, 1], 4000)
    fused = FusionDetector(PAIR).fit(rows, labels)
    found = np.ravel(analysis.detection_probability(fused, [1]))[0]
    assert found == pytest.approx(alarm_rate(fused, shifted(20_000, 2)), abs=0.03)
    with pytest.raises(ValueError, match="choose their own columns"):
        analysis.compare_sensors(fused, [[0]], X=rows, y=labels)


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        (lambda: nonlinear(0.5), "a NonlinearParityDetector"),
        (skfd.ParticleFilterDetector, "a ParticleFilterDetector"),
        (lambda: FusionDetector([("a", nonlinear(0.5), None)]), "a NonlinearParityDetector"),
        (lambda: FusionDetector(PAIR, signatures={"x": ["a"]}), "signatures"),
        (lambda: FusionDetector(PAIR, threshold=9).fit(normal(99, 1)), "members whose .* repeat"),
    ],
)
def test_the_theory_refuses_what_it_does_not_cover(detector, message):
    for table in analysis.diagnosability, analysis.fault_to_noise, analysis.detection_bound:
        with pytest.raises(ValueError, match=f"does not cover {message}"):
            table(detector())


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"detectors": []}, "must list"),
        ({"detectors": [*PAIR, ("c", PLAIN)]}, "must list"),
        ({"detectors": [("a", PLAIN, slice(1))]}, "list of columns"),
        ({"detectors": PAIR * 2}, "must differ"),
        ({"detectors": [("threshold", PLAIN, None)]}, "must differ"),
        ({"detectors": [("a__b", PLAIN, None)]}, "no '__'"),
        ({"detectors": [("a", PLAIN, [])]}, "member 'a': columns is empty"),
        ({"detectors": [("a", PLAIN, [5])]}, "member 'a': columns holds 5"),
        ({"window_length": 90}, "member 'a': Too few healthy rows"),
        ({"window_length": 14}, "a tenth of the rows held out: In the member 'a'"),
        ({"detectors": [(f"m{k}", known(2), None) for k in range(50)]}, "100 residuals together"),
        ({"signatures": {}}, "some faults"),
        ({"signatures": {"x": ["c"]}}, r"members \['a', 'b'\], not of .*'c'"),
        ({"signatures": {"x": ["a"], "z": ["a"]}}, r"\['x', 'z'\] need"),
        ({"signatures": {"x": []}}, "some member reacts"),
        ({"signatures": {"normal": ["a"]}}, "differ from the healthy label"),
        ({"signatures": pd.DataFrame({"a": ["yes"], "b": [0]})}, "only 0, 1 and NaN"),
    ],
)
def test_errors_name_their_cause(parameters, message):
    with pytest.raises(ValueError, match=message):
        FusionDetector(**{"detectors": PAIR} | parameters).fit(normal(100))


def test_a_label_that_the_table_lacks_is_refused():
    with pytest.raises(ValueError, match=r"\['z'\], but signatures has only \['x'\]"):
        FusionDetector(PAIR, signatures={"x": "a"}).fit(normal(200), np.repeat(["ok", "z"], 100))
