"""Calls the user's `objective` and `constraints` functions on a model, and checks what they return."""

from __future__ import annotations

import traceback
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from types import FrameType
from typing import Any

import cvxpy as cp
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from dcp_alloc.convex.formulation import constants
from dcp_alloc.convex.formulation.named_objectives import BY_NAME
from dcp_alloc.convex.formulation.rows import LinearRows
from dcp_alloc.convex.vocabulary import WORDS, Vocabulary, names_of, words_of
from dcp_alloc.model.formulation import Function
from dcp_alloc.signomial.amgm import NotCondensable
from dcp_alloc.signomial.log_space import LogSpace
from dcp_alloc.solvers.expressions import printing, trees
from dcp_alloc.solvers.expressions.residuals import CONES, Residual
from dcp_alloc.support.choices import OBJECTIVES
from dcp_alloc.support.errors import InputError, check_choice, check_function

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

# Of a variable. Any other is refused.
HONOURED_ATTRIBUTES = {"nonneg", "nonpos", "pos", "neg", "bounds", "symmetric", "PSD", "NSD"}
# Each holds a problem or an expression of its own, which no walk over a tree reaches.
HIDE_THEIR_ARGUMENTS = (cp.perspective, SuppFuncAtom, PartialProblem, indicator)

NO_PAIR = "selects no link-channel pair that is in range. link and channel hold indices from 0, not names"
# For an atom that cannot be condensed where it stands: a form that can.
WORKING_FORMS = {
    ("max", "maximum", "min", "minimum", "norm_inf", "sum_largest", "abs", "norm1"): (
        "It asks that one of several things holds, so solve once for each of them"
    ),
    ("power", "pnorm", "quad_over_lin"): (
        "It works on sums of positive terms, so multiply a difference out: a**2 - 2*a*b + b**2 for (a - b)**2"
    ),
    ("div_expression",): (
        "Its divisor may be 0 or negative. Multiply the constraint by the divisor, "
        "or give a variable that divides pos=True"
    ),
    ("mul_expression",): "Write a product of two variable matrices with cp.multiply and cp.sum",
    ("floor", "ceil"): "On use and channels, leave it out: they are whole numbers in every plan",
}
# A longer expression is cut short in a message.
MAX_SHOWN_LENGTH = 140


class UnfitForModel(InputError):
    """A function failed, selected nothing, or computed NaN. It may work on a model that has more pairs."""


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


def given_objective(function: Function | str | None, model: Vocabulary) -> cp.Maximize | cp.Minimize | None:
    if function is None:
        return None
    if isinstance(function, str):
        function = BY_NAME[check_choice("objective", function, OBJECTIVES)]
    objective = _call("objective", function, model)
    if not isinstance(objective, cp.Maximize | cp.Minimize):
        what = shown(objective, model) if isinstance(objective, cp.Expression) else repr(objective)
        raise InputError(f"objective must return cp.Maximize(...) or cp.Minimize(...), not {what}")
    if not has_terms(objective.expr):
        raise UnfitForModel(f"objective {NO_PAIR}")
    objective = _accepted("objective", objective, model)
    if objective.expr.is_constant():
        raise UnfitForModel(f"objective is {shown(objective, model)}, which is a constant")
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
    if isinstance(constraint, cp.constraints.NonNeg):
        constraint = constraint.args[0] >= 0
    elif isinstance(constraint, cp.constraints.NonPos):
        constraint = constraint.args[0] <= 0
    elif isinstance(constraint, cp.constraints.Zero):
        constraint = constraint.args[0] == 0
    return UserConstraint(name, _accepted(name, constraint, model), model)


def has_terms(tree: Any) -> bool:
    """Whether nothing in it is an empty selection."""
    return all(node.size for node in trees.nodes(tree) if isinstance(node, cp.Expression))


def shown(tree: Any, model: Vocabulary) -> str:
    """In the model's vocabulary."""
    return _abridged(printing.shown(tree, names_of(model)))


@contextmanager
def condensing(name: str, tree: Any, model: Vocabulary, log_space: LogSpace) -> Iterator[None]:
    """Turns a failure to condense `tree` into an error for its author."""
    if fault := constants.misplaced_infinity(tree, words_of(model)):
        raise InputError(f"{name} is {shown(tree, model)}, which {fault}")
    try:
        yield
    except NotCondensable as error:
        origins = (log_space.origin(node) for node in error.path)
        part = next((origin for origin in origins if origin is not None), tree)
        atom = printing.function_name(error.path[0])
        advice = "".join(f". {form}" for atoms, form in WORKING_FORMS.items() if atom in atoms)
        raise InputError(
            f"{name} is {shown(tree, model)}, which cannot be condensed: {shown(part, model)} {error}{advice}"
        ) from None


def _abridged(text: str) -> str:
    text = " ".join(text.split())
    half = MAX_SHOWN_LENGTH // 2
    return text if len(text) <= MAX_SHOWN_LENGTH else f"{text[:half]} ... {text[-half:]}"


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
        frame, line = next((each for each in frames if not _is_ours(each[0])), frames[0])
        place = f"{frame.f_code.co_name}, line {line}"
        message = f"{name} raised {type(error).__name__} in {place}: {_abridged(str(error))}"
        if isinstance(error, AttributeError):
            message += f". A model has network, link, channel, {', '.join(WORDS)}"
        if isinstance(error, IndexError):
            message += ". use and mw have one entry for each link-channel pair: select by link and channel"
        raise UnfitForModel(message) from error


def _is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith("dcp_alloc.")


def _accepted(name: str, tree: Any, model: Vocabulary) -> Any:
    """With its constant parts folded, unless it is refused. An empty selection stays, for `has_terms`."""
    words = words_of(model)
    if fault := _fault(tree, words):
        raise UnfitForModel(f"{name} is {shown(tree, model)}, which {fault}")
    return constants.folded(tree, words) if has_terms(tree) else tree


def _fault(tree: Any, words: Container[int]) -> str | None:
    for node in trees.nodes(tree, lambda node: id(node) in words):
        if isinstance(node, HIDE_THEIR_ARGUMENTS):
            return f"has {printing.function_name(node)}; state it by variables and constraints of your own"
    if any(parameter.value is None for parameter in tree.parameters()):
        return "has a parameter with no value"
    if isinstance(tree, cp.FiniteSet):
        return "needs integer variables; a relaxation can have none"
    if isinstance(tree, cp.Constraint) and not (trees.is_comparison(tree) or isinstance(tree, CONES)):
        return "is a cone that no plan can be checked against"
    for variable in tree.variables():
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            return "has an integer variable; a relaxation can have none"
        for attribute in variable.attributes.keys() - HONOURED_ATTRIBUTES:
            if variable.attributes[attribute]:
                return f"has the variable {variable.name()}, which cannot be {attribute}"
    return constants.unreal_number(tree, words)
