"""Algorithm 1: successive convex approximation, known in geometric programming as condensation.

Replace the objective by its AM-GM lower bound at the present point, maximise that, and repeat. The bound
touches the objective at the point, so no step lowers the objective. The limit is a KKT point.
"""

from dcp_alloc.convex.algorithms.step_solver import StepSolver
from dcp_alloc.convex.algorithms.subproblems import Subproblem
from dcp_alloc.convex.base import Model
from dcp_alloc.convex.solvers.conic import TOLERANCE
from dcp_alloc.support.arrays import Floats

# ω of Table 1; or this share of the objective's unit, where weights are so large that it is more.
OMEGA = 0.1
RELATIVE_OMEGA = 1e-4
MAX_STEPS = 100


def condensation(stepper: "Stepper", start: Floats) -> Floats | None:
    """Raise an objective from the α of `start`, (links, channels). Returns the last good x, if any."""
    x = stepper.first(start)  # step 1
    if x is None or not stepper.subproblem.iterated:
        return x
    for _ in range(1, MAX_STEPS):
        new = stepper.after(x)  # steps 2, 3 and 4
        if (
            new is None or (gain := stepper.value(new) - stepper.value(x)) < 0
        ):  # the solver's accuracy is spent
            return x
        x = new
        if gain <= stepper.omega:  # step 5
            return x
    stepper.step_solver.note(
        f"{stepper.subproblem.stage}: the condensation stopped at its cap of {MAX_STEPS} steps"
    )
    return x


class Stepper:
    """Takes the printed step, on one problem that is compiled once."""

    def __init__(self, subproblem: Subproblem, model: Model, step_solver: StepSolver) -> None:
        self.subproblem = subproblem
        self.step_solver = step_solver
        self.model = model
        self.problem = model.compiled(subproblem.pose(model))
        self.omega = max(OMEGA, RELATIVE_OMEGA * subproblem.unit(model))

    def first(self, start: Floats) -> Floats | None:
        self.subproblem.condense(self.model, start)
        return self.step_solver.solve(self.subproblem, self.model, self.problem, None, TOLERANCE)

    def after(self, x: Floats) -> Floats | None:
        self.subproblem.condense(self.model, x)  # α by (11), and with it (12)
        return self.step_solver.solve(self.subproblem, self.model, self.problem, x, TOLERANCE)

    def value(self, x: Floats) -> float:
        return self.subproblem.value(self.model, x)
