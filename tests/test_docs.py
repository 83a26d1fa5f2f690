"""The manual's links lead somewhere, and it is complete. `make check-examples` runs its examples."""

import re
from pathlib import Path

import pytest

import dcp_alloc as da

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_exist(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", text):
        assert target.startswith("https://") or (page.parent / target).exists()
    for source in re.findall(r"`((?:\w+/)+\w+\.py)`", text):
        assert (ROOT / "dcp_alloc" / source).exists() or (ROOT / source).exists(), source


def test_the_reference_has_every_public_name():
    listed = re.findall(r":: dcp_alloc\.(\S+)", (ROOT / "docs/python.md").read_text())
    assert sorted(listed) == sorted([*da.__all__, *(f"convex.{name}" for name in da.convex.__all__), "plots"])


@pytest.mark.parametrize("page", ["mathematics.md", "exact.md", "rate-bound.md"])
def test_formulas_break_their_lines_with_cr(page):
    # Sphinx wraps a formula with two backslashes in an environment where MathJax refuses its number.
    assert "\\\\" not in (ROOT / "docs" / page).read_text(encoding="utf-8")


def test_the_citation_names_this_version():
    assert f"version: {da.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"Version {da.__version__}" in (ROOT / "docs/citing.md").read_text()
