"""The code in the README and the docs runs, and shows what it says."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections_find_their_headings(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)#([^)]+)\)", page.read_text("utf-8")):
        text = (page.parent / (name or page.name)).read_text("utf-8").lower()
        headings = re.findall(r"^#+ (.*)", text, re.M)
        assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in headings]


def test_the_readme_shows_the_commands_real_output():
    (block,) = blocks(ROOT / "README.md", "console")
    command, *shown = textwrap.dedent(block).splitlines()
    arguments = [sys.executable, "-m", *command.split()[1:]]
    printed = subprocess.check_output(arguments, cwd=ROOT, text=True).splitlines()
    assert shown[-1] == "..." and printed[: len(shown) - 1] == shown[:-1]


def test_the_demo_is_right():
    lines = subprocess.check_output([sys.executable, ROOT / "examples/demo.py"], text=True)
    rows = [line.replace("to", "").split() for line in lines.splitlines()[2:-1]]
    _, estimate, exact, low, high = np.array(rows, float).T
    assert exact.tolist() == [-58, -44, -5, 52, 190, 340]
    assert (abs(estimate - exact) <= 2).all() and (low <= exact).all() and (exact <= high).all()
