"""The user's own expressions, evaluated at plans.

A plan is its powers, (links, channels), as shares of the budget. Any variables of the user's own take their
best values for the plan, which is a small convex program.
"""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power

from dcp_alloc.convex.formulation.functions import UserConstraint, shown
from dcp_alloc.convex.formulation.own_variables import OwnVariables
from dcp_alloc.convex.formulation.plan_values import PlanValues
from dcp_alloc.convex.vocabulary import Vocabulary, words_of
from dcp_alloc.model.formulation import Breach
from dcp_alloc.solvers.expressions import trees
from dcp_alloc.solvers.expressions.vectorised import Vectorised, as_columns
from dcp_alloc.support.arrays import Floats, Mask, from_db

# A constraint is met if it is exceeded by no more than this share of its own size. With variables that a
# solver has set, the second holds.
TOLERANCE = 1e-8
SOLVER_TOLERANCE = 1e-6


class PlanEvaluator:
    """
    Args:
        model: It has every pair that a plan can use.
        constraints: With the conditions of all domains.

    Attributes:
        domain: The conditions of the domains.
        nodes: Those of the objective and of the `nonlinear` constraints, down to the vocabulary.
        words: The expressions of the vocabulary that are among them.
        leaves: The ids of all the vocabulary, and of the user's own variables.
    """

    def __init__(
        self,
        model: Vocabulary,
        objective: cp.Maximize | cp.Minimize | None,
        constraints: list[UserConstraint],
    ) -> None:
        self.model = model
        self.objective = objective
        self.constraints = constraints
        self.nonlinear = [each for each in constraints if each.rows is None]
        self.domain = [each for each in constraints if each.domain_of is not None]
        self._all_words = all_words = words_of(model)
        roots = [each.constraint for each in self.nonlinear] + ([objective] if objective else [])
        self.nodes = [
            node for root in roots for node in trees.nodes(root, lambda node: id(node) in all_words)
        ]
        self.words = {id(node): all_words[id(node)] for node in self.nodes if id(node) in all_words}
        own = [node for node in self.nodes if isinstance(node, cp.Variable) and id(node) not in all_words]
        residuals = [each.residual for each in self.nonlinear]
        self.own = OwnVariables(own, objective, residuals, model) if own else None
        self.leaves = {*all_words, *map(id, own)}
        self.vectorised = Vectorised(self.leaves)

    def at(self, power: Floats) -> PlanValues:
        """For one plan, or for several along a first axis."""
        powers = power if power.ndim == 3 else power[None]
        return PlanValues(self.model.pairs, self.words, self.vectorised, powers)

    def solved(self, plan: PlanValues) -> PlanValues:
        """With the best values of the user's own variables."""
        return replace(plan, own=self.own.best_values(plan)) if self.own else plan

    def objective_at(self, power: Floats) -> float | None:
        return None if self.objective is None else self.value(self.solved(self.at(power)))

    def value(self, plan: PlanValues) -> float:
        """The objective, with its own sign. It is NaN outside its domain."""
        objective = self.objective
        assert objective is not None
        if self.is_outside(None, plan).item():
            return math.nan
        return float(plan.measured(lambda value_of: value_of(objective.expr)).item())

    def excess(self, given: UserConstraint, plans: PlanValues) -> Floats:
        """(entries, plans): how far beyond its limit. 0 within the tolerance, and inf where undefined."""
        excess = np.where(self.is_outside(given, plans), np.nan, plans.measured(given.residual.excess))
        if (excess <= 0).all():
            return np.zeros(excess.shape)
        is_met = excess <= self._tolerance(given) * plans.measured(given.residual.size)
        return np.where(is_met, 0.0, np.where(np.isnan(excess), np.inf, excess))

    def is_outside(self, given: UserConstraint | None, plans: PlanValues) -> Mask:
        """(plans,): whether each is outside the domain of a constraint, or with None, of the objective."""
        is_outside = np.zeros(len(plans.power), dtype=np.bool_)
        for condition in self.domain:
            if condition.within is given:
                is_outside |= self.excess(condition, plans).any(axis=0)
        return is_outside

    def infinite_entries(self, plans: PlanValues) -> Floats:
        """(plans,): how many the atoms with a domain have, as a logarithm does at the edge of its own."""
        count = np.zeros(len(plans.power))
        for condition in self.domain:
            with np.errstate(all="ignore"):
                count += np.isinf(as_columns([plans.value_of(condition.domain_of)])).sum(axis=0)
        return count

    def breaches(self, power: Floats, tolerance_db: float) -> list[Breach]:
        """Constraints with variables of the user's are forgiven only together."""
        found = self._broken(self.at(power))
        for change_db in (-tolerance_db, tolerance_db) if found and tolerance_db else ():
            change = float(from_db(change_db))
            sinr = change * self.model.pairs.scaled.sinr(power.T[..., None])
            still = self._broken(replace(self.at(change * power), known_sinr=sinr))
            own_is_broken = any(map(self._has_own, still))
            found = {
                given: how
                for given, how in found.items()
                if (own_is_broken if self._has_own(given) else given in still)
            }
        return [Breach(str(given), how) for given, how in found.items()]

    def _tolerance(self, given: UserConstraint) -> float:
        """A domain that ends at a pole has none: just beyond 0, `inv_pos` is below any limit."""
        atom = given.domain_of
        if isinstance(atom, cp.quad_over_lin) or (isinstance(atom, Power) and atom.p.value < 0):
            return 0.0
        return SOLVER_TOLERANCE if self._has_own(given) else TOLERANCE

    def _has_own(self, given: UserConstraint) -> bool:
        return self.own is not None and given.rows is None and self.own.appear_in(given.constraint)

    def _broken(self, plan: PlanValues) -> dict[UserConstraint, str]:
        """A linear constraint must hold both as its rows and as it was written."""
        plan = self.solved(replace(plan, words=self._all_words))
        sent = self.model.pairs.flat(plan.power[0])
        use_and_power = np.append(sent > 0, sent)
        found = {}
        for given in self.constraints:
            is_broken = self.excess(given, plan).any()
            if given.rows is not None:
                matrix, limit, _ = given.rows
                size = abs(matrix) @ use_and_power + abs(limit)
                is_broken |= (matrix @ use_and_power - limit > TOLERANCE * size).any()
            if not is_broken:
                continue
            excess = plan.measured(given.residual.excess).max()
            if given.within:  # it follows that constraint, so its cause takes the place of any other
                needed = shown(given.constraint, self.model)
                found[given.within] = f"is undefined at this plan, since it needs {needed}"
            elif math.isnan(excess):
                found[given] = "is undefined at this plan"
            else:
                found[given] = f"is missed by {excess:.3g}"
        return found
