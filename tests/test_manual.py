"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest
from pytest import approx

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks("docs/README.md"):
        exec(code, names)
    printed = capsys.readouterr().out
    assert "576.89" in printed and "branch 6-8 needs 11.7 MVA more" in printed
    assert names["eased"].status == names["day"].status == "solved"
    assert names["result"].branch["loading"][1] == approx(1)
    assert {path.name for path in tmp_path.iterdir()} == {"two_buses.m", "two_buses.png"}


@pytest.mark.parametrize(
    "page", ["README.md", "docs/controls.md", "docs/schedules.md", "docs/security.md"]
)
def test_the_examples_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page):
        exec(code, names)
    found = [value for value in names.values() if hasattr(value, "ac_feasible")]
    assert found and all(result.status == "solved" for result in found)


def test_the_examples_of_sensitivities(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks("docs/sensitivities.md"):
        exec(code, names)
    assert names["margin"] == approx(1.5332, abs=1e-4) and names["after"][1] == 0


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name} links to {path}"
        assert not anchor or anchor in anchors(target), f"{page.name} links to {path}#{anchor}"
