"""The same relaxation as a geometric program in x and p: posynomials and monomials, under `gp=True`.

A monomial stands for the exponential of an affine function of the convex form, so fairness appears as a
weighted geometric mean, and z as its exponential.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.sum import Sum
from cvxpy.reductions.dgp2dcp.canonicalizers import CANON_METHODS

from dcp_alloc.convex.amgm import Fairness, Kept, Objective, Tangent
from dcp_alloc.convex.base import PER_CENT, Minorant, Model, Scale
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.model.arrays import Floats


class Posynomials(Sum):  # type: ignore[misc]
    """The sum of each row of a matrix of monomials.

    cvxpy takes the logarithm of its own `sum` term by term, and pays the memory of DPP again for each row,
    which at the paper's size is more than 24 GB. This atom is the same sum, with a rule that converts all
    its rows at once. The rule is registered for this class alone, so no other model is touched.
    """

    def __init__(self, monomials: cp.Expression, *_: Any) -> None:
        super().__init__(monomials, axis=1)


CANON_METHODS[Posynomials] = lambda _, logarithms: (cp.log_sum_exp(logarithms[0], axis=1), [])


class Monomial(Minorant):
    """(10): Π (x / α)^(w α), to the power 1 / `objective.unit` so that it stays within a float."""

    def __init__(self, objective: Objective, pairs: Pairs, x: cp.Variable) -> None:
        self.exponents = cp.Parameter((1, x.size), nonneg=True, name="exponents")
        self.coefficient = cp.Parameter(pos=True, name="coefficient")
        self.expression = self.coefficient * cp.gmatmul(self.exponents, x)[0]
        super().__init__(objective, pairs)

    def _set_parameters(self, tangent: Tangent) -> None:
        unit = self.objective.unit
        self.exponents.value = (self.objective.weight * tangent.alpha)[None, : self.exponents.size] / unit
        self.coefficient.value = np.exp(tangent.offset / unit)


class GeometricRelaxation(Model):
    """The relaxation in the positive variables `x` and `p`. Solve its `problem` with `gp=True`."""

    gp = True
    fairness: Monomial

    def _build(self) -> None:
        pairs = self.pairs
        self.x = cp.Variable(pairs.free_size, pos=True, name="x")
        self.p = p = cp.Variable(pairs.size, pos=True, name="p")
        fixed = np.ones(pairs.size - pairs.free_size)
        self._x = x = cp.hstack([self.x, fixed]) if fixed.size else self.x
        sent = cp.hstack([cp.multiply(x, p), np.ones(1)])  # by each pair, then by the noise

        self.constraints = [self.x >= np.exp(pairs.floor), self.x <= 1, p <= 1]

        # (4): x (Σ F x p + u) <= p.
        for i, j, log_coupling in pairs.interference:
            disturbance = Posynomials(cp.multiply(np.exp(log_coupling), sent[j]))
            self.constraints.append(cp.multiply(x[i], disturbance) <= p[i])

        # (5): Σ x p <= 1.
        for _, own, log_part in pairs.budgets:
            self.constraints.append(Posynomials(cp.multiply(np.exp(log_part), sent[own])) <= 1)

        # Half duplex, and one link at a time.
        if pairs.exclusions.size:
            self.constraints.append(Posynomials(x[pairs.exclusions]) <= 1)

        # Past the paper: max_channels, and a radio's lowest level.
        for _, own, log_part in pairs.quotas:
            self.constraints.append(Posynomials(cp.multiply(np.exp(log_part), x[own])) <= 1)
        if pairs.lowest_power is not None:
            self.constraints.append(p >= pairs.lowest_power)

        self.fairness = Monomial(Fairness(pairs), pairs, self.x)
        self.kept = Monomial(Kept(pairs), pairs, self.x)

    def maximise(self, minorant: Minorant) -> cp.Problem:
        # The solver then sees the convex form's objective, as far as the power stays within a float.
        exponent = np.clip(minorant.objective.unit, 1, 100)
        return cp.Problem(cp.Maximize(_power(minorant.expression, exponent)), self.constraints)

    def stability(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self._sum_13()), self.constraints)

    def chebyshev(self, fairness: Scale, kept: Scale, *, condensed: bool) -> cp.Problem:
        z = cp.Variable(pos=True, name="exp_z")

        def distance(scale: Scale, exponential: cp.Expression, unit: float) -> cp.Expression:
            """e^distance, from e^(objective / unit)."""
            return _power(np.exp(scale.best / unit) / exponential, scale.distance(scale.best - unit))

        c4 = distance(fairness, self.fairness.expression, self.fairness.objective.unit) <= z
        if condensed:
            c5 = distance(kept, self.kept.expression, self.kept.objective.unit) <= z
        else:
            c5 = distance(kept, 1 / self._sum_13(), 1.0) <= z
        return cp.Problem(cp.Minimize(_power(z, PER_CENT)), [*self.constraints, c4, c5])

    def _sum_13(self) -> cp.Expression:
        """Σ L / x."""
        held = np.flatnonzero(self.kept.objective.weight)
        return Posynomials(cp.reshape(1 / self._x[held], (1, len(held)), order="C"))[0]

    def _log_values(self) -> tuple[Floats, Floats] | None:
        if self.x.value is None:
            return None
        with np.errstate(divide="ignore"):
            return np.log(self.x.value), np.log(self.p.value)


def _power(base: cp.Expression, exponent: float) -> cp.Expression:
    return cp.power(base, float(exponent), approx=False)
