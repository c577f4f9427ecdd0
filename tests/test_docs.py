"""Every example in the README and the manual runs, but for those marked as needing more."""

import re
import shlex
import warnings

import pytest
from matplotlib import pyplot
from support import ROOT

import gpumc
from gpumc._cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .*? -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {"__name__": "example"}
    warnings.simplefilter("ignore", gpumc.IntegrationWarning)
    for skipped, language, code in BLOCK.findall(text):
        if language == "python" and not skipped:
            exec(compile(code, page.name, "exec"), names)
        for line in code.splitlines() if language == "sh" and not skipped else ():
            assert not line.startswith("gpumc ") or main(shlex.split(line, comments=True)[1:]) == 0
    pyplot.close("all")
    links = re.findall(r"\]\(([\w/.-]+)(?:#[\w-]+)?\)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text()
    assert [name for name in (*gpumc.__all__, *gpumc.plot.__all__) if f"`{name}" not in text] == []
