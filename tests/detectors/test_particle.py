"""The particle filter's likelihood ratio. What it shares is tested in test_nonlinear.py."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skfd import GLRDetector, ParticleFilterDetector, StateSpaceModel
from skfd.decisions import MixtureNoise

# The motor of Hendeby and Gustafsson, "Detection limits for linear non-Gaussian state-space models"
DEGREE, DECAY = np.pi / 180, np.exp(-0.4)
A, B = np.array([[1, 1 - DECAY], [0, DECAY]]), np.array([DECAY - 0.6, 1 - DECAY])
OUTLIERS = MixtureNoise([0.9, 0.1], np.array([1, 100]) * (DEGREE / 2) ** 2)


def motor(R=DEGREE**2):
    return StateSpaceModel(A, C=[1, 0], Bv=B, Q=DEGREE**2, R=R, Bf=B, fault_names=["torque"])


def particles(**options):
    return ParticleFilterDetector(
        lambda x, u, torque: x @ A.T + torque * B,
        lambda x, u: x[..., :1],
        x0=[0, 0],
        P0=1e-4,
        Q=DEGREE**2 * np.outer(B, B),
        parameters={"torque": 0},
        **{"R": DEGREE**2, "window_length": 6, "threshold": "chi2"} | options,
    )


def level(**options):
    settings = {"f": lambda x, u: 0.5 * x, "h": lambda x, u, bias: x + bias, "x0": [0], "Q": 0.1}
    settings |= {"parameters": {"bias": 0}, "window_length": 4, "threshold": 15.0}
    return ParticleFilterDetector(**settings | options)


def test_approaches_the_kalman_result_as_particles_grow():
    X = motor().simulate(150, faults={"torque": DEGREE * (np.arange(150) > 100)}, random_state=0)
    exact = GLRDetector(motor(), initial_state="smoothed", window_length=6).fit(X).diagnose(X)
    errors = []
    for count in (20, 200, 2000):
        found = particles(n_particles=count).fit(X).diagnose(X)
        # The Kalman filter starts from another prior. The roots are in standard errors.
        errors.append((found.statistic**0.5 - exact.statistic**0.5).iloc[20:].abs().mean())
    assert errors[2] < errors[1] / 2 < errors[0] / 4
    assert errors[2] < 0.05


def test_holds_its_rate_and_beats_the_gaussian_test_among_outliers():
    def log(torque, seed):
        clean = motor(R=0).simulate(len(torque), faults={"torque": torque}, random_state=seed)
        return clean + OUTLIERS.rvs(size=clean.shape, random_state=np.random.default_rng(seed + 9))

    # Each fault fills one window, and has faded from the filters before the next.
    healthy, faulty = log(np.zeros(2000), 0), log(2 * DEGREE * (np.arange(960) % 16 >= 10), 1)
    detector = particles(R=None, measurement_noise=OUTLIERS, n_particles=100)
    detector.set_params(threshold="auto", false_alarm_rate=0.05).fit(healthy)
    rate = detector.diagnose(healthy).alarm.mean()
    assert rate == pytest.approx(0.05, abs=0.02)

    gaussian = GLRDetector(motor(OUTLIERS.var()), initial_state="smoothed", window_length=6)
    threshold = np.quantile(-gaussian.fit(healthy).score_samples(healthy), 1 - rate)
    gaussian.set_params(threshold=threshold).fit(healthy)
    found, baseline = (d.diagnose(faulty).alarm.iloc[15::16].mean() for d in (detector, gaussian))
    assert found > baseline + 0.25


@pytest.mark.parametrize("jump", [1, 1e5])
def test_recovers_after_a_huge_fault(jump):
    X = motor().simulate(150, random_state=0)
    detector = particles().fit(X)
    X[30:60] += jump * (-1) ** np.arange(30)[:, None]
    with pytest.warns(UserWarning, match="particle set collapsed"):
        alarm = detector.diagnose(X).alarm
    assert alarm.iloc[31:60].all()
    assert alarm.iloc[85:].mean() < 0.05


def test_is_seeded():
    X = motor().simulate(30, random_state=0)
    first, again, other = (particles(random_state=s).fit(X).score_samples(X) for s in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_names_and_sizes_a_fault():
    rng = np.random.default_rng(0)
    detector = level(
        h=lambda x, u, bias, tilt: x + np.array([bias + tilt, bias - tilt]),
        parameters={"bias": 0, "tilt": 0},
        R=0.25,
    )
    X = StateSpaceModel(0.5, C=[[1], [1]], Q=0.1, R=0.25).simulate(100, random_state=rng)
    found = detector.fit(X).diagnose(X + np.array([-1.2, 1.2])).iloc[3:]
    assert (found.label == "tilt").mean() > 0.95
    assert found.magnitude.median() == pytest.approx(-1.2, rel=0.1)


def test_a_size_at_which_the_model_breaks_down_raises_no_alarm():
    X = StateSpaceModel(0.5, C=1, Q=0.1, R=1).simulate(100, random_state=0)
    detector = level(h=lambda x, u, bias: x + np.sqrt(bias) - 0.5, parameters={"bias": 0.25}, R=1)
    assert not detector.fit(X).diagnose(X).alarm.any()


def test_a_reading_beyond_the_bounds_of_the_noise_raises_an_alarm():
    X = np.random.default_rng(0).uniform(-1, 1, (40, 1))
    detector = level(measurement_noise=stats.uniform(-1, 2)).fit(X)
    X[-1] = 1000
    assert detector.diagnose(X).alarm.tolist() == [False] * 39 + [True]


def test_starts_again_when_every_particle_diverges():
    X = np.c_[np.ones(60), np.zeros(60)]
    detector = level(f=lambda x, u: 0.5 * x + np.log(u), inputs=[0], R=1).fit(X)
    X[30, 0] = -1
    with pytest.warns(UserWarning, match="Every particle's trajectory diverges in 1 rows"):
        found = detector.diagnose(X)
    assert found.index[~found.decided].tolist() == [0, 1, 2, 31, 32, 33]
    assert not found.alarm.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": lambda x, u: x, "parameters": None}, "needs a fault to test for"),
        ({"h": lambda x, u, bias: x}, "'bias' is invisible"),
        ({"measurement_noise": OUTLIERS}, "takes the place of R"),
        ({"n_particles": 1}, "n_particles"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        level(R=1, **options).fit(np.zeros((10, 1)))
