"""User-defined constraints: a function from a model to a list of cvxpy constraints.

The function is first called for a model of all pairs, on which any plan can be checked. Upper limits on sums
of use and power become linear resource constraints, which rounding and the search handle directly. A
relaxation gets those scaled to a limit of 1, since solvers cannot tell 1e-9 mW from nothing.
"""

import traceback
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.base import Model
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.user import linear
from dcp_alloc.model.feasibility import Scaled, least_powers
from dcp_alloc.model.method import Outcome
from dcp_alloc.model.resources import ResourceConstraints
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.errors import InputError, NoPlanError

Function = Callable[[Any], Iterable[cp.Constraint] | cp.Constraint]

# A constraint is met if it is exceeded by no more than this share of its own size.
TOLERANCE = 1e-8


class UserConstraints:
    """
    Attributes:
        scaled: The network with the linear constraints.
        nonlinear: The positions, in the function's list, of the constraints that are not linear.
    """

    def __init__(self, function: Function, kind: type[Model], scaled: Scaled) -> None:
        self._function = function
        model = kind(Pairs(scaled))
        self._model = model
        self._evaluator = linear.Evaluator(model)
        self._constraints = self._given(model)
        limits = [linear.as_linear(self._evaluator, constraint) for constraint in self._constraints]
        self._sizes = [0.0 if limit is None else limit.size for limit in limits]
        self.nonlinear = [i for i, limit in enumerate(limits) if limit is None]
        self._met_by_empty_plan = set(self.nonlinear) - set(self.violated(np.zeros(scaled.network.shape)))
        self.scaled = replace(
            scaled, resources=self._resource_constraints([limit for limit in limits if limit])
        )

    def nonlinear_for(self, model: Model) -> list[cp.Constraint]:
        """The constraints for a model that its linear resource constraints do not already state.

        A model may lack all the pairs that a constraint is about. Its plans are checked all the same.
        """
        try:
            given = self._given(model)
        except InputError:
            return []
        if len(given) == len(self._constraints) or not self.nonlinear:
            given = [given[i] for i in self.nonlinear]
        return [constraint for constraint in given if _has_terms(constraint)]

    def violated(self, power: Floats, among: Iterable[int] | None = None) -> list[int]:
        """The positions of the constraints that a plan breaks. `power` is in shares of the budget."""
        pairs = self._model.pairs
        share = pairs.flat(power)
        self._evaluator.set_point(share > 0, share * pairs.scaled.budget_mw[pairs.link])
        positions = range(len(self._constraints)) if among is None else among
        return [i for i in positions if not _met(self._constraints[i], self._sizes[i])]

    def checked(self, outcome: Outcome, power: Floats, method: str) -> Outcome:
        """The outcome of a method, if its plan meets the constraints at the least powers `power`."""
        if violated := self.violated(power):
            raise NoPlanError(
                f"{method} found no plan that meets constraints[{violated[0]}], though one may exist"
            )
        reasons = filter(None, ("no room was found within your constraints", outcome.unserved_reason))
        return replace(outcome, unserved_reason=", or ".join(reasons))

    def admits_plan(self, use: Mask) -> bool:
        power = least_powers(self.scaled, use)
        return power is not None and not self.violated(power)

    def admits_partial_plan(self, power: Floats) -> bool:
        """For a plan that is still growing, which cannot yet be asked to reach a lower limit."""
        return not self.violated(power, self._met_by_empty_plan)

    def _given(self, model: Model) -> list[cp.Constraint]:
        rules, names = ("DGP", "use and mw") if model.gp else ("DCP", "log_use and log_mw")
        try:
            answer = self._function(model)
            given = list(answer) if isinstance(answer, Iterable) else [answer]
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[:2][-1]
            hint = (
                f". In this mode a model has link, channel, {names}"
                if isinstance(error, AttributeError)
                else ""
            )
            where = f"{place.name}, line {place.lineno}"
            raise InputError(
                f"constraints raised {type(error).__name__} in {where}: {error}{hint}"
            ) from error
        for i, constraint in enumerate(given):
            if not isinstance(constraint, cp.Constraint):
                raise InputError(f"constraints must return a list of cvxpy constraints, not {constraint!r}")
            if not (constraint.is_dgp() if model.gp else constraint.is_dcp()):
                raise InputError(f"constraints[{i}] does not follow the rules of {rules} in {names}")
            if any(parameter.value is None for parameter in constraint.parameters()):
                raise InputError(f"constraints[{i}] has a parameter with no value")
            if model is self._model and not self._evaluator.has_all_variables(constraint):
                raise InputError(f"constraints[{i}] has a variable of its own, so no plan can be checked")
            if model is self._model and not _has_terms(constraint):
                raise InputError(f"constraints[{i}] is about no pair: none that it picks is in range")
        return given

    def _resource_constraints(self, limits: list[linear.LinearRows]) -> ResourceConstraints | None:
        pairs = self._model.pairs
        first_rows = np.cumsum([0, *(len(limit.size) for limit in limits)])
        terms = [(limit.row + first, *limit[1:4]) for limit, first in zip(limits, first_rows, strict=False)]
        if not any(len(limit.row) for limit in limits):
            return None
        row, pair, use, mw = map(np.concatenate, zip(*terms, strict=True))
        link = pairs.link[pair]
        return ResourceConstraints(
            int(first_rows[-1]), row, link, pairs.channel[pair], use, mw * pairs.scaled.budget_mw[link]
        )


def _has_terms(expression: Any) -> bool:
    return bool(expression.size) and all(map(_has_terms, expression.args))


def _met(constraint: cp.Constraint, size: Floats | float) -> bool:
    with np.errstate(all="ignore"):
        if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
            return bool(np.all(constraint.violation() <= TOLERANCE))
        left, right = (
            np.ravel(side, order="F") for side in np.broadcast_arrays(*(arg.value for arg in constraint.args))
        )
        excess = abs(left - right) if isinstance(constraint, cp.constraints.Equality) else left - right
        return bool(np.all(excess <= TOLERANCE * np.maximum(np.minimum(abs(left), abs(right)), size)))
