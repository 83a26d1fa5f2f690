"""The user's formulation as the local search sees it: finite, smoothed, and in the unit of fairness."""

import math
from copy import copy
from dataclasses import replace
from typing import Self

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.formulation.evaluator import PlanEvaluator
from dcp_alloc.convex.formulation.plan_values import PlanValues
from dcp_alloc.model.formulation import Valuation
from dcp_alloc.model.linear_constraints import LinearConstraints
from dcp_alloc.solvers.expressions.affine import spread
from dcp_alloc.solvers.expressions.trees import Values, is_comparison
from dcp_alloc.solvers.expressions.vectorised import Vectorised
from dcp_alloc.support.arrays import Floats

# The search sees `min` and `max` as log-sum-exps. Their temperature is this share of how far their arguments
# move when use and power double.
SMOOTHING = 0.15
# With no previous plan to break ties, the smoothed objective does, with this weight.
TIE_BREAK = 1e-6
# A broken row counts for at least the first and at most the second, so that it is never lost beside another.
# The objective outside its domain is the third.
LEAST_VIOLATION = 1e-3
GREATEST_VIOLATION = 1e6
WORST_VALUE = -1e80


class Guide:
    """It is the `BlackBox` of the local search.

    Args:
        side: The rows of the linear constraints, but for the resources, which the search enforces.
        gains_from_power: Its scales are then taken at full power, and not at the least.
    """

    def __init__(
        self, evaluator: PlanEvaluator, side: LinearConstraints | None, *, gains_from_power: bool = False
    ) -> None:
        self._evaluator = evaluator
        self._side = side
        objective = evaluator.objective
        pairs = evaluator.model.pairs
        self._network = pairs.scaled.network
        self._sense = -1.0 if isinstance(objective, cp.Minimize) else 1.0
        self.has_objective = objective is not None
        self.gains_from_power = gains_from_power
        self.has_constraints = bool(evaluator.nonlinear or side)
        self.depends_on_power = any(word.quantity.basis != "use" for word in evaluator.words.values())
        self.depends_on_power |= bool(side and side.per_power.any())

        # Scales come from every link alone on its best channel, and the same with twice the use and power.
        alone = np.where(pairs.free, pairs.scaled.power_alone, np.inf)
        is_best = np.isfinite(alone) & (np.arange(alone.shape[1]) == alone.argmin(axis=1)[:, None])
        reference = evaluator.at(np.where(is_best, 1.0 if gains_from_power else alone, 0.0)).for_search
        once, moves = doubling(evaluator, reference)
        self._own = evaluator.solved(reference).own
        of_extremes = temperatures(evaluator, once, moves, SMOOTHING)
        self._smoothed = evaluator.vectorised.smoothed(of_extremes)
        self._breaks_ties = bool(of_extremes) and not self._network.previous
        self._temperatures = {
            each: SMOOTHING * _mean_move(each.constraint.expr, once, moves)
            if is_comparison(each.constraint)
            else 1.0
            for each in evaluator.nonlinear
        }
        change = float(spread(objective.expr, once, moves)[0]) if objective else 0.0
        # What makes the objective as large as f1, which rises by Σ w ln 2 when use doubles.
        self._scale = self._network.weight.sum() * math.log(2) / change if 0 < change < math.inf else 1.0

    def judge(self, power: Floats, *, break_ties: bool = True) -> Valuation:
        evaluator = self._evaluator
        plan = evaluator.solved(evaluator.at(power))
        feasible = not any(evaluator.excess(each, plan).any() for each in evaluator.nonlinear)
        feasible = feasible and not (self._side and self._side.excess(power).any())
        if not self.has_objective:
            return Valuation(feasible, None, None)
        objective = evaluator.value(plan)
        value = self._sense * objective
        if not math.isfinite(value):
            plan = evaluator.solved(plan.for_search)
            value = self._finite_objective(plan, plan.vectorised).item()
        if self._breaks_ties and break_ties:
            value += TIE_BREAK * self._finite_objective(plan, self._smoothed).item()
        return Valuation(feasible, objective, self._scale * value)

    def near(self, power: Floats) -> Self:
        if self._evaluator.own is None:
            return self
        plan = self._evaluator.at(power)
        near = copy(self)
        near._own = self._evaluator.solved(plan).own
        if not all(np.isfinite(each).all() for each in near._own.values.values()):
            near._own = self._evaluator.solved(plan.for_search).own
        return near

    def guide(self, powers: Floats) -> tuple[Floats, Floats]:
        evaluator = self._evaluator
        own = evaluator.own
        plans = replace(evaluator.at(powers), own=self._own)
        violation, penalty = np.zeros((2, len(powers)))
        if own:
            violation += [own.conflict(evaluator.at(power)) for power in powers]
        if self._side:
            violation += _as_violation(np.column_stack([self._side.excess(power) for power in powers]))
        if evaluator.domain:  # a sum with an infinite term shows no way from the edge, but this count does
            violation += LEAST_VIOLATION * evaluator.infinite_entries(plans.for_search)
        for each, temperature in self._temperatures.items():
            if (dual := self._own.duals.get(id(each.constraint))) is not None:
                # The exponential method of multipliers: it rewards room for better values of the variables.
                excess = np.nan_to_num(plans.for_search.measured(each.residual.excess) / temperature)
                penalty += dual * temperature * np.exp(np.minimum(excess, 50.0)).sum(axis=0)
            else:
                violation += _as_violation(evaluator.excess(each, plans) / temperature)
        if self.has_objective:
            value = self._finite_objective(plans, self._smoothed)
        else:
            value = np.log(np.maximum(np.count_nonzero(powers, axis=2), 1)) @ self._network.weight
        return violation, self._scale * (value - penalty)

    def unscaled(self, value: float) -> float:
        """A value that `judge` gave, in the objective's own units and sign."""
        return float(self._sense * value / self._scale)

    def _finite_objective(self, plans: PlanValues, vectorised: Vectorised) -> Floats:
        """(plans,). A greater one is better."""
        objective = self._evaluator.objective
        assert objective is not None
        with np.errstate(all="ignore"):
            value = self._sense * vectorised.evaluate(objective.expr, dict(plans.for_search.values)).ravel()
        return np.clip(np.where(np.isnan(value), WORST_VALUE, value), WORST_VALUE, -WORST_VALUE)


def _as_violation(excess: Floats) -> Floats:
    """From (rows, plans) to (plans,)."""
    counted = np.where(excess > 0, np.clip(excess, LEAST_VIOLATION, GREATEST_VIOLATION), 0.0)
    return np.asarray(counted.sum(axis=0))


def doubling(evaluator: PlanEvaluator, plan: PlanValues) -> tuple[Values, Values]:
    """The values at a plan, and how far each moves when all quantities double."""
    twice = evaluator.solved(replace(plan, factor=2.0)).of_first_plan
    once = evaluator.solved(plan).of_first_plan
    with np.errstate(invalid="ignore"):  # a variable can be infinite at both
        return once, {key: np.nan_to_num(abs(twice[key] - once[key]), posinf=0.0) for key in once}


def temperatures(
    evaluator: PlanEvaluator, values: Values, moves: Values, smoothing: float
) -> dict[int, float]:
    """For each `min` and `max`, as `Vectorised` takes them."""
    return {
        id(node): (smoothing if type(node) is cp.max else -smoothing)
        * _mean_move(node.args[0], values, moves)
        for node in evaluator.nodes
        if type(node) in (cp.min, cp.max) and not node.is_constant()
    }


def _mean_move(expression: cp.Expression, values: Values, moves: Values) -> float:
    spreads = spread(expression, values, moves)
    spreads = spreads[(spreads > 0) & np.isfinite(spreads)]
    return float(spreads.mean() if len(spreads) else 1.0)
