"""The same relaxation as a geometric program in x and p: posynomials and monomials, under `gp=True`.

A monomial stands for the exponential of an affine function of the convex form, so fairness appears as a
weighted geometric mean, and z as its exponential.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.sum import Sum
from cvxpy.reductions.dgp2dcp.canonicalizers import CANON_METHODS

from dcp_alloc.convex.amgm import Fairness, Kept, Objective, Tangent
from dcp_alloc.convex.base import PER_CENT, ChebyshevTerm, Minorant, Model
from dcp_alloc.convex.pairs import Block, Pairs
from dcp_alloc.support.arrays import Floats


class Posynomials(Sum):  # type: ignore[misc]
    """The sum of each row of a matrix of monomials.

    cvxpy takes the logarithm of its own `sum` term by term, and pays the memory of DPP again for each row,
    which at the paper's size is more than 24 GB. This atom is the same sum, with a rule that converts all
    its rows at once. The rule is registered for this class alone, so no other model is touched.
    """

    def __init__(self, monomials: cp.Expression, *_: Any) -> None:
        super().__init__(monomials, axis=1)


CANON_METHODS[Posynomials] = lambda _, logarithms: (cp.log_sum_exp(logarithms[0], axis=1), [])


def sums(rows: Block, monomials: cp.Expression) -> cp.Expression:
    """The posynomial of each row of a block."""
    return Posynomials(cp.multiply(np.exp(rows.log_factor), monomials[rows.pair]))


class Monomial(Minorant):
    """(10): Π (x / α)^(w α), to the power 1 / `objective.unit` so that it stays within a float."""

    def __init__(self, objective: Objective, pairs: Pairs, x: cp.Variable) -> None:
        self.exponents = cp.Parameter((1, x.size), nonneg=True, name="exponents")
        self.coefficient = cp.Parameter(pos=True, name="coefficient")
        self._powers = cp.gmatmul(self.exponents, x)
        self.expression = self.coefficient * self._powers[0]
        self.parameters = self.exponents, self.coefficient
        super().__init__(objective, pairs)

    @contextmanager
    def with_sentinel(self, sentinel: float) -> Iterator[None]:
        """`ignore_dpp` misses a parameter among exponents, and would still pay the memory of DPP for it."""
        with super().with_sentinel(sentinel):
            self._powers.A = cp.Constant(self.exponents.value)
            try:
                yield
            finally:
                self._powers.A = self.exponents

    def affine(self) -> tuple[Floats, float]:
        return self.exponents.value[0], float(np.log(self.coefficient.value))

    def _set_sentinel(self, sentinel: float) -> None:
        self.exponents.value = np.full(self.exponents.shape, sentinel)
        self.coefficient.value = 1.0

    def _set_parameters(self, tangent: Tangent) -> None:
        unit = self.objective.unit
        self.exponents.value = (self.objective.weight * tangent.alpha)[None, : self.exponents.size] / unit
        self.coefficient.value = np.exp(tangent.offset / unit)


class GeometricRelaxation(Model):
    """The relaxation in the positive variables `x` and `p`. Solve its `problem` with `gp=True`.

    `use` is x of all pairs, also those that rounding has fixed.
    """

    gp = True
    fairness: Monomial

    @cached_property
    def mw(self) -> cp.Expression:
        """(pairs,): x p, with p in mW."""
        return cp.multiply(self.pairs.scaled.budget_mw[self.link], cp.multiply(self.use, self.p))

    def _declare(self) -> None:
        pairs = self.pairs
        self.x = cp.Variable(pairs.free_size, pos=True, name="x")
        self.p = cp.Variable(pairs.size, pos=True, name="p")
        self.variables = self.x, self.p
        fixed = np.ones(pairs.size - pairs.free_size)
        self.use = cp.hstack([self.x, fixed]) if fixed.size else self.x
        self.fairness = Monomial(Fairness(pairs), pairs, self.x)
        self.kept = Monomial(Kept(pairs), pairs, self.x)

    def _constrain(self) -> list[cp.Constraint]:
        pairs = self.pairs
        x = self.use
        p = self.p
        constraints = [self.x >= np.exp(pairs.floor), self.x <= 1, p <= 1]

        sent = cp.hstack([cp.multiply(x, p), np.ones(1)])  # by each pair, then by the noise

        # (4): x (Σ F x p + u) <= p.
        constraints += [
            cp.multiply(x[rows.row], sums(rows, sent)) <= p[rows.row] for rows in pairs.interference
        ]

        # (5): Σ x p <= 1.
        constraints += [sums(rows, sent) <= 1 for rows in pairs.budgets]

        # Half duplex, and one link at a time.
        if pairs.exclusions.size:
            constraints.append(Posynomials(x[pairs.exclusions]) <= 1)

        # Extensions: max_channels, a radio's lowest level, and linear resource constraints.
        constraints += [sums(rows, x) <= 1 for rows in pairs.quotas]
        if pairs.lowest_power is not None:
            constraints.append(p >= pairs.lowest_power)
        self._resource_constraints = [
            (rows.row, sums(rows, cp.hstack([x, sent])) <= 1) for rows in pairs.resources
        ]
        return constraints + [constraint for _, constraint in self._resource_constraints]

    def maximise(self, minorant: Minorant) -> cp.Problem:
        exponent = self._objective_scale(minorant) * minorant.objective.unit
        return cp.Problem(cp.Maximize(_power(minorant.expression, exponent)), self.constraints)

    def _objective_scale(self, minorant: Minorant) -> float:
        # The solver then sees the convex form's objective, as far as the power stays within a float.
        return float(np.clip(minorant.objective.unit, 1, 100)) / minorant.objective.unit

    def stability(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self._inverse_kept()), self.constraints)

    def chebyshev(self, fairness: ChebyshevTerm, kept: ChebyshevTerm, *, condensed: bool) -> cp.Problem:
        z = cp.Variable(pos=True, name="exp_z")

        def distance(scale: ChebyshevTerm, exponential: cp.Expression, unit: float) -> cp.Expression:
            """e^distance, from e^(objective / unit)."""
            return _power(np.exp(scale.best / unit) / exponential, scale.distance(scale.best - unit))

        c4 = distance(fairness, self.fairness.expression, self.fairness.objective.unit) <= z
        if condensed:
            c5 = distance(kept, self.kept.expression, self.kept.objective.unit) <= z
        else:
            c5 = distance(kept, 1 / self._inverse_kept(), 1.0) <= z
        return cp.Problem(cp.Minimize(_power(z, PER_CENT)), [*self.constraints, c4, c5])

    def _inverse_kept(self) -> cp.Expression:
        """Σ L / x."""
        held = np.flatnonzero(self.kept.objective.weight)
        return Posynomials(cp.reshape(1 / self.use[held], (1, len(held)), order="C"))[0]

    def _log_values(self) -> tuple[Floats, Floats] | None:
        if self.x.value is None:
            return None
        with np.errstate(divide="ignore"):
            return np.log(self.x.value), np.log(self.p.value)


def _power(base: cp.Expression, exponent: float) -> cp.Expression:
    return cp.power(base, float(exponent), approx=False)
