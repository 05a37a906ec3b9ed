import numpy as np
import pytest

from skfd.datasets import dc_motor_model, make_aircraft, make_dc_motor


@pytest.mark.parametrize(
    ("profile", "course"), [("step", [1, 1, 1, 1]), ("drift", [0.25, 0.5, 0.75, 1])]
)
def test_a_sensor_fault_is_added_as_asked(profile, course):
    scenario = {"faults": ["pitch_offset"], "profile": profile, "random_state": 0}
    X, y = make_aircraft(3, 4, magnitude={"pitch_offset": -2}, **scenario)
    change = X - make_aircraft(3, 4, magnitude=0, **scenario)[0]
    assert change.pitch.tolist() == pytest.approx([0, 0, 0, *(-2 * np.array(course))])
    assert not change.drop(columns="pitch").to_numpy().any()
    assert y.tolist() == ["normal"] * 3 + ["pitch_offset"] * 4


def test_the_motor_log_follows_its_model():
    X, _ = make_dc_motor(5000, 0, input_scale=2, random_state=0)
    noise = X.velocity - dc_motor_model().simulate(X.voltage, noise=False)[:, 1]
    assert [X.voltage.std(), noise.std()] == pytest.approx([2, 0.1], rel=0.05)


def test_an_unknown_fault_is_named():
    with pytest.raises(ValueError, match="'leak'.*input_offset"):
        make_dc_motor(faults=["leak"])
