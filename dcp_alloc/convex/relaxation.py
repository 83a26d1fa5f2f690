"""The relaxation as a disciplined convex program in β = ln x and γ = ln p: (9), (12), (13) and (20)."""

from functools import cached_property

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.amgm import Fairness, Kept, Objective, Tangent
from dcp_alloc.convex.base import PER_CENT, ChebyshevTerm, Minorant, Model
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.support.arrays import Floats

# Outside this range of total weight, the solvers need (12) divided by it.
USUAL_WEIGHT = (1.0, 1e4)


class AffineMinorant(Minorant):
    """(12): Σ w α (β - ln α)."""

    def __init__(self, objective: Objective, pairs: Pairs, beta: cp.Variable) -> None:
        self.alpha = cp.Parameter(beta.size, nonneg=True, name="alpha")
        # α ln α is not affine in α, so DPP needs it as a parameter of its own.
        self.offset = cp.Parameter(name="offset")
        self.expression = self.alpha @ cp.multiply(objective.weight[: beta.size], beta) + self.offset
        self.parameters = self.alpha, self.offset
        self._weight = objective.weight[: beta.size]
        super().__init__(objective, pairs)

    def affine(self) -> tuple[Floats, float]:
        return (self._weight * self.alpha.value)[self._weight > 0], float(self.offset.value)

    def _set_sentinel(self, sentinel: float) -> None:
        self.alpha.value = sentinel / np.where(self._weight > 0, self._weight, 1.0)
        self.offset.value = 0.0

    def _set_parameters(self, tangent: Tangent) -> None:
        self.alpha.value = tangent.alpha[: self.alpha.size]
        self.offset.value = tangent.offset


class Relaxation(Model):
    """The relaxation in `beta` and `gamma`, with log-sum-exp constraints.

    `log_use` is ln x of all pairs, also those that rounding has fixed.
    """

    gp = False
    fairness: AffineMinorant

    @property
    def alpha(self) -> cp.Parameter:
        """The α of `problem`."""
        return self.fairness.alpha

    @cached_property
    def log_mw(self) -> cp.Expression:
        """(pairs,): ln(x p), with p in mW."""
        return self.log_use + self.gamma + np.log(self.pairs.scaled.budget_mw[self.link])

    def _declare(self) -> None:
        pairs = self.pairs
        self.beta = cp.Variable(pairs.free_size, name="beta")
        self.gamma = cp.Variable(pairs.size, name="gamma")
        self.variables = self.beta, self.gamma
        # Algorithm 2 fixes pairs by substituting β = 0. A constraint to that effect would leave no interior.
        fixed = np.zeros(pairs.size - pairs.free_size)
        self.log_use = cp.hstack([self.beta, fixed]) if fixed.size else self.beta
        self.fairness = AffineMinorant(Fairness(pairs), pairs, self.beta)
        self.kept = AffineMinorant(Kept(pairs), pairs, self.beta)

    def _constrain(self) -> list[cp.Constraint]:
        pairs = self.pairs
        beta = self.log_use
        gamma = self.gamma
        constraints = [self.beta >= pairs.floor, self.beta <= 0, gamma <= 0]

        sent = cp.hstack([beta + gamma, np.zeros(1)])  # ln(x p) of each pair, then of the noise

        # (9) c1, with the factor e^(β_i - γ_i) that all its terms share taken out of the sum.
        for i, j, log_coupling in pairs.interference:
            constraints.append(cp.log_sum_exp(sent[j] + log_coupling, axis=1) <= (gamma - beta)[i])

        # (9) c2.
        for _, j, log_factor in pairs.budgets:
            constraints.append(cp.log_sum_exp(sent[j] + log_factor, axis=1) <= 0)

        # Half duplex, and one link at a time: x_i + x_k <= 1.
        if pairs.exclusions.size:
            constraints.append(cp.log_sum_exp(beta[pairs.exclusions], axis=1) <= 0)

        # Extensions: max_channels, a radio's lowest level, and linear resource constraints.
        for _, j, log_factor in pairs.quotas:
            constraints.append(cp.log_sum_exp(beta[j] + log_factor, axis=1) <= 0)
        if pairs.lowest_power is not None:
            constraints.append(gamma >= np.log(pairs.lowest_power))
        for rows, j, log_factor in pairs.resources:
            constraints.append(cp.log_sum_exp(cp.hstack([beta, sent])[j] + log_factor, axis=1) <= 0)
            self._resource_constraints.append((rows, constraints[-1]))
        return constraints

    def maximise(self, minorant: Minorant) -> cp.Problem:
        return cp.Problem(
            cp.Maximize(self._objective_scale(minorant) * minorant.expression), self.constraints
        )

    def _objective_scale(self, minorant: Minorant) -> float:
        unit = minorant.objective.unit
        return 1.0 if USUAL_WEIGHT[0] <= unit <= USUAL_WEIGHT[1] else 1 / unit

    def stability(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self._log_inverse_kept()), self.constraints)

    def chebyshev(self, fairness: ChebyshevTerm, kept: ChebyshevTerm, *, condensed: bool) -> cp.Problem:
        z = cp.Variable(name="z")
        c4 = fairness.distance(self.fairness.expression) <= z
        c5 = kept.distance(self.kept.expression if condensed else -self._log_inverse_kept()) <= z
        return cp.Problem(cp.Minimize(PER_CENT * z), [*self.constraints, c4, c5])

    def _log_inverse_kept(self) -> cp.Expression:
        """ln Σ L e^-β. The logarithm keeps the optimum, and spares the solver values near e^12."""
        return cp.log_sum_exp(-self.log_use[np.flatnonzero(self.kept.objective.weight)])

    def _log_values(self) -> tuple[Floats, Floats] | None:
        return None if self.beta.value is None else (self.beta.value, self.gamma.value)
