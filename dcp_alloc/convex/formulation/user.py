"""A user's objective and constraints, sorted by what the methods can do with each.

The functions are first called for a model of all pairs, on which any plan can be checked. Linear constraints
become rows of numbers, which every method takes. A relaxation gets those scaled to a limit of 1, since
solvers cannot tell 1e-9 mW from nothing. For anything else, the functions are called again for each
relaxation.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.formulation import functions
from dcp_alloc.convex.formulation.domains import domain_of
from dcp_alloc.convex.formulation.evaluator import PlanEvaluator
from dcp_alloc.convex.formulation.guide import Guide
from dcp_alloc.convex.formulation.linear import Recogniser
from dcp_alloc.convex.formulation.monotonicity import gains_from_power
from dcp_alloc.convex.formulation.rows import linear_constraints
from dcp_alloc.convex.formulation.smooth_guide import SmoothGuide
from dcp_alloc.convex.pairs import TINY, Pairs
from dcp_alloc.convex.vocabulary import Vocabulary
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.formulation import Breach, Formulation, Function
from dcp_alloc.signomial.program import SignomialProgram
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError


class UserFormulation(Formulation):
    """
    Args:
        kind: The class of the model that the functions expect.
        keep_parameters: A constraint that holds a `cp.Parameter` stays an expression, so that it can change.
    """

    def __init__(
        self,
        kind: Callable[[Pairs], Vocabulary],
        scaled: Scaled,
        objective: Function | None,
        constraints: Function | None,
        *,
        keep_parameters: bool = False,
    ) -> None:
        # A model needs a pair. With none in range only the empty plan is valid, which any pairs can judge.
        model = kind(Pairs(scaled, scaled.usable if scaled.usable.any() else np.ones_like(scaled.usable)))
        given_objective = functions.given_objective(objective, model)
        self._written = functions.given_constraints(constraints, model)
        given = [*self._written, *(domain_of(given_objective, model) if given_objective else ())]
        recogniser = Recogniser(model)
        for each in self._written:
            if not functions.has_terms(each.constraint):
                raise InputError(f"{each.name} {functions.NO_PAIR}")
            if not (keep_parameters and each.constraint.parameters()):
                each.rows = recogniser.rows(each.constraint)
            for condition in domain_of(each.constraint, model, each):
                if each.rows is not None:
                    condition.rows = recogniser.rows(condition.constraint)
                given.append(condition)
        nonlinear = [each for each in given if each.rows is None]

        program = SignomialProgram(gp=False)  # only to refuse at once what cannot be condensed
        self._condensed = None
        if given_objective:
            with functions.condensing("objective", given_objective, model, program.log_space):
                self._condensed = program.objective(given_objective)
        for each in self._written:
            if each.rows is None:
                with functions.condensing(each.name, each.constraint, model, program.log_space):
                    program.constraint(each.constraint)

        rows = [(each.name, each.rows) for each in given if each.rows is not None]
        resources, side = linear_constraints(rows, model.pairs)
        self._constraints = constraints
        self._evaluator = PlanEvaluator(model, given_objective, given)
        trees = [each.constraint for each in nonlinear] + ([given_objective] if given_objective else [])
        gains = any(gains_from_power(model, tree) for tree in trees)
        is_searched = objective or nonlinear or side
        self._guide = Guide(self._evaluator, side, at_full_power=gains) if is_searched else None
        super().__init__(replace(scaled, resources=resources, side_constraints=side, black_box=self._guide))
        self.objective = objective
        self.nonlinear_constraints = self._nonlinear_for if nonlinear else None
        self.names = tuple(dict.fromkeys(each.name for each in self._written))
        self.nonlinear = {each.name: str(each) for each in nonlinear}
        self.has_equality = any(
            isinstance(each.constraint, cp.constraints.Equality)
            for each in self._written
            if each.rows is None
        )
        self.power_guide = SmoothGuide(self._evaluator) if gains else None

    def linear_part(self) -> Scaled:
        side = self.scaled.side_constraints
        guide = Guide(PlanEvaluator(self._evaluator.model, None, []), side) if side else None
        return replace(self.scaled, black_box=guide)

    def objective_at(self, power: Floats) -> float | None:
        return self._evaluator.objective_at(power)

    def relaxed_value(self, score: float) -> float:
        if self._condensed is None or self._guide is None:
            return score
        value = self._guide.unscaled(score)
        return self._condensed.sense * (math.log(max(value, TINY)) if self._condensed.is_log else value)

    def breaches(self, power: Floats, tolerance_db: float = 0.0) -> list[Breach]:
        return self._evaluator.breaches(power, tolerance_db)

    def _nonlinear_for(self, model: Vocabulary) -> dict[str, list[cp.Constraint]]:
        """The constraints for a model that its linear ones do not already state.

        A model may lack all the pairs that a constraint is about. Its plans are checked all the same.
        """
        given = functions.given_constraints(self._constraints, model)
        if len(given) == len(self._written):
            given = [each for each, first in zip(given, self._written, strict=True) if first.rows is None]
        by_name = defaultdict(list)
        for each in given:
            if functions.has_terms(each.constraint) and each.constraint.variables():
                by_name[each.name].append(each.constraint)
        return by_name
