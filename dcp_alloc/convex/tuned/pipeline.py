"""The paper's stages, each carried through to a real plan, so that real plans scale the trade-off."""

from itertools import islice

import numpy as np

from dcp_alloc.convex.base import Model
from dcp_alloc.convex.condensation import Steps
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.rounding import rounding
from dcp_alloc.convex.stages import Stages
from dcp_alloc.convex.subproblems import Subproblem
from dcp_alloc.convex.tuned.goals import CondensedChebyshev, Goal, MaxFairness, MaxKept
from dcp_alloc.convex.tuned.rounding import filled, in_order, repaired
from dcp_alloc.convex.tuned.start import sociable
from dcp_alloc.convex.tuned.steps import SharpSteps
from dcp_alloc.model.arrays import Floats, Mask
from dcp_alloc.model.history import Outcome
from dcp_alloc.model.ranking import FAIREST, MOST_STABLE, Archive, Tradeoff
from dcp_alloc.search.local import LocalSearch

ROUNDS = 2
# A round fixes only pairs above this. The rest get another solve, if they are this many for each fixed one.
CONFIDENT = 0.25
WORTH_RESOLVING = 0.5


class Tuned(Stages):
    def run(self, tradeoff: Tradeoff, min_kept: int = 0) -> Outcome:
        if not self.scaled.usable.any():
            return self.outcome(self.scaled.empty(), None)
        archive = Archive(self.scaled.network, self.own.admits_channels if self.own else None)
        search = LocalSearch(self.scaled, archive, self.clock, self.seed)

        def stage(goal: Goal, free: Mask, start: Floats) -> tuple[Floats | None, Mask]:
            # What a constraint of no known form needs, no start may leave out.
            pairs = Pairs(self.scaled, None if self.own and self.own.others else free)
            x = self.relax(goal, pairs, start)
            use = archive.offer(self._rounded(goal, x)).use
            self.clock.report(f"{goal.stage}: local search")
            return x, use

        start, free = sociable(self.scaled, self.start)
        relaxed, use = stage(MaxFairness(), free, start)
        search.charge(self.runner.ration_prices)
        search.fairest(use)
        search.reshare()
        self.mark("fairness", "local search", archive.best(FAIREST).use)
        if self.held.any():
            x, use = stage(MaxKept(), self.held, self.start)
            search.most_stable(use)
            self.mark("stability", "local search", archive.best(MOST_STABLE).use)
            relaxed = relaxed if tradeoff[0] else x

            payoff = archive.payoff(archive.served_weight())
            if all(tradeoff) and payoff.conflict:
                ends = archive.best(FAIREST).use, archive.best(MOST_STABLE).use
                start = tradeoff[0] * ends[0] + tradeoff[1] * ends[1] + 0.01 * self.start
                relaxed, use = stage(
                    CondensedChebyshev(payoff, tradeoff), ends[0] | ends[1] | self.held, start
                )
                search.balance(use, tradeoff)
                self.mark("tradeoff", "local search", archive.best(tradeoff).use)
            search.limit_handoffs(tradeoff, min_kept)
        return self.outcome(archive.best(tradeoff, min_kept).use, relaxed)

    def steps(self, goal: Subproblem, model: Model) -> Steps:
        return SharpSteps(goal, model, self.runner, self.model)

    def _rounded(self, goal: Goal, x: Floats | None) -> Mask:
        scaled, network, again = self.roundable, self.scaled.network, self.resolver(goal)

        def confident(x: Floats, fixed: Mask) -> Mask:
            return in_order(scaled, goal.claims(network, x) * (x > CONFIDENT), fixed)

        def resolve(pairs: Pairs, last: Floats) -> Floats | None:
            if pairs.free_size < WORTH_RESOLVING * (pairs.size - pairs.free_size):
                return None
            return again(pairs, np.maximum(last, 0.1 * self.start))  # pruned pairs need a start above nothing

        use = scaled.empty()
        if x is not None:
            *_, (use, x) = islice(rounding(scaled, x, confident, resolve), ROUNDS)
            use = in_order(scaled, goal.claims(network, x), use)
            use = repaired(scaled, filled(scaled, use), x, self.clock)
        self.mark(goal.stage, "rounding", use)
        return use
