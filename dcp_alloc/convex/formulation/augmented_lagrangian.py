"""The user's formulation as one smooth function of the powers, with its slopes, for the search over powers.

Constraints enter by a method of multipliers. All scales are taken from the present plan, since the
right powers can lie orders of magnitude from any first guess.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.formulation.evaluator import PlanEvaluator
from dcp_alloc.convex.formulation.functions import UserConstraint
from dcp_alloc.convex.formulation.guide import doubling, temperatures
from dcp_alloc.convex.formulation.penalties import Exponential, Quadratic
from dcp_alloc.convex.formulation.plan_values import NO_VARIABLES, OwnValues, PlanValues
from dcp_alloc.convex.formulation.rows import LinearRows
from dcp_alloc.model.formulation import Slopes
from dcp_alloc.solvers.expressions.affine import spread
from dcp_alloc.solvers.expressions.trees import Values, is_comparison
from dcp_alloc.solvers.expressions.vectorised import Seeds, Vectorised, as_columns
from dcp_alloc.support.arrays import Floats, Mask

# The temperature of `min` and `max`, as a share of how far their arguments move when all quantities double.
SMOOTHING = 0.04
# The merit where something is undefined. It falls further with the distance from the domain.
WORST_MERIT = -1e30
# That distance is measured to this share inside the domain, since values can be infinite at its edge.
DOMAIN_MARGIN = 0.01


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """It is the `AugmentedLagrangian` of the search."""

    evaluator: PlanEvaluator
    objective: cp.Maximize | cp.Minimize
    vectorised: Vectorised
    penalties: dict[UserConstraint, Quadratic | Exponential]
    scale: float = 1.0
    own: OwnValues = NO_VARIABLES
    margin: float = 0.0
    smoothing: float = SMOOTHING
    is_smooth: bool = False

    @classmethod
    def of(cls, given: PlanEvaluator) -> Lagrangian:
        model = given.model
        constraints = list(given.nonlinear)
        if rows := [
            each.rows for each in given.constraints if each.rows is not None and len(each.rows.limit)
        ]:
            matrix, limit, _ = LinearRows.joined(rows)
            size = np.maximum(abs(limit), abs(matrix).max(axis=1).toarray().ravel() * (limit == 0))
            usage = matrix @ cp.hstack([model.use, model.p])
            constraints.append(UserConstraint("linear", usage / size <= limit / size, model))
        fairness = cp.Maximize(model.pairs.scaled.network.weight @ model.log_channels)
        objective = given.objective or fairness
        evaluator = PlanEvaluator(model, objective, constraints)
        return cls(
            evaluator,
            objective,
            evaluator.vectorised,
            {each: Quadratic(_is_equality(each)) for each in constraints},
        )

    def rescaled(self, power: Floats) -> Lagrangian:
        evaluator = self.evaluator
        plan = evaluator.solved(self._at(power[..., None]))
        once, moves = doubling(evaluator, plan)
        change = float(spread(self.objective.expr, once, moves)[0])
        sense = 1.0 if isinstance(self.objective, cp.Maximize) else -1.0
        penalties = {
            given: penalty.rescaled(plan.measured(given.residual.size))
            for given, penalty in self.penalties.items()
        }
        of_extremes = temperatures(evaluator, once, moves, self.smoothing)
        return replace(
            self,
            vectorised=self.vectorised.smoothed(of_extremes),
            penalties=penalties,
            scale=sense / change if 0 < change < np.inf else sense,
            own=plan.own,
            is_smooth=not of_extremes and not evaluator.own,
        )

    def for_sweeps(self) -> Lagrangian:
        links = len(self.evaluator.model.pairs.free)
        penalties = dict(self.penalties)
        for given, penalty in self.penalties.items():
            if isinstance(penalty, Exponential):
                continue
            if _has_constant_limits(given) and not self.evaluator.own:
                penalties[given] = Exponential.first(given.residual.affine.constant[:, None], links)
            elif not penalty.is_sizing_slowly:
                penalties[given] = penalty._replace(
                    stiffness=penalty.stiffness / links, is_sizing_slowly=True
                )
        return replace(self, penalties=penalties)

    def sharpened(self, factor: float) -> Lagrangian:
        return replace(self, smoothing=self.smoothing / factor)

    def with_margin(self, margin: float) -> Lagrangian:
        return replace(self, margin=margin)

    def with_next_multipliers(self, power: Floats) -> Lagrangian:
        plan = self._at(power[..., None])
        if self._is_outside(plan).item():  # where violations mean nothing
            return self
        return replace(self, penalties={given: self._next_penalty(given, plan) for given in self.penalties})

    def _next_penalty(self, given: UserConstraint, plan: PlanValues) -> Quadratic | Exponential:
        penalty = self.penalties[given]
        if isinstance(penalty, Quadratic) and (dual := self.own.duals.get(id(given.constraint))):
            # The variables stay as they are for now, so room for better values is rewarded.
            multiplier = dual * abs(self.scale) * penalty.size
            return penalty._replace(
                multiplier=multiplier, stiffness=float(np.mean(multiplier)) / self.smoothing
            )
        return penalty.following(self._excess(given, plan, dict(plan.values)), self._margin(given))

    def merit(self, power: Floats, sinr: Floats, *, with_slopes: bool) -> tuple[Floats, Slopes | None]:
        plans = self._at(power, sinr)
        values = dict(plans.values)
        with np.errstate(all="ignore"):
            objective = self.vectorised.evaluate(self.objective.expr, values)
            merit = self.scale * objective.ravel() + np.zeros(power.shape[-1])
            seeds = [(self.objective.expr, np.full(objective.shape, self.scale))]
            for given, penalty in self.penalties.items():
                cost, slope = penalty.at(self._excess(given, plans, values), self._margin(given))
                merit -= cost.sum(axis=0)
                seeds += _seeds(given, -slope)
            merit = np.where(merit > WORST_MERIT, np.minimum(merit, -WORST_MERIT), WORST_MERIT)
            slopes = plans.slopes(self.vectorised.slopes(seeds, values)) if with_slopes else None
            if not self.evaluator.domain or not (is_outside := self._is_outside(plans)).any():
                return merit, slopes
            distance, seeds = self._distance_from_domain(plans, values)
            if slopes is not None:
                inward = plans.slopes(self.vectorised.slopes(seeds, values))
                slopes = Slopes(*np.where(is_outside, inward, slopes))
            return np.where(is_outside, WORST_MERIT * (1 + distance), merit), slopes

    def terms_of_least(self, power: Floats) -> Floats:
        least = self.objective.expr
        if not isinstance(self.objective, cp.Maximize) or type(least) is not cp.min:
            return np.zeros(0)
        with np.errstate(all="ignore"):
            return np.ravel(self._at(power[..., None]).value_of(least.args[0]))

    def residuals(self, power: Floats) -> Floats:
        plans = replace(self.evaluator.at(power.T), own=self.own)
        rows = [np.zeros((0, power.shape[-1]))]
        for given in self.penalties:
            residual = given.residual
            size = plans.measured(residual.size)
            excess = plans.measured(
                residual.difference if is_comparison(given.constraint) else residual.excess
            )
            relative = np.nan_to_num(excess / np.where(size > 0, size, 1.0), nan=1.0, posinf=1.0, neginf=-1.0)
            rows += [relative, -relative] if _is_equality(given) else [relative]
        return as_columns([each for each in rows if len(each)] or [-np.ones((1, power.shape[-1]))])

    def _is_outside(self, plans: PlanValues) -> Mask:
        """(plans,): outside some domain, or on an edge of it at which an atom is infinite."""
        evaluator = self.evaluator
        is_outside = evaluator.infinite_entries(plans) > 0
        for condition in evaluator.domain:
            is_outside |= evaluator.excess(condition, plans).any(axis=0)
        return is_outside

    def _distance_from_domain(self, plans: PlanValues, values: Values) -> tuple[Floats, Seeds]:
        """(plans,), and the seeds of the slopes that lessen it."""
        distance = np.zeros(len(plans.power))
        seeds: Seeds = []
        for condition in self.evaluator.domain:
            penalty = self.penalties[condition]
            assert isinstance(penalty, Quadratic)
            size = penalty.size
            excess = self._excess(condition, plans, values) / size
            shortfall = np.clip(excess + DOMAIN_MARGIN, 0.0, 1e6)
            distance += shortfall.sum(axis=0)
            seeds += _seeds(condition, -np.sign(shortfall) / size)
        return distance, seeds

    def _at(self, power: Floats, sinr: Floats | None = None) -> PlanValues:
        plans = self.evaluator.at(power.T).for_search
        return replace(plans, own=self.own, known_sinr=sinr)

    def _excess(self, given: UserConstraint, plans: PlanValues, values: Values) -> Floats:
        """(rows, plans). That of an equality has a sign."""
        with np.errstate(all="ignore"):
            if is_comparison(given.constraint):
                excess = as_columns([self.vectorised.evaluate(given.constraint.expr, values)])
            else:
                excess = plans.measured(given.residual.excess)
        return np.clip(np.nan_to_num(excess, nan=-WORST_MERIT), WORST_MERIT, -WORST_MERIT)

    def _margin(self, given: UserConstraint) -> float:
        return 0.0 if _is_equality(given) or given.domain_of is not None else self.margin


def _seeds(given: UserConstraint, slope: Floats) -> Seeds:
    """From the slope in each row's excess, (rows, plans). A cone has none."""
    if not is_comparison(given.constraint):
        return []
    return [(given.constraint.expr, np.reshape(slope, (*given.constraint.shape, -1), order="F"))]


def _is_equality(given: UserConstraint) -> bool:
    return isinstance(given.constraint, cp.constraints.Equality)


def _has_constant_limits(given: UserConstraint) -> bool:
    """It is an inequality of the user's, with a finite constant other than 0 in each row."""
    if not is_comparison(given.constraint) or _is_equality(given) or given.domain_of is not None:
        return False
    constant = given.residual.affine.constant
    return bool(np.isfinite(constant).all() and constant.all())
