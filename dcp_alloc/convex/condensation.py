"""Algorithm 1: condense, solve, and repeat until the objective stands still."""

from dcp_alloc.convex.base import Model
from dcp_alloc.convex.runner import Runner
from dcp_alloc.convex.solvers import TOLERANCE
from dcp_alloc.convex.subproblems import Subproblem
from dcp_alloc.model.arrays import Floats

# ω of Table 1; or this share of the objective's unit, where weights are so large that it is more.
OMEGA = 0.1
RELATIVE_OMEGA = 1e-4
MAX_STEPS = 100


def condensation(steps: "Steps", start: Floats) -> Floats | None:
    """Raise an objective from the α of `start`, (links, channels). Returns the last good x, if any."""
    x = steps.first(start)  # step 1
    if x is None or not steps.goal.iterated:
        return x
    for _ in range(1, MAX_STEPS):
        new = steps.after(x)  # steps 2, 3 and 4
        if new is None or (gain := steps.value(new) - steps.value(x)) < 0:  # the solver's accuracy is spent
            return x
        x = new
        if gain <= steps.omega:  # step 5
            return x
    steps.runner.note(f"{steps.goal.stage}: the condensation stopped at its cap of {MAX_STEPS} steps")
    return x


class Steps:
    """The printed step, on one problem that is compiled once."""

    def __init__(self, goal: Subproblem, model: Model, runner: Runner) -> None:
        self.goal, self.runner = goal, runner
        self.model, self.problem = model, model.compiled(goal.pose(model))
        self.omega = max(OMEGA, RELATIVE_OMEGA * goal.unit(model))

    def first(self, start: Floats) -> Floats | None:
        self.goal.condense(self.model, start)
        return self.runner.solve(self.goal, self.model, self.problem, None, TOLERANCE)

    def after(self, x: Floats) -> Floats | None:
        self.goal.condense(self.model, x)  # α by (11), and with it (12)
        return self.runner.solve(self.goal, self.model, self.problem, x, TOLERANCE)

    def value(self, x: Floats) -> float:
        return self.goal.value(self.model, x)
