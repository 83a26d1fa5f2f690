import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.convex import Relaxation, condensation, paper, rounding
from dcp_alloc.convex.model import model_on
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.model.feasibility import Scaled, addable_pairs, least_powers
from dcp_alloc.search.greedy_rounding import greedy_rounding
from dcp_alloc.solvers.backends import installed
from tests import networks

NETWORK = da.random_network(5, 10, seed=1, hold=0.3)


def test_the_model_can_be_stepped_by_hand_with_a_constraint_of_ones_own():
    model = Relaxation(NETWORK)
    model.add(model.beta[model.index[0, :5]] <= -8)
    values = []
    for _ in range(4):
        x = model.solve()
        values.append(model.problem.value)
        model.condense(x)
    assert values == sorted(values)
    assert x[0, :5].max() <= np.exp(-8) * 1.001 < x[0, 5:].max()
    assert model.alpha.value.reshape(5, 10) == pytest.approx(x / x.sum(axis=1, keepdims=True))


def test_a_constraint_is_added_though_the_next_is_refused():
    model = Relaxation(NETWORK)
    model.solve()
    with pytest.raises(da.InputError):
        model.add(model.channels[0] <= 0.5, "no constraint")
    assert model.solve()[0].sum() == pytest.approx(0.5, abs=1e-3)


def test_a_pair_with_no_variable_cannot_be_mistaken_for_another():
    model = Relaxation(networks.build({"ab": -60}, "ab", 3, avoid=[[0]]))
    assert model.index[model.in_range].tolist() == [0, 1]
    with pytest.raises(IndexError):
        model.beta[model.index[0]]


@pytest.mark.parametrize("solver", installed())
def test_paper_runs_every_stage_and_records_it(solver):
    result = da.solve(NETWORK, "paper", solver=solver)
    assert list(dict.fromkeys(step.stage for step in result.history)) == ["fairness", "stability", "tradeoff"]
    assert result.history[0].solver == solver
    assert result.history[-1].round > 1
    assert all(step.iterations > 0 and step.solve_seconds > 0 for step in result.history if step.accepted)
    fairest, most_stable, balanced = (mark for mark in result.milestones if mark.after == "relaxation")
    assert most_stable.fairness < balanced.fairness < fairest.fairness
    assert result.relaxed_fairness == balanced.fairness


@pytest.mark.parametrize("method", ["paper", "convex"])
@pytest.mark.parametrize("tradeoff", [(1, 0), (1, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_both_modes_reach_the_same_relaxed_fairness(method, tradeoff, seed):
    network = da.random_network(5, 20, seed)
    dcp, gp = (da.solve(network, method, tradeoff=tradeoff, mode=mode) for mode in ("dcp", "gp"))
    assert gp.relaxed_fairness == pytest.approx(dcp.relaxed_fairness, rel=0.01)


def test_the_relaxed_objectives_follow_their_weights():
    results = [da.solve(NETWORK, "paper", tradeoff=pair) for pair in [(0.01, 1), (1, 1), (1, 0.01)]]
    fairness = [result.relaxed_fairness for result in results]
    assert fairness == sorted(set(fairness))


def test_convex_reports_fairness_after_each_stage():
    result = da.solve(NETWORK, "convex", tradeoff=(1, 0))
    marks = [mark for mark in result.milestones if mark.stage == "fairness"]
    assert [mark.after for mark in marks] == ["relaxation", "rounding", "local search"]
    assert all(f"{mark.fairness:.3f}" in str(result) for mark in marks)


def test_pruning_compiles_again_where_that_pays():
    first, second, *_ = da.solve(da.random_network(hold=0), "convex").history
    assert (second.compiled, second.pairs < 0.8 * first.pairs) == (True, True)


def test_the_step_cap_is_reported(monkeypatch):
    monkeypatch.setattr(paper, "PRINTED", condensation.Settings(max_steps=2))
    assert "fairness: the condensation stopped at its cap of 2 steps" in da.solve(NETWORK, "paper").notes


def test_bisection_finds_the_threshold_of_the_printed_loop():
    scaled = Scaled.of(NETWORK)
    x = np.random.default_rng(0).random(NETWORK.shape) ** 20
    xi = 0.9999
    while least_powers(scaled, abs(x - 1) <= xi) is None:
        xi -= 0.0001
    assert (rounding.by_threshold(scaled, x, scaled.empty()) == (abs(x - 1) <= xi)).all()


def test_rounding_in_order_passes_over_a_conflict():
    scaled = Scaled.of(networks.clash(2))
    x = np.array([[0.9, 0.1], [0.8, 0.2]])
    assert rounding.by_threshold(scaled, x, scaled.empty()).tolist() == [[True, False], [False, False]]
    assert greedy_rounding(scaled, None, x, scaled.empty()).tolist() == [[True, False], [False, True]]


def test_a_fixed_pair_is_substituted_and_what_it_rules_out_is_dropped():
    scaled = Scaled.of(networks.clash(2))
    fixed = np.array([[True, False], [False, False]])
    model = model_on(Relaxation, Pairs(scaled, addable_pairs(scaled, fixed), fixed))
    model.problem.solve(solver="CLARABEL")
    assert (model.beta.size, model.gamma.size) == (2, 3)
    assert model.relaxed()[:, 0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("network", "conflict"),
    [
        (networks.clash(weight=1), "a → b and c → d are tied on channel 0, and cannot share it"),
        (
            networks.build({"ab": -89}, "ab", 2, previous=[("a", 0), ("a", 1)]),
            "a → b is tied on more channels",
        ),
    ],
)
def test_a_plan_of_the_papers_that_serves_nobody_names_the_conflict(network, conflict):
    result = da.solve(network, "paper", tradeoff=(0, 1))
    assert (len(result.plan), conflict in str(result.notes)) == (0, True)


def test_convex_skips_a_stage_that_has_no_weight_unless_handoffs_are_limited():
    fairest = da.solve(NETWORK, "convex", tradeoff=(1, 0))
    assert {mark.stage for mark in fairest.milestones} == {"fairness"}
    limited = da.solve(NETWORK, "convex", tradeoff=(1, 0), max_handoffs=fairest.handoffs - 1)
    assert "stability" in {mark.stage for mark in limited.milestones}
    assert limited.handoffs < fairest.handoffs
