"""Walks over cvxpy expression trees. Nodes are told apart by `id`, and arrays are flattened by columns."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.support.arrays import Floats, Ints

# By the id of a node. Whoever holds one must keep the nodes alive.
Values = dict[int, Any]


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


def with_values(tree: Any) -> Any:
    """With each parameter's present value in its place."""
    return substitute(tree, {id(each): cp.Constant(each.value) for each in tree.parameters()})


@contextmanager
def values_hidden(problem: cp.Problem) -> Iterator[None]:
    """For compiling. cvxpy takes values for a first guess, and fails at that for `sum_largest` and `cvar`."""
    held = [(variable, variable.value) for variable in problem.variables()]
    for variable, _ in held:
        variable.save_value(None)
    try:
        yield
    finally:
        for variable, value in held:
            variable.save_value(value)


def is_comparison(constraint: cp.Constraint) -> bool:
    """It is no cone."""
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def evaluate(expression: Any, values: Values) -> Any:
    """As `expression.value`, but no variable is written to. Any node can have its value given."""
    if id(expression) in values:
        return values[id(expression)]
    if not expression.args:
        return expression.value
    args = [evaluate(arg, values) for arg in expression.args]
    if type(expression) is cp.log_sum_exp:  # SciPy's takes ten times as long
        return log_sum_exp(args[0], expression.axis, keepdims=expression.keepdims)
    return numeric(expression, args)


def numeric(atom: cp.Expression, args: list[Any]) -> Any:
    """Callers check for what is not finite. It is NaN where cvxpy fails, as on a singular matrix."""
    try:
        with np.errstate(all="ignore"):
            return dense(atom.numeric(args))
    except (np.linalg.LinAlgError, ValueError):
        return np.full(atom.shape, np.nan)


def log_sum_exp(terms: Any, axis: Any, *, keepdims: bool) -> Any:
    terms = np.asarray(terms)
    greatest = terms.max(axis=axis, keepdims=True)
    greatest = np.where(np.isfinite(greatest), greatest, 0.0)
    total = greatest + np.log(np.exp(terms - greatest).sum(axis=axis, keepdims=True))
    return total if keepdims else total.squeeze(axis)


def row_of_each_term(atom: cp.Expression) -> Ints:
    """For each entry of the argument of an elementwise atom, or of one with an axis: where it goes."""
    terms = atom.args[0].shape
    rows = np.zeros(terms).sum(axis=atom.axis, keepdims=True).shape if hasattr(atom, "axis") else terms
    return np.broadcast_to(np.arange(atom.size).reshape(rows, order="F"), terms).ravel(order="F")


def dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else value


def flat(value: Any) -> Floats:
    return np.ravel(dense(value), order="F")


def stacked(expressions: list[cp.Expression]) -> cp.Expression:
    """All their entries as one vector."""
    vectors = [each if each.ndim == 1 else cp.vec(each, order="F") for each in expressions]
    return vectors[0] if len(vectors) == 1 else cp.hstack(vectors)


def shaped(vector: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return vector if vector.shape == shape else cp.reshape(vector, shape, order="F")
