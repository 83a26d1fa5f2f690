"""The user's formulation on fixed channels, as one convex problem in the powers alone.

Each of the user's rows keeps its place in it, so its dual variables can be given in the user's own units.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.formulation.single_rates import single_rates
from dcp_alloc.convex.model import Model, model_on
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.network import has_target
from dcp_alloc.signomial.amgm import NotCondensable
from dcp_alloc.signomial.log_space import log_sums
from dcp_alloc.signomial.program import MAX_PENALTY, SignomialProgram, without_infinite_limits
from dcp_alloc.solvers import backends, calls
from dcp_alloc.solvers.compiled import Compiled
from dcp_alloc.solvers.expressions.affine import affine_map
from dcp_alloc.solvers.expressions.trees import (
    Values,
    evaluate,
    flat,
    is_comparison,
    stacked,
    substitute,
    with_values,
)
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock

# Dual variables can be as far off as the square root of this. A step of condensation needs only the second.
ACCURACY = 1e-12
ACCURACY_OF_A_STEP = 1e-8
# An interior-point method leaves a trace of a dual variable on a row that does not bind.
NEGLIGIBLE_DUAL = 1e-7
# The steps that `duals_at` takes where the user's own variables have to settle first.
STEPS_FOR_OWN_VARIABLES = 4
# Its duals are those of the plan only if it ends within this share of the objective's unit from it.
SAME_OPTIMUM = 0.01


class Row(NamedTuple):
    """One constraint of the user's, and what stands for it: two sides, for an equality that is condensed.

    Attributes:
        slope: At a point, that of the stated rows in the excess of the rows as they were written.
    """

    name: str
    stated: list[cp.Constraint]
    slope: Callable[[Values], Any]


class PowerProgram:
    """With no objective of the user's, it minimises the power.

    Args:
        with_targets: Otherwise it is a relaxation, whose limits are also the plans that leave links out.

    Raises:
        NotCondensable: The user's formulation cannot be stated on these pairs.
    """

    def __init__(
        self, formulation: Formulation, kind: type[Model], use: Mask, *, with_targets: bool = True
    ) -> None:
        self._model = model = model_on(kind, Pairs(formulation.scaled, use, pinned=True))
        self._program = program = SignomialProgram(gp=model.gp)
        self._names = formulation.names
        in_use = np.ones(model.pairs.size) if model.gp else np.zeros(model.pairs.size)
        self._pinned = {id(model.variables[0]): cp.Constant(in_use)}
        self._gamma = program.log_space.rewrite(model.gamma)
        objective, constraints = formulation.rewritten_for(model)

        objective = with_values(objective or cp.Minimize(cp.sum(model.mw)))
        self._rates = single_rates(objective.expr, model)
        self._sense = 1.0 if isinstance(objective, cp.Maximize) else -1.0
        if self._rates and self._sense * self._rates.factor.item() > 0:
            objective = cp.Maximize(cp.sum(self._rates.log_sinr))
        else:
            self._rates = None
        self._objective = program.objective(substitute(objective, self._pinned))
        self._rows = [self._row(name, with_values(each)) for name, each in constraints]
        self._own_limits = self._budgets() + (self._targets() if with_targets else [])

    @property
    def is_convex(self) -> bool:
        """Nothing had to be condensed."""
        return not (self._program.has_slack or self._objective.coefficients or self._objective.constraints)

    @property
    def has_own_variables(self) -> bool:
        return bool(self._program.variables.keys() - {id(self._gamma)})

    def point(self, power: Floats) -> Values:
        """Any variables of the user's own are at 0, or at 1 if they are positive."""
        own = {key: np.zeros(variable.shape) for key, variable in self._program.variables.items()}
        return own | {id(self._gamma): np.log(self._model.pairs.flat(power))}

    def solve(self, at: Values, clock: Clock) -> tuple[calls.Call, dict[str, Any]]:
        """Condensed at a point, on Clarabel. Also its data, whose objective is what `value` takes."""
        program, objective = self._program, self._objective
        objective.unit = objective.scale_at(at)
        objective.condense(at)
        program.condense_constraints(at, MAX_PENALTY)
        loss = cp.Variable(name="loss")
        epigraph = -program.penalised(objective.expression, objective.unit) / objective.unit <= loss
        stated = [*self._own_limits, *(each for row in self._rows for each in row.stated)]
        problem = program.problem(cp.Minimize(loss), stated, [*objective.constraints, epigraph])
        compiled = Compiled(problem, gp=self._model.gp)
        accuracy = ACCURACY if self.is_convex else ACCURACY_OF_A_STEP
        options = backends.options("clarabel", accuracy, seconds=max(clock.remaining, 1e-3))
        return calls.call(compiled, "clarabel", options, warm=False), compiled.data("clarabel").data

    def solution(self) -> Values:
        return self._program.solution()

    def powers(self, at: Values) -> Floats:
        return self._model.pairs.table(np.exp(np.clip(at[id(self._gamma)], -200.0, 0.0)))

    def loss(self, at: Values) -> float:
        """What the solver minimises."""
        return -self._objective.exact(at) / self._objective.unit

    def value(self, loss: float) -> float:
        """The user's objective, with its own sign and units."""
        in_logs = -self._objective.sense * self._objective.unit * loss
        if self._rates:
            return float(self._rates.value(in_logs).item())
        return float(np.exp(in_logs)) if self._objective.is_log else in_logs

    def duals(self, at: Values) -> dict[str, Floats]:
        """After the solve that gave this point. A cone's are NaN."""
        per_loss = self._objective.unit
        if self._rates:
            per_loss *= abs(self._rates.slope(self._objective.exact(at)).item())
        elif self._objective.is_log:
            per_loss *= self._objective.as_given(at)
        found = dict.fromkeys(self._names, np.zeros(0))
        for name, stated, slope in self._rows:
            dual = flat(stated[0].dual_value) if is_comparison(stated[0]) else np.array([np.nan])
            dual = dual - sum(flat(each.dual_value) for each in stated[1:])
            dual = np.where(abs(dual) < NEGLIGIBLE_DUAL, 0.0, dual)
            found[name] = np.append(found[name], per_loss * dual * slope(at))
        return found

    def _row(self, name: str, given: cp.Constraint) -> Row:
        program = self._program
        if not is_comparison(given):
            return Row(name, program.constraint(substitute(given, self._pinned)), lambda _: 1.0)
        rates = (
            single_rates(given.expr, self._model) if isinstance(given, cp.constraints.Inequality) else None
        )
        if rates and (rates.factor < 0).all():
            root = rates.root()
            floors = substitute(root <= rates.log_sinr, self._pinned)
            slope = np.where(np.isfinite(root), -1 / rates.slope(np.nan_to_num(root, neginf=0.0)), 0.0)
            return Row(name, program.constraint(floors), lambda _: slope)
        pinned = without_infinite_limits(substitute(given, self._pinned))
        if not program.log_space.logs_of_sides(pinned):
            moved = _with_positive_terms(pinned)
            pinned = moved if program.log_space.logs_of_sides(moved) else pinned
        if (logs := program.log_space.logs_of_sides(pinned)) is None:
            return Row(name, program.constraint(pinned), lambda _: 1.0)
        log_limit = min(logs, key=lambda side: not side.is_constant()) + np.zeros(pinned.shape)
        return Row(name, program.constraint(pinned), lambda at: np.exp(-flat(evaluate(log_limit, at))))

    def _budgets(self) -> list[cp.Constraint]:
        _, sender = np.unique(self._model.network.sender[self._model.link], return_inverse=True)
        return self._program.constraint(log_sums(np.eye(sender.max() + 1)[:, sender], self._model.gamma) <= 0)

    def _targets(self) -> list[cp.Constraint]:
        model = self._model
        pairs = np.flatnonzero(has_target(model.network)[model.link])
        if not len(pairs):
            return []
        targets = model.log_sinr[pairs] >= np.log(model.pairs.scaled.target[model.link[pairs]])
        return self._program.constraint(substitute(targets, self._pinned))


def _with_positive_terms(comparison: cp.Constraint) -> cp.Constraint:
    """Each negative term changes sides, so that 1 - 1 / q <= 0.1 becomes 0.9 <= 1 / q."""
    inputs, matrix, constant = affine_map(comparison.expr)
    if not inputs:
        return comparison

    def side(sign: float) -> cp.Expression:
        weights, offset = (sign * matrix).maximum(0), np.maximum(sign * constant, 0)
        return weights @ stacked(inputs) + offset if weights.nnz else cp.Constant(offset)

    return type(comparison)(side(1), side(-1))


def duals_at(formulation: Formulation, kind: type[Model], power: Floats, clock: Clock) -> dict[str, Floats]:
    """From a step of condensation at a plan's powers. There are none unless the step stays near the plan."""
    try:
        program = PowerProgram(formulation, kind, power > 0)
    except NotCondensable:
        return {}
    point = program.point(power)
    for _ in range(STEPS_FOR_OWN_VARIABLES if program.has_own_variables else 1):
        if not program.solve(point, clock)[0].has_point or clock.expired():
            return {}
        point = program.solution()
    loss = program.loss(point)
    low, high = sorted(program.value(loss + step) for step in (-SAME_OPTIMUM, SAME_OPTIMUM))
    objective = formulation.objective_at(power)
    return program.duals(point) if objective is not None and low <= objective <= high else {}
