"""The public names and signatures, which released programs rely on."""

import argparse
import inspect
import runpy
import subprocess
import sys

from skfd.cli._main import _parser
from tests.test_examples import ROOT

API = runpy.run_path(str(ROOT / "docs/api.py"))


def public_api():
    for module, name, value in API["public_objects"]():
        yield API["signature"](f"{module}.{name}", value)
        for member, method in API["members"](value) if inspect.isclass(value) else ():
            yield API["signature"](f"{module}.{name}.{member}", method)
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            yield f"skfd {command} {' '.join(action.option_strings) or action.dest.upper()}"


def test_names_and_signatures_are_as_recorded():
    assert list(public_api()) == (ROOT / "tests/public_api.txt").read_text().splitlines()


def test_the_reference_is_built_from_todays_docstrings():
    assert API["reference"]() == (ROOT / "docs/api.md").read_text(encoding="utf-8"), (
        "run docs/api.py"
    )


def test_importing_needs_no_extra():
    extras = [
        "matplotlib",
        "dask",
        "distributed",
        "tqdm",
        "openpyxl",
        "pyarrow",
        "control",
        "xlrd",
        "python_calamine",
        "polars",
        "jinja2",
    ]
    code = f"import sys; sys.modules.update(dict.fromkeys({extras})); import skfd"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_help_imports_no_numerical_library():
    code = "import sys, skfd.cli; skfd.cli.main(['--help']); sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
