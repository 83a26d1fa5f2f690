"""The paper's method from end to end: Ω(f1), Ω(f2), the Chebyshev problem, and rounding."""

import math

import numpy as np

from dcp_alloc.convex.base import Model
from dcp_alloc.convex.chebyshev import Chebyshev, CondensedChebyshev
from dcp_alloc.convex.condensation import condensation
from dcp_alloc.convex.geometric import GeometricRelaxation
from dcp_alloc.convex.memory import require_memory
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.relaxation import Relaxation
from dcp_alloc.convex.rounding import rounding
from dcp_alloc.convex.runner import Runner
from dcp_alloc.convex.settings import Settings
from dcp_alloc.convex.start import sociable, uniform
from dcp_alloc.convex.subproblems import MaxFairness, MaxKept, MinInverseKept, Subproblem
from dcp_alloc.model import objectives
from dcp_alloc.model.arrays import Floats, Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.history import Milestone, Outcome
from dcp_alloc.model.powers import Scaled
from dcp_alloc.model.ranking import FAIREST, MOST_STABLE, Archive, Tradeoff
from dcp_alloc.search.local import LocalSearch

# The share of a time limit that the solvers leave for rounding and local search.
RESERVE = 0.2

MODES: dict[str, type[Model]] = {"dcp": Relaxation, "gp": GeometricRelaxation}


class Pipeline:
    """One network, one solver and one setting of the method."""

    def __init__(
        self, scaled: Scaled, settings: Settings, solver: str, mode: str, clock: Clock, seed: int
    ) -> None:
        self.scaled, self.clock, self.seed = scaled, clock, seed
        self.runner = Runner(
            solver, settings, clock, 0.0 if math.isinf(clock.limit) else RESERVE * clock.limit
        )
        self.milestones: list[Milestone] = []
        self._held = scaled.usable & scaled.network.held
        self._model = MODES[mode]
        self._start = uniform(scaled, seed)
        self._optima: dict[str, Floats | None] = {}

    def paper(self, tradeoff: Tradeoff) -> Outcome:
        """The method as printed. The two single-objective optima are kept for further trade-offs."""
        if not self.scaled.usable.any():
            return self._outcome(self.scaled.empty(), None)
        whole = Pairs(self.scaled)

        def optimum(goal: Subproblem) -> Floats | None:
            if goal.stage not in self._optima:
                self._optima[goal.stage] = self._relax(goal, whole, self._start)
            return self._optima[goal.stage]

        goal: Subproblem = MaxFairness() if tradeoff[0] or not self._held.any() else MinInverseKept()
        x = optimum(goal)
        if x is not None and all(tradeoff) and self._held.any():
            most_stable = optimum(MinInverseKept())
            if (
                most_stable is not None
                and (both := Chebyshev(self._model(whole), x, most_stable, tradeoff)).conflict
            ):
                balanced = self._relax(both, whole, x)
                if balanced is not None:
                    goal, x = both, balanced
        return self._outcome(self._round(goal, x), x)

    def convex(self, tradeoff: Tradeoff, min_kept: int = 0) -> Outcome:
        """The same stages, each carried through to a real plan, so that real plans scale the trade-off."""
        archive = Archive(self.scaled.network)
        search = LocalSearch(self.scaled, archive, self.clock, self.seed)
        if not self.scaled.usable.any():
            return self._outcome(self.scaled.empty(), None)

        def stage(goal: Subproblem, free: Mask, start: Floats) -> tuple[Floats | None, Mask]:
            x = self._relax(goal, Pairs(self.scaled, free), start)
            use = archive.offer(self._round(goal, x)).use
            self.clock.report(f"{goal.stage}: local search")
            return x, use

        start, free = sociable(self.scaled, self.seed)
        relaxed, use = stage(MaxFairness(), free, start)
        search.fairest(use)
        self._mark("fairness", "local search", archive.best(FAIREST).use)
        if self._held.any():
            x, use = stage(MaxKept(), self._held, self._start)
            search.most_stable(use)
            self._mark("stability", "local search", archive.best(MOST_STABLE).use)
            relaxed = relaxed if tradeoff[0] else x

            payoff = archive.payoff(archive.served_weight())
            if all(tradeoff) and payoff.conflict:
                ends = archive.best(FAIREST).use, archive.best(MOST_STABLE).use
                start = tradeoff[0] * ends[0] + tradeoff[1] * ends[1] + 0.01 * self._start
                free = ends[0] | ends[1] | self._held
                relaxed, use = stage(CondensedChebyshev(payoff, tradeoff), free, start)
                search.balance(use, tradeoff)
                self._mark("tradeoff", "local search", archive.best(tradeoff).use)
            search.limit_handoffs(tradeoff, min_kept)
        return self._outcome(archive.best(tradeoff, min_kept).use, relaxed)

    def _condense(self, goal: Subproblem, pairs: Pairs, start: Floats) -> Floats | None:
        require_memory(pairs)
        if self.runner.out_of_time(pairs.terms):
            return None
        return condensation(goal, self._model(pairs), start, self.runner)

    def _relax(self, goal: Subproblem, pairs: Pairs, start: Floats) -> Floats | None:
        x = self._condense(goal, pairs, start)
        if x is not None:
            self._mark(goal.stage, "relaxation", x)
        return x

    def _round(self, goal: Subproblem, x: Floats | None) -> Mask:
        def resolve(pairs: Pairs, last: Floats) -> Floats | None:
            if goal.stage == "stability" and not (pairs.free & self._held).any():
                return None
            # Pairs that were pruned come back if they fit, and need a start above nothing.
            start = np.maximum(last, 0.1 * self._start) if self.runner.settings.mended else last
            return self._condense(goal, pairs, np.where(pairs.fixed, 1.0, start))

        use = self.scaled.empty() if x is None else rounding(goal, self.scaled, x, resolve, self.runner)
        self._mark(goal.stage, "rounding", use)
        return use

    def _mark(self, stage: str, after: str, x: Floats | Mask) -> None:
        network = self.scaled.network
        served = None if after == "relaxation" else objectives.served_weight(network, x > 0)
        fairness, kept = objectives.fairness(network, x), objectives.kept(network, x)
        self.milestones.append(Milestone(stage, after, served, fairness, kept, self.clock.elapsed))

    def _outcome(self, use: Mask, relaxed: Floats | None) -> Outcome:
        return Outcome(
            use, relaxed, list(self.runner.history), list(self.milestones), list(self.runner.notes)
        )
