"""Calls the user's `objective` and `constraints` functions on a model, and checks what they return."""

from __future__ import annotations

import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp

from dcp_alloc.convex.formulation.rows import LinearRows
from dcp_alloc.convex.vocabulary import WORDS, Vocabulary, names_of, words_of
from dcp_alloc.model.formulation import Function
from dcp_alloc.signomial.amgm import NotCondensable
from dcp_alloc.signomial.log_space import LogSpace
from dcp_alloc.solvers.expressions import printing, trees
from dcp_alloc.solvers.expressions.residuals import Residual
from dcp_alloc.support.errors import InputError, check_function

RESERVED_NAMES = (
    "min_use",
    "max_use",
    "max_power",
    "sinr",
    "budget",
    "half_duplex",
    "max_channels",
    "min_power",
    "admission",
)

NO_PAIR = "selects no link-channel pair that is in range. link and channel hold indices from 0, not names"
# For an atom that cannot be condensed where it stands: a form that can.
WORKING_FORMS = {
    ("max", "maximum", "min", "minimum", "norm_inf", "sum_largest"): (
        "It asks that one of several things holds, so solve once for each of them. "
        "cp.log_sum_exp, which is a smooth maximum, can stand on either side"
    ),
    ("abs", "norm1", "power", "pnorm", "quad_over_lin", "huber"): (
        "It works on sums of positive terms, so multiply a difference out: a**2 - 2*a*b + b**2 for (a - b)**2"
    ),
    ("multiply", "mul_expression", "div_expression"): (
        "A product or a ratio works if both parts are sums of positive terms. "
        "In a constraint, multiply by the divisor and move negative terms to the other side"
    ),
    ("floor", "ceil", "sign"): "Leave it out: use and channels are whole numbers in every plan",
}


@dataclass(eq=False)
class UserConstraint:
    """One that the user wrote, or a condition of the domain of something that the user wrote.

    Attributes:
        rows: Set once it is found to be linear.
        domain_of: For a condition, the atom or the variable that needs it.
        within: For a condition, the constraint that holds that atom or variable; None for the objective.
    """

    name: str
    constraint: cp.Constraint
    model: Vocabulary
    rows: LinearRows | None = None
    domain_of: cp.Expression | None = None
    within: UserConstraint | None = None

    @cached_property
    def residual(self) -> Residual:
        words = words_of(self.model)
        return Residual(self.constraint, words, {key for key, word in words.items() if word.is_log})

    def __str__(self) -> str:
        return f"{self.name}, {shown(self.constraint, self.model)}"


def given_objective(function: Function | None, model: Vocabulary) -> cp.Maximize | cp.Minimize | None:
    if function is None:
        return None
    objective = _call("objective", function, model)
    if not isinstance(objective, cp.Maximize | cp.Minimize):
        what = shown(objective, model) if isinstance(objective, cp.Expression) else repr(objective)
        raise InputError(f"objective must return cp.Maximize(...) or cp.Minimize(...), not {what}")
    _check("objective", objective, model)
    if not has_terms(objective.expr):
        raise InputError(f"objective {NO_PAIR}")
    if objective.expr.is_constant():
        raise InputError(f"objective is {shown(objective, model)}, which is a constant")
    return objective


def given_constraints(function: Function | None, model: Vocabulary) -> list[UserConstraint]:
    """In a list, each is named by its position. In a dict, a name can have one constraint, or a list."""
    answer = {} if function is None else _call("constraints", function, model)
    if not isinstance(answer, Mapping):
        answer = {f"constraints[{i}]": each for i, each in enumerate(_listed(answer))}
    given = []
    for name, constraints in answer.items():
        if name in RESERVED_NAMES:
            raise InputError(
                f"constraints has the name {name!r}, which the model uses itself; choose another"
            )
        given += [checked(str(name), constraint, model) for constraint in _listed(constraints)]
    return given


def checked(name: str, constraint: Any, model: Vocabulary) -> UserConstraint:
    """With a constraint such as `cp.NonNeg` as a comparison."""
    if not isinstance(constraint, cp.Constraint):
        what = shown(constraint, model) if isinstance(constraint, cp.Expression) else repr(constraint)
        raise InputError(f"constraints must return a list or a dict of cvxpy constraints, not {what}")
    _check(name, constraint, model)
    if isinstance(constraint, cp.constraints.NonNeg):
        constraint = constraint.args[0] >= 0
    elif isinstance(constraint, cp.constraints.NonPos):
        constraint = constraint.args[0] <= 0
    elif isinstance(constraint, cp.constraints.Zero):
        constraint = constraint.args[0] == 0
    return UserConstraint(name, constraint, model)


def has_terms(tree: Any) -> bool:
    """Whether nothing in it is an empty selection."""
    return all(node.size for node in trees.nodes(tree) if isinstance(node, cp.Expression))


def shown(tree: Any, model: Vocabulary) -> str:
    """In the model's vocabulary."""
    return printing.shown(tree, names_of(model))


@contextmanager
def condensing(name: str, tree: Any, model: Vocabulary, log_space: LogSpace) -> Iterator[None]:
    """Turns a failure to condense `tree` into an error for its author."""
    try:
        yield
    except NotCondensable as error:
        origins = (log_space.origin(node) for node in error.path)
        part = next((origin for origin in origins if origin is not None), tree)
        atom = printing.function_name(error.path[0])
        advice = "".join(f". {form}" for atoms, form in WORKING_FORMS.items() if atom in atoms)
        raise InputError(
            f"{name} is {shown(tree, model)}, which does not follow the rules of DCP in the logarithms, even "
            f"when condensed: {shown(part, model)} {error}{advice}"
        ) from None


def _listed(answer: Any) -> list[Any]:
    return (
        list(answer) if isinstance(answer, Iterable) and not isinstance(answer, cp.Expression) else [answer]
    )


def _call(name: str, function: Function, model: Vocabulary) -> Any:
    check_function(name, function)
    try:
        answer = function(model)
        return list(answer) if isinstance(answer, Iterator) else answer
    except Exception as error:
        frames = list(traceback.walk_tb(error.__traceback__))
        for frame, _ in frames:
            if isinstance(frame.f_locals.get("self"), cp.Maximize | cp.Minimize) and "scalar" in str(error):
                vector = frame.f_locals["self"].args[0]
                raise InputError(
                    f"{name} must be a scalar, but {shown(vector, model)} has the shape {vector.shape}; "
                    "combine its entries, as cp.sum and cp.min do"
                ) from error
        frame, line = frames[:2][-1]
        message = f"{name} raised {type(error).__name__} in {frame.f_code.co_name}, line {line}: {error}"
        if isinstance(error, AttributeError):
            message += f". A model has link, channel, {', '.join(WORDS)}"
        if isinstance(error, IndexError):
            message += ". use and mw have one entry for each link-channel pair: select by link and channel"
        raise InputError(message) from error


def _check(name: str, tree: Any, model: Vocabulary) -> None:
    if any(parameter.value is None for parameter in tree.parameters()):
        raise InputError(f"{name} is {shown(tree, model)}, which has a parameter with no value")
    for variable in tree.variables():
        for attribute in ("diag", "sparsity", "complex", "imag", "hermitian"):
            if variable.attributes[attribute]:
                raise InputError(f"{name} has the variable {variable.name()}, which cannot be {attribute}")
    if any(variable.attributes["integer"] or variable.attributes["boolean"] for variable in tree.variables()):
        raise InputError(
            f"{name} is {shown(tree, model)}, which has an integer variable; a relaxation can have none"
        )
