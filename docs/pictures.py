"""Draws pump.png, and report.png as Chromium shows the top of a simulated pump's report."""

import runpy
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import skfd
from skfd.datasets import make_pump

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
