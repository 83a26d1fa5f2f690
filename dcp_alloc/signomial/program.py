"""A signomial program as a sequence of convex problems that differ only in their parameters.

Objectives and constraints are changed to logarithms, and whatever is not convex there is condensed by the
AM-GM bound. A condensed constraint is stricter than the original, so it can be infeasible at a poor α. It
therefore gets a slack, whose price rises from step to step for as long as any slack is used. That is the
penalty convex-concave procedure.

A step condenses the objective and the constraints at a point, solves the `compiled` problem, and takes its
`solution` as the next point. A point gives the values of the variables in log space, by their ids.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.signomial.amgm import Condenser, Curvature, NotCondensable
from dcp_alloc.signomial.geometric import PositiveVariables
from dcp_alloc.signomial.log_space import LogSpace
from dcp_alloc.signomial.objective import CondensedObjective
from dcp_alloc.solvers.compiled import Coefficients, Compiled
from dcp_alloc.solvers.expressions.affine import is_fixed
from dcp_alloc.solvers.expressions.residuals import Residual
from dcp_alloc.solvers.expressions.trees import Values, dense, evaluate, is_comparison, with_args

# The price of a unit of slack, in units of the objective. The first is low, so that a constraint does not
# distort the point while its α is still uniform.
FIRST_PENALTY = 0.3
PENALTY_GROWTH = 5.0
MAX_PENALTY = 200.0
# A slack below this counts as unused. On a logarithm it is 1%.
SLACK_TOLERANCE = 1e-2


class Slack(NamedTuple):
    variable: cp.Variable
    condensed: cp.Expression  # the constraint reads condensed <= variable
    exact: cp.Expression
    fixed_price: ArrayLike | None  # None for the rising penalty


class SignomialProgram:
    """Constraints, and any number of objectives on the same variables.

    Args:
        gp: State its problems as geometric programs, for `gp=True`. Otherwise they are DCP.
        values_at: Turns the caller's own kind of point into values, for the objectives.

    Attributes:
        variables: By their ids, all that the objectives and constraints hold, in log space.
    """

    def __init__(self, *, gp: bool, values_at: Callable[[Any], Values] = dict) -> None:
        self.log_space = LogSpace()
        self._positives = PositiveVariables(self.log_space) if gp else None
        self._values_at = values_at
        self._penalty = cp.Parameter(1, name="penalty", nonneg=True, value=[FIRST_PENALTY])
        self._no_offset = cp.Parameter(1, value=[0.0])
        self._total_slack = cp.Variable(1, name="total_slack")
        self._cost = cp.Variable(name="penalty_cost")
        self.clear()

    # Stating it.

    def clear(self) -> None:
        """Forget all objectives and constraints. The variables keep their values."""
        self.log_space.forget()
        self.variables: dict[int, cp.Variable] = {}
        self._objectives: list[CondensedObjective] = []
        self._condenser = Condenser()
        self._slacks: list[Slack] = []
        self._convex: list[Residual] = []  # the constraints that have no slack

    def objective(self, given: cp.Maximize | cp.Minimize, *, as_sum: bool = False) -> CondensedObjective:
        """With `as_sum`, a posynomial stays a sum, and no logarithm of it is taken."""
        log = None if as_sum else self.log_space.log(given.expr)
        if as_sum:
            in_logs = with_args(given.expr, [self.log_space.rewrite(arg) for arg in given.expr.args])
        else:
            in_logs = self.log_space.rewrite(given.expr) if log is None else log
        self._note_variables(in_logs)
        sense = 1 if isinstance(given, cp.Maximize) else -1
        self._objectives.append(CondensedObjective(in_logs, sense, self._values_at, is_log=log is not None))
        return self._objectives[-1]

    def constraint(self, given: cp.Constraint, fixed_price: ArrayLike | None = None) -> list[cp.Constraint]:
        """What stands for it in a problem. With a `fixed_price`, it may be broken at that price."""
        return [self._stated(each) for each in self._condensed(given, fixed_price)]

    def maximise(self, objective: CondensedObjective, constraints: list[cp.Constraint]) -> cp.Problem:
        """The convex problem of a step. It is DPP. Its value has the sign of the objective as given."""
        value = objective.solver_scale * self.penalised(objective.expression, objective.unit)
        goal = cp.Maximize(value) if objective.sense > 0 else cp.Minimize(-value)
        return self.problem(goal, constraints, objective.constraints)

    def penalised(self, value: cp.Expression, unit: float) -> cp.Expression:
        return value - unit * self._cost if self._slacks else value

    def problem(
        self, goal: cp.Maximize | cp.Minimize, stated: list[cp.Constraint], in_logs: list[cp.Constraint]
    ) -> cp.Problem:
        """Any `goal` in log space, under constraints that are `stated` already, and others `in_logs`."""
        needed = [*self._condenser.definitions(), *self._price_of_slack(), *self.log_space.conditions]
        return cp.Problem(self._stated(goal), [*stated, *map(self._stated, (*in_logs, *needed))])

    def compiled(self, problem: cp.Problem) -> Compiled:
        """If a constraint as given holds an α, the problem is compiled again for each α."""
        written = [*(each.constraint for each in self._convex), *(each.exact for each in self._slacks)]
        held = {parameter.id for each in written for parameter in each.parameters()}
        penalty = Coefficients(self._penalty, self._no_offset, np.zeros(1, dtype=np.int64), np.ones(1))
        of_objectives = [each for objective in self._objectives for each in objective.coefficients]
        coefficients = [*of_objectives, penalty, *self._condenser.coefficients]
        rewritable = [each for each in coefficients if each.slope.id not in held]
        return Compiled(problem, rewritable, gp=self._positives is not None)

    # Taking a step.

    def condense_constraints(self, values: Values, penalty: float) -> None:
        """Set the α of every constraint at a point, and the price of slack."""
        self._condenser.condense(values)
        self._penalty.value = [penalty]

    def solved(self, variable: cp.Variable) -> Any:
        """The value of a variable in log space after the last solve, or None."""
        if self._positives:
            return self._positives.solved(variable)
        positive = self.log_space.positive_of.get(id(variable))
        if positive is not None and variable.value is not None:  # its author will read it
            positive.save_value(np.exp(variable.value))
        return variable.value

    def solution(self) -> Values:
        values = {key: self.solved(variable) for key, variable in self.variables.items()}
        return {key: value for key, value in values.items() if value is not None}

    def violation(self, values: Values) -> float:
        """The worst excess in the constraints that have no slack, as a share of their size or of 1."""

        def value_of(expression: cp.Expression) -> Any:
            return np.asarray(evaluate(expression, values))[..., None]

        with np.errstate(all="ignore"):
            shares = [each.excess(value_of) / np.maximum(each.size(value_of), 1.0) for each in self._convex]
        return float(np.nanmax(np.vstack([[0.0], *shares])))

    # The slack, and its penalty.

    @property
    def has_slack(self) -> bool:
        return bool(self._slacks)

    @property
    def penalty(self) -> float:
        return float(self._penalty.value[0])

    def slack_cost(self, values: Values, *, exact: bool) -> float:
        """The price of the slack that a point needs: in the constraints as condensed, or `exact`."""
        values = values if exact else self._condenser.at_bounds(values)
        cost = 0.0
        for each in self._slacks:
            excess = evaluate(each.exact if exact else each.condensed, values) - SLACK_TOLERANCE
            price = self.penalty if each.fixed_price is None else each.fixed_price
            cost += float(np.sum(np.maximum(excess, 0.0) * price))
        return cost

    def next_penalty(self, values: Values) -> float:
        """For the step after the point `values`."""
        rising = [each for each in self._slacks if each.fixed_price is None]
        if any(np.max(evaluate(each.exact, values)) > SLACK_TOLERANCE for each in rising):
            return min(self.penalty * PENALTY_GROWTH, MAX_PENALTY)
        return self.penalty

    def raise_penalty_fully(self) -> None:
        """For a step that was unbounded, since some variable gained more than its slack cost."""
        self._penalty.value = [MAX_PENALTY]

    def _price_of_slack(self) -> list[cp.Constraint]:
        if not self._slacks:
            return []
        rising = sum(cp.sum(each.variable) for each in self._slacks if each.fixed_price is None)
        fixed = sum(
            cp.sum(cp.multiply(each.fixed_price, each.variable))
            for each in self._slacks
            if each.fixed_price is not None
        )
        return [
            *(each.variable >= 0 for each in self._slacks),
            rising <= self._total_slack,
            self._penalty @ self._total_slack + fixed <= self._cost,
        ]

    def _condensed(self, given: cp.Constraint, fixed_price: ArrayLike | None) -> list[cp.Constraint]:
        if not is_comparison(given):
            cone = with_args(given, [self.log_space.rewrite(arg) for arg in given.args])
            if not cone.is_dcp():
                cause = "is a cone constraint, whose arguments must be affine in the logarithms"
                raise NotCondensable(cone, cause)
            self._note_variables(cone)
            return [self._as_it_stands(cone)]
        given = without_infinite_limits(given)
        left, right = self.log_space.logs_of_sides(given) or map(self.log_space.rewrite, given.args)
        self._note_variables(left - right)
        if isinstance(given, cp.constraints.Inequality):
            return [self._at_most(left, right, fixed_price)]
        if left.is_affine() and right.is_affine():
            return [self._as_it_stands(left == right)]
        return [self._at_most(left, right, fixed_price), self._at_most(right, left, fixed_price)]

    def _at_most(
        self, left: cp.Expression, right: cp.Expression, fixed_price: ArrayLike | None
    ) -> cp.Constraint:
        if left.is_convex() and right.is_concave() and fixed_price is None:
            return self._as_it_stands(left <= right)
        above_left = self._condenser.bound(left, Curvature.CONVEX)
        below_right = self._condenser.bound(right, Curvature.CONCAVE)
        condensed = above_left - below_right
        slack = cp.Variable(condensed.shape, name="slack")
        self._slacks.append(Slack(slack, condensed, left - right, fixed_price))
        return condensed <= slack

    def _as_it_stands(self, constraint: cp.Constraint) -> cp.Constraint:
        self._convex.append(Residual(constraint))
        return constraint

    def _note_variables(self, tree: Any) -> None:
        self.variables.update((id(variable), variable) for variable in tree.variables())

    def _stated(self, in_logs: Any) -> Any:
        return self._positives.stated(in_logs) if self._positives else in_logs


def without_infinite_limits(constraint: cp.Constraint) -> cp.Constraint:
    """A solver takes no infinite number, so an entry with such a limit becomes 1 <= 2."""
    left, right = constraint.args
    is_free = np.zeros(constraint.shape, dtype=np.bool_)
    for side, infinity in ((left, -np.inf), (right, np.inf)):
        if is_fixed(side):
            is_free |= dense(side.value) == infinity
    if not is_free.any() or isinstance(constraint, cp.constraints.Equality):
        return constraint

    def finite(side: cp.Expression, stand_in: float) -> cp.Expression:
        if is_fixed(side):
            return cp.Constant(np.where(is_free, stand_in, dense(side.value)))
        return cp.multiply(~is_free, side) + stand_in * is_free

    return finite(left, 1.0) <= finite(right, 2.0)
