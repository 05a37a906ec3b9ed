"""Draws detection.png, the README's picture, from a simulated motor."""

from pathlib import Path

from matplotlib.figure import Figure

from skfd import SubspaceIdentifiedDetector
from skfd.datasets import make_dc_motor
from skfd.plotting import StatisticDisplay

detector = SubspaceIdentifiedDetector(inputs=["voltage"]).fit(*make_dc_motor(random_state=0))
X, y = make_dc_motor(600, 200, random_state=1)

figure = Figure((9, 2.8), layout="constrained")
display = StatisticDisplay.from_estimator(detector, X, y, ax=figure.subplots())
display.ax_.set_title("A simulated DC motor: two faults, found and named", loc="left")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
