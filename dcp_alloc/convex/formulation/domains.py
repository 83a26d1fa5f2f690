"""Where the user's expressions are defined, as further constraints.

cvxpy gives many atoms a finite value outside their domain: `inv_pos(-1)` is -1. A solver never goes there,
but a search that only evaluates would. As constraints, the domains are checked, and lead a search back.
"""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom

from dcp_alloc.convex.formulation.functions import UserConstraint
from dcp_alloc.convex.vocabulary import Vocabulary, words_of
from dcp_alloc.solvers.expressions.trees import nodes, with_values


def domain_of(tree: Any, model: Vocabulary, within: UserConstraint | None = None) -> list[UserConstraint]:
    """Of the objective, or of the constraint `within`. What holds by signs alone is left out."""
    words = words_of(model)
    parts = {id(node): node for node in nodes(tree, lambda node: id(node) in words) if id(node) not in words}
    name = f"the domain of {within.name if within else 'the objective'}"
    return [
        UserConstraint(name, condition, model, domain_of=part, within=within)
        for part in parts.values()
        for condition in _conditions(part)
        if not _holds_by_sign(condition)
    ]


def _conditions(part: Any) -> list[cp.Constraint]:
    """A variable's sign and bounds are not among them, since it is never given a value outside those."""
    if isinstance(part, Atom) and not part.is_constant():
        return list(part._domain())
    if not isinstance(part, cp.Variable):
        return []
    attributes = part.attributes
    is_symmetric = any(attributes[name] for name in ("symmetric", "PSD", "NSD"))
    symmetry = [part == cp.swapaxes(part, -1, -2)] if is_symmetric else []
    return symmetry + [each for each in part.domain if isinstance(each, cp.constraints.PSD)]


def _holds_by_sign(condition: cp.Constraint) -> bool:
    return isinstance(condition, cp.constraints.Inequality) and with_values(condition).expr.is_nonpos()
