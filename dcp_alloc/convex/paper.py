"""The method `paper`, as its section 4 has it: Ω(f1), Ω(f2), the Chebyshev problem, and rounding."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import islice

from dcp_alloc.convex.chebyshev import Chebyshev
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.rounding import by_threshold, first_conflict, rounding
from dcp_alloc.convex.stages import Stages
from dcp_alloc.convex.subproblems import MaxFairness, MinInverseKept, Subproblem
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.history import Outcome
from dcp_alloc.model.ranking import Tradeoff

MAX_ROUNDS = 50


class Paper(Stages):
    """The two single-objective optima are kept, for further trade-offs."""

    def run(self, tradeoff: Tradeoff) -> Outcome:
        if not self.scaled.usable.any():
            return self.outcome(self.scaled.empty(), None)
        if not tradeoff[0] and self.held.any():
            return self._rounded(MinInverseKept(), self._most_stable)
        if self._fairest is not None and tradeoff[1] and self.held.any() and self._most_stable is not None:
            both = Chebyshev(self.model(self._whole), self._fairest, self._most_stable, tradeoff)
            if both.conflict and (x := self.relax(both, self._whole, self._fairest)) is not None:
                return self._rounded(both, x)
        return self._rounded(MaxFairness(), self._fairest)

    @cached_property
    def _whole(self) -> Pairs:
        return Pairs(self.scaled)

    @cached_property
    def _fairest(self) -> Floats | None:
        return self.relax(MaxFairness(), self._whole, self.start)

    @cached_property
    def _most_stable(self) -> Floats | None:
        return self.relax(MinInverseKept(), self._whole, self.start)

    def _rounded(self, goal: Subproblem, x: Floats | None) -> Outcome:
        use = self.scaled.empty()
        if x is not None:
            rounds = rounding(self.roundable, x, partial(by_threshold, self.roundable), self.resolver(goal))
            *earlier, (use, _) = islice(rounds, MAX_ROUNDS)
            if len(earlier) + 1 == MAX_ROUNDS:
                self.runner.note(f"{goal.stage}: the rounding stopped at its cap of {MAX_ROUNDS} rounds")
            if not use.any() and (conflict := first_conflict(self.roundable, x)):
                self.runner.note(f"{goal.stage}: the rounding serves nobody, since {conflict}. Try convex")
        self.mark(goal.stage, "rounding", use)
        return replace(self.outcome(use, x), overlooked=None if x is None else "lost in rounding")
