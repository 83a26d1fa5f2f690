"""One goal at one level of effort: raise the best plan and lower the bound until they meet."""

import math

import numpy as np

from dcp_alloc.exact import coarse
from dcp_alloc.exact.bounds import FAIRNESS, KEPT, SERVED, Bounds, Goal, Prices
from dcp_alloc.exact.closing import close
from dcp_alloc.exact.columns import Columns, Relaxed
from dcp_alloc.model.arrays import Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.history import Outcome
from dcp_alloc.model.objectives import Score
from dcp_alloc.model.powers import Scaled
from dcp_alloc.model.ranking import FAIREST, Archive, Candidate, Tradeoff
from dcp_alloc.search.local import STABLE, LocalSearch

# What a gap of 0 comes to, as a share of the served weight: HiGHS's tolerances allow no less.
EXACT = 1e-7

FIRST_SWEEPS = 40
GROUP = 50
GROUP_NODES = 30_000


class Prover:
    """Holds the plans, the columns and the proofs, which all goals share.

    Effort is counted in rounds and nodes, never in seconds, so that a run repeats unless its time runs out.
    """

    def __init__(self, scaled: Scaled, clock: Clock, seed: int) -> None:
        self.clock = clock
        self.archive = Archive(scaled.network)
        self.search = LocalSearch(scaled, self.archive, clock, seed)
        self.bounds = Bounds(scaled, self.search.tables)
        self.columns = Columns(self.search, self.bounds)
        mean = float(scaled.network.weight.mean())
        self._units = (mean, mean, 1.0)
        self._pricing_finishes: dict[int, bool] = {}
        self._rng = np.random.default_rng(seed)

    def start(self, tradeoff: Tradeoff, min_kept: int) -> None:
        """First plans from a short local search, and a first bound as early as it can be had."""
        self.clock.report("exact: first plans")
        use = self.search.fairest(self.archive.best(FAIREST).use, FIRST_SWEEPS).use
        if not self.clock.expired():
            size = len(use) if self._priceable(use, 0) else GROUP
            coarse.coarse_cuts(self.columns, coarse.prices_of_plan(self.columns, use, 0.0), size, GROUP_NODES)
        self.search.trade(tradeoff, min_kept, FIRST_SWEEPS)

    def bound(self, measure: int, served_weight: float = 0.0, kept: int = 0) -> float:
        """No valid plan that reaches `served_weight` and `kept` has more of `measure`."""
        return float(self.bounds.on(self._goal(measure, served_weight, kept)) * self._units[measure])

    def outcome(self, plan: Candidate, min_kept: int = 0) -> Outcome:
        """A plan with what is proved of it. A plan that uses the allowance of `verify` is its own bound."""
        served_weight, fairness, kept = plan.score
        return Outcome(
            plan.use,
            fairness_bound=max(fairness, self.bound(FAIRNESS, served_weight, kept)),
            served_bound=self.bound(SERVED, 0.0, min_kept),
        )

    def incumbent(self, measure: int, served_weight: float = 0.0, kept: int = 0) -> Candidate | None:
        """The best plan so far that reaches `served_weight` and `kept`."""
        least = served_weight - self.archive.tolerance
        plans = [
            plan
            for plan in self.archive.plans
            if plan.score.served_weight >= least and plan.score.kept >= kept
        ]
        return max(plans, key=lambda plan: (plan.score[measure], plan.score), default=None)

    def allowance(self, measure: int, score: Score, gap: float) -> float:
        """How far a bound may lie above `score` for the plan to be within `gap`."""
        if measure == SERVED and not gap:
            return min(EXACT * score.served_weight, float(self.archive.network.weight.min()) / 2)
        gap = max(gap, EXACT)
        if measure == FAIRNESS:
            return -math.log1p(-gap) * score.served_weight * (1 - 1e-6)
        return gap * score[measure]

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
        goal, unit = self._goal(measure, served_weight, kept), self._units[measure]

        def best() -> Candidate | None:
            return self.incumbent(measure, served_weight, kept)

        def target() -> float:
            plan = best()
            return (
                max(enough, plan.score[measure] + self.allowance(measure, plan.score, gap))
                if plan
                else enough
            )

        def closed() -> bool:
            return self.bounds.on(goal) * unit <= target()

        def over() -> bool:
            return closed() or self.clock.expired()

        if over():
            return closed()
        self.clock.report(
            f"exact: {Score._fields[measure].replace('_', ' ')}" + (f" with {kept} kept" if kept else "")
        )
        start = best() or self.archive.plans[-1]
        if not self._priceable(start.use, effort):
            if brief:
                return False
            self._bound_coarsely(goal, start.use, effort)
            self._anneal(goal, start.use, 100 * 2**effort)
            return closed()

        self.columns.add_plan(start.use)
        links, channels = start.use.shape  # a round adds a set for each channel, and each link needs a few
        relaxed = self.columns.generate(
            goal, max(40, 8 * links // channels) * 2**effort, 50_000 * 3**effort, closed
        )
        if relaxed is None or over():
            return closed()

        for _ in range(1 + effort):
            use = self.columns.dive(16 * 2 ** min(effort, 3), self._rng if effort else None)
            self._polish(goal, relaxed, use)
            if over() or brief:
                return closed()
        self._anneal(goal, (best() or start).use, 100 * 2**effort)

        if relaxed.settled and not over():
            slack = self.allowance(measure, (best() or start).score, gap)
            self._close(goal, relaxed, target() / unit, slack / unit, effort)
        return closed()

    def _goal(self, measure: int, served_weight: float, kept: int) -> Goal:
        return Goal(measure, max(0.0, served_weight - self.archive.tolerance) / self._units[SERVED], kept)

    def _priceable(self, use: Mask, effort: int) -> bool:
        if effort not in self._pricing_finishes:
            nodes = 200_000 * 3**effort * min(1.0, 100 / len(use)) ** 2
            self._pricing_finishes[effort] = coarse.pricing_finishes(self.columns, use, int(nodes))
        return self._pricing_finishes[effort]

    def _bound_coarsely(self, goal: Goal, use: Mask, effort: int) -> None:
        prices = coarse.prices_of_plan(self.columns, use, self.search.slope() if goal.kept else 0.0)
        if goal.measure == KEPT:
            prices = Prices(np.array([0.0, 0.0, 1.0]), 0 * prices.link, prices.budget)
        if goal.measure != SERVED:
            coarse.coarse_cuts(self.columns, prices, GROUP + 10 * effort, GROUP_NODES * 3**effort)

    def _close(self, goal: Goal, relaxed: Relaxed, target: float, slack: float, effort: int) -> None:
        """The integer program. It looks only above `target`, which would already do, less a margin."""
        above = target - slack / 100
        if step := self.bounds.step(goal.measure):
            above = self.bounds.attainable(goal.measure, target) + step * (1 - 1e-3)
        gap, max_sets, node_limit = max(slack, step) / 2, 1000 * 4**effort, 200 * 8**effort
        found = close(self.columns, goal, relaxed, above, gap, max_sets, node_limit)
        if found is not None:
            self._polish(goal, relaxed, found)

    def _polish(self, goal: Goal, relaxed: Relaxed, use: Mask) -> None:
        self.archive.offer(use)
        keeping = STABLE if goal.measure == KEPT else float(relaxed.prices.measures[KEPT])
        self.search.land(use, goal.kept, keeping)

    def _anneal(self, goal: Goal, use: Mask, sweeps: int) -> None:
        if goal.measure == SERVED:
            self.search.serve(use, sweeps)
        elif goal.measure == KEPT:
            self.search.most_stable(use, sweeps)
        elif goal.kept:
            self.search.keep(use, goal.kept, sweeps)
        else:
            self.search.fairest(use, sweeps)
