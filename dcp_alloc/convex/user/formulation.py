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
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex.expressions.log_space import LogSpace
from dcp_alloc.convex.objective import CondensedObjective
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.user import functions
from dcp_alloc.convex.user.functions import Function, Given
from dcp_alloc.convex.user.linear import NOTHING, LinearRows, Recogniser
from dcp_alloc.convex.user.plans import Checked, PlanEvaluator
from dcp_alloc.convex.user.soft import CondensedConstraints
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.linear_constraints import LinearConstraints
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError, NoPlanError

# The coefficient of a banned pair, under a limit of 1.
BANNED = 2.0


class Formulation:
    """
    Args:
        kind: The class of the model that the functions expect.
        keep_parameters: A constraint that holds a `cp.Parameter` stays an expression, so that it can change.

    Attributes:
        scaled: The network with the constraints and the objective.
        linear_scaled: The network with the linear constraints alone.
        nonlinear: The other constraints.
    """

    def __init__(
        self,
        kind: Callable[[Pairs], Any],
        scaled: Scaled,
        objective: Function | None,
        constraints: Function | None,
        *,
        keep_parameters: bool = False,
    ) -> None:
        self.objective = objective
        self._constraints = constraints
        model = kind(Pairs(scaled))
        self._model = model
        given_objective = functions.given_objective(objective, model) if objective is not None else None
        self._given = functions.given_constraints(constraints, model) if constraints is not None else []
        for name, constraint in self._given:
            if not functions.has_terms(constraint):
                raise InputError(f"{name} is about no pair: {functions.NO_PAIR}")

        recogniser = Recogniser(model)
        found = [
            None if keep_parameters and constraint.parameters() else recogniser.recognise(constraint)
            for _, constraint in self._given
        ]
        self._is_linear = [each is not None for each in found]
        self.nonlinear = [
            each for each, linear in zip(self._given, self._is_linear, strict=True) if not linear
        ]
        self._check_condensable(given_objective)

        checks = [
            Checked(*given, each.size if each else 0.0)
            for given, each in zip(self._given, found, strict=True)
        ]
        rows = [(given.name, each.rows) for given, each in zip(self._given, found, strict=True) if each]
        resources, others = _linear_constraints(rows, model.pairs)
        scaled = replace(scaled, resources=resources, side_constraints=others)
        # The search enforces resources itself. It evaluates all else as the user wrote it.
        in_resources_alone = [each is not None and _is_resource(each.rows).all() for each in found]
        for_search = [check for check, skip in zip(checks, in_resources_alone, strict=True) if not skip]
        nonlinear = {id(each.constraint) for each in self.nonlinear}
        side = [check for check in for_search if id(check.constraint) not in nonlinear]
        self.linear_scaled = replace(scaled, black_box=PlanEvaluator(model, None, side) if side else None)
        self.scaled = self.linear_scaled
        self.evaluator = PlanEvaluator(model, given_objective, checks)
        if given_objective or self.nonlinear:
            self.scaled = replace(scaled, black_box=PlanEvaluator(model, given_objective, for_search))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.name for each in self._given))

    def relaxed_value(self, judged: float) -> float:
        """From a plan's score to the objective as a relaxation maximises it."""
        black_box = self.scaled.black_box
        assert isinstance(black_box, PlanEvaluator)
        value = black_box.unscaled(judged)
        return self._sense * (math.log(max(value, NOTHING)) if self._is_log else value)

    def shown(self, given: Given) -> str:
        return f"{given.name}, {functions.shown(given.constraint, self._model)},"

    def nonlinear_for(self, model: Any) -> dict[str, list[cp.Constraint]]:
        """The constraints for a model that its linear ones do not already state.

        A model may lack all the pairs that a constraint is about. Its plans are checked all the same.
        """
        if self._constraints is None or not self.nonlinear:
            return {}
        given = functions.given_constraints(self._constraints, model)
        if len(given) == len(self._given):
            given = [each for each, linear in zip(given, self._is_linear, strict=True) if not linear]
        by_name = defaultdict(list)
        for name, constraint in given:
            if functions.has_terms(constraint):
                by_name[name].append(constraint)
        return by_name

    def require_met(self, power: Floats, who: str, *, proved: bool = False) -> None:
        """`power` is the plan that `who` found. With `proved`, no plan can do better."""
        if violations := self.evaluator.violations(power):
            name, _ = violations[0]
            which = self.shown(next(each for each in self._given if each.name == name))
            if len(self.names) > 1:
                which += " together with the other constraints,"
            if proved:
                raise NoPlanError(f"no valid plan meets {which} as {who} has proved")
            raise NoPlanError(f"{who} found no plan that meets {which} though one may exist")

    def _check_condensable(self, objective: cp.Maximize | cp.Minimize | None) -> None:
        log_space = LogSpace()
        if objective:
            with functions.condensing("objective", objective, self._model, log_space):
                condensed = CondensedObjective(objective, log_space, dict)
            self._sense = condensed.sense
            self._is_log = condensed.is_log
        for name, constraint in self.nonlinear:
            with functions.condensing(name, constraint, self._model, log_space):
                CondensedConstraints(log_space).add(constraint)


def _is_resource(rows: LinearRows) -> Any:
    """(rows,): an upper limit with no negative coefficient, which taking a pair away never breaks."""
    return ((rows.matrix < 0).sum(axis=1) == 0) & (rows.limit >= 0)


def _linear_constraints(
    named_rows: list[tuple[str, LinearRows]], pairs: Pairs
) -> list[LinearConstraints | None]:
    """The resource constraints, and the others."""
    if not named_rows:
        return [None, None]
    names = np.array([name for name, rows in named_rows for _ in rows.limit], dtype=object)
    matrix = sparse.csr_array(sparse.vstack([rows.matrix for _, rows in named_rows]))
    limit = np.concatenate([rows.limit for _, rows in named_rows])
    is_resource = _is_resource(LinearRows(matrix, limit))
    has_terms = np.diff(matrix.indptr) > 0

    found: list[LinearConstraints | None] = []
    for chosen in (is_resource & has_terms, ~is_resource):
        terms = matrix[np.flatnonzero(chosen)].tocoo()
        is_power, pair = np.divmod(terms.col.astype(np.int64), pairs.size)
        link = pairs.link[pair]
        is_ban = (is_resource & (limit == 0))[chosen]
        in_ban = is_ban[terms.row]
        constraints = LinearConstraints(
            names=tuple(names[chosen]),
            limit=np.where(is_ban, 1.0, limit[chosen]),
            row=terms.row.astype(np.int64),
            link=link,
            channel=pairs.channel[pair],
            per_use=np.where(in_ban, BANNED, terms.data * (1 - is_power)),
            per_power=np.where(in_ban, 0.0, terms.data * is_power * pairs.scaled.budget_mw[link]),
        )
        found.append(constraints if chosen.any() else None)
    return found
