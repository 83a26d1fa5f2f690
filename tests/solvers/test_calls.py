"""Solver trouble, brought about by spoiling real solves."""

import cvxpy as cp
import pytest

import dcp_alloc as da
from dcp_alloc.solvers import backends, calls, memory

NETWORK = da.random_network(4, 6, seed=1, hold=0)


def sabotage(monkeypatch, when, how="fail"):
    """Spoil the calls for which `when(solver, count)` holds."""
    real, made = calls.call, []

    def call(problem, solver, *arguments, **keys):
        made.append(solver)
        done = real(problem, solver, *arguments, **keys)
        if not when(solver, len(made)):
            return done
        if how == "lie":  # every link on every channel, called optimal
            for variable in problem.problem.variables():
                variable.value = 0 * variable.value
            return done
        return done._replace(status="solver_error", iterations=None)

    monkeypatch.setattr(calls, "call", call)


@pytest.mark.parametrize("how", ["fail", "lie"])
def test_a_bad_step_is_retried(monkeypatch, how):
    sabotage(monkeypatch, lambda solver, count: count == 2, how)
    result = da.solve(NETWORK, "paper")
    assert [step.accepted for step in result.history[:3]] == [True, False, True]
    assert result.history[1].status == {"fail": "solver_error", "lie": "optimal"}[how]
    assert "fairness: clarabel failed on a step, and solved it on a careful retry" in result.notes


def test_a_failing_solver_is_replaced_and_then_left_alone(monkeypatch):
    sabotage(monkeypatch, lambda solver, count: solver == "scs")
    result = da.solve(NETWORK, "paper", solver="scs")
    assert [step.solver for step in result.history[:8]] == [
        *["scs", "scs", "clarabel"] * 2,
        *["clarabel"] * 2,
    ]
    assert "fairness: scs failed, and clarabel took over" in result.notes


def test_when_every_solver_fails_the_last_good_point_is_rounded(monkeypatch):
    sabotage(monkeypatch, lambda solver, count: count > 3)
    result = da.solve(NETWORK, "paper")
    assert result.relaxed_fairness == pytest.approx(result.history[2].fairness)
    assert result.served_weight > 0
    assert "fairness: every solver failed on a step, so the steps stopped there" in result.notes


def test_with_no_good_point_convex_still_searches(monkeypatch):
    sabotage(monkeypatch, lambda solver, count: True)
    result = da.solve(NETWORK, "convex")
    assert (result.relaxed_fairness, result.unserved) == (None, ())


@pytest.mark.parametrize("mode", ["dcp", "gp"])
def test_the_paper_refuses_a_model_too_large_for_memory_before_it_is_built(monkeypatch, mode):
    monkeypatch.setattr(memory, "free_bytes", lambda: 1e7)
    monkeypatch.setattr("dcp_alloc.convex.pipeline.model_on", None)
    with pytest.raises(da.InputError, match=r"has [\d,]+ exponential cones and needs about .* GB.*convex"):
        da.solve(da.random_network(60, 32), "paper", mode=mode)


@pytest.mark.parametrize("objective", [None, lambda m: cp.Maximize(cp.min(m.rate))])
def test_convex_does_without_a_model_too_large_for_memory(monkeypatch, objective):
    roomy = da.solve(NETWORK, "convex", objective=objective)
    monkeypatch.setattr(memory, "free_bytes", lambda: 0.0)
    result = da.solve(NETWORK, "convex", objective=objective)
    assert result.objective == pytest.approx(roomy.objective, rel=0.02)
    assert (result.history, "convex steps were skipped" in result.notes[0]) == ((), True)


def test_a_missing_solver_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(backends, "installed", lambda: ("clarabel", "scs"))
    with pytest.raises(da.InputError, match="pip install ecos"):
        da.solve(NETWORK, "convex", solver="ecos")
