"""Print pip constraints that pin what users install to the declared lower bounds."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [
    name for extra in ("plot", "cli", "dask") for name in project["optional-dependencies"][extra]
]
for requirement in project["dependencies"] + extras:
    if ">=" in requirement:
        print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))
print("pyparsing<3.3")  # later ones warn of names that the oldest matplotlib calls
print("pytest<9.1")  # later ones warn of how the oldest scikit-learn parametrizes its checks
