"""Print pip constraints that pin what users install to the declared lower bounds."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["plot"]:
    print(requirement.replace(">=", "=="))
print("pyparsing<3.3")  # later ones warn of names that the oldest matplotlib calls
print("pytest<9.1")  # later ones warn of how the oldest scikit-learn parametrizes its checks
