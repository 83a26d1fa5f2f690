"""An accelerated step for Algorithm 1: α from x² (over-relaxation), an inexact solve, and pruning."""

from collections.abc import Callable

from dcp_alloc.convex.algorithms.condensation import Stepper
from dcp_alloc.convex.algorithms.step_solver import RETRY_TOLERANCE, StepSolver
from dcp_alloc.convex.algorithms.subproblems import Subproblem
from dcp_alloc.convex.base import Model
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.support.arrays import Floats

# Rounding and the local search do the fine work, so a step must gain this share of the objective's unit.
OMEGA = 6e-2
# The first step only points the way. The last tolerance holds for all later ones.
TOLERANCES = (1e-1, 1e-2)
# α is in proportion to x to this power. 1 is (11).
SHARPNESS = 2.0
# A pair is pruned when its x is less than this share of its link's greatest.
PRUNE_BELOW = 0.12
# Compiling a smaller problem takes about as long as solving this many more cones for the steps that are left.
MIN_CONES_PRUNED = 700


class SharpenedStepper(Stepper):
    """`build` makes the model for fewer pairs."""

    def __init__(
        self, subproblem: Subproblem, model: Model, step_solver: StepSolver, build: Callable[[Pairs], Model]
    ) -> None:
        super().__init__(subproblem, model, step_solver)
        self.omega = OMEGA * subproblem.unit(model)
        self._build = build
        self._sharpness = SHARPNESS
        self._taken = 0

    def first(self, start: Floats) -> Floats | None:
        return self._step(start, None)

    def after(self, x: Floats) -> Floats | None:
        self._prune(x)
        new = self._step(self._sharpened(x), x)
        if new is not None and self._sharpness != 1.0 and (loss := self.value(x) - self.value(new)) > 0:
            self.step_solver.reject_last()
            if loss > self.omega:  # only (11) guarantees ascent
                self._sharpness = 1.0
                return self._step(x, x)
        return new

    def _step(self, at: Floats, last: Floats | None) -> Floats | None:
        tolerance = TOLERANCES[min(self._taken, len(TOLERANCES) - 1)]
        if self.model.pairs.resources:  # a rough point breaks them by more than can be mended
            tolerance = RETRY_TOLERANCE
        self._taken += 1
        self.subproblem.condense(self.model, at)
        return self.step_solver.solve(self.subproblem, self.model, self.problem, last, tolerance)

    def _sharpened(self, x: Floats) -> Floats:
        """x to the power of the sharpness, scaled so that f2 stays the same."""
        sharp = x**self._sharpness
        held = self.model.pairs.scaled.network.held
        return sharp * x[held].sum() / sharp[held].sum() if sharp[held].any() else sharp

    def _prune(self, x: Floats) -> None:
        pairs = self.model.pairs
        remaining = Pairs(
            pairs.scaled, pairs.free & (x >= PRUNE_BELOW * x.max(axis=1, keepdims=True)), pairs.fixed
        )
        if remaining.free_size and pairs.cones - remaining.cones >= MIN_CONES_PRUNED:
            self.model = self._build(remaining)
            self.problem = self.model.compiled(self.subproblem.pose(self.model))
