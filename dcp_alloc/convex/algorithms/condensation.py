"""Algorithm 1: successive convex approximation, known in geometric programming as condensation.

Replace the objective by its AM-GM lower bound at the present point, maximise that, and repeat. The bound
touches the objective at the point, so no step lowers the objective. The limit is a KKT point.
"""

from dcp_alloc.convex.algorithms.step_solver import StepSolver
from dcp_alloc.convex.algorithms.subproblems import Subproblem
from dcp_alloc.convex.base import Model, Point
from dcp_alloc.convex.solvers.backends import TOLERANCE

# ω of Table 1; or this share of the objective's unit, where weights are so large that it is more.
OMEGA = 0.1
RELATIVE_OMEGA = 1e-4
# For a user-defined objective, this share of its unit. It is about what ω is to f1 on the paper's networks.
USER_OMEGA = 6e-4
MAX_STEPS = 100


def condensation(stepper: "Stepper", start: Point) -> Point | None:
    """Raise an objective from the α of `start`. Returns the last good point, if any."""
    point = stepper.first(start)  # step 1
    if point is None or not stepper.is_iterated:
        return point
    for _ in range(1, MAX_STEPS):
        new = stepper.after(point)  # steps 2, 3 and 4
        if new is None:
            return point
        gain = stepper.value(new) - stepper.value(point)
        penalty_rises = new.penalty > point.penalty  # then the next step has another objective
        if gain < 0 and not penalty_rises:  # the solver's accuracy is spent
            return point
        point = new
        if gain <= stepper.omega and not penalty_rises:  # step 5
            return point
    stepper.step_solver.note(
        f"{stepper.subproblem.stage}: the condensation stopped at its cap of {MAX_STEPS} steps"
    )
    return point


class Stepper:
    """Takes the paper's step, on one problem that is compiled once."""

    def __init__(self, subproblem: Subproblem, model: Model, step_solver: StepSolver) -> None:
        self.subproblem = subproblem
        self.step_solver = step_solver
        self.model = model
        self.problem = model.compiled(subproblem.pose(model))
        self.omega = max(OMEGA, RELATIVE_OMEGA * subproblem.unit(model))
        if model._objective and subproblem.iterated:
            self.omega = USER_OMEGA * subproblem.unit(model)
        self.is_iterated = subproblem.iterated or model._soft.has_slack

    def first(self, start: Point) -> Point | None:
        return self._step(start, None, TOLERANCE)

    def after(self, point: Point) -> Point | None:
        return self._step(point, point, TOLERANCE)

    def value(self, point: Point) -> float:
        return self.subproblem.penalised(self.model, point, exact=True)

    def _step(self, at: Point, last: Point | None, tolerance: float) -> Point | None:
        self.subproblem.condense(self.model, at)  # α by (11), and with it (12)
        self.model._condense_constraints(at)
        return self.step_solver.solve(self.subproblem, self.model, self.problem, last, tolerance)
