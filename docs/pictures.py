"""Draws the manual's pictures. report.png is the top of a report as Chromium shows it."""

import runpy
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import pandas as pd

import skfd
from skfd.datasets import load_tennessee_eastman, make_pump

docs = Path(__file__).resolve().parent
detector = skfd.SubspaceIdentifiedDetector(["speed", "valve", "ambient"], accumulator=skfd.Ewma())
detector.fit(make_pump(20_000, 0, random_state=0)[0])
X, _ = make_pump(1500, 600, faults=["head_offset"], random_state=1)

with TemporaryDirectory() as folder, chdir(folder):
    runpy.run_path(str(docs.parent / "examples/pump.py"))
    shutil.copy("output/pump.png", docs)
    skfd.make_report(detector, X, units={"head": "bar", "flow": "m³/h"}).save("report.html")
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=980,600"]
    page = Path("report.html").resolve().as_uri()
    subprocess.run(["chromium", *flags, f"--screenshot={docs / 'report.png'}", page], check=True)

detector = skfd.PCADetector(window_length=2, accumulator=skfd.IntervalSums(3, 30))
detector.fit(*load_tennessee_eastman("train"))
X, y = load_tennessee_eastman("test")
labels = detector.predict(X)
rows = pd.DataFrame({"given": detector.predict_proba(X).max(axis=1), "right": labels == y})
alarms = rows[labels != 0]
bins = alarms.groupby(pd.cut(alarms["given"], [0, 0.5, 0.7, 0.9, 0.99, 1]), observed=True)
figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
ax.plot([0, 1], [0, 1], ":", color="grey", label="perfect reliability")
ax.plot(*bins.mean().to_numpy().T, "o-", label="alarms, with their number")
for point, count in zip(bins.mean().to_numpy(), bins.size(), strict=True):
    offset = (0, 7) if point[1] > point[0] - 0.03 else (0, -14)
    ax.annotate(f"{count:,}", point, offset, textcoords="offset points", ha="center", size=9)
ax.set(xlabel="probability of the chosen label", ylabel="share that is right", ylim=(0, 1.1))
ax.legend(loc="lower right")
figure.savefig(docs / "reliability.png", dpi=100)
