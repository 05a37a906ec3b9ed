"""The Python blocks of each page run, in order and in one namespace."""

import re
import shutil

import pytest

from tests.test_examples import ROOT, offline_in

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_python_blocks_run(page, tmp_path):
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    with offline_in(tmp_path):
        for block in BLOCK.finditer(text):
            padding = "\n" * text.count("\n", 0, block.start(1))  # tracebacks give the page's lines
            exec(compile(padding + block[1], str(page), "exec"), namespace)
