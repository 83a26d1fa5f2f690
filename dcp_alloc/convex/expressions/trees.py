"""Walks over cvxpy expression trees. Nodes are told apart by `id`, and arrays are flattened by columns."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from cvxpy.atoms.atom import Atom
from scipy import sparse

from dcp_alloc.support.arrays import Floats, Ints

# By the id of a node. Whoever holds one must keep the nodes alive.
Values = dict[int, Any]

# A constant with more entries is printed by its shape.
MAX_SHOWN_ENTRIES = 4


def nodes(tree: Any, stop_at: Callable[[Any], bool] = lambda _: False) -> Iterator[Any]:
    """Of an expression, a constraint or an objective, from the root down."""
    yield tree
    if not stop_at(tree):
        for arg in tree.args:
            yield from nodes(arg, stop_at)


def substitute(tree: Any, replacements: Mapping[int, Any]) -> Any:
    """A copy with some nodes replaced. What does not change is shared, and a constraint keeps its id."""
    if id(tree) in replacements:
        return replacements[id(tree)]
    if hasattr(tree, "substituted"):  # an atom that holds an expression besides its arguments
        return tree.substituted(replacements)
    return with_args(tree, [substitute(arg, replacements) for arg in tree.args])


def with_args(tree: Any, args: list[Any]) -> Any:
    unchanged = all(new is old for new, old in zip(args, tree.args, strict=True))
    return tree if unchanged else tree.copy(args)


def evaluate(expression: Any, values: Values, rules: Mapping[int, Callable[..., Any]] | None = None) -> Any:
    """As `expression.value`, but no variable is written to. A node can have its value, or its rule, given."""
    if id(expression) in values:
        return values[id(expression)]
    if not expression.args:
        return expression.value
    args = [evaluate(arg, values, rules) for arg in expression.args]
    if rules and id(expression) in rules:
        return rules[id(expression)](*args)
    if type(expression) is cp.log_sum_exp:  # SciPy's takes ten times as long
        return log_sum_exp(args[0], expression.axis, keepdims=expression.keepdims)
    return expression.numeric(args)


def log_sum_exp(terms: Any, axis: Any, *, keepdims: bool) -> Any:
    terms = np.asarray(terms)
    greatest = terms.max(axis=axis, keepdims=True)
    total = greatest + np.log(np.exp(terms - greatest).sum(axis=axis, keepdims=True))
    return total if keepdims else total.squeeze(axis)


def row_of_each_term(atom: cp.log_sum_exp | cp.exp) -> Ints:
    """For each entry of the atom's argument, the entry of the atom that it goes into."""
    terms = atom.args[0].shape
    rows = (
        np.zeros(terms).sum(axis=atom.axis, keepdims=True).shape
        if isinstance(atom, cp.log_sum_exp)
        else terms
    )
    return np.broadcast_to(np.arange(atom.size).reshape(rows, order="F"), terms).ravel(order="F")


def flat(value: Any) -> Floats:
    return np.ravel(value, order="F")


def stacked(expressions: list[cp.Expression]) -> cp.Expression:
    """All their entries as one vector."""
    vectors = [each if each.ndim == 1 else cp.vec(each, order="F") for each in expressions]
    return vectors[0] if len(vectors) == 1 else cp.hstack(vectors)


def shaped(vector: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return vector if vector.shape == shape else cp.reshape(vector, shape, order="F")


class AffineMap(NamedTuple):
    """An expression, flattened, as `matrix @ stacked(inputs) + constant`."""

    inputs: list[cp.Expression]
    matrix: sparse.csr_array
    constant: Floats


def affine_inputs(expression: cp.Expression) -> list[cp.Expression]:
    """The greatest subexpressions that are not affine maps with fixed coefficients, such as variables."""

    def is_fixed(node: Any) -> bool:
        return node.is_constant() and not node.parameters()

    def is_input(node: Any) -> bool:
        if is_fixed(node):
            return False
        if not isinstance(node, Atom) or node.is_constant() or not node.is_atom_affine():
            return True
        return isinstance(node, BinaryOperator) and not any(map(is_fixed, node.args))

    found = nodes(expression, stop_at=lambda node: is_fixed(node) or is_input(node))
    return list({id(node): node for node in found if is_input(node)}.values())


def affine_map(expression: cp.Expression) -> AffineMap:
    inputs = affine_inputs(expression)
    variables = [cp.Variable(each.shape, value=np.zeros(each.shape)) for each in inputs]
    affine = substitute(expression, dict(zip(map(id, inputs), variables, strict=True)))
    return AffineMap(inputs, jacobian(affine, variables), flat(affine.value))


def jacobian(expression: cp.Expression, variables: list[cp.Variable]) -> sparse.csr_array:
    """(its entries, their entries), at the variables' values."""
    gradient = expression.grad
    blocks = [sparse.csc_array((0, expression.size))]
    for variable in variables:
        shape = variable.size, expression.size
        block = gradient.get(variable, sparse.csc_array(shape))
        blocks.append(sparse.csc_array(block if sparse.issparse(block) else np.reshape(block, shape)))
    matrix = sparse.csr_array(sparse.vstack(blocks).T)
    matrix.eliminate_zeros()
    return matrix


def shown(tree: Any, names: Mapping[int, str]) -> str:
    """For a message: with the nodes that have `names` by those, and no long arrays."""
    replacements: dict[int, Any] = {}
    for node in nodes(tree, stop_at=lambda node: id(node) in names):
        if id(node) in names:
            replacements[id(node)] = cp.Variable(node.shape, name=names[id(node)])
        elif isinstance(node, cp.Constant) and node.size > MAX_SHOWN_ENTRIES:
            replacements[id(node)] = cp.Parameter(node.shape, name=f"<{node.size} values>")
    text = " ".join(str(substitute(tree, replacements)).split())
    text = re.sub(r"\[[^\[\]]{30,}\]", "[...]", text)
    text = re.sub(r"(, None)?, False\)", ")", text)  # the defaults of axis and keepdims
    text = re.sub(r"Promote\(([^,()]+), \([\d, ]*\)\)", r"\1", text)
    return re.sub(r"\d+\.\d{5,}(e[-+]\d+)?", lambda number: f"{float(number[0]):.4g}", text)
