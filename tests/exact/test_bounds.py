"""Each kind of bound against the enumeration of every plan: it must hold for all, and be of use."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.exact import heuristic_prices
from dcp_alloc.exact.cluster_decomposition import ClusterDecomposition
from dcp_alloc.exact.effort import FIRST_EFFORT
from dcp_alloc.exact.enumeration import enumerate_pool
from dcp_alloc.exact.incumbent import IncumbentAndBound
from dcp_alloc.exact.knapsacks.beam_search import beam_search
from dcp_alloc.exact.knapsacks.decomposition import KnapsackDecomposition
from dcp_alloc.exact.lagrangian import Goal, Measure, Prices
from dcp_alloc.exact.solver import ExactSolver
from dcp_alloc.model.feasibility import Scaled, least_powers
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.search import clusters as clustering
from dcp_alloc.support.clock import Clock
from tests.exact.truth import Truth
from tests.networks import alike, awkward, examples, tight, tight_network

any_network = st.one_of(tight(), awkward())


class Case:
    """A solver that has no plan, and the goal of fairness at the greatest served weight and `kept`."""

    def __init__(self, network, kept=0):
        self.network, self.truth = network, Truth(network)
        self.solver = solver = ExactSolver(Formulation(Scaled.of(network)), Clock(), 0, lambda _: [])
        self.columns, self.empty = solver.columns, solver.archive.scaled.empty()
        served = self.truth.most(Measure.SERVED_WEIGHT)
        self.kept = min(kept, self.truth.most(Measure.KEPT, served))
        self.state = IncumbentAndBound(
            solver.archive, solver.bounds, Measure.FAIRNESS, min_served=served, min_kept=self.kept
        )
        self.optimum = self.truth.most(Measure.FAIRNESS, served, self.kept) / self.state.unit

    def relaxed(self):
        self.columns.add_plan(self.empty)
        return self.columns.run(self.state.goal, rounds=200, node_limit=10**6, should_stop=lambda: False)

    def packed(self, pool, grid):
        knapsacks = KnapsackDecomposition(self.columns, pool, grid, np.arange(self.empty.shape[1])[::-1])
        pool = knapsacks.optimise_prices(steps=60, first_step=0.3, target_bound=-math.inf)
        self.solver.bounds.record_inequality(pool.weights, max(pool.bound_inside, pool.bound_outside))
        return knapsacks

    def check_bounds(self):
        for served, fairness, kept in set(self.truth.scores):
            assert (
                self.solver.bound(Measure.FAIRNESS, min_served=served, min_kept=kept)
                >= fairness - self.truth.slack
            )
            assert self.solver.bound(Measure.SERVED_WEIGHT, min_kept=kept) >= served - self.truth.slack
            assert self.solver.bound(Measure.KEPT, min_served=served) >= kept


@examples(6)
@given(any_network, st.integers(0, 3))
def test_bounds_hold_when_pricing_is_cut_short(network, nodes):
    case = Case(network)
    solver, real = case.solver, case.columns.pricer.search
    solver.columns.pricer.search = lambda reward, power_price, cutoff, _, **keys: real(
        reward, power_price, cutoff, nodes, **keys
    )
    solver.pricing_is_tractable = lambda effort: True
    for measure in (Measure.SERVED_WEIGHT, Measure.KEPT, Measure.FAIRNESS):
        solver.solve(measure, FIRST_EFFORT, min_served=solver.archive.served_weight())
    heuristic_prices.bound_at_plan(case.columns, case.state.goal, solver.archive.best((1, 0)).use, nodes)
    case.check_bounds()


@examples(8)
@given(
    any_network,
    st.integers(0, 3),
    st.integers(1, 3),
    st.sampled_from([0, 2, 1000]),
    st.sampled_from([3, 0.5]),
)
def test_the_bounds_of_clusters_hold(network, kept, size, nodes, overlap):
    case = Case(network, kept)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clustering, "OVERLAP", overlap)  # below 1, some links are in no cluster
        first = ClusterDecomposition(case.columns, size)
        goal, prices = (
            case.state.goal,
            heuristic_prices.prices_of_plan(case.columns, case.empty, kept_price=0.3),
        )
        first.run(goal, prices, steps=10, node_limit=nodes, should_stop=lambda: False)
        clusters = ClusterDecomposition(case.columns, size + 1, first.activity)
    found = clusters.run(goal, prices, steps=10, node_limit=nodes, should_stop=lambda: False)
    heuristic_prices.tighten_by_pricing(case.columns, goal, found, case.empty, nodes)
    only_kept = Prices(np.array([0.0, 0.0, 1.0]), 0 * prices.link, prices.budget)
    clusters.run(
        goal._replace(measure=Measure.KEPT, min_kept=0),
        only_kept,
        steps=5,
        node_limit=nodes,
        should_stop=lambda: False,
    )
    case.check_bounds()


@examples(8)
@given(
    any_network,
    st.integers(0, 3),
    st.sampled_from([0.05, 0.5, 5]),
    st.sampled_from([1, 7, 128]),
    st.integers(0, 40),
)
def test_the_bounds_of_knapsacks_hold_and_their_plans_are_valid(network, kept, limit, grid, max_sets):
    case = Case(network, kept)
    relaxed = case.relaxed()
    pool = case.packed(enumerate_pool(case.columns, relaxed, relaxed.total - limit, 10_000), grid).pool
    knapsacks = case.packed(pool.narrowed(pool.bound_inside - limit / 2, max_sets), 2 * grid)
    case.check_bounds()
    for use in beam_search(knapsacks, min_kept=case.kept, width=20, cutoff=-math.inf):
        assert least_powers(case.solver.archive.scaled, use) is not None


def test_knapsacks_close_much_of_the_gap_that_budgets_leave_and_the_beam_finds_most_optima():
    before = after = optima = 0
    for seed in range(8):
        case = Case(tight_network(seed), kept=seed // 4)
        relaxed = case.relaxed()
        before += case.state.bound - case.optimum
        knapsacks = case.packed(enumerate_pool(case.columns, relaxed, relaxed.total - 5, 10_000), 128)
        after += case.state.bound - case.optimum
        case.check_bounds()
        for use in beam_search(knapsacks, min_kept=case.kept, width=500, cutoff=-math.inf):
            case.solver.archive.add(use)
        optima += case.state.incumbent_value == pytest.approx(case.optimum)
    assert before > 1
    assert after < 0.7 * before
    assert optima >= 6


def test_clusters_come_near_the_optimum_of_short_links_and_pricing_once_comes_nearer():
    network = da.random_network(40, 8, receivers="nearest", side_m=163, hold=0)
    best = da.solve(network, gap=0.002, time_limit=math.inf)
    solver = ExactSolver(Formulation(Scaled.of(network)), Clock(), 0, lambda _: [])
    goal = IncumbentAndBound(
        solver.archive, solver.bounds, Measure.FAIRNESS, min_served=best.served_weight
    ).goal
    clusters, prices = (
        ClusterDecomposition(solver.columns, 20),
        heuristic_prices.prices_of_plan(solver.columns, best.use),
    )

    def excess():
        return (
            solver.bound(Measure.FAIRNESS, min_served=best.served_weight) - best.fairness
        ) / best.served_weight

    clusters.run(goal, prices, steps=1, node_limit=10**5, should_stop=lambda: False)
    first = excess()
    found = clusters.run(goal, prices, steps=100, node_limit=10**5, should_stop=lambda: False)
    shared = excess()
    heuristic_prices.tighten_by_pricing(solver.columns, goal, found, best.use, 10**6)
    assert 0 <= excess() < 0.03 < shared < 0.05 < first


def test_a_pool_is_enumerated_where_thousands_of_sets_tie():
    solver = ExactSolver(Formulation(Scaled.of(alike(9, 7, -83, -101))), Clock(), 0, lambda _: [])
    solver.columns.add_plan(solver.archive.scaled.empty())
    relaxed = solver.columns.run(
        Goal(Measure.FAIRNESS), rounds=200, node_limit=10**6, should_stop=lambda: False
    )
    assert enumerate_pool(solver.columns, relaxed, relaxed.total - 0.1, 1000) is None
    assert len(enumerate_pool(solver.columns, relaxed, relaxed.total - 0.1, 4000).channel) > 1000
