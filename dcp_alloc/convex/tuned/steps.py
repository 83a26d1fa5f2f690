"""A bolder step for Algorithm 1: a sharpened α, a rough solve, and no pairs that have collapsed."""

from collections.abc import Callable

from dcp_alloc.convex.base import Model
from dcp_alloc.convex.condensation import Steps
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.runner import RETRY_TOLERANCE, Runner
from dcp_alloc.convex.subproblems import Subproblem
from dcp_alloc.model.arrays import Floats

# Rounding and the local search do the fine work, so a step must gain this share of the objective's unit.
OMEGA = 6e-2
# The first step only points the way. The last tolerance holds for all later ones.
TOLERANCES = (1e-1, 1e-2)
# α is in proportion to x to this power. 1 is (11).
SHARPNESS = 2.0
# A pair has collapsed when its x is less than this share of its link's greatest.
COLLAPSED = 0.12
# Compiling a smaller problem takes about as long as solving this many more cones for the steps that are left.
WORTH_COMPILING = 700


class SharpSteps(Steps):
    """`build` makes the model for fewer pairs."""

    def __init__(
        self, goal: Subproblem, model: Model, runner: Runner, build: Callable[[Pairs], Model]
    ) -> None:
        super().__init__(goal, model, runner)
        self.omega = OMEGA * goal.unit(model)
        self._build, self._sharpness, self._taken = build, SHARPNESS, 0

    def first(self, start: Floats) -> Floats | None:
        return self._step(start, None)

    def after(self, x: Floats) -> Floats | None:
        self._prune(x)
        new = self._step(self._sharpened(x), x)
        if new is not None and self._sharpness != 1.0 and (loss := self.value(x) - self.value(new)) > 0:
            self.runner.reject_last()
            if loss > self.omega:  # only (11) guarantees ascent
                self._sharpness = 1.0
                return self._step(x, x)
        return new

    def _step(self, at: Floats, last: Floats | None) -> Floats | None:
        tolerance = TOLERANCES[min(self._taken, len(TOLERANCES) - 1)]
        if self.model.pairs.rations:  # a rough point breaks them by more than can be mended
            tolerance = RETRY_TOLERANCE
        self._taken += 1
        self.goal.condense(self.model, at)
        return self.runner.solve(self.goal, self.model, self.problem, last, tolerance)

    def _sharpened(self, x: Floats) -> Floats:
        """A point that leans further the way x leans, and keeps as many pairs."""
        sharp, held = x**self._sharpness, self.model.pairs.scaled.network.held
        return sharp * x[held].sum() / sharp[held].sum() if sharp[held].any() else sharp

    def _prune(self, x: Floats) -> None:
        pairs = self.model.pairs
        alive = Pairs(pairs.scaled, pairs.free & (x >= COLLAPSED * x.max(axis=1, keepdims=True)), pairs.fixed)
        if alive.free_size and pairs.terms - alive.terms >= WORTH_COMPILING:
            self.model = self._build(alive)
            self.problem = self.model.compiled(self.goal.pose(self.model))
