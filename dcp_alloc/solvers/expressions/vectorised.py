"""Expressions and their slopes at many points at once. Every value has a last axis, over the points."""

from collections.abc import Container
from copy import copy
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.geo_mean import GeoMean

from dcp_alloc.solvers.expressions.affine import AffineMap, affine_map, is_affine_map
from dcp_alloc.solvers.expressions.trees import Values, dense, flat, log_sum_exp, numeric
from dcp_alloc.support.arrays import Floats

ELEMENTWISE = (Elementwise, cp.multiply, DivExpression)
# Each is T ln Σ e^(a / T), at this temperature T.
REDUCTIONS = {cp.log_sum_exp: 1.0, cp.max: 0.0, cp.min: 0.0}
# The relative step of a finite difference.
STEP = 1e-7

# Expressions, each with the slope of some total in each of its entries.
Seeds = list[tuple[cp.Expression, Floats]]


class Vectorised:
    """`leaves` has the ids of the nodes whose values are given."""

    def __init__(self, leaves: Container[int]) -> None:
        self._temperatures: dict[int, float] = {}
        self._leaves = leaves
        # By id. The node itself is kept too, or its id could pass to another.
        self._maps: dict[int, tuple[cp.Expression, AffineMap | None, Any]] = {}

    def smoothed(self, temperatures: dict[int, float]) -> "Vectorised":
        """With a temperature by the id of each `max` and `min`. That of a `min` is negative."""
        smoothed = copy(self)
        smoothed._temperatures = temperatures
        return smoothed

    def evaluate(self, node: cp.Expression, values: Values) -> Floats:
        """`values` gains those of the nodes below. A last axis has the length 1 if all points share it."""
        if id(node) not in values:
            values[id(node)] = self._value(node, values)
        return np.asarray(values[id(node)])

    def slopes(self, seeds: Seeds, values: Values) -> Values:
        """Of Σ seed × expression in each leaf, by reverse accumulation. Extremes must be smoothed."""
        found: Values = {}
        while seeds:
            node, seed = seeds.pop()
            if id(node) in self._leaves:
                found[id(node)] = found.get(id(node), 0.0) + seed
            elif not node.is_constant():
                seeds += self._passed_down(node, seed, values)
        return found

    def _value(self, node: cp.Expression, values: Values) -> Any:
        if node.is_constant():
            return np.asarray(dense(node.value), dtype=np.float64)[..., None]
        if affine := self._affine(node)[0]:
            entries = as_columns([self.evaluate(each, values) for each in affine.inputs])
            return np.reshape(
                affine.matrix @ entries + affine.constant[:, None], (*node.shape, -1), order="F"
            )
        args = [self.evaluate(arg, values) for arg in node.args]
        if isinstance(node, ELEMENTWISE):
            return node.numeric(args)
        if _is_geometric_mean(node):
            return np.prod(args[0] ** np.array(node.w, dtype=np.float64)[:, None], axis=0)
        if type(node) not in REDUCTIONS:
            return _stacked([np.reshape(numeric(node, each), node.shape) for each in _by_point(args)])
        if temperature := self._temperature(node):
            return temperature * log_sum_exp(args[0] / temperature, _axes(node), keepdims=node.keepdims)
        return (np.max if type(node) is cp.max else np.min)(args[0], _axes(node), keepdims=node.keepdims)

    def _passed_down(self, node: cp.Expression, seed: Floats, values: Values) -> Seeds:
        affine, transposed = self._affine(node)
        if affine:
            entries = transposed @ as_columns([seed])
            parts = zip(affine.inputs, affine.columns(), strict=True)
            return [(each, entries[at].reshape((*each.shape, -1), order="F")) for each, at in parts]
        args = [self.evaluate(arg, values) for arg in node.args]
        value = self.evaluate(node, values)
        if type(node) in REDUCTIONS:
            if not node.keepdims:
                seed, value = (np.expand_dims(each, _axes(node)) for each in (seed, value))
            return [(node.args[0], seed * np.exp((args[0] - value) / self._temperature(node)))]
        if _is_geometric_mean(node):
            slope_in_logs = seed * value * np.array(node.w, dtype=np.float64)[:, None]
            return [(node.args[0], np.where(args[0] > 0, slope_in_logs / args[0], 0.0))]
        slope = _elementwise_slope if isinstance(node, ELEMENTWISE) else _slope_by_point
        return [(arg, slope(node, args, i, seed)) for i, arg in enumerate(node.args) if not arg.is_constant()]

    def _affine(self, node: cp.Expression) -> tuple[AffineMap | None, Any]:
        """And its matrix, transposed."""
        if id(node) not in self._maps:
            affine = affine_map(node, self._leaves) if is_affine_map(node) else None
            self._maps[id(node)] = node, affine, affine and affine.matrix.T.tocsr()
        return self._maps[id(node)][1:]

    def _temperature(self, node: cp.Expression) -> float:
        return self._temperatures.get(id(node), REDUCTIONS[type(node)])


def as_columns(values: list[Floats]) -> Floats:
    """(entries, points): the entries of all the values, each flattened by columns."""
    blocks = [each.reshape((-1, each.shape[-1]), order="F") for each in values]
    if len(blocks) == 1:
        return blocks[0]
    points = max(block.shape[1] for block in blocks)
    return np.vstack([np.broadcast_to(block, (len(block), points)) for block in blocks])


def _is_geometric_mean(atom: cp.Expression) -> bool:
    """Of one vector."""
    return isinstance(atom, GeoMean) and atom.args[0].shape == (len(atom.w),) and not atom.shape


def _axes(reduction: cp.Expression) -> tuple[int, ...]:
    axes = np.arange(reduction.args[0].ndim)
    return tuple(axes if reduction.axis is None else np.ravel(axes[np.array(reduction.axis)]))


def _by_point(values: list[Floats]) -> list[list[Floats]]:
    points = max(each.shape[-1] for each in values)
    return [[each[..., i % each.shape[-1]] for each in values] for i in range(points)]


def _stacked(by_point: list[Floats]) -> Floats:
    return np.stack(by_point, axis=-1)


def _elementwise_slope(atom: cp.Expression, args: list[Floats], i: int, seed: Floats) -> Floats:
    step = _step(args[i])
    moved = atom.numeric([*args[:i], args[i] + step, *args[i + 1 :]])
    slope = seed * (moved - atom.numeric(args)) / step
    slope = slope.sum(axis=tuple(range(slope.ndim - args[i].ndim)))  # where the argument was broadcast
    return np.asarray(slope.sum(axis=tuple(np.flatnonzero(np.array(args[i].shape[:-1]) == 1)), keepdims=True))


def _slope_by_point(atom: cp.Expression, args: list[Floats], i: int, seed: Floats) -> Floats:
    slopes = []
    for *values, weights in _by_point([*args, seed]):
        slopes.append(np.reshape(_gradient(atom, values, i) @ flat(weights), values[i].shape, order="F"))
    return _stacked(slopes)


def _gradient(atom: cp.Expression, values: list[Floats], i: int) -> Floats:
    """(entries of argument i, entries of the atom). It is 0 where there is none."""
    shape = values[i].size, atom.size
    try:
        gradient = atom._grad(values)[i]
        return np.zeros(shape) if gradient is None else np.reshape(np.asarray(dense(gradient)), shape)
    except Exception:  # several of cvxpy's atoms have no gradient, or a broken one, and each fails in its way
        steps = _step(flat(values[i]))
        moved = [values[i] + each.reshape(values[i].shape, order="F") for each in np.diag(steps)]
        there = [flat(numeric(atom, [*values[:i], each, *values[i + 1 :]])) for each in moved]
        return np.nan_to_num((np.array(there) - flat(numeric(atom, values))) / steps[:, None])


def _step(values: Floats) -> Floats:
    return STEP * np.maximum(abs(values), 1e-6 * (values <= 0) + 1e-100)
