"""The constant parts of the user's expressions: giving them their values, and refusing those with none."""

from collections.abc import Container
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from cvxpy.atoms.affine.hstack import Hstack

from dcp_alloc.solvers.expressions.affine import affine_map
from dcp_alloc.solvers.expressions.trees import dense, is_comparison, nodes, with_args, with_values

# The value of each of these over no entries. That of any other atom is 0.
OF_NOTHING = {cp.max: -np.inf, cp.log_sum_exp: -np.inf, cp.min: np.inf, cp.Prod: 1.0}


def folded(tree: Any, leaves: Container[int]) -> Any:
    """With a number for what no variable can change, such as x ** 0 or the sum of an empty selection.

    Every quantity is real, so `cp.real` and its like go too.
    """
    if id(tree) in leaves or not tree.args:
        return tree
    kind = type(tree)
    if isinstance(tree, cp.Constraint) and not tree.size:
        return cp.Constant(0.0) <= 1
    if kind in (cp.real, cp.conj) and tree.args[0].is_real():
        return folded(tree.args[0], leaves)
    if kind is cp.imag and tree.args[0].is_real():
        return cp.Constant(np.zeros(tree.shape))
    if isinstance(tree, cp.Expression) and not (tree.size and any(arg.size for arg in tree.args)):
        return cp.Constant(np.full(tree.shape, OF_NOTHING.get(kind, 0.0)))
    if isinstance(tree, cp.Power) and tree.p.value == 0 and tree.is_constant():
        return cp.Constant(np.ones(tree.shape))
    args = [folded(arg, leaves) for arg in tree.args]
    if kind is Hstack:
        args = [arg for arg in args if arg.size]
        return cp.hstack(args) if len(args) < len(tree.args) else with_args(tree, args)
    return with_args(tree, args)


def unreal_number(tree: Any, leaves: Container[int]) -> str | None:
    """What is wrong with a number that no method can take, if there is one."""
    for node in nodes(tree, lambda node: id(node) in leaves):
        if isinstance(node, cp.Constant | cp.Parameter):
            if node.is_complex():
                return "holds a complex number; for a power gain, give np.abs(h) ** 2"
            if np.isnan(dense(node.value)).any():
                return "holds NaN"
    return None


def misplaced_infinity(tree: Any, leaves: Container[int]) -> str | None:
    """The same for an infinite number, which a solver can take only as a limit that limits nothing."""
    tree = with_values(tree)
    parents = [node for node in nodes(tree, lambda node: id(node) in leaves) if any(map(_is_inf, node.args))]
    if not parents:
        return None
    if any(isinstance(node, BinaryOperator) and not node.is_constant() for node in parents):
        return "has an infinite factor"
    if isinstance(tree, cp.Constraint) and not is_comparison(tree):
        return "holds an infinite number"
    with np.errstate(all="ignore"):
        constant = affine_map(tree.expr, leaves).constant
    if isinstance(tree, cp.constraints.Inequality):
        return None if (constant < np.inf).all() else "has an infinite limit that no plan can meet"
    return None if np.isfinite(constant).all() else "has an infinite term"


def _is_inf(node: cp.Expression) -> bool:
    with np.errstate(all="ignore"):
        return bool(node.is_constant() and np.isinf(dense(node.value)).any())
