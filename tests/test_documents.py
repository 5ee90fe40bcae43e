"""The code in the README, the docs and the examples runs."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot
import pytest

from mcmc_spde.cli import main
from tests import allowed
from tests.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    matplotlib.pyplot.close("all")


def blocks(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, monkeypatch):
    """A Python block that begins with a file's name is saved, for the commands that follow."""
    monkeypatch.syspath_prepend(".")
    scope = {"__name__": "page"}
    for language, code in blocks(page):
        if language == "console":
            for line in code.splitlines():
                assert main(shlex.split(line.removeprefix("$ mcmc-spde"))) == 0
        elif named := re.match(r"# (\w+\.py)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        else:
            exec(compile(code, page.name, "exec"), scope)


def anchors(page):
    """The names under which GitHub links to a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        linked = page.parent / file if file else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked), f"{file}#{anchor}"


def test_every_page_picture_and_example_is_linked():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    files = [*PAGES[1:], *(ROOT / "docs" / "images").iterdir(), *EXAMPLES]
    assert [file.name for file in files if not re.search(rf"[(/]{file.name}[)#]", text)] == []


FEW_DRAWS = [allowed.UNTUNED, allowed.UNCONVERGED]
#: With --quick some examples take few draws, and one is meant to show chains that stay apart.
ALLOWED = {
    "frog_survey": FEW_DRAWS,
    "permeability": [*FEW_DRAWS, allowed.APART],
    "town_growth": FEW_DRAWS,
    "stuck_and_tempered": [allowed.APART],
}


@pytest.mark.parametrize(
    "example", [pytest.param(e, id=e.name, marks=ALLOWED.get(e.stem, ())) for e in EXAMPLES]
)
@pytest.mark.slow
def test_an_example_runs_and_draws_its_picture(example, monkeypatch):
    monkeypatch.setattr(sys, "argv", [example.name, "--quick"])
    runpy.run_path(str(example), run_name="__main__")
    assert Path(f"{example.stem}.png").stat().st_size > 5000
