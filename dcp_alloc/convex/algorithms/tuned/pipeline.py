"""The paper's stages, each carried through to a real plan, so that real plans scale the trade-off."""

from itertools import islice

import numpy as np

from dcp_alloc.convex.algorithms.condensation import Stepper
from dcp_alloc.convex.algorithms.pipeline import Pipeline
from dcp_alloc.convex.algorithms.rounding import rounding
from dcp_alloc.convex.algorithms.subproblems import Subproblem
from dcp_alloc.convex.algorithms.tuned.rounding import filled, greedy_rounding, repaired
from dcp_alloc.convex.algorithms.tuned.start import low_interference_start
from dcp_alloc.convex.algorithms.tuned.steps import SharpenedStepper
from dcp_alloc.convex.algorithms.tuned.subproblems import (
    CondensedChebyshev,
    MaxFairness,
    MaxKept,
    RoundedSubproblem,
)
from dcp_alloc.convex.base import Model
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.model.method import Outcome
from dcp_alloc.model.ranking import FAIREST, MOST_STABLE, Archive, Tradeoff
from dcp_alloc.search.local_search import LocalSearch
from dcp_alloc.support.arrays import Floats, Mask

# Of Algorithm 2. The local search does more than further rounds would.
MAX_ROUNDS = 2
# A round fixes only pairs whose x is above this. The rest get another solve, if they are this many for each
# fixed one.
FIX_ABOVE = 0.25
MIN_FREE_PER_FIXED = 0.5


class Tuned(Pipeline):
    def run(self, tradeoff: Tradeoff, min_kept: int = 0) -> Outcome:
        if not self.scaled.usable.any():
            return self.outcome(self.scaled.empty(), None)
        archive = Archive(
            self.scaled.network, self.user_constraints.admits_plan if self.user_constraints else None
        )
        search = LocalSearch(self.scaled, archive, self.clock, self.seed)

        def stage(subproblem: RoundedSubproblem, free: Mask, start: Floats) -> tuple[Floats | None, Mask]:
            # A nonlinear constraint may need any pair, so then the start leaves none out.
            pairs = Pairs(
                self.scaled, None if self.user_constraints and self.user_constraints.nonlinear else free
            )
            x = self.solve_relaxation(subproblem, pairs, start)
            use = archive.add(self._rounded(subproblem, x)).use
            self.clock.report(f"{subproblem.stage}: local search")
            return x, use

        start, free = low_interference_start(self.scaled, self.start)
        relaxed, use = stage(MaxFairness(), free, start)
        search.maximise_fairness(use)
        search.redistribute_resources()
        self.record_milestone("fairness", "local search", archive.best(FAIREST).use)
        if self.held.any():
            x, use = stage(MaxKept(), self.held, self.start)
            search.maximise_kept(use)
            self.record_milestone("stability", "local search", archive.best(MOST_STABLE).use)
            relaxed = relaxed if tradeoff[0] else x

            payoff = archive.payoff(archive.served_weight())
            if all(tradeoff) and payoff.conflict:
                ends = archive.best(FAIREST).use, archive.best(MOST_STABLE).use
                start = tradeoff[0] * ends[0] + tradeoff[1] * ends[1] + 0.01 * self.start
                relaxed, use = stage(
                    CondensedChebyshev(payoff, tradeoff), ends[0] | ends[1] | self.held, start
                )
                search.minimise_distance(use, tradeoff)
                self.record_milestone("tradeoff", "local search", archive.best(tradeoff).use)
            search.limit_handoffs(tradeoff, min_kept)
        return self.outcome(archive.best(tradeoff, min_kept).use, relaxed)

    def stepper(self, subproblem: Subproblem, model: Model) -> Stepper:
        return SharpenedStepper(subproblem, model, self.step_solver, self.model)

    def _rounded(self, subproblem: RoundedSubproblem, x: Floats | None) -> Mask:
        scaled = self.for_rounding
        network = scaled.network
        resolver = self.resolver(subproblem)

        def round_up(x: Floats, fixed: Mask) -> Mask:
            return greedy_rounding(scaled, subproblem.priority(network, x) * (x > FIX_ABOVE), fixed)

        def resolve(pairs: Pairs, last: Floats) -> Floats | None:
            if pairs.free_size < MIN_FREE_PER_FIXED * (pairs.size - pairs.free_size):
                return None
            return resolver(
                pairs, np.maximum(last, 0.1 * self.start)
            )  # pruned pairs need a start above nothing

        use = scaled.empty()
        if x is not None:
            *_, (use, x) = islice(rounding(scaled, x, round_up, resolve), MAX_ROUNDS)
            use = greedy_rounding(scaled, subproblem.priority(network, x), use)
            use = repaired(scaled, filled(scaled, use), x, self.clock)
        self.record_milestone(subproblem.stage, "rounding", use)
        return use
