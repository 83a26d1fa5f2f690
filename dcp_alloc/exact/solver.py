"""Solves one goal at one level of effort: it raises the incumbent and lowers the bound until they meet.

1. Column generation gives a Lagrangian bound. Where pricing is intractable, the cluster decomposition does,
   but for served weight, which then keeps its trivial bound.
2. Dives give plans, beside the first ones from the local search.
3. Reduced-cost fixing leaves a pool of columns. Where budgets bind, the knapsack decomposition tightens the
   bound and shrinks the pool, and a beam search gives plans.
4. An integer program over the pool closes the gap.

It stops after any step that solves the goal. There is no branching on the master: more effort takes its
place.
"""

import math
from collections.abc import Callable

import numpy as np

from dcp_alloc.exact import heuristic_prices
from dcp_alloc.exact.cluster_decomposition import ClusterDecomposition
from dcp_alloc.exact.column_generation import ColumnGeneration
from dcp_alloc.exact.diving import dive
from dcp_alloc.exact.effort import FIRST_EFFORT, Effort
from dcp_alloc.exact.enumeration import Pool, enumerate_pool, solve_over_pool
from dcp_alloc.exact.incumbent import IncumbentAndBound
from dcp_alloc.exact.knapsacks.beam_search import beam_search
from dcp_alloc.exact.knapsacks.decomposition import KnapsackDecomposition
from dcp_alloc.exact.lagrangian import Bounds, Goal, LagrangianBound, Measure, Prices
from dcp_alloc.model import objectives
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Outcome
from dcp_alloc.model.ranking import FAIREST, STABILITY_PRICE, Archive, Candidate, Tradeoff
from dcp_alloc.search.local_search import LocalSearch
from dcp_alloc.support.arrays import Mask
from dcp_alloc.support.clock import Clock

# The first plans and their first bound must come early, so they get fewer sweeps and steps than any level.
FIRST_SWEEPS = 40
FIRST_CLUSTER_STEPS = 20
# The knapsacks' first step size: on the first grid, and on finer ones, which start from good prices.
FIRST_GRID_STEP = 0.3
FINER_GRID_STEP = 0.09
# The beam search gets this many sets, those of the least reduced cost. Its time grows with them.
BEAM_SETS = 6000


class ExactSolver:
    """Holds the plans, the columns and the bounds, which all goals share.

    Args:
        answer: The plans that would be returned now. Their gap is what progress shows.
    """

    def __init__(
        self, formulation: Formulation, clock: Clock, seed: int, answer: Callable[[Archive], list[Candidate]]
    ) -> None:
        self.clock = clock
        self.archive = Archive(formulation.scaled, formulation.black_box)
        self.search = LocalSearch(self.archive, clock, seed)
        self.bounds = Bounds(formulation, self.search.arrays)
        self.columns = ColumnGeneration(formulation.scaled, self.search.arrays, self.bounds, clock)
        self._answer = answer
        self._tractable: dict[Effort, bool] = {}
        self._clusters: ClusterDecomposition | None = None
        self._failed: set[tuple[Goal, float, Effort]] = set()
        self._rng = np.random.default_rng(seed)

    def find_first_plans(self, tradeoff: Tradeoff, min_kept: int, start: Mask | None = None) -> None:
        """A short local search, with a bound as early as one can be had."""
        self.clock.report("exact: first plans")
        if start is not None:
            self.archive.add(start)
        plan = self.search.maximise_fairness(self.archive.best(FAIREST).use, FIRST_SWEEPS)
        state = self.state(Measure.FAIRNESS, min_served=plan.score.served_weight)
        if self.clock.stop_if_expired():
            return
        heuristic_prices.bound_at_plan(self.columns, state.goal, plan.use, FIRST_EFFORT.cluster_nodes)
        if not self.pricing_is_tractable(FIRST_EFFORT):
            self._bound_by_clusters(state, FIRST_EFFORT, FIRST_CLUSTER_STEPS)
        self.search.trade_off(tradeoff, min_kept, FIRST_SWEEPS)

    def find_root_bound(self, plan: Candidate, gap: float) -> None:
        """Step 1 alone, for the plans that match `plan` in served weight and kept pairs."""
        state = self.state(
            Measure.FAIRNESS, min_served=plan.score.served_weight, min_kept=plan.score.kept, gap=gap
        )
        if not self._should_stop(state):
            self._relax(state, FIRST_EFFORT)

    def solve(
        self,
        measure: Measure,
        effort: Effort,
        *,
        min_served: float = 0.0,
        min_kept: int = 0,
        gap: float = 0.0,
        sufficient_bound: float = -math.inf,
        one_dive_only: bool = False,
    ) -> bool:
        """Maximise `measure` under the lower limits. Says whether the incumbent is now proved to `gap`.

        Args:
            sufficient_bound: A bound this low settles the goal, whatever the incumbent is.
            one_dive_only: Go no further than column generation and one dive.
        """
        state = IncumbentAndBound(
            self.archive,
            self.bounds,
            measure,
            min_served=min_served,
            min_kept=min_kept,
            gap=gap,
            sufficient_bound=sufficient_bound,
        )
        attempt = state.goal, gap, effort
        if self._should_stop(state) or attempt in self._failed:
            return state.solved
        if one_dive_only:
            if self.pricing_is_tractable(effort) and (relaxed := self._relax(state, effort)):
                self._dive(state, relaxed, effort, dives=1)
            return state.solved

        if relaxed := self._relax(state, effort):
            self._dive(state, relaxed, effort, dives=effort.dives)
        if relaxed and relaxed.converged and not self._should_stop(state):
            self._close_the_gap(state, relaxed, effort)
        if not state.solved:
            self._failed.add(attempt)
        return state.solved

    def state(
        self, measure: Measure, *, min_served: float = 0.0, min_kept: int = 0, gap: float = 0.0
    ) -> IncumbentAndBound:
        return IncumbentAndBound(
            self.archive, self.bounds, measure, min_served=min_served, min_kept=min_kept, gap=gap
        )

    def bound(self, measure: Measure, *, min_served: float = 0.0, min_kept: int = 0) -> float:
        """No valid plan within the lower limits has more of `measure`. It is in the network's units."""
        state = self.state(measure, min_served=min_served, min_kept=min_kept)
        return float(state.bound * state.unit)

    def fairness_bound(self, plan: Candidate) -> float:
        """On the plans that match `plan` in served weight and kept pairs."""
        return self.bound(Measure.FAIRNESS, min_served=plan.score.served_weight, min_kept=plan.score.kept)

    def outcome(self, plan: Candidate, min_kept: int = 0) -> Outcome:
        """A plan with what is proved of it. A plan that needs the tolerance of `verify` is its own bound."""
        return Outcome(
            plan.use,
            fairness_bound=max(plan.score.fairness, self.fairness_bound(plan)),
            served_bound=max(plan.score.served_weight, self.bound(Measure.SERVED_WEIGHT, min_kept=min_kept)),
        )

    def proves_nobody_served(self) -> bool:
        """Whether no plan but the empty one can meet the user-defined constraints."""
        return self.bound(Measure.SERVED_WEIGHT) < float(self.archive.network.weight.min())

    def pricing_is_tractable(self, effort: Effort) -> bool:
        """Whether a trial at this effort finds a channel's best set."""
        if effort not in self._tractable:
            use = self.archive.best(FAIREST).use
            self._tractable[effort] = heuristic_prices.pricing_finishes(
                self.columns, use, effort.trial_nodes(use)
            )
        return self._tractable[effort]

    def _should_stop(self, state: IncumbentAndBound) -> bool:
        """Every step asks, so this is also where progress is reported."""
        if self.clock.reports_progress:
            gap = max(
                objectives.gap(plan.score, self.fairness_bound(plan)) for plan in self._answer(self.archive)
            )
            doing = state.goal.measure.name.lower().replace("_", " ")
            if state.goal.min_kept:
                doing += f" with {state.goal.min_kept} kept"
            self.clock.report(f"exact: gap {gap:.2%}; working on {doing}")
        return state.solved or self.clock.stop_if_expired()

    def _relax(self, state: IncumbentAndBound, effort: Effort) -> LagrangianBound | None:
        """Step 1. Only column generation returns its bound, since the later steps need its master."""
        if not self.pricing_is_tractable(effort):
            self._bound_by_clusters(state, effort, effort.cluster_steps)
            return None
        use = state.start.use
        self.columns.add_plan(use)
        return self.columns.run(
            state.goal,
            rounds=effort.rounds(*use.shape),
            node_limit=effort.pricing_nodes,
            should_stop=lambda: self._should_stop(state),
        )

    def _bound_by_clusters(self, state: IncumbentAndBound, effort: Effort, steps: int) -> None:
        goal = state.goal
        use = state.start.use
        if goal.measure == Measure.SERVED_WEIGHT or self.clock.stop_if_expired():
            return
        kept_price = self.search.front_slope() if goal.min_kept else 0.0
        prices = heuristic_prices.prices_of_plan(self.columns, use, kept_price=kept_price)
        if goal.measure == Measure.KEPT:
            prices = Prices(Measure.KEPT.unit_vector, np.zeros(len(use)), prices.budget)
        if self._clusters is None or self._clusters.size < effort.cluster_size:
            activity = self._clusters.activity if self._clusters else None
            self._clusters = ClusterDecomposition(self.columns, effort.cluster_size, activity)
        found = self._clusters.run(
            goal,
            prices,
            steps=steps,
            node_limit=effort.cluster_nodes,
            should_stop=lambda: self._should_stop(state),
        )
        if effort != FIRST_EFFORT and not self._should_stop(state):
            heuristic_prices.tighten_by_pricing(
                self.columns, goal, found, use, effort.single_pricing_nodes(use)
            )

    def _dive(
        self, state: IncumbentAndBound, relaxed: LagrangianBound, effort: Effort, *, dives: int
    ) -> None:
        """Step 2. Later levels dive at random, or they would repeat the first."""
        rng = None if effort == FIRST_EFFORT else self._rng
        for _ in range(dives):
            if not self._should_stop(state):
                self._polish(state, relaxed, dive(self.columns, steps=effort.dive_steps, rng=rng))

    def _close_the_gap(self, state: IncumbentAndBound, relaxed: LagrangianBound, effort: Effort) -> None:
        """Steps 3 and 4."""
        cutoff = state.weighted_cutoff(relaxed.prices.measures)
        if _budgets_bind(state, relaxed):
            pool = enumerate_pool(self.columns, relaxed, cutoff, effort.knapsack_pool_sets)
            if pool is None:
                return
            pool = self._tighten_by_knapsacks(state, relaxed, pool, effort)
            if len(pool.channel) > effort.pool_sets_with_budgets:
                return
        else:
            pool = enumerate_pool(self.columns, relaxed, cutoff, effort.pool_sets)
        if pool is None or self._should_stop(state):
            return
        if (use := solve_over_pool(self.columns, state, pool, effort.mip_nodes)) is not None:
            self._polish(state, relaxed, use)

    def _tighten_by_knapsacks(
        self, state: IncumbentAndBound, relaxed: LagrangianBound, pool: Pool, effort: Effort
    ) -> Pool:
        """Bounds and plans on finer and finer grids. Returns what reduced-cost fixing leaves of the pool."""
        channels = len(relaxed.set_bounds)
        first_step = FIRST_GRID_STEP
        for grid in effort.knapsack_grids:
            pool = KnapsackDecomposition(self.columns, pool, grid, np.arange(channels)).optimise_prices(
                steps=effort.knapsack_steps,
                first_step=first_step,
                target_bound=max(pool.bound_outside, state.weighted_cutoff(pool.weights)),
            )
            first_step = FINER_GRID_STEP
            self.bounds.record_inequality(pool.weights, max(pool.bound_inside, pool.bound_outside))
            for _ in range(effort.dives):
                if self._should_stop(state):
                    return pool
                self._search_by_beam(state, relaxed, pool, grid, effort.beam_width)
            pool = pool.narrowed(state.weighted_cutoff(pool.weights))
        return pool

    def _search_by_beam(
        self, state: IncumbentAndBound, relaxed: LagrangianBound, pool: Pool, grid: int, width: int
    ) -> None:
        """For a plan that beats the incumbent, with the channels in a random order."""
        min_kept = state.goal.min_kept
        cutoff = state.goal.weighted_value(pool.weights, state.incumbent_value)
        order = self._rng.permutation(len(relaxed.set_bounds))
        decomposition = KnapsackDecomposition(self.columns, pool.narrowed(cutoff, BEAM_SETS), grid, order)
        plans = [
            self.archive.add(use)
            for use in beam_search(decomposition, min_kept=min_kept, width=width, cutoff=cutoff)
        ]
        if plans:
            best = next((plan for plan in plans if plan.score.kept >= min_kept), plans[0])
            self._polish(state, relaxed, best.use)

    def _polish(self, state: IncumbentAndBound, relaxed: LagrangianBound, use: Mask) -> None:
        """Add a plan to the archive, and climb from it at the master's price for a kept pair."""
        self.archive.add(use)
        if state.goal.measure == Measure.KEPT:
            kept_price = STABILITY_PRICE
        else:
            kept_price = float(relaxed.prices.measures[Measure.KEPT])
        self.search.climb_with_kept(use, state.goal.min_kept, kept_price)


def _budgets_bind(state: IncumbentAndBound, relaxed: LagrangianBound) -> bool:
    """Whether the budgets' prices are high enough for them to be the cause of the gap."""
    if relaxed.prices.linear is not None and len(relaxed.prices.linear):  # which the knapsacks cannot price
        return False
    open_gap = state.bound - state.target_bound
    return state.goal.measure == Measure.FAIRNESS and relaxed.prices.budget.sum() > open_gap / 2 > 0
