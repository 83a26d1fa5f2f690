"""How far a point is outside a constraint, and the size that a tolerance on that refers to."""

from collections.abc import Callable, Container
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import special

from dcp_alloc.solvers.expressions.affine import AffineMap, affine_map
from dcp_alloc.solvers.expressions.trees import flat, is_comparison
from dcp_alloc.solvers.expressions.vectorised import as_columns
from dcp_alloc.support.arrays import Floats

# Those that a point can be checked against.
CONES = (cp.SOC, cp.PSD, cp.ExpCone, cp.PowCone3D, cp.PowConeND, cp.RelEntrConeQuad)

ValueOf = Callable[[cp.Expression], Any]


class Residual:
    """Of one constraint. Its affine top is evaluated as a matrix.

    Its methods take a function that gives an expression's value at some points, which are a last axis. They
    return (entries, points).

    Args:
        leaves: The ids of nodes whose values are given, and are not to be worked out from their arguments.
        logs: The ids of those that are logarithms.
    """

    def __init__(
        self, constraint: cp.Constraint, leaves: Container[int] = (), logs: Container[int] = ()
    ) -> None:
        self.constraint = constraint
        self._leaves = leaves
        self._logs = logs

    @cached_property
    def affine(self) -> AffineMap:
        """The left side of a comparison, less its right."""
        with np.errstate(all="ignore"):
            return affine_map(self.constraint.expr, self._leaves)

    def difference(self, value_of: ValueOf) -> Floats:
        return np.asarray(self.affine.matrix @ self._inputs(value_of) + self.affine.constant[:, None])

    def excess(self, value_of: ValueOf) -> Floats:
        """For each entry. It is positive where the constraint is broken, and NaN where it is undefined."""
        if not is_comparison(self.constraint):
            sides = [value_of(arg) for arg in self.constraint.args]
            points = range(max(side.shape[-1] for side in sides))
            by_point = ([side[..., i % side.shape[-1]] for side in sides] for i in points)
            return np.column_stack([flat(_cone_excess(self.constraint, each)) for each in by_point])
        difference = self.difference(value_of)
        return abs(difference) if isinstance(self.constraint, cp.constraints.Equality) else difference

    def size(self, value_of: ValueOf, least_log: float = 1.0) -> Floats:
        """The magnitudes of each entry's finite terms, added up. A logarithm counts as at least `least_log`.

        So a tolerance is relative, also where terms cancel, and on a logarithm it is one on its argument.
        """
        if not is_comparison(self.constraint):
            entries = as_columns([value_of(arg) for arg in self.constraint.args])
            return np.asarray(_magnitude(entries).max(axis=0, keepdims=True))
        inputs, matrix, constant = self.affine
        is_log = [id(each) in self._logs or type(each) in (cp.log, cp.log_sum_exp) for each in inputs]
        least = least_log * np.repeat(is_log, [each.size for each in inputs])
        terms = np.maximum(_magnitude(self._inputs(value_of)), least[:, None])
        return np.asarray(abs(matrix) @ terms + _magnitude(constant)[:, None])

    def _inputs(self, value_of: ValueOf) -> Floats:
        return as_columns([value_of(each) for each in self.affine.inputs] or [np.zeros((0, 1))])


def _magnitude(values: Floats) -> Floats:
    return np.where(np.isfinite(values), abs(values), 0.0)


def _cone_excess(cone: cp.Constraint, sides: list[Any]) -> Any:
    """For a power cone or an exponential cone, cvxpy's own `violation` solves a problem."""
    if isinstance(cone, cp.PowCone3D):
        x, y, z = map(flat, sides)
        alpha = flat(cone.alpha.value)
        mean = np.maximum(x, 0) ** alpha * np.maximum(y, 0) ** (1 - alpha)
        return np.maximum.reduce([abs(z) - mean, -x, -y])
    if isinstance(cone, cp.PowConeND):
        W, z = sides
        mean = np.prod(np.maximum(W, 0) ** cone.alpha.value, axis=cone.axis)
        return np.maximum(abs(z) - mean, -W.min(axis=cone.axis))
    if isinstance(cone, cp.RelEntrConeQuad):  # which stands for x ln(x / y) <= z
        x, y, z = map(flat, sides)
        return special.rel_entr(x, y) - z
    if isinstance(cone, cp.ExpCone):
        x, y, z = map(flat, sides)
        return np.where(y > 0, y * np.exp(x / y) - z, np.maximum.reduce([x, -y, -z]))
    if not all(np.isfinite(side).all() for side in sides):
        return np.nan
    return cone.copy([cp.Constant(side) for side in sides]).violation()
