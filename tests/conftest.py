import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each sweep for garbage goes over all modules and tests, for 5% of the time


@pytest.fixture(scope="session")
def public_data():
    """The folder of public benchmarks; skips the test where there is none."""
    folder = os.environ.get("SKFD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public benchmarks: set SKFD_DATA (see datasets/README.md)")
    return Path(folder)
