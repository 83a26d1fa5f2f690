"""Recognises the constraints that are linear, Σ a × use + Σ b × mW <= 1, in whatever form they were written.

The gradient of such a constraint gives a and b up to a factor, and its value for the empty plan gives the
factor. That guess counts only if it then predicts the constraint's value at other points.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex.base import Model
from dcp_alloc.support.arrays import Floats, Ints, Mask

# Stands in for a pair that is not in the plan.
NOTHING = 1e-80


class LinearRows(NamedTuple):
    """Terms of rows that each read Σ (use + mw × power in mW) <= 1, over the pairs in a plan."""

    row: Ints
    pair: Ints
    use: Floats
    mw: Floats
    size: Floats  # (rows,): how fast the constraint as written grows at its limit


class Evaluator:
    """Evaluates expressions of a model. Its mW become a variable, so that use and power can be set apart."""

    def __init__(self, model: Model) -> None:
        self.size = model.pairs.size
        self._gp = model.gp
        self._budget_mw = model.pairs.scaled.budget_mw[model.link]
        self._use, self._share = model.variables
        self._mw = cp.Variable(self.size, pos=model.gp)
        setattr(model, "mw" if model.gp else "log_mw", self._mw)

    def has_all_variables(self, constraint: cp.Constraint) -> bool:
        return {each.id for each in constraint.variables()} <= {self._use.id, self._share.id, self._mw.id}

    def set_point(self, use: Floats | Mask, mw: Floats) -> None:
        for variable, value in ((self._use, use), (self._mw, mw), (self._share, mw / self._budget_mw)):
            positive = np.maximum(value, NOTHING)
            variable.value = positive if self._gp else np.log(positive)

    def value(self, expression: cp.Expression, point: Floats) -> Floats:
        """`point` has the use of each pair, then its mW."""
        self.set_point(*np.split(point, 2))
        return np.ravel(expression.value, order="F")

    def slope(self, expression: cp.Expression) -> Any:
        """(rows, 2 pairs): the gradient where all use and mW are 1, which is the same in their logarithms."""
        self.set_point(np.ones(self.size), np.ones(self.size))
        known = expression.grad
        shape = (self.size, expression.size)
        parts = [known.get(variable, sparse.csc_array(shape)) for variable in (self._use, self._mw)]
        return sparse.vstack(
            [sparse.csc_array(part if sparse.issparse(part) else np.reshape(part, shape)) for part in parts]
        ).T.tocsr()


def as_linear(evaluator: Evaluator, constraint: cp.Constraint) -> LinearRows | None:
    if not isinstance(constraint, cp.constraints.Inequality):
        return None
    left, right = constraint.args
    if isinstance(left, cp.max) and left.is_scalar():  # each entry is then under the limit
        left = left.args[0]
    with np.errstate(all="ignore"):
        try:
            return _read(evaluator, left - right)
        except (NotImplementedError, TypeError, ValueError, IndexError):  # an atom with no gradient
            return None


def _read(evaluator: Evaluator, excess: cp.Expression) -> LinearRows | None:
    slope = evaluator.slope(excess)
    ones = np.ones(2 * evaluator.size)
    empty = evaluator.value(excess, 0 * ones)
    full = evaluator.value(excess, ones)
    if not ((slope.data >= 0).all() and (empty < 0).all()):
        return None
    rng = np.random.default_rng(0)
    points = [np.exp(rng.uniform(-depth, 0, len(ones))) for depth in (1, 30, 100)]
    values = [evaluator.value(excess, point) for point in points]

    # Each form: what turns the slope into a and b; the excess at a load; and its slope at the limit.
    headroom = -np.expm1(empty)
    multiple = slope @ ones
    forms: tuple[tuple[Floats, Callable[[Floats], Floats], Floats], ...] = (
        (-1 / empty, lambda load: (1 - load) * empty, -empty),  # a sum
        (
            np.exp(full) / headroom,
            lambda load: np.log(np.exp(empty) + load * headroom),
            headroom,
        ),  # its logarithm
        (
            np.exp(full / multiple) / multiple,
            lambda load: multiple * np.log(load),
            multiple,
        ),  # the same in dB
    )
    for factor, predicted, size in forms:
        if all(
            np.allclose(predicted(factor * (slope @ point)) / size, value / size, rtol=1e-9, atol=1e-9)
            for point, value in zip(points, values, strict=True)
        ):
            terms = slope.multiply(factor[:, None]).tocoo()
            terms.eliminate_zeros()
            of_power, pair = np.divmod(terms.col.astype(np.int64), evaluator.size)
            row = terms.row.astype(np.int64)
            return LinearRows(row, pair, terms.data * (1 - of_power), terms.data * of_power, size)
    return None
