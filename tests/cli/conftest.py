import json
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

from skfd.cli import main

DATASETS = Path(__file__).resolve().parents[2] / "datasets"


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def events(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*argv, code=0):
        result = Result(main(list(map(str, argv))), *capsys.readouterr())
        assert result.code == code, result.err
        assert "Traceback" not in result.err
        return result

    return run


@pytest.fixture(scope="session")
def train():
    return DATASETS / "motor_train.csv"


@pytest.fixture(scope="session")
def log():
    return DATASETS / "motor_test.csv"


@pytest.fixture
def table(log):
    """Healthy for 3,000 rows, then 600 rows of each of two faults."""
    return pd.read_csv(log)


@pytest.fixture(scope="session")
def model(tmp_path_factory, train):
    path = tmp_path_factory.mktemp("model") / "motor.skfd"
    assert main(["fit", str(train), "--inputs=voltage", "--window-length=8", f"-o{path}"]) == 0
    return path
