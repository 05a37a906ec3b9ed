"""The Python blocks of each page run, in order and in one namespace, and so do its commands."""

import os
import re
import shlex
import shutil

import pytest

from skfd.cli._main import main
from tests.test_examples import ROOT, offline_in

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^skfd (\w+ .*\.(?:skfd|csv|html).*)$", re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_python_blocks_run(page, tmp_path):
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    with offline_in(tmp_path):
        for block in BLOCK.finditer(text):
            padding = "\n" * text.count("\n", 0, block.start(1))  # tracebacks give the page's lines
            exec(compile(padding + block[1], str(page), "exec"), namespace)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "docs/command.md"], ids=lambda path: path.name
)
def test_commands_run(page, tmp_path, request, monkeypatch):
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    for line in COMMAND.findall(page.read_text(encoding="utf-8")):
        if "historian.csv" in line:
            shutil.copy(request.getfixturevalue("public_data") / "exports/historian.csv", tmp_path)
        arguments, _, source = line.partition(" < ")
        with offline_in(tmp_path), open(source or os.devnull, encoding="utf-8") as stdin:
            monkeypatch.setattr("sys.stdin", stdin)
            assert main(shlex.split(arguments)) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
