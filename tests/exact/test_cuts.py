"""Each kind of cut against the enumeration of every plan: it must hold for all, and be worth having."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.exact import coarse
from dcp_alloc.exact.beam import beam_search
from dcp_alloc.exact.bounds import FAIRNESS, KEPT, SERVED, Goal, Prices
from dcp_alloc.exact.groups import Groups
from dcp_alloc.exact.knapsacks import Knapsacks
from dcp_alloc.exact.pool import gather
from dcp_alloc.exact.prover import Prover
from dcp_alloc.exact.standing import Standing
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.powers import Scaled, least_powers
from dcp_alloc.search import neighbourhoods
from tests.exact.truth import Truth
from tests.networks import alike, awkward, examples, tight, tight_network

any_network = st.one_of(tight(), awkward())


class Case:
    """A prover that has no plan, and the goal of fairness at the greatest served weight and `kept`."""

    def __init__(self, network, kept=0):
        self.network, self.truth = network, Truth(network)
        self.prover = prover = Prover(Scaled.of(network), Clock(), 0, lambda _: [])
        self.columns, self.empty = prover.columns, prover.search.scaled.empty()
        served = self.truth.most(SERVED)
        self.kept = min(kept, self.truth.most(KEPT, served))
        self.standing = Standing(prover.archive, prover.bounds, FAIRNESS, served, self.kept)
        self.optimum = self.truth.most(FAIRNESS, served, self.kept) / self.standing.unit

    def relaxed(self):
        self.columns.add_plan(self.empty)
        return self.columns.generate(self.standing.goal, 200, 10**6, lambda: False)

    def packed(self, pool, grid):
        knapsacks = Knapsacks(self.columns, pool, grid, np.arange(self.empty.shape[1])[::-1])
        pool = knapsacks.lowered(60, 0.3, -math.inf)
        self.prover.bounds.record(pool.measures, max(pool.total, pool.outside))
        return knapsacks

    def check_bounds(self):
        for served, fairness, kept in set(self.truth.scores):
            assert self.prover.bound(FAIRNESS, served, kept) >= fairness - self.truth.slack
            assert self.prover.bound(SERVED, 0, kept) >= served - self.truth.slack
            assert self.prover.bound(KEPT, served) >= kept


@examples(6)
@given(any_network, st.integers(0, 3))
def test_bounds_hold_when_pricing_is_cut_short(network, nodes):
    case = Case(network)
    prover, real = case.prover, case.columns.pricer.search
    prover.columns.pricer.search = lambda price, cost, floor, _, **keys: real(
        price, cost, floor, nodes, **keys
    )
    prover.priceable = lambda effort: True
    for measure in (SERVED, KEPT, FAIRNESS):
        prover.prove(measure, prover.archive.served_weight(), 0, 0.0, 0)
    coarse.first_cut(case.columns, case.standing.goal, prover.archive.best((1, 0)).use, nodes)
    case.check_bounds()


@examples(8)
@given(
    any_network,
    st.integers(0, 3),
    st.integers(1, 3),
    st.sampled_from([0, 2, 1000]),
    st.sampled_from([3, 0.5]),
)
def test_the_cuts_of_groups_hold(network, kept, size, nodes, overlap):
    case = Case(network, kept)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(neighbourhoods, "OVERLAP", overlap)  # below 1, some links are in no group
        first = Groups(case.columns, size)
        goal, prices = case.standing.goal, coarse.prices_of_plan(case.columns, case.empty, 0.3)
        first.lower(goal, prices, 10, nodes, lambda: False)
        groups = Groups(case.columns, size + 1, first.activity)
    found = groups.lower(goal, prices, 10, nodes, lambda: False)
    coarse.last_cut(case.columns, goal, found, case.empty, nodes)
    only_kept = Prices(np.array([0.0, 0.0, 1.0]), 0 * prices.link, prices.budget)
    groups.lower(goal._replace(measure=KEPT, kept=0), only_kept, 5, nodes, lambda: False)
    case.check_bounds()


@examples(8)
@given(
    any_network,
    st.integers(0, 3),
    st.sampled_from([0.05, 0.5, 5]),
    st.sampled_from([1, 7, 128]),
    st.integers(0, 40),
)
def test_the_cuts_of_knapsacks_hold_and_their_plans_are_valid(network, kept, reach, grid, max_sets):
    case = Case(network, kept)
    relaxed = case.relaxed()
    pool = case.packed(gather(case.columns, relaxed, relaxed.total - reach, 10_000), grid).pool
    knapsacks = case.packed(pool.narrowed(pool.total - reach / 2, max_sets), 2 * grid)
    case.check_bounds()
    for use in beam_search(knapsacks, case.kept, 20, -math.inf):
        assert least_powers(case.prover.search.scaled, use) is not None


def test_knapsacks_close_much_of_the_gap_that_budgets_leave_and_the_beam_finds_most_optima():
    before = after = optima = 0
    for seed in range(8):
        case = Case(tight_network(seed), kept=seed // 4)
        relaxed = case.relaxed()
        before += case.standing.bound - case.optimum
        knapsacks = case.packed(gather(case.columns, relaxed, relaxed.total - 5, 10_000), 128)
        after += case.standing.bound - case.optimum
        case.check_bounds()
        for use in beam_search(knapsacks, case.kept, 500, -math.inf):
            case.prover.archive.offer(use)
        optima += case.standing.value == pytest.approx(case.optimum)
    assert before > 1
    assert after < 0.7 * before
    assert optima >= 6


def test_groups_come_near_the_optimum_of_short_links_and_pricing_once_comes_nearer():
    network = da.random_network(40, 8, receivers="nearest", side_m=163, hold=0)
    best = da.solve(network, gap=0.002, time_limit=math.inf)
    prover = Prover(Scaled.of(network), Clock(), 0, lambda _: [])
    goal = Standing(prover.archive, prover.bounds, FAIRNESS, best.served_weight, 0).goal
    groups, prices = Groups(prover.columns, 20), coarse.prices_of_plan(prover.columns, best.use, 0.0)

    def excess():
        return (prover.bound(FAIRNESS, best.served_weight) - best.fairness) / best.served_weight

    groups.lower(goal, prices, 1, 10**5, lambda: False)
    first = excess()
    found = groups.lower(goal, prices, 100, 10**5, lambda: False)
    shared = excess()
    coarse.last_cut(prover.columns, goal, found, best.use, 10**6)
    assert 0 <= excess() < 0.03 < shared < 0.05 < first


def test_a_pool_is_gathered_where_thousands_of_sets_tie():
    prover = Prover(Scaled.of(alike(9, 7, -83, -101)), Clock(), 0, lambda _: [])
    prover.columns.add_plan(prover.search.scaled.empty())
    relaxed = prover.columns.generate(Goal(FAIRNESS), 200, 10**6, lambda: False)
    assert gather(prover.columns, relaxed, relaxed.total - 0.1, 1000) is None
    assert len(gather(prover.columns, relaxed, relaxed.total - 0.1, 4000).loss) > 1000
