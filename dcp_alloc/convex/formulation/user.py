"""A user's objective and constraints, sorted by what the methods can do with each.

The functions are first called for a model of all pairs, on which any plan can be checked. Linear constraints
become rows of numbers, which every method takes. A relaxation gets those scaled to a limit of 1, since
solvers cannot tell 1e-9 mW from nothing. For anything else, the functions are called again for each
relaxation.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.formulation import functions, silence
from dcp_alloc.convex.formulation.augmented_lagrangian import Lagrangian
from dcp_alloc.convex.formulation.domains import domain_of
from dcp_alloc.convex.formulation.evaluator import PlanEvaluator
from dcp_alloc.convex.formulation.functions import UserConstraint
from dcp_alloc.convex.formulation.guide import Guide
from dcp_alloc.convex.formulation.linear import Recogniser
from dcp_alloc.convex.formulation.monotonicity import gains_from_power
from dcp_alloc.convex.formulation.own_variables import stand_in
from dcp_alloc.convex.formulation.rows import linear_constraints
from dcp_alloc.convex.formulation.time_sharing import TimeSharing
from dcp_alloc.convex.model import Model, model_on
from dcp_alloc.convex.pairs import TINY, Pairs
from dcp_alloc.convex.vocabulary import CHANNELS, USE, WORDS, Vocabulary, names_of, words_of
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.formulation import Breach, Formulation, Function
from dcp_alloc.power.goal import Goal, MasterProblem
from dcp_alloc.signomial.program import SignomialProgram
from dcp_alloc.solvers.expressions.trees import nodes, substitute
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.errors import InputError


class UserFormulation(Formulation):
    """
    Args:
        kind: The class of the model that the functions expect.
        shares_leaves: Relaxations hold the user's own parameters and variables, to be changed and read.
    """

    def __init__(
        self,
        kind: type[Model],
        scaled: Scaled,
        objective: Function | str | None,
        constraints: Function | None,
        *,
        shares_leaves: bool = False,
    ) -> None:
        # A model needs a pair. With none in range only the empty plan is valid, which any pairs can judge.
        in_range = scaled.usable if scaled.usable.any() else np.ones_like(scaled.usable)
        pairs = Pairs(scaled, in_range, is_coupled=False)
        model = model_on(kind, pairs)
        given_objective = functions.given_objective(objective, model)
        written = functions.given_constraints(constraints, model)
        given = [*written, *(domain_of(given_objective, model) if given_objective else ())]
        recogniser = Recogniser(model)
        for each in written:
            if not functions.has_terms(each.constraint):
                raise InputError(f"{each.name} {functions.NO_PAIR}")
            if not (shares_leaves and each.constraint.parameters()):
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
        for each in written:
            if each.rows is None:
                with functions.condensing(each.name, each.constraint, model, program.log_space):
                    program.constraint(each.constraint)

        rows = [(each.name, each.rows) for each in given if each.rows is not None]
        resources, side = linear_constraints(rows, model.pairs)
        self._functions = objective, constraints
        self._linear_names = {each.name for each in written if each.rows is not None}
        self._stand_ins: dict[int, tuple[cp.Variable, cp.Variable]] | None = None if shares_leaves else {}
        self._evaluator = PlanEvaluator(model, given_objective, given)
        trees = [each.constraint for each in nonlinear] + ([given_objective] if given_objective else [])
        gains = any(gains_from_power(model, tree) for tree in trees)
        is_searched = objective or nonlinear or side
        self._guide = Guide(self._evaluator, side, gains_from_power=gains) if is_searched else None
        super().__init__(replace(scaled, resources=resources), side, self._guide)
        self.sense = -1.0 if isinstance(given_objective, cp.Minimize) else 1.0
        self.names = tuple(dict.fromkeys(each.name for each in written))
        self.nonlinear = {each.name: str(each) for each in nonlinear}
        self.counts_channels = _counts_channels(
            model, [given_objective, *(each.constraint for each in written)]
        )
        self.has_equality = any(
            isinstance(each.constraint, cp.constraints.Equality) for each in written if each.rows is None
        )

    def stated_on(self, model: Vocabulary) -> tuple[cp.Maximize | cp.Minimize | None, list[UserConstraint]]:
        """A model may lack all the pairs that a constraint is about. Its plans are checked all the same."""
        objective_function, constraints_function = self._functions
        objective = functions.given_objective(objective_function, model)
        given = functions.given_constraints(constraints_function if self.nonlinear else None, model)
        recogniser = Recogniser(model)

        def is_left_out(each: UserConstraint) -> bool:
            if not (functions.has_terms(each.constraint) and each.constraint.variables()):
                return True
            return each.name in self._linear_names and recogniser.rows(each.constraint) is not None

        stated = [each for each in given if not is_left_out(each)]
        constraints = [replace(each, constraint=self._private(each.constraint, model)) for each in stated]
        return objective and self._private(objective, model), constraints

    def rewritten_for(self, model: Vocabulary) -> tuple[Any, list[tuple[str, cp.Constraint]]]:
        """The functions are not called again, so each row keeps its place. A pair left out is TINY."""
        whole = self._evaluator.model
        place = model.index[whole.link, whole.channel]
        words = {}
        for key, name in names_of(whole).items():
            quantity, is_log = WORDS[name]
            words[key] = getattr(model, name)
            if not quantity.is_per_link and len(place) > len(model.link):
                words[key] = cp.hstack([words[key], np.array([math.log(TINY) if is_log else TINY])])[place]

        def rewritten(tree: Any) -> Any:
            return self._private(substitute(tree, words), model)

        objective = self._evaluator.objective
        written = (each for each in self._evaluator.constraints if each.domain_of is None)
        return objective and rewritten(objective), [
            (each.name, rewritten(each.constraint)) for each in written
        ]

    def covers_silence(self, may_be_silent: Mask, bound: float | None) -> bool:
        return silence.is_covered(self._evaluator, may_be_silent, bound)

    def augmented_lagrangian(self) -> Lagrangian:
        return Lagrangian.of(self._evaluator)

    @property
    def obstacle_to_a_bound(self) -> str | None:
        return self._time_sharing.obstacle

    def master_problem(self, goal: Goal) -> MasterProblem:
        return self._time_sharing.problem(goal)

    @cached_property
    def _time_sharing(self) -> TimeSharing:
        return TimeSharing(self._evaluator, self)

    def linear_part(self) -> Formulation:
        side = self.side_constraints
        guide = Guide(PlanEvaluator(self._evaluator.model, None, []), side) if side else None
        return Formulation(self.scaled, side, guide)

    def write_variables(self, power: Floats) -> None:
        if own := self._evaluator.own:
            own.write(own.best_values(self._evaluator.at(power)))

    def objective_at(self, power: Floats) -> float | None:
        return self._evaluator.objective_at(power)

    def relaxed_value(self, value: float) -> float:
        if self._condensed is None or self._guide is None:
            return value
        value = self._guide.unscaled(value)
        return self._condensed.sense * (math.log(max(value, TINY)) if self._condensed.is_log else value)

    def breaches(self, power: Floats, tolerance_db: float = 0.0) -> list[Breach]:
        return self._evaluator.breaches(power, tolerance_db)

    def _private(self, tree: Any, model: Vocabulary) -> Any:
        """With stand-ins for the user's own variables, since a solver writes to those of its problem."""
        if self._stand_ins is None:
            return tree
        ours = set(map(id, model.variables))
        for variable in tree.variables():
            if id(variable) not in ours and id(variable) not in self._stand_ins:
                self._stand_ins[id(variable)] = variable, stand_in(variable)  # which keeps its id in use
        replacements = {key: private for key, (_, private) in self._stand_ins.items()}
        return substitute(tree, replacements) if replacements else tree


def _counts_channels(model: Vocabulary, trees: list[Any]) -> bool:
    words = words_of(model)
    used = (
        node for tree in trees if tree is not None for node in nodes(tree, lambda node: id(node) in words)
    )
    return any(words[id(node)].quantity in (USE, CHANNELS) for node in used if id(node) in words)
