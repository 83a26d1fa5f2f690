"""The method `paper`, as its section 4 has it: Ω(f1), Ω(f2), the Chebyshev problem, and rounding."""

from dataclasses import replace
from functools import cached_property, partial
from itertools import islice

from dcp_alloc.convex.algorithms.pipeline import Pipeline
from dcp_alloc.convex.algorithms.rounding import by_threshold, first_conflict, rounding
from dcp_alloc.convex.algorithms.subproblems import Chebyshev, MaxFairness, MinInverseKept, Subproblem
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.model.method import Outcome
from dcp_alloc.model.ranking import Tradeoff
from dcp_alloc.support.arrays import Floats

# A cap on the rounds of Algorithm 2, which takes a few.
MAX_ROUNDS = 50


class Paper(Pipeline):
    """The two single-objective optima are kept, for further trade-offs."""

    def run(self, tradeoff: Tradeoff) -> Outcome:
        if not self.scaled.usable.any():
            return self.outcome(self.scaled.empty(), None)
        if not tradeoff[0] and self.held.any():
            return self._rounded(MinInverseKept(), self._most_stable)
        if self._fairest is not None and tradeoff[1] and self.held.any() and self._most_stable is not None:
            both = Chebyshev(self.model(self._whole), self._fairest, self._most_stable, tradeoff)
            if both.conflict and (x := self.solve_relaxation(both, self._whole, self._fairest)) is not None:
                return self._rounded(both, x)
        return self._rounded(MaxFairness(), self._fairest)

    @cached_property
    def _whole(self) -> Pairs:
        return Pairs(self.scaled)

    @cached_property
    def _fairest(self) -> Floats | None:
        return self.solve_relaxation(MaxFairness(), self._whole, self.start)

    @cached_property
    def _most_stable(self) -> Floats | None:
        return self.solve_relaxation(MinInverseKept(), self._whole, self.start)

    def _rounded(self, subproblem: Subproblem, x: Floats | None) -> Outcome:
        use = self.scaled.empty()
        if x is not None:
            rounds = rounding(
                self.for_rounding, x, partial(by_threshold, self.for_rounding), self.resolver(subproblem)
            )
            *earlier, (use, _) = islice(rounds, MAX_ROUNDS)
            if len(earlier) + 1 == MAX_ROUNDS:
                self.step_solver.note(
                    f"{subproblem.stage}: the rounding stopped at its cap of {MAX_ROUNDS} rounds"
                )
            if not use.any() and (conflict := first_conflict(self.for_rounding, x)):
                self.step_solver.note(
                    f"{subproblem.stage}: the rounding serves nobody, since {conflict}. Try convex"
                )
        self.record_milestone(subproblem.stage, "rounding", use)
        return replace(self.outcome(use, x), unserved_reason=None if x is None else "lost in rounding")
