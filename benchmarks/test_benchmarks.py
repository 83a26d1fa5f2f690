"""The benchmarks compare like with like, and the docs show their saved results."""

import importlib
import shutil

import pytest

from benchmarks import harness, solvers


@pytest.mark.parametrize("variant", ["cold", "gp", "dpp", "rebuilt"])
def test_each_variant_solves_the_same_steps(variant):
    plain, varied = (solvers.algorithm_1(3, 4, 0, setup) for setup in ("clarabel", f"clarabel {variant}"))
    assert (varied["status"], varied["steps"]) == ("converged", plain["steps"])
    assert varied["fairness"] == pytest.approx(plain["fairness"], abs=1e-2)


def pages(docs):
    return {page.name: page.read_text(encoding="utf-8") for page in docs.glob("benchmarks/*.md")}


@pytest.mark.parametrize("name", harness.NAMES)
def test_the_docs_tables_are_those_of_the_saved_results(name, tmp_path, monkeypatch):
    module = importlib.import_module(f"benchmarks.{name}")
    published = pages(harness.DOCS)
    shutil.copytree(harness.DOCS / "benchmarks", tmp_path / "benchmarks")
    monkeypatch.setattr(harness, "DOCS", tmp_path)
    monkeypatch.setattr(module, "FIGURES", tmp_path, raising=False)
    for marker, rows in module.report(harness.load(name)).items():
        harness.publish(marker, rows)
    assert pages(tmp_path) == published
