"""The benchmarks compare like with like, and the docs show their saved results."""

import importlib
import shutil

import numpy as np
import pytest

import dcp_alloc as da
from benchmarks import harness, solvers
from dcp_alloc.convex import Relaxation


def test_ipopt_solves_the_same_step():
    pytest.importorskip("casadi")
    model = Relaxation(da.random_network(5, 8, max_power_dbm=-35))
    start = np.random.default_rng(0).uniform(0.1, 1, model.index.shape)
    model.condense(start)
    ipopt = solvers.stepper(model.pairs, "ipopt")
    assert ipopt.step(start, 60).status == "optimal"
    beta, gamma = ipopt.point()
    assert model.pairs.excess(beta, gamma).max() < 1e-6
    assert model.fairness.at(model.pairs.table(np.exp(beta))) == pytest.approx(
        model.fairness.at(model.solve()), abs=0.01
    )


@pytest.mark.parametrize("name", harness.NAMES)
def test_the_docs_tables_are_those_of_the_saved_results(name, tmp_path, monkeypatch):
    module = importlib.import_module(f"benchmarks.{name}")
    published = (harness.DOCS / "benchmarks.md").read_text(encoding="utf-8")
    shutil.copy(harness.DOCS / "benchmarks.md", tmp_path)
    monkeypatch.setattr(harness, "DOCS", tmp_path)
    monkeypatch.setattr(module, "FIGURES", tmp_path, raising=False)
    for marker, rows in module.report(harness.load(name)).items():
        harness.publish(marker, rows)
    assert (tmp_path / "benchmarks.md").read_text(encoding="utf-8") == published
