"""The best values, for a fixed plan, of variables that the user brings, such as the t of an epigraph."""

from typing import Any

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.expressions.trees import Values, evaluate, flat, with_args
from dcp_alloc.convex.solvers import backends
from dcp_alloc.convex.solvers.compiled import Compiled
from dcp_alloc.convex.user.functions import shown
from dcp_alloc.support.errors import InputError

ACCURACY = 1e-8


class OwnVariables:
    """
    Attributes:
        values: From the last plan for which there were any.
        duals: For each constraint that compares them, its greatest dual variable there; None for the others.
    """

    def __init__(
        self,
        variables: list[cp.Variable],
        objective: cp.Maximize | cp.Minimize | None,
        constraints: list[cp.Constraint],
        model: Any,
    ) -> None:
        self._variables = {id(variable): variable for variable in variables}
        self._objective = objective or cp.Minimize(0)
        self._constraints = constraints
        self._model = model
        self.values: Values = {key: np.ones(variable.shape) for key, variable in self._variables.items()}
        comparisons = cp.constraints.Inequality | cp.constraints.Equality
        self.duals = [
            1.0 if self.appear_in(each) and isinstance(each, comparisons) else None for each in constraints
        ]

    def appear_in(self, tree: Any) -> bool:
        return any(id(variable) in self._variables for variable in tree.variables())

    def optimise(self, plan: Values) -> bool:
        """Set `values` and `duals` for the values of the model's expressions. False if none were found."""
        constraints = {
            i: self._fixed(each, plan) for i, each in enumerate(self._constraints) if self.appear_in(each)
        }
        problem = cp.Problem(
            self._fixed(self._objective, plan) if self.appear_in(self._objective) else cp.Minimize(1),
            list(constraints.values()),
        )
        gp = not problem.is_dcp()
        if gp and not problem.is_dgp():
            culprit = next(
                each for each in (self._objective, *self._constraints) if not self._fixed(each, plan).is_dcp()
            )
            raise InputError(
                f"for a fixed plan, {shown(culprit, self._model)} is neither DCP nor DGP in your variables"
            )
        call = backends.call(
            Compiled(problem, gp=gp), "clarabel", backends.options("clarabel", ACCURACY), warm=False
        )
        if call.is_unbounded:
            raise unbounded(self._objective, self._model)
        if not call.has_point:
            return False
        self.values = {key: variable.value for key, variable in self._variables.items()}
        for i, constraint in constraints.items():
            if self.duals[i] is not None:
                dual = abs(flat(constraint.dual_value))
                if gp:  # of the logarithms
                    dual = dual * problem.value / flat(constraint.args[1].value)
                self.duals[i] = float(dual.max())
        return True

    def _fixed(self, tree: Any, plan: Values) -> Any:
        """With a constant in the place of all that does not depend on the variables."""
        if isinstance(tree, cp.Expression) and not self.appear_in(tree):
            return cp.Constant(evaluate(tree, plan))
        return with_args(tree, [self._fixed(arg, plan) for arg in tree.args])


def unbounded(objective: cp.Maximize | cp.Minimize, model: Any) -> InputError:
    return InputError(f"objective is {shown(objective, model)}, which is unbounded: no constraint limits it")
