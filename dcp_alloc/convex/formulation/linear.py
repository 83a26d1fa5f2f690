"""Which constraints are linear in use and mW. It is decided from the tree, by rules that are identities.

A constraint says that an expression lies between two limits. The limits are pushed down the tree, through
logarithms, constant factors and an outer `max` or `min`, until what they limit is affine. Where no rule
applies, the constraint is not linear, which is always a safe answer.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex.formulation.rows import LinearRows
from dcp_alloc.convex.vocabulary import Vocabulary, words_of
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.solvers.expressions.affine import affine_map, is_affine_map
from dcp_alloc.solvers.expressions.printing import function_name
from dcp_alloc.solvers.expressions.trees import flat, is_comparison, row_of_each_term, shaped, with_values
from dcp_alloc.support.arrays import Floats


class NotLinear(Exception):
    """No rule applies."""


class Affine(NamedTuple):
    """`matrix @ z + constant`. z has the use of each pair, and then its power as a share of the budget."""

    matrix: sparse.csr_array  # (entries, 2 pairs)
    constant: Floats  # (entries,)

    def times(self, left: Any) -> Affine:
        return Affine(sparse.csr_array(left @ self.matrix), left @ self.constant)

    @property
    def least(self) -> Floats:
        """(entries,): over all z from 0 to 1."""
        return np.asarray(self.constant + BUDGET * self.matrix.minimum(0).sum(axis=1))


class Recogniser:
    """For the constraints of one model."""

    def __init__(self, model: Vocabulary) -> None:
        pairs = model.pairs
        self._width = 2 * pairs.size
        words = words_of(model)
        self._vocabulary = words.keys()
        self._amounts: dict[int, Affine] = {}
        self._logs: dict[int, Affine] = {}  # by the id of the logarithm
        for key, (quantity, is_log) in words.items():
            if quantity.basis in ("use", "power"):
                first = 0 if quantity.basis == "use" else pairs.size
                matrix = sparse.csr_array(
                    quantity.of(pairs, sparse.eye_array(pairs.size, self._width, k=first, format="csr"))
                )
                if key in (id(model.beta), id(model.x)):  # which lack the pairs that rounding has fixed
                    matrix = matrix[: pairs.free_size]
                known = self._logs if is_log else self._amounts
                known[key] = Affine(matrix, np.zeros(matrix.shape[0]))

    def rows(self, constraint: cp.Constraint) -> LinearRows | None:
        """None if it is not linear. A lower limit on mW does not count, since it can gain from power."""
        if not is_comparison(constraint):
            return None
        left, right = with_values(constraint).args
        is_equality = isinstance(constraint, cp.constraints.Equality)
        if left.is_constant() and right.shape == constraint.shape:
            left, right = -right, -left
        elif not right.is_constant() or left.shape != constraint.shape:
            left, right = left - right, cp.Constant(0.0)
        upper = flat(right.value + np.zeros(constraint.shape))
        lower = upper if is_equality else np.full(len(upper), -np.inf)
        try:
            with np.errstate(all="ignore"):
                rows = self._between(left, lower, upper)
        except NotLinear:
            return None
        is_finite = np.isfinite(rows.matrix.data).all() and np.isfinite(rows.limit).all()
        on_power = rows.matrix.data[rows.matrix.indices >= self._width // 2]
        return rows if is_finite and (on_power >= 0).all() else None

    def _between(self, expression: cp.Expression, lower: Floats, upper: Floats) -> LinearRows:
        """The rows of lower <= expression <= upper. A limit that is infinite says nothing."""
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise NotLinear
        if (lower == -np.inf).all() and (upper == np.inf).all():
            return LinearRows(sparse.csr_array((0, self._width)), np.zeros(0), np.zeros(0))
        try:
            return _rows(self._affine(expression), lower, upper)
        except NotLinear:
            pass
        if id(expression) in self._logs:
            return _rows(self._logs[id(expression)], *_exp_of_limits(np.exp, lower, upper))
        if id(expression) in self._vocabulary:
            raise NotLinear
        expression = _simplified(expression)
        kind = type(expression)
        if is_affine_map(expression):
            return self._between_by_input(expression, lower, upper)
        if kind in (cp.log, cp.log1p):
            inverse = np.exp if kind is cp.log else np.expm1
            return self._between(expression.args[0], *_exp_of_limits(inverse, lower, upper))
        is_greatest = kind in (cp.max, cp.maximum) and (lower == -np.inf).all()
        is_least = kind in (cp.min, cp.minimum) and (upper == np.inf).all()
        if not is_greatest and not is_least:
            raise NotLinear
        if kind in (cp.max, cp.min):
            entry = row_of_each_term(expression)
            return self._between(expression.args[0], lower[entry], upper[entry])
        return LinearRows.joined([self._between(arg, lower, upper) for arg in _broadcast(expression)])

    def _between_by_input(self, expression: cp.Expression, lower: Floats, upper: Floats) -> LinearRows:
        """For an affine map each of whose entries has one term, such as a logarithm in dB."""
        affine = affine_map(expression, self._vocabulary)
        if (np.diff(affine.matrix.indptr) != 1).any():
            raise NotLinear
        factor = affine.matrix.data
        ends = (np.array([lower, upper]) - affine.constant) / factor
        least = np.full(affine.matrix.shape[1], -np.inf)
        most = np.full(affine.matrix.shape[1], np.inf)
        np.maximum.at(least, affine.matrix.indices, ends.min(axis=0))
        np.minimum.at(most, affine.matrix.indices, ends.max(axis=0))
        parts = zip(affine.inputs, affine.columns(), strict=True)
        return LinearRows.joined([self._between(each, least[at], most[at]) for each, at in parts])

    def _affine(self, expression: cp.Expression, exponent: float = 1.0) -> Affine:
        """expression ** exponent."""
        if id(expression) in self._amounts and exponent == 1:
            return self._amounts[id(expression)]
        if id(expression) in self._vocabulary:
            raise NotLinear
        if expression.is_constant():
            constant = flat(expression.value).astype(np.float64) ** exponent
            return Affine(sparse.csr_array((expression.size, self._width)), constant)
        expression = _simplified(expression)
        kind = type(expression)
        if kind is cp.exp:
            return self._exponential(expression.args[0], exponent)
        if function_name(expression) == "power" and not is_affine_map(expression):
            return _not_negative(self._affine(expression.args[0], exponent * float(expression.p.value)))
        if exponent != 1:
            raise NotLinear
        if kind is cp.log and type(expression.args[0]) is cp.exp:
            return self._affine(expression.args[0].args[0])
        if kind in (cp.maximum, cp.minimum):
            return _extreme([self._affine(arg) for arg in _broadcast(expression)], kind)
        if not is_affine_map(expression):
            raise NotLinear
        inputs, matrix, constant = affine_map(expression, self._vocabulary)
        mapped = _stacked([self._affine(each) for each in inputs]).times(matrix)
        return mapped._replace(constant=mapped.constant + constant)

    def _exponential(self, expression: cp.Expression, factor: float) -> Affine:
        """exp(factor × expression)."""
        if id(expression) in self._logs and factor == 1:
            return self._logs[id(expression)]
        if id(expression) in self._vocabulary:
            raise NotLinear
        expression = _simplified(expression)
        if type(expression) is cp.log:
            return _not_negative(self._affine(expression.args[0], factor))
        if type(expression) is cp.log1p:
            return _not_negative(self._affine(1 + expression.args[0], factor))
        if not is_affine_map(expression):
            raise NotLinear
        # Each entry must be a constant, or have one term. All terms of one input must have the same factor.
        affine = affine_map(expression, self._vocabulary)
        terms = np.diff(affine.matrix.indptr)
        factors = [np.unique(affine.matrix[:, columns].data) for columns in affine.columns()]
        if terms.max() > 1 or any(len(each) != 1 for each in factors):
            raise NotLinear
        parts = [
            self._exponential(each, factor * k) for each, (k,) in zip(affine.inputs, factors, strict=True)
        ]
        scale = np.exp(factor * affine.constant)
        if ((scale == 0) & np.isfinite(affine.constant)).any():
            raise NotLinear
        mapped = _stacked(parts).times(sparse.diags_array(scale) @ (affine.matrix != 0))
        return mapped._replace(constant=mapped.constant + np.where(terms == 0, scale, 0.0))


def _simplified(atom: cp.Expression) -> cp.Expression:
    """The same function, in the atoms that have rules."""
    name = function_name(atom)
    if not atom.args or is_affine_map(atom):
        return atom
    terms = atom.args[0]
    if name == "abs":
        return cp.maximum(terms, -terms)
    if name == "logistic":
        return cp.log1p(cp.exp(terms))
    if name == "log_sum_exp":
        return cp.log(cp.sum(cp.exp(terms), atom.axis, atom.keepdims))
    if name == "norm1" or (name == "pnorm" and atom.p >= 1 and terms.size == atom.size):
        return cp.sum(cp.abs(terms), atom.axis, atom.keepdims)
    if name == "norm_inf":
        return _simplified(cp.max(cp.abs(terms), atom.axis, atom.keepdims))
    if name == "sum_largest" and atom.k * atom.size >= terms.size:
        return cp.sum(terms, atom.axis, atom.keepdims)
    if name in ("max", "min", "prod", "geo_mean") and terms.size == atom.size:
        return shaped(cp.vec(terms, order="F"), atom.shape)
    return atom


def _broadcast(atom: cp.Expression) -> list[cp.Expression]:
    return [arg if arg.shape == atom.shape else arg + np.zeros(atom.shape) for arg in atom.args]


def _stacked(parts: list[Affine]) -> Affine:
    if len(parts) == 1:
        return parts[0]
    matrices, constants = zip(*parts, strict=True)
    return Affine(sparse.vstack(matrices, format="csr"), np.concatenate(constants))


def _not_negative(affine: Affine) -> Affine:
    if not (affine.least >= 0).all():
        raise NotLinear
    return affine


def _extreme(args: list[Affine], kind: type) -> Affine:
    """A `maximum` or a `minimum`, if in each entry the same argument wins for all z."""
    winner, *others = args
    for other in others:
        lead = Affine(winner.matrix - other.matrix, winner.constant - other.constant)
        is_above = lead.least >= 0
        is_below = Affine(-lead.matrix, -lead.constant).least >= 0
        if not (is_above | is_below).all():
            raise NotLinear
        stays = is_above if kind is cp.maximum else is_below
        chosen = np.arange(len(stays)) + np.where(stays, 0, len(stays))
        winner = Affine(*(each[chosen] for each in _stacked([winner, other])))
    return winner


def _exp_of_limits(exp: Any, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A lower limit that underflows would let in the zero that it was meant to keep out."""
    if (np.isfinite(lower) & (exp(lower) == exp(-np.inf))).any():
        raise NotLinear
    return exp(lower), exp(upper)


def _rows(affine: Affine, lower: Floats, upper: Floats) -> LinearRows:
    """The upper limits, then the lower ones. A row that holds by its signs alone is left out."""
    parts: list[LinearRows] = []
    for sign, written in ((1.0, upper), (-1.0, -lower)):
        if (written == np.inf).all() and parts:
            continue
        matrix = sign * affine.matrix
        limit = np.where(written == np.inf, np.inf, written - sign * affine.constant)
        has_positive_term = matrix.maximum(0).sum(axis=1) > 0
        kept = np.flatnonzero((limit != np.inf) & (has_positive_term | ~(limit >= 0)))
        parts.append(LinearRows(matrix[kept], limit[kept], np.where(written != 0, written, limit)[kept]))
    return LinearRows.joined(parts)
