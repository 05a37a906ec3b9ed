"""The linearised parity test, and what it shares with the particle filter."""

import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import linalg, stats
from sklearn import clone
from sklearn.model_selection import GridSearchCV

import skfd
from skfd import NonlinearParityDetector, ParitySpaceDetector, ParticleFilterDetector, plotting
from skfd.model_selection import ContiguousKFold

A, B, BV = np.array([[1, 0.33], [0, 0.67]]), np.array([0.07, 0.33]), np.array([0.08, 0.16])
MOTOR = skfd.StateSpaceModel(
    A,
    B,
    np.eye(2),
    Bv=BV,
    Q=0.01,
    R=0.01,
    Bf=np.c_[B, [0, 0]],
    Df=[[0, 0], [0, 1]],
    fault_names=["torque", "offset"],
)
FUNCTIONS = {
    "single": (
        lambda x, u, torque: A @ x + B * (u.item() + torque),
        lambda x, u, offset: [float(x[0]), float(x[1]) + offset],
    ),
    "rows": (
        lambda x, u, torque: x @ A.T + B * (u + torque),
        lambda x, u, offset: x + np.array([0, offset]),
    ),
    "columns": (
        lambda x, u, torque: A @ x + np.multiply.outer(B, u[0] + torque),
        lambda x, u, offset: [x[0], x[1] + offset],
    ),
}


def motor_log(rows=150):
    u, faults = np.random.default_rng(0).standard_normal((rows, 1)), np.zeros((rows, 2))
    faults[rows // 3 : rows // 2, 0], faults[-rows // 4 :, 1] = 1, -1
    return np.c_[u, MOTOR.simulate(u, faults=faults, random_state=1)]


def motor_detectors(layout="rows", **options):
    nonlinear = NonlinearParityDetector(
        *FUNCTIONS[layout],
        inputs=[0],
        x0=[0, 0],
        Q=0.01 * np.outer(BV, BV),
        R=0.01,
        parameters={"torque": 0, "offset": 0},
        window_length=5,
        **options,
    )
    return nonlinear, ParitySpaceDetector(MOTOR, covariance="model", window_length=5)


def flow(level, inflow, drain, leak=0.0):
    return level + inflow - drain * np.sqrt(level) - leak


def gauge(level, inflow, gain):
    return gain * np.concatenate([level, np.sqrt(level)], axis=-1)


def tank_log(rows, seed=0, drain=0.3, gain=1.0):
    rng = np.random.default_rng(seed)
    drain, gain = np.broadcast_to(drain, rows), np.broadcast_to(gain, rows)
    level, log = 4.0, []
    for t, inflow in enumerate(0.6 + 0.3 * np.sin(np.arange(rows) / 7)):
        log.append([inflow, *rng.normal(gain[t] * np.array([level, level**0.5]), 0.05)])
        level += inflow - drain[t] * level**0.5 + rng.normal(0, 0.02)
    return pd.DataFrame(log, columns=["inflow", "level", "outflow"])


def tank(kind=NonlinearParityDetector, **options):
    settings = {"f": flow, "h": gauge, "inputs": ["inflow"], "x0": [4], "Q": 0.02**2, "R": 0.05**2}
    settings |= {"parameters": {"drain": 0.3, "gain": 1}, "window_length": 6}
    if kind is ParticleFilterDetector:
        settings |= {"P0": 0.01, "n_particles": 50, "threshold": 12.0}
    return kind(**settings | options)


@pytest.mark.parametrize("jacobians", [False, True])
@pytest.mark.parametrize("layout", FUNCTIONS)
def test_equals_the_parity_test_on_a_linear_model(layout, jacobians):
    given = {"f_jacobian": lambda x, u: A, "h_jacobian": lambda x, u: np.eye(2)}
    X, (nonlinear, linear) = motor_log(), motor_detectors(layout, **given if jacobians else {})
    found = nonlinear.fit(X).diagnose(X)
    assert_frame_equal(found, linear.fit(X).diagnose(X), rtol=1e-6)
    assert set(found.label) == {"normal", "torque", "offset"}
    model = nonlinear._chain.generator.model
    assert model.f.layout == model.h.layout == layout


@pytest.mark.parametrize("lost", ["scattered", "angle"])
def test_missing_outputs_are_left_out_as_in_the_linear_test(lost):
    X = motor_log()
    detectors = [detector.fit(X) for detector in motor_detectors()]
    if lost == "angle":  # then unobservable, which costs one residual fewer
        X[40:90, 1] = np.nan
    else:
        X[:, 1:][np.random.default_rng(0).random((len(X), 2)) < 0.15] = np.nan
    found, expected = (detector.diagnose(X) for detector in detectors)
    assert_array_equal(found.decided, expected.decided)
    assert_allclose(found.statistic, expected.statistic, rtol=1e-4)


@pytest.mark.parametrize(
    "f",
    [
        lambda x, u, p: 0.5 * x + u[0],  # on stacked rows, the first row's input
        lambda x, u, p: 0.5 * x + p * x[0],
        lambda x, u, p: x / max(1, np.linalg.norm(x)),
    ],
    ids=["constant input", "zero parameter", "limit not reached"],
)
def test_a_function_that_only_seems_to_take_stacked_rows_is_not_given_them(f):
    detector = NonlinearParityDetector(
        f, lambda x, u: x, inputs=[0], x0=[0], R=1, parameters={"p": 0}
    )
    assert detector.fit(np.ones((20, 2)))._chain.generator.model.f.layout != "rows"


def test_time_varying_model_gives_the_weighted_least_squares_misfit():
    rng = np.random.default_rng(0)
    a, c, y = rng.uniform(0.5, 1.5, (3, 30))
    detector = NonlinearParityDetector(
        lambda x, u: u[0] * x, lambda x, u: u[1] * x, inputs=[0, 1], x0=[0], Q=0.1, R=0.2
    )
    # Fitted where the sensor is blind, so the state's rank must not come from those rows alone.
    detector.set_params(window_length=4).fit(np.c_[a, 0 * c, y])
    expected = []
    for t in range(27):
        reach = np.tril([[c[t + i] * a[t + j : t + i].prod() for j in range(4)] for i in range(4)])
        W, noise = linalg.null_space(reach[:, :1].T), reach[:, 1:]
        r, S = W.T @ y[t : t + 4], 0.1 * noise @ noise.T + 0.2 * np.eye(4)
        expected.append(r @ np.linalg.solve(W.T @ S @ W, r))
    assert_allclose(-detector.score_samples(np.c_[a, c, y])[3:], expected, rtol=1e-6)


def test_healthy_statistic_is_chi_squared():
    X = tank_log(6000)
    found = tank().fit(X).diagnose(X)
    law = stats.chi2(2 * 6 - 1)
    assert stats.kstest(found.statistic.iloc[5::6], law.cdf).pvalue > 0.05
    assert found.threshold.iloc[0] == pytest.approx(law.isf(0.01))
    assert found.alarm.mean() == pytest.approx(0.01, abs=0.005)


@pytest.mark.parametrize(("name", "change"), [("drain", 0.06), ("drain", -0.06), ("gain", 0.15)])
def test_parameter_faults_are_named_and_sized(name, change):
    detector = tank(window_length=12).fit(tank_log(50))
    X = tank_log(400, **{name: detector.parameters[name] + change})
    found = detector.diagnose(X).iloc[11:]
    assert (found.label == name).mean() > 0.95
    assert found.magnitude.median() == pytest.approx(change, rel=0.15)


def test_a_fault_that_no_parameter_explains_is_unknown():
    X = tank_log(100)
    detector = tank(unknown_label="other").fit(X)
    X["outflow"] += 0.5 * (-1) ** X.index
    assert set(detector.predict(X)[5:]) == {"other"}


def test_faults_are_learned_from_labels_where_no_parameter_is_one():
    y = np.repeat(["normal", "worn", "normal", "gauge"], 150)
    drain, gain = np.where(y == "worn", 0.4, 0.3), np.where(y == "gauge", 1.2, 1)
    detector = tank(faults=[]).fit(tank_log(600, 0, drain, gain), y)
    assert detector.score(tank_log(600, 1, drain, gain), y) > 0.93


def test_calibration_on_data_holds_the_rate_when_the_model_understates_the_noise():
    X, unseen = tank_log(4000), tank_log(4000, seed=1)
    detector = tank(R=0.03**2, false_alarm_rate=0.05)
    assert detector.fit(X).diagnose(unseen).alarm.mean() > 0.5
    detector.set_params(calibration="data")
    assert detector.fit(X).diagnose(unseen).alarm.mean() == pytest.approx(0.05, abs=0.02)


def test_a_step_that_leaves_the_domain_of_the_model_is_shortened():
    X = np.random.default_rng(0).normal(np.log(0.1), 0.01, (50, 1))
    far, near = (
        NonlinearParityDetector(lambda x, u: x, lambda x, u: np.log(x), x0=[x0], R=1e-4).fit(X)
        for x0 in (10, 0.1)
    )
    assert_allclose(far.score_samples(X), near.score_samples(X), rtol=1e-6)


def test_diverging_windows_are_undecided_and_named():
    X = tank_log(100)
    detector = tank().fit(X)
    X.loc[50, "inflow"] = -1e9
    with pytest.warns(UserWarning, match="trajectory diverges in 5 windows"):
        found = detector.diagnose(X)
    assert found.index[~found.decided].tolist() == [*range(5), *range(51, 56)]


def test_a_wrong_jacobian_gets_a_warning():
    with pytest.warns(UserWarning, match="f_jacobian disagrees with the slopes of f"):
        motor_detectors(f_jacobian=lambda x, u: A.T)[0].fit(motor_log())


def test_a_window_with_no_residual_is_refused():
    with pytest.raises(ValueError, match="window_length=1 leaves no residual"):
        motor_detectors()[0].set_params(window_length=1).fit(motor_log())


@pytest.mark.parametrize("kind", [NonlinearParityDetector, ParticleFilterDetector])
class TestBothDetectors:
    y = np.repeat(["normal", "drain"], 30)
    X = tank_log(60, drain=np.where(y == "drain", 0.36, 0.3))

    def test_rows_depend_only_on_earlier_rows_of_their_run(self, kind):
        detector = tank(kind).fit(self.X)
        whole = detector.diagnose(self.X)
        assert_frame_equal(detector.diagnose(self.X.iloc[:40]), whole.iloc[:40])
        assert_frame_equal(detector.diagnose(pd.concat([self.X] * 2)), pd.concat([whole] * 2))

    @pytest.mark.parametrize("accumulator", [None, skfd.Ewma(halflife=3)])
    def test_monitor_equals_diagnose_whatever_the_chunks(self, kind, accumulator, tmp_path):
        X = self.X.copy()
        X.loc[20, "inflow"] = X.loc[33:35, "level"] = np.nan
        detector = tank(kind, accumulator=accumulator, calibration="data", threshold=25.0)
        detector.set_params(window_length=4).fit(tank_log(100))
        expected, monitor = detector.diagnose(X), detector.monitor()
        assert not expected.decided.loc[20:23].any()
        parts = [pd.DataFrame([monitor.update(X.iloc[t]) for t in range(25)])]
        skfd.save(monitor, tmp_path / "monitor.skfd")
        monitor = skfd.load(tmp_path / "monitor.skfd", functions={"f": flow, "h": gauge})
        parts += [monitor.update(X.iloc[a:b]) for a, b in [(25, 27), (27, 44), (44, 60)]]
        assert_frame_equal(pd.concat(parts), expected)

    def test_an_accumulator_finds_a_weak_fault(self, kind):
        # Two rows show the parity test less than they show a filter, so its fault is larger.
        calibration, drain = ("model", 0.35) if kind is NonlinearParityDetector else ("data", 0.315)
        plain = tank(kind, threshold="auto", false_alarm_rate=0.05, calibration=calibration)
        plain.set_params(window_length=2, faults=["drain"])
        healthy, faulty = tank_log(400), tank_log(150, seed=1, drain=drain)
        summed = clone(plain).set_params(accumulator=skfd.Cusum())
        rates = [d.fit(healthy).diagnose(faulty).alarm.mean() for d in (plain, summed)]
        assert rates[1] > rates[0] + 0.2

    def test_clone_pickle_and_save_keep_the_result(self, kind, tmp_path):
        detector, path = tank(kind).fit(self.X), tmp_path / "tank.skfd"
        skfd.save(detector, path)
        with pytest.raises(ValueError, match=r"functions=\{'f': ..., 'h': ...\}"):
            skfd.load(path)
        expected = detector.diagnose(self.X)
        for copy in (
            clone(detector).fit(self.X),
            pickle.loads(pickle.dumps(detector)),
            skfd.load(path, functions={"f": flow, "h": gauge}),
        ):
            assert_frame_equal(copy.diagnose(self.X), expected, check_exact=True)

    @pytest.mark.filterwarnings("ignore:The particle set collapsed")  # under the wrong model
    def test_grid_search_finds_the_true_model(self, kind):
        grid = {"parameters": [{"drain": drain, "gain": 1} for drain in (0.36, 0.3)]}
        detector = tank(kind, x0=first_level, window_length=4)
        search = GridSearchCV(detector, grid, cv=ContiguousKFold(2), error_score="raise")
        assert search.fit(tank_log(80), ["normal"] * 80).best_index_ == 1

    def test_contributions_and_events_name_the_sensor(self, kind):
        X = tank_log(80)
        # In a short window the offset looks much like a higher level, read too low.
        detector = tank(kind, window_length=12).fit(X)
        X.loc[50:, "outflow"] += 0.25
        shares = detector.contributions(X)
        assert set(shares.iloc[62:].idxmax(axis=1)) == {"outflow"}
        event = detector.events(X, max_gap=10).iloc[-1]
        assert event.start >= 50
        assert "outflow" in event.sensors

    def test_plots(self, kind):
        plt.switch_backend("Agg")
        detector = tank(kind).fit(self.X)
        for display in plotting.StatisticDisplay, plotting.ContributionDisplay, plotting.RocDisplay:
            display.from_estimator(detector, self.X, self.y).figure_.canvas.draw()
        plotting.FaultVectorDisplay.from_estimator(detector).figure_.canvas.draw()
        plt.close("all")

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"h": lambda x, u, gain: x}, r"h returned shape \(1,\), but must return shape \(2,\)"),
            ({"h": lambda x, u, gain: None}, "h returned None"),
            ({"h": lambda x, u, gain: [x, x[0]]}, "h failed on arguments of shapes"),
            ({"f": lambda x, u, drain: x[1]}, r"f failed on arguments of shapes \(1,\) and \(1,\)"),
            ({"f": lambda x, u: x}, r"Neither f nor h takes the parameters \['drain'\]"),
            ({"f": lambda x, u, drain: np.exp(x * x)}, "trajectory diverges"),
            ({"f": lambda x, u, drain: math.exp(x.item() ** 2)}, "trajectory diverges"),
            ({"faults": ["leak"]}, r"faults names \['leak'\]"),
            ({"x0": None}, "x0 is missing"),
            ({"Q": np.eye(2)}, "Q .* a row per state"),
            ({"R": [1, 0]}, "must be positive definite"),
        ],
    )
    def test_mistakes_are_named(self, kind, options, message):
        with pytest.raises(ValueError, match=message):
            tank(kind, **options).fit(self.X)


def first_level(inflow, readings):
    return readings[..., :1]
