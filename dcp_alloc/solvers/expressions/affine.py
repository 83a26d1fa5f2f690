"""The affine top of an expression as a sparse matrix, read from its tree. Arrays are flattened by columns."""

from collections.abc import Container
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import BinaryOperator, DivExpression, MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.atom import Atom
from scipy import sparse

from dcp_alloc.solvers.expressions.trees import Values, evaluate, flat, nodes, row_of_each_term
from dcp_alloc.support.arrays import Floats

# Each entry of these is one entry of an argument.
SELECTIONS = (index, special_index, Promote, Hstack, Vstack, cp.reshape, cp.broadcast_to)


class AffineMap(NamedTuple):
    """An expression, flattened, as `matrix @ stacked(inputs) + constant`."""

    inputs: list[cp.Expression]
    matrix: sparse.csr_array
    constant: Floats

    def columns(self) -> list[slice]:
        """Those of each input."""
        ends = np.cumsum([each.size for each in self.inputs], dtype=np.int64).tolist()
        return [slice(end - each.size, end) for each, end in zip(self.inputs, ends, strict=True)]


def is_fixed(node: cp.Expression) -> bool:
    """It is a constant that holds no parameter."""
    return bool(node.is_constant() and not node.parameters())


def is_affine_map(node: cp.Expression) -> bool:
    """It is an atom that is affine in its arguments, with coefficients that no parameter can change."""
    if not isinstance(node, Atom) or node.is_constant() or not node.is_atom_affine():
        return False
    is_product = isinstance(node, BinaryOperator | cp.kron | cp.convolve)
    return not is_product or any(map(is_fixed, node.args))


def affine_inputs(expression: cp.Expression, leaves: Container[int] = ()) -> list[cp.Expression]:
    """The greatest subexpressions that are not affine maps, or whose id is in `leaves`."""

    def is_end(node: cp.Expression) -> bool:
        return id(node) in leaves or not is_affine_map(node)

    ends = {id(node): node for node in nodes(expression, stop_at=is_end) if is_end(node)}
    return [node for node in ends.values() if not is_fixed(node)]


def affine_map(expression: cp.Expression, leaves: Container[int] = ()) -> AffineMap:
    inputs = affine_inputs(expression, leaves)
    width = sum(each.size for each in inputs)
    first_columns = np.cumsum([0, *(each.size for each in inputs)])
    matrices = {
        id(each): _unit_rows(first + np.arange(each.size), width)
        for each, first in zip(inputs, first_columns, strict=False)
    }

    def matrix_of(node: cp.Expression) -> sparse.csr_array:
        if id(node) not in matrices:
            matrices[id(node)] = (
                sparse.csr_array((node.size, width))
                if is_fixed(node)
                else _applied(node, [matrix_of(arg) for arg in node.args])
            )
        return matrices[id(node)]

    matrix = matrix_of(expression)
    matrix.eliminate_zeros()
    at_zero = evaluate(expression, {id(each): np.zeros(each.shape) for each in inputs})
    return AffineMap(inputs, matrix, flat(at_zero).astype(np.float64))


def spread(expression: cp.Expression, values: Values, moves: Values) -> Floats:
    """The scale of each entry: how far it moves if some nodes rise by `moves`, and no two terms cancel.

    A finite difference of the whole would be rounding noise for a ratio such as Jain's index.
    """
    if id(expression) in values:
        return flat(moves.get(id(expression), 0.0) * np.ones(expression.shape))
    if expression.is_constant():
        return np.zeros(expression.size)
    if is_affine_map(expression):
        inputs, matrix, _ = affine_map(expression, values)
        return np.asarray(abs(matrix) @ np.concatenate([spread(each, values, moves) for each in inputs]))
    total = np.zeros(expression.size)
    with np.errstate(all="ignore"):
        value = flat(evaluate(expression, values))
        for arg in expression.args:
            if (move := spread(arg, values, moves).reshape(arg.shape, order="F")).any():
                moved = evaluate(expression, values | {id(arg): evaluate(arg, values) + move})
                total += np.nan_to_num(abs(flat(moved) - value), posinf=0.0)
    return total


def _applied(atom: cp.Expression, matrices: list[sparse.csr_array]) -> sparse.csr_array:
    """The matrix of an affine atom, from those of its arguments. cvxpy's gradient is ten times as slow."""
    kind = type(atom)
    if kind is NegExpression:
        return -matrices[0]
    if kind is Sum:
        return sparse.csr_array(_unit_rows(row_of_each_term(atom), atom.size).T @ matrices[0])
    if kind in SELECTIONS:
        firsts = np.cumsum([0, *(arg.size for arg in atom.args)])
        numbers = [first + _numbered(arg) for first, arg in zip(firsts, atom.args, strict=False)]
        all_rows = matrices[0] if len(matrices) == 1 else sparse.vstack(matrices, format="csr")
        return all_rows[flat(atom.numeric(numbers)).astype(np.int64)]

    varying = [(arg, matrix) for arg, matrix in zip(atom.args, matrices, strict=True) if not is_fixed(arg)]
    if kind is AddExpression:
        first, *others = (_broadcast(arg, matrix, atom.shape) for arg, matrix in varying)
        return sum(others, first)
    if kind in (cp.multiply, DivExpression):
        ((arg, matrix),) = varying
        factor = flat(evaluate(atom, {id(arg): np.ones(arg.shape)}))
        return sparse.csr_array(sparse.diags_array(factor) @ _broadcast(arg, matrix, atom.shape))
    if kind is MulExpression and is_fixed(atom.args[0]) and atom.args[1].ndim == 1:
        factor = atom.args[0].value
        return sparse.csr_array(sparse.csr_array(factor.reshape(atom.size, -1)) @ matrices[1])
    stand_ins = [cp.Variable(arg.shape, value=np.ones(arg.shape)) for arg, _ in varying]
    unused = iter(stand_ins)
    gradient = atom.copy([arg if is_fixed(arg) else next(unused) for arg in atom.args]).grad
    blocks = [_as_sparse(gradient[each], (each.size, atom.size)) for each in stand_ins]
    return sparse.csr_array(sparse.vstack(blocks).T @ sparse.vstack([matrix for _, matrix in varying]))


def _numbered(expression: cp.Expression) -> Any:
    return np.arange(expression.size).reshape(expression.shape, order="F")


def _broadcast(arg: cp.Expression, matrix: sparse.csr_array, shape: tuple[int, ...]) -> sparse.csr_array:
    return matrix if arg.shape == shape else matrix[flat(np.broadcast_to(_numbered(arg), shape))]


def _unit_rows(columns: Any, width: int) -> sparse.csr_array:
    rows = len(columns)
    return sparse.csr_array((np.ones(rows), columns, np.arange(rows + 1)), shape=(rows, width))


def _as_sparse(block: Any, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array(block if sparse.issparse(block) else np.reshape(block, shape))
