"""One goal at one level of effort: raise the best plan and lower the bound until they meet."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from dcp_alloc.exact import coarse
from dcp_alloc.exact.beam import beam_search
from dcp_alloc.exact.bounds import FAIRNESS, KEPT, SERVED, Bounds, Goal, Prices
from dcp_alloc.exact.closing import close
from dcp_alloc.exact.coarse import EACH_ROUND, ONCE
from dcp_alloc.exact.columns import Columns, Relaxed
from dcp_alloc.exact.groups import Groups
from dcp_alloc.exact.knapsacks import Knapsacks
from dcp_alloc.exact.pool import Pool, gather
from dcp_alloc.exact.standing import Standing
from dcp_alloc.model import objectives
from dcp_alloc.model.arrays import Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.generate import random_network
from dcp_alloc.model.history import Outcome
from dcp_alloc.model.objectives import Score
from dcp_alloc.model.powers import Scaled
from dcp_alloc.model.ranking import FAIREST, Archive, Candidate, Tradeoff
from dcp_alloc.search.local import STABLE, LocalSearch

FIRST_SWEEPS = 40
GROUP = 30
GROUP_NODES = 30_000


class Prover:
    """Holds the plans, the columns and the proofs, which all goals share.

    Effort is counted in rounds and nodes, never in seconds, so that a run repeats unless its time runs out.

    Args:
        answer: The plans that would be returned now. Their gap is what progress shows.
    """

    def __init__(
        self, scaled: Scaled, clock: Clock, seed: int, answer: Callable[[Archive], list[Candidate]]
    ) -> None:
        self.clock = clock
        self.archive = Archive(scaled.network)
        self.search = LocalSearch(scaled, self.archive, clock, seed)
        self.bounds = Bounds(scaled, self.search.tables)
        self.columns = Columns(self.search, self.bounds)
        self._answer = answer
        self._pricing_finishes: dict[int, bool] = {}
        self._groups: Groups | None = None
        self._failed: set[tuple[Goal, float, int]] = set()
        self._rng = np.random.default_rng(seed)

    def start(self, tradeoff: Tradeoff, min_kept: int) -> None:
        """First plans from a short local search, each with a bound as early as it can be had."""
        self.clock.report("exact: first plans")
        plan = self.search.fairest(self.archive.best(FAIREST).use, FIRST_SWEEPS)
        fairest = self._standing(FAIRNESS, plan.score.served_weight, 0)
        if self.clock.expired():
            return
        coarse.first_cut(self.columns, fairest.goal, plan.use, GROUP_NODES)
        if not self.priceable(0):
            self._bound_in_groups(fairest, 0, 20)
        self.search.trade(tradeoff, min_kept, FIRST_SWEEPS)

    def glance(self, plan: Candidate, gap: float) -> None:
        """Give a plan the bound that is quick to get."""
        standing = self._standing(FAIRNESS, plan.score.served_weight, plan.score.kept, gap)
        if not self._over(standing):
            self._relax(standing, 0)

    def bound(self, measure: int, served_weight: float = 0.0, kept: int = 0) -> float:
        """No valid plan that reaches `served_weight` and `kept` has more of `measure`."""
        standing = self._standing(measure, served_weight, kept)
        return float(standing.bound * standing.unit)

    def outcome(self, plan: Candidate, min_kept: int = 0) -> Outcome:
        """A plan with what is proved of it. A plan that uses the allowance of `verify` is its own bound."""
        served_weight, fairness, kept = plan.score
        return Outcome(
            plan.use,
            fairness_bound=max(fairness, self.bound(FAIRNESS, served_weight, kept)),
            served_bound=self.bound(SERVED, 0.0, min_kept),
        )

    def priceable(self, effort: int) -> bool:
        """Whether a trial at this effort finds a channel's best set."""
        if effort not in self._pricing_finishes:
            use = self.archive.best(FAIREST).use
            self._pricing_finishes[effort] = coarse.pricing_finishes(
                self.columns, use, EACH_ROUND.nodes(use, effort)
            )
        return self._pricing_finishes[effort]

    def prove(
        self,
        measure: int,
        served_weight: float,
        kept: int,
        gap: float,
        effort: int,
        enough: float = -math.inf,
        brief: bool = False,
    ) -> bool:
        """Work on the best `measure` among plans that reach the floors. True once it is proved to `gap`.

        Args:
            enough: A bound this low settles the matter, whatever the best plan is.
            brief: Go no further than the first dive.
        """
        standing = self._standing(measure, served_weight, kept, gap, enough)
        attempt = (standing.goal, gap, effort)
        if self._over(standing) or attempt in self._failed or (brief and not self.priceable(effort)):
            return standing.closed

        relaxed = self._relax(standing, effort)
        for _ in range(1 if brief else 1 + effort):
            if relaxed and not self._over(standing):
                use = self.columns.dive(16 * 2 ** min(effort, 3), self._rng if effort else None)
                self._polish(standing, relaxed, use)
        if not (brief or self._over(standing)):
            self._anneal(standing, 100 * 2**effort)
        if relaxed and relaxed.settled and not (brief or self._over(standing)):
            self._close(standing, relaxed, effort)
        if not (brief or standing.closed):
            self._failed.add(attempt)
        return standing.closed

    def _standing(
        self, measure: int, served_weight: float, kept: int, gap: float = 0.0, enough: float = -math.inf
    ) -> Standing:
        return Standing(self.archive, self.bounds, measure, served_weight, kept, gap, enough)

    def _over(self, standing: Standing) -> bool:
        """Whether to stop work on a goal. Every step asks, so this is also where progress is told."""
        if self.clock.watched:
            gap = max(
                objectives.gap(score, self.bound(FAIRNESS, score.served_weight, score.kept))
                for _, score in self._answer(self.archive)
            )
            measure, _, kept = standing.goal
            doing = Score._fields[measure].replace("_", " ") + (f" with {kept} kept" if kept else "")
            self.clock.report(f"exact: gap {gap:.2%}; working on {doing}")
        return standing.closed or self.clock.expired()

    def _relax(self, standing: Standing, effort: int) -> Relaxed | None:
        """Lower the bound: by the linear program if sets can be priced, and else in groups."""
        if not self.priceable(effort):
            self._bound_in_groups(standing, effort, 100 if effort else 30)
            return None
        self.columns.add_plan(use := standing.start.use)
        links, channels = use.shape  # a round adds a set for each channel, and each link needs a few
        rounds = max(40, 8 * links // channels) * 2**effort
        return self.columns.generate(standing.goal, rounds, 50_000 * 3**effort, lambda: self._over(standing))

    def _bound_in_groups(self, standing: Standing, effort: int, steps: int) -> None:
        goal, use = standing.goal, standing.start.use
        if goal.measure == SERVED or self.clock.expired():
            return
        prices = coarse.prices_of_plan(self.columns, use, self.search.slope() if goal.kept else 0.0)
        if goal.measure == KEPT:
            prices = Prices(np.array([0.0, 0.0, 1.0]), 0 * prices.link, prices.budget)
        size = GROUP + 10 * effort
        if self._groups is None or self._groups.size < size:
            self._groups = Groups(self.columns, size, self._groups.activity if self._groups else None)
        found = self._groups.lower(goal, prices, steps, GROUP_NODES * 3**effort, lambda: self._over(standing))
        # Sets that are too large to price in every round may still be priced once.
        if effort and not self._over(standing):
            coarse.last_cut(self.columns, goal, found, use, ONCE.nodes(use, effort))

    def _close(self, standing: Standing, relaxed: Relaxed, effort: int) -> None:
        """List the sets that a better plan could use, and solve for the best of them if they are few."""
        binding = _budgets_bind(standing, relaxed)
        above = standing.worth(relaxed.prices.measures, standing.sought)
        few = 1000 * 4**effort
        pool = gather(self.columns, relaxed, above, 40 * few if binding else few)
        if pool and binding:
            pool = self._pack(standing, relaxed, pool, effort)
            few = few if effort else 250  # budgets make the integer program slow, and other goals are waiting
        if pool is None or (binding and len(pool.loss) > few) or self._over(standing):
            return
        found = close(self.columns, standing, pool, 200 * 8**effort)
        if found is not None:
            self._polish(standing, relaxed, found)

    def _pack(self, standing: Standing, relaxed: Relaxed, pool: Pool, effort: int) -> Pool:
        """Bounds and plans from knapsacks, on finer and finer grids. Returns what is left of the pool."""
        channels, measures, kept = len(relaxed.best_sets), pool.measures, standing.goal.kept
        for level in range(2 + effort if effort else 1):
            grid, steps, boldness = 128 * 2**level, 100 * 2 ** max(effort, 1), 0.09 if level else 0.3
            enough = max(pool.outside, standing.worth(measures, standing.sought))
            pool = Knapsacks(self.columns, pool, grid, np.arange(channels)).lowered(steps, boldness, enough)
            self.bounds.record(measures, max(pool.total, pool.outside))
            for _ in range(1 + effort):
                if self._over(standing):
                    return pool
                above = standing.worth(measures, standing.value)
                likely = Knapsacks(
                    self.columns, pool.narrowed(above, 6000), grid, self._rng.permutation(channels)
                )
                plans = [self.archive.offer(use) for use in beam_search(likely, kept, 500 * 2**effort, above)]
                if plans:  # the best that reaches the floor, or else the best
                    self._polish(standing, relaxed, min(plans, key=lambda plan: plan.score.kept < kept).use)
            pool = pool.narrowed(standing.worth(measures, standing.sought))
        return pool

    def _polish(self, standing: Standing, relaxed: Relaxed, use: Mask) -> None:
        self.archive.offer(use)
        keeping = STABLE if standing.goal.measure == KEPT else float(relaxed.prices.measures[KEPT])
        self.search.land(use, standing.goal.kept, keeping)

    def _anneal(self, standing: Standing, sweeps: int) -> None:
        goal, use = standing.goal, standing.start.use
        if goal.measure == SERVED:
            self.search.serve(use, sweeps)
        elif goal.measure == KEPT:
            self.search.most_stable(use, sweeps)
        elif goal.kept:
            self.search.keep(use, goal.kept, sweeps)
        else:
            self.search.fairest(use, sweeps)


@cache
def warm_up() -> None:
    """Compile the knapsacks' kernels, or load them from disk, so that no time limit has to pay for it."""
    prover = Prover(Scaled.of(random_network(2, 1)), Clock(), 0, lambda _: [])
    relaxed = prover.columns.generate(Goal(SERVED), 1, 1, lambda: True)
    if relaxed and (pool := gather(prover.columns, relaxed, relaxed.total - 1, 10)):
        beam_search(Knapsacks(prover.columns, pool, 1, np.arange(1)), 0, 1, -math.inf)


def _budgets_bind(standing: Standing, relaxed: Relaxed) -> bool:
    """Whether budgets are worth enough to be the cause of the gap."""
    gap = standing.bound - standing.target
    return standing.goal.measure == FAIRNESS and relaxed.prices.budget.sum() > gap / 2 > 0
