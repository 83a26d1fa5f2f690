"""The user's own expressions, evaluated at plans: to check one, and to guide the local search.

A plan is its powers, (links, channels), as shares of the budget. Any variables of the user's own take their
best values for the plan, which is a small convex program.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.expressions import trees
from dcp_alloc.convex.expressions.trees import Values, evaluate, flat
from dcp_alloc.convex.user.functions import VOCABULARY, shown
from dcp_alloc.convex.user.linear import ALMOST_NOTHING, NOTHING
from dcp_alloc.convex.user.own_variables import OwnVariables
from dcp_alloc.support.arrays import Floats

# A constraint is met if it is exceeded by no more than this share of its own size. With variables that a
# solver has set, the second holds, and no size is less than 1.
TOLERANCE = 1e-8
SOLVER_TOLERANCE = 1e-6
# In ranking and searching, a link with no channel counts as having this many. With ln 0, an objective such as
# the least of `log_channels` could not tell any two plans apart that leave a link out.
UNSERVED_CHANNELS = 0.5
# The search sees `min` and `max` as log-sum-exps. Their temperature is this share of how far their arguments
# move when use and power double.
SMOOTHING = 0.15
# With no previous plan to break ties, the smoothed objective does, with this weight.
TIE_BREAK = 1e-6


class Checked(NamedTuple):
    """A constraint, and the size that its tolerance refers to if its own sides are smaller."""

    name: str
    constraint: cp.Constraint
    size: Floats | float = 0.0


class PlanEvaluator:
    """It is the `BlackBox` of the local search. `model` has every pair that a plan can use."""

    def __init__(
        self, model: Any, objective: cp.Maximize | cp.Minimize | None, constraints: list[Checked]
    ) -> None:
        self._model = model
        self._objective = objective
        self._constraints = constraints
        self._sense = -1.0 if isinstance(objective, cp.Minimize) else 1.0
        self._weight = model.pairs.scaled.network.weight
        self._budget_mw = model.pairs.scaled.budget_mw[model.link]

        roots = [each.constraint for each in constraints] + ([objective] if objective else [])
        names = {id(getattr(model, name)): name for name in VOCABULARY}
        nodes = [node for root in roots for node in trees.nodes(root, lambda node: id(node) in names)]
        self._used = {id(node): names[id(node)] for node in nodes if id(node) in names}
        self.depends_on_power = not {"gamma", "p", "log_mw", "mw"}.isdisjoint(self._used.values())
        self.has_objective = objective is not None
        self.has_constraints = bool(constraints)
        own = [node for node in nodes if isinstance(node, cp.Variable) and id(node) not in names]
        self.has_own_variables = bool(own)
        self._own = (
            OwnVariables(own, objective, [each.constraint for each in constraints], model) if own else None
        )

        # Every link alone on its best channel, and the same with twice the use and power.
        alone = np.where(model.pairs.free, model.pairs.scaled.power_alone, np.inf)
        reference = np.where(
            np.isfinite(alone) & (np.arange(alone.shape[1]) == alone.argmin(axis=1)[:, None]), alone, 0.0
        )
        once, _ = self._solved(reference)
        twice = self._values(reference, factor=2.0) | (self._own.values if self._own else {})
        self._smooth_rules = {
            id(node): partial(_smooth_extreme, node, _temperature(node.args[0], once, twice))
            for node in nodes
            if isinstance(node, cp.min | cp.max)
        }
        self._temperatures = [
            _temperature(each.constraint.expr, once, twice) if _is_comparison(each.constraint) else 1.0
            for each in constraints
        ]
        change = abs(self._objective_at(self._solved(reference, factor=2.0)[0]) - self._objective_at(once))
        self._solved(reference)
        # What makes the objective as large as f1, which rises by Σ w ln 2 when use doubles.
        self._scale = (
            self._weight.sum() * math.log(2) / change if objective and 0 < change < math.inf else 1.0
        )

    def objective(self, power: Floats) -> float | None:
        """Its value with x = 0 for an unused pair; None if there is no objective."""
        if self._objective is None:
            return None
        near, nearer = (
            self._objective_at(self._solved(power, nothing=tiny)[0]) for tiny in (NOTHING, NOTHING**2)
        )
        if math.isclose(
            near, nearer, rel_tol=1e-5, abs_tol=SOLVER_TOLERANCE if self._own else ALMOST_NOTHING
        ):
            return self._sense * near if abs(near) > ALMOST_NOTHING else 0.0
        return self._sense * math.copysign(math.inf, nearer - near)

    def violations(self, power: Floats) -> list[tuple[str, str]]:
        """The name of each constraint that the plan breaks, and a description."""
        values, _ = self._solved(power)
        return [
            (
                each.name,
                f"{each.name}, {shown(each.constraint, self._model)}, is missed by {excess.max():.3g}",
            )
            for each in self._constraints
            if (excess := self._excess(each, values)).any()
        ]

    def judge(self, power: Floats) -> tuple[bool, float | None]:
        values, solved = self._solved(power)
        feasible = solved and not any(self._excess(each, values).any() for each in self._constraints)
        if self._objective is None:
            return feasible, None
        values = self._with_unserved(values)
        value = self._objective_at(values)
        if self._smooth_rules and not self._model.pairs.scaled.network.previous:
            value += TIE_BREAK * self._objective_at(values, self._smooth_rules)
        return feasible, self._scale * value

    def guide(self, power: Floats) -> tuple[float, float]:
        values = self._values(power) | (self._own.values if self._own else {})
        violation = 0.0
        penalty = 0.0
        for i, each in enumerate(self._constraints):
            if self._own and (dual := self._own.duals[i]) is not None:
                # The exponential method of multipliers: it rewards room for better values of the variables.
                excess = evaluate(each.constraint.expr, self._with_unserved(values))
                excess = abs(excess) if isinstance(each.constraint, cp.constraints.Equality) else excess
                temperature = self._temperatures[i]
                penalty += dual * temperature * np.exp(np.minimum(excess / temperature, 50.0)).sum()
            else:
                violation += self._excess(each, values).sum() / self._temperatures[i]
        if self._objective is None:
            value = self._weight @ np.log(np.maximum(np.count_nonzero(power, axis=1), 1))
        else:
            value = self._objective_at(self._with_unserved(values), self._smooth_rules)
        return float(violation), float(self._scale * (value - penalty))

    def unscaled(self, value: float) -> float:
        """A value that `judge` gave, in the objective's own units and sign."""
        return float(self._sense * value / self._scale)

    def _solved(self, power: Floats, *, nothing: float = NOTHING, factor: float = 1.0) -> tuple[Values, bool]:
        """The values of all variables at a plan, and whether the user's own could meet their constraints."""
        values = self._values(power, nothing=nothing, factor=factor)
        if self._own is None:
            return values, True
        solved = self._own.optimise(values)
        return values | self._own.values, solved

    def _values(self, power: Floats, *, nothing: float = NOTHING, factor: float = 1.0) -> Values:
        values = {}
        for key, name in self._used.items():
            if name.endswith("channels"):
                amount = np.count_nonzero(power, axis=1)
            elif name in ("beta", "x", "log_use", "use"):
                amount = self._model.pairs.flat(power) > 0
            else:
                amount = self._model.pairs.flat(power) * (self._budget_mw if name.endswith("mw") else 1.0)
            amount = np.maximum(factor * amount, nothing)
            values[key] = np.log(amount) if name.startswith("log") or name in ("beta", "gamma") else amount
        return values

    def _with_unserved(self, values: Values) -> Values:
        key = id(self._model.log_channels)
        return (
            values | {key: np.maximum(values[key], math.log(UNSERVED_CHANNELS))} if key in values else values
        )

    def _objective_at(self, values: Values, rules: dict[int, Any] | None = None) -> float:
        """A greater one is better."""
        if self._objective is None:
            return 0.0
        with np.errstate(all="ignore"):
            value = self._sense * float(np.asarray(evaluate(self._objective.expr, values, rules)).item())
        return -1 / NOTHING if math.isnan(value) else value  # outside its domain

    def _excess(self, checked: Checked, values: Values) -> Floats:
        """How far each entry is beyond its limit, and 0 where it is within the tolerance."""
        constraint = checked.constraint
        tolerance, least_size = (
            (SOLVER_TOLERANCE, 1.0)
            if self._own and self._own.appear_in(constraint)
            else (TOLERANCE, checked.size)
        )
        with np.errstate(all="ignore"):
            sides = [evaluate(arg, values) for arg in constraint.args]
            if _is_comparison(constraint):
                left, right = sides
                excess = flat(
                    abs(left - right) if isinstance(constraint, cp.constraints.Equality) else left - right
                )
                size = np.maximum(flat(np.minimum(abs(left), abs(right))), least_size)
            else:
                excess = flat(_cone_excess(constraint, sides))
                size, tolerance = np.ones(1), SOLVER_TOLERANCE
        finite = np.where(np.isnan(excess), 1.0, np.minimum(excess, 1 / NOTHING))
        return np.where(excess <= tolerance * size + ALMOST_NOTHING, 0.0, finite)


def _is_comparison(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def _cone_excess(cone: cp.Constraint, sides: list[Any]) -> Any:
    """For a power cone or an exponential cone, cvxpy's own `violation` solves a problem."""
    if isinstance(cone, cp.PowCone3D):
        x, y, z = map(flat, sides)
        alpha = flat(cone.alpha.value)
        mean = np.maximum(x, 0) ** alpha * np.maximum(y, 0) ** (1 - alpha)
        return abs(z) - mean + np.maximum(-x, 0) + np.maximum(-y, 0)
    if isinstance(cone, cp.ExpCone):
        x, y, z = map(flat, sides)
        positive = np.maximum(y, NOTHING)
        return np.minimum(positive * np.exp(x / positive), 1 / NOTHING) - z + np.maximum(-y, 0)
    return cone.copy([cp.Constant(side) for side in sides]).violation()


def _temperature(expression: cp.Expression, once: Values, twice: Values) -> float:
    with np.errstate(all="ignore"):
        moves = abs(flat(evaluate(expression, twice) - evaluate(expression, once)))
    moves = moves[(moves > ALMOST_NOTHING) & np.isfinite(moves)]
    return SMOOTHING * float(moves.mean() if len(moves) else 1.0)


def _smooth_extreme(atom: cp.min | cp.max, temperature: float, terms: Floats) -> Any:
    signed = temperature if isinstance(atom, cp.max) else -temperature
    return signed * trees.log_sum_exp(terms / signed, atom.axis, keepdims=atom.keepdims)
