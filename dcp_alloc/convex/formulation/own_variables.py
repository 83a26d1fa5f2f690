"""The best values, for a fixed plan, of variables that the user brings, such as the t of an epigraph.

The values always lie within the variables' own bounds, and no status is reported. So if the program is
infeasible, some constraint is broken at the values, and whoever checks the plan finds it there.
"""

import hashlib
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex.formulation.functions import HONOURED_ATTRIBUTES, shown
from dcp_alloc.convex.formulation.plan_values import OwnValues, PlanValues
from dcp_alloc.convex.vocabulary import Vocabulary
from dcp_alloc.solvers import backends, calls
from dcp_alloc.solvers.compiled import Compiled
from dcp_alloc.solvers.expressions.affine import spread
from dcp_alloc.solvers.expressions.residuals import Residual
from dcp_alloc.solvers.expressions.trees import Values, flat, is_comparison, substitute, with_args
from dcp_alloc.support.arrays import Floats, Ints
from dcp_alloc.support.errors import InputError

ACCURACY = 1e-9
# A solver's accuracy is absolute. So it solves for each variable in a unit of that variable's own, and solves
# again in a smaller one if the answer is under this share of the unit, up to this many times in all.
RESOLVED_SHARE = 1e-2
MAX_SOLVES = 4
# An answer under this share of its unit is the solver's noise.
NOISE_SHARE = 1e-7
# A solver takes no infinite number, so it gets this one.
HUGE = 1e30


class Terms(NamedTuple):
    """The terms in the variables of a constraint that is affine in them."""

    residual: Residual
    row: Ints
    column: Ints  # among the entries of all variables
    factor: Floats

    @property
    def are_bounds(self) -> bool:
        """No row has two."""
        return len(np.unique(self.row)) == len(self.row)


class Box(NamedTuple):
    """Of the entries of all variables: their bounds, and the sizes that the constraints suggest for them."""

    lower: Floats
    upper: Floats
    least_size: Floats
    greatest_size: Floats


class OwnVariables:
    def __init__(
        self,
        variables: list[cp.Variable],
        objective: cp.Maximize | cp.Minimize | None,
        residuals: list[Residual],
        model: Vocabulary,
    ) -> None:
        self._variables = {id(variable): variable for variable in variables}
        self._model = model
        self._objective = objective if objective is not None and self.appear_in(objective) else None
        self._residuals = [each for each in residuals if self.appear_in(each.constraint)]
        self._domain = [Residual(each) for variable in self._variables.values() for each in variable.domain]
        self._domain_terms = [terms for each in self._domain if (terms := self._terms(each))]
        found = [self._terms(each) for each in self._residuals]
        self._constraint_terms = [terms for terms in found if terms]
        self._needs_solver = self._objective or not all(terms and terms.are_bounds for terms in found)
        self._entries = sum(variable.size for variable in self._variables.values())
        self._zeros = self._by_variable(np.zeros(self._entries))
        self._no_duals = {
            id(each.constraint): 0.0 for each in self._residuals if is_comparison(each.constraint)
        }
        self._known: dict[bytes, OwnValues] = {}  # a search asks again and again for the same plans

    def appear_in(self, tree: Any) -> bool:
        return any(id(variable) in self._variables for variable in tree.variables())

    def best_values(self, plan: PlanValues) -> OwnValues:
        """One is infinite if only that meets its bounds, as under ln 0. No variable is written to."""
        key = hashlib.blake2b(b"".join(plan.values[word].tobytes() for word in plan.words)).digest()
        if key not in self._known:
            domain = self._box(self._domain_terms, plan)
            box = self._box([*self._domain_terms, *self._constraint_terms], plan)
            point, duals = np.clip(0.0, box.lower, box.upper), self._no_duals
            if self._needs_solver and np.isfinite(point).all():
                point, duals = self._solve(plan, box, point)
            self._known[key] = OwnValues(self._by_variable(np.clip(point, domain.lower, domain.upper)), duals)
        return self._known[key]

    def write(self, own: OwnValues) -> None:
        for key, variable in self._variables.items():
            variable.save_value(own.values[key].copy())

    def conflict(self, plan: PlanValues) -> float:
        """How far the lower bounds that a plan gives the variables lie above the upper ones, relatively."""
        lower, upper, _, size = self._box([*self._domain_terms, *self._constraint_terms], plan)
        is_empty = lower > upper
        return float(np.minimum((lower[is_empty] - upper[is_empty]) / size[is_empty], 1e3).sum())

    def _terms(self, residual: Residual) -> Terms | None:
        """None unless the constraint is a comparison that is affine in the variables."""
        if not is_comparison(residual.constraint):
            return None
        affine = residual.affine
        blocks = {
            id(each): affine.matrix[:, at] for each, at in zip(affine.inputs, affine.columns(), strict=True)
        }
        if any(id(each) not in self._variables and self.appear_in(each) for each in affine.inputs):
            return None
        rows = len(affine.constant)
        parts = [
            blocks.get(key, sparse.csr_array((rows, each.size))) for key, each in self._variables.items()
        ]
        entries = sparse.coo_array(sparse.hstack(parts))
        return Terms(residual, entries.row, entries.col, entries.data)

    def _box(self, all_terms: list[Terms], plan: PlanValues) -> Box:
        lower, greatest = np.full((2, self._entries), -np.inf)
        upper, least = np.full((2, self._entries), np.inf)
        at_zero = plan.with_variables(self._zeros)
        for terms in all_terms:
            residual, row, column, factor = terms
            limit = -at_zero.measured(residual.difference)[row, 0] / factor
            has_size = np.isfinite(limit) & (limit != 0)
            np.minimum.at(least, column[has_size], abs(limit[has_size]))
            np.maximum.at(greatest, column[has_size], abs(limit[has_size]))
            is_bound = (np.bincount(row)[row] == 1) & ~np.isnan(limit)
            is_equality = isinstance(residual.constraint, cp.constraints.Equality)
            is_upper = is_bound & ((factor > 0) | is_equality)
            is_lower = is_bound & ((factor < 0) | is_equality)
            np.minimum.at(upper, column[is_upper], limit[is_upper])
            np.maximum.at(lower, column[is_lower], limit[is_lower])
        is_known = np.isfinite(least)
        return Box(lower, upper, np.where(is_known, least, 0.0), np.where(is_known, greatest, 1.0))

    def _solve(self, plan: PlanValues, box: Box, point: Floats) -> tuple[Floats, dict[int, float]]:
        """The best point, and the dual variables. `point` comes back if the solver finds none."""
        duals = self._no_duals
        unit = box.greatest_size
        if len(self._constraint_terms) < len(self._residuals):  # the others can ask for any size
            box = box._replace(least_size=np.zeros(self._entries))
        for _ in range(MAX_SOLVES):
            if (solution := self._solve_in_units(plan, unit)) is None:
                break
            found, duals = solution
            found = np.where(abs(found) < NOISE_SHARE * unit, 0.0, found)
            point = np.clip(found, box.lower, box.upper)
            finer = np.maximum.reduce([abs(point), box.least_size, NOISE_SHARE * unit])
            if (finer >= RESOLVED_SHARE * unit).all():
                break
            unit = finer
        return point, duals

    def _solve_in_units(self, plan: PlanValues, unit: Floats) -> tuple[Floats, dict[int, float]] | None:
        """A geometric program is solved in logarithms, and needs no units."""
        objective = self._fixed(self._objective, plan) if self._objective else cp.Minimize(1)
        constraints = [self._fixed(each.constraint, plan) for each in self._residuals]
        problem = cp.Problem(objective, constraints)
        gp = not problem.is_dcp()
        if gp:
            variables = {key: stand_in(each) for key, each in self._variables.items()}
            problem = self._geometric(plan, variables)
            sizes = [np.ones(1)] * len(constraints)
        else:
            units = self._by_variable(unit)
            variables = {key: cp.multiply(units[key], _like(each)) for key, each in self._variables.items()}
            at_units = plan.with_variables(units)
            residuals = [*self._residuals, *self._domain]
            sizes = [
                _positive(at_units.measured(partial(each.size, least_log=0.0))[:, 0]) for each in residuals
            ]
            objective_size = float(_positive(spread(objective.expr, units, units))[0])
            scaled = map(_divided, [*constraints, *(each.constraint for each in self._domain)], sizes)
            problem = cp.Problem(
                type(objective)(substitute(objective.expr, variables) / objective_size),
                [substitute(each, variables) for each in scaled],
            )
        options = backends.options("clarabel", ACCURACY)
        call = calls.call(Compiled(problem, gp=gp), "clarabel", options, warm=False)
        if call.is_unbounded and self._objective:
            objective_text = shown(self._objective, self._model)
            raise InputError(f"objective is {objective_text}, which is unbounded: no constraint limits it")
        if not call.has_point:
            return None
        duals = {}
        for residual, solved, size in zip(self._residuals, problem.constraints, sizes, strict=False):
            if is_comparison(solved):
                per_dual = problem.value / flat(solved.args[1].value) if gp else objective_size / size
                duals[id(residual.constraint)] = float((abs(flat(solved.dual_value)) * per_dual).max())
        values = [
            np.zeros(each.size) if each.value is None else flat(each.value) for each in variables.values()
        ]
        return np.concatenate(values), duals

    def _geometric(self, plan: PlanValues, variables: Values) -> cp.Problem:
        given = [self._objective or cp.Minimize(1), *(each.constraint for each in self._residuals)]
        objective, *constraints = (
            substitute(self._fixed(each, plan.in_the_limit), variables) for each in given
        )
        problem = cp.Problem(objective, constraints)
        if not problem.is_dgp():
            culprit = next(each for each in given if not self._fixed(each, plan).is_dcp())
            raise InputError(
                f"for a fixed plan, {shown(culprit, self._model)} is neither DCP nor DGP in your variables"
            )
        return problem

    def _fixed(self, tree: Any, plan: PlanValues) -> Any:
        """With a constant in the place of all that does not depend on the variables."""
        if isinstance(tree, cp.Expression) and not self.appear_in(tree):
            value = plan.measured(lambda value_of: value_of(tree))[..., 0]
            return cp.Constant(np.clip(np.nan_to_num(value, nan=HUGE), -HUGE, HUGE))
        return with_args(tree, [self._fixed(arg, plan) for arg in tree.args])

    def _by_variable(self, entries: Floats) -> Values:
        ends = np.cumsum([variable.size for variable in self._variables.values()])
        parts = zip(self._variables.items(), np.split(entries, ends[:-1]), strict=True)
        return {key: part.reshape(variable.shape, order="F") for (key, variable), part in parts}


def stand_in(variable: cp.Variable) -> cp.Variable:
    """An equal variable, for a solver to write to."""
    attributes = {name: variable.attributes[name] for name in HONOURED_ATTRIBUTES}
    return cp.Variable(variable.shape, variable.name(), **attributes)


def _like(variable: cp.Variable) -> cp.Variable:
    """With the same sign, on which the rules of DCP can depend. Constraints state its other attributes."""
    return cp.Variable(variable.shape, nonneg=variable.is_nonneg(), nonpos=variable.is_nonpos())


def _positive(size: Floats) -> Floats:
    return np.where(size > 0, size, 1.0)


def _divided(constraint: cp.Constraint, size: Floats) -> cp.Constraint:
    """A comparison has a size for each entry, and a cone has one in all."""
    if is_comparison(constraint):
        left, right = constraint.args
        return type(constraint)((left - right) / size.reshape(constraint.shape, order="F"), cp.Constant(0.0))
    return constraint.copy([arg / size[0] for arg in constraint.args])
