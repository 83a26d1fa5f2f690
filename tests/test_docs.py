"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import dcp_alloc as da

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", text):
        assert target.startswith("https://") or (page.parent / target).exists()
    for source in re.findall(r"`((?:\w+/)+\w+\.py)`", text):
        assert (ROOT / "dcp_alloc" / source).exists() or (ROOT / source).exists(), source
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)


def test_the_citation_names_this_version():
    assert f"version: {da.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"Version {da.__version__}" in (ROOT / "docs/citing.md").read_text()
