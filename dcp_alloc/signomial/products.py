"""Products and ratios of factors with any sign, multiplied out into terms that each have a logarithm.

Every rule is an identity. `is_positive` tells whether an expression is known to be above 0 everywhere.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression

IsPositive = Callable[[cp.Expression], bool]


def multiplied_out(atom: cp.Expression, is_positive: IsPositive) -> cp.Expression | None:
    """An equal expression in which all variable factors are positive. None if no rule applies."""
    kind = type(atom)
    if kind in (cp.entr, cp.rel_entr, cp.kl_div):
        return _entropy(atom) if is_positive(atom.args[0]) and not atom.args[0].is_constant() else None
    if kind not in (cp.multiply, MulExpression, DivExpression):
        return None
    left, right = atom.args
    if right.is_constant() or (left.is_constant() and kind is not DivExpression):
        return None
    if kind is MulExpression:
        return cp.sum(cp.multiply(left, right)) if left.ndim == right.ndim == 1 else None
    if is_positive(left) and is_positive(right):
        return None
    right_terms = _positive_terms(right, is_positive)
    if kind is DivExpression and len(right_terms) > 1:
        return None
    first, *others = (
        cp.multiply(coefficient * sign, atom.copy([term, right_term]))
        for coefficient, term in _positive_terms(left, is_positive)
        for sign, right_term in right_terms
    )
    return sum(others, first)


def _positive_terms(factor: cp.Expression, is_positive: IsPositive) -> list[tuple[Any, cp.Expression]]:
    """Pairs of a constant and a positive expression, whose products add up to `factor`."""
    one = cp.Constant(np.ones(factor.shape))
    if factor.is_constant():
        return [(factor, one)]
    if is_positive(factor):
        return [(1.0, factor)]
    if is_positive(-factor):
        return [(-1.0, -factor)]
    if is_positive(factor + 1):
        return [(1.0, factor + 1), (-1.0, one)]
    # ln(1 + e^u) - ln(1 + e^-u) = u. The 1 keeps the logarithm of either from falling without limit.
    return [(1.0, 1 + cp.logistic(factor)), (-1.0, 1 + cp.logistic(-factor))]


def _entropy(atom: cp.Expression) -> cp.Expression:
    """By its definition."""
    if type(atom) is cp.entr:
        (x,) = atom.args
        return -cp.multiply(x, cp.log(x))
    x, y = atom.args
    relative = cp.multiply(x, cp.log(x) - cp.log(y))
    return relative if type(atom) is cp.rel_entr else relative - x + y
