"""Recognises the constraints that are linear in use and mW, in whatever form they were written.

The gradient of such a constraint gives its coefficients up to a factor, and its value for the empty plan
gives the factor. That guess counts only if it then predicts the constraint's value at other points.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex.expressions.trees import evaluate, flat, jacobian, substitute
from dcp_alloc.support.arrays import Floats

# Stands in for the use and the power of a pair that is not in the plan. Anything below ALMOST_NOTHING is 0.
NOTHING = 1e-80
ALMOST_NOTHING = 1e-60
# A guess is tested at random points, whose logarithms go down to minus each of these.
TEST_DEPTHS = (1, 30, 100)


class LinearRows(NamedTuple):
    """`matrix @ (use, mW) <= limit`, over the pairs of a model."""

    matrix: sparse.csr_array  # (rows, 2 pairs)
    limit: Floats  # (rows,)


class Recognised(NamedTuple):
    rows: LinearRows
    size: Floats  # how fast the constraint as written grows at its limit, for each of its entries


class Recogniser:
    """It gives use and mW variables of their own, so that they can be set apart."""

    def __init__(self, model: Any) -> None:
        self._pairs = model.pairs.size
        self._log_use = cp.Variable(self._pairs, value=np.zeros(self._pairs))
        self._log_mw = cp.Variable(self._pairs, value=np.zeros(self._pairs))
        log_share = self._log_mw - np.log(model.pairs.scaled.budget_mw[model.link])
        logs = {
            ("beta", "x"): self._log_use,
            ("log_use", "use"): self._log_use,
            ("gamma", "p"): log_share,
            ("log_mw", "mw"): self._log_mw,
        }
        self._replacements = {}
        for (log_name, name), log in logs.items():
            self._replacements[id(getattr(model, log_name))] = log
            self._replacements[id(getattr(model, name))] = cp.exp(log)

    def recognise(self, constraint: cp.Constraint) -> Recognised | None:
        """A lower limit on mW does not count, since plans have the least powers."""
        if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
            return None
        left, right = (substitute(side, self._replacements) for side in constraint.args)
        if not {each.id for each in (left - right).variables()} <= {self._log_use.id, self._log_mw.id}:
            return None
        if isinstance(constraint, cp.constraints.Inequality):  # each entry is then within the limit
            left = (
                left.args[0] if isinstance(left, cp.max) and left.is_scalar() and right.is_scalar() else left
            )
            right = (
                right.args[0]
                if isinstance(right, cp.min) and right.is_scalar() and left.is_scalar()
                else right
            )
        with np.errstate(all="ignore"):
            try:
                found = self._upper_limit(left - right) or _negated(self._upper_limit(right - left))
            except (NotImplementedError, TypeError, ValueError, IndexError):  # an atom with no gradient
                return None
        if found is None:
            return None
        matrix, limit = found.rows
        if isinstance(constraint, cp.constraints.Equality):
            matrix, limit = sparse.csr_array(sparse.vstack([matrix, -matrix])), np.append(limit, -limit)
        if (matrix[:, self._pairs :].data < 0).any():
            return None
        return Recognised(LinearRows(matrix, limit), found.size)

    def _upper_limit(self, excess: cp.Expression) -> Recognised | None:
        """`excess <= 0`, if it is an affine function, the logarithm of one, or a multiple of that."""
        ones = np.ones(2 * self._pairs)
        slope = jacobian(excess, [self._log_use, self._log_mw])  # at use = mW = 1, the same as in them
        at_empty = self._value(excess, 0 * ones)
        at_empty[abs(at_empty) < ALMOST_NOTHING] = 0.0
        at_ones = self._value(excess, ones)
        rng = np.random.default_rng(0)
        points = [np.exp(rng.uniform(-depth, 0, len(ones))) for depth in TEST_DEPTHS]

        def predicts(factor: Floats, excess_of: Callable[[Floats], Floats], size: Floats) -> bool:
            return all(
                np.allclose(
                    excess_of(factor * (slope @ point)) / size,
                    self._value(excess, point) / size,
                    rtol=1e-9,
                    atol=1e-9,
                )
                for point in points
            )

        def recognised(factor: Floats, limit: Floats, size: Floats) -> Recognised:
            return Recognised(LinearRows(sparse.csr_array(slope.multiply(factor[:, None])), limit), size)

        # A sum, scaled to a limit of ±1; or, where its limit is 0, to a greatest coefficient of 1.
        greatest = flat(abs(slope).max(axis=1).toarray())
        size = np.where(at_empty != 0, abs(at_empty), np.where(greatest > 0, greatest, 1.0))
        if predicts(1 / size, lambda usage: usage * size + at_empty, size):
            # Under a limit of 0 there is no rounding to allow for, and any power at all is too much.
            return recognised(1 / size, -at_empty / size, np.where(at_empty != 0, size, 0.0))
        if (slope.data < 0).any() or not (at_empty < 0).all():
            return None
        # The logarithm of a sum and a constant.
        headroom = -np.expm1(at_empty)
        factor = np.exp(at_ones) / headroom
        if predicts(factor, lambda usage: np.log(np.exp(at_empty) + usage * headroom), headroom):
            return recognised(factor, np.ones(len(factor)), headroom)
        # A multiple of the logarithm of a sum, as in dB.
        multiple = slope @ ones
        factor = np.exp(at_ones / multiple) / multiple
        if predicts(factor, lambda usage: multiple * np.log(usage), multiple):
            return recognised(factor, np.ones(len(factor)), multiple)
        return None

    def _value(self, expression: cp.Expression, point: Floats) -> Floats:
        """`point` has the use of each pair, then its mW."""
        log_use, log_mw = np.split(np.log(np.maximum(point, NOTHING)), 2)
        return np.array(flat(evaluate(expression, {id(self._log_use): log_use, id(self._log_mw): log_mw})))


def _negated(found: Recognised | None) -> Recognised | None:
    """From `usage <= limit` to `usage >= limit`."""
    return found and Recognised(LinearRows(-found.rows.matrix, -found.rows.limit), found.size)
