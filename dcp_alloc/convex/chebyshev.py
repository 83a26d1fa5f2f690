"""Ω(f1, f2): the payoff table (16), and the Chebyshev problem (19) and (20) that it scales."""

import cvxpy as cp

from dcp_alloc.convex.base import Model, Scale
from dcp_alloc.convex.subproblems import Subproblem, log_of_13
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.ranking import Tradeoff

# A smaller range than this share of an objective's unit is the solver's error, not a conflict.
NO_RANGE = 1e-5


class Chebyshev(Subproblem):
    """The paper's form: one solve, with the α of Ω(f1), scaled by the two relaxed optima."""

    stage = "tradeoff"
    sign = -1.0
    iterated = False

    def __init__(self, model: Model, fairest: Floats, most_stable: Floats, tradeoff: Tradeoff) -> None:
        self._fairest = fairest
        model.fairness.condense(fairest)
        self.fairness = Scale(tradeoff[0], model.fairness.at(fairest), model.fairness.at(most_stable))
        self.kept = Scale(tradeoff[1], -log_of_13(model, most_stable), -log_of_13(model, fairest))
        self.conflict = (
            self.fairness.best - self.fairness.worst > NO_RANGE * model.fairness.objective.unit
            and self.kept.best - self.kept.worst > NO_RANGE
        )

    def pose(self, model: Model) -> cp.Problem:
        if not model.kept.objective.weight.any():  # rounding has ruled out every held pair
            return model.problem
        return model.chebyshev(self.fairness, self.kept, condensed=False)

    def condense(self, model: Model, x: Floats) -> None:
        model.fairness.condense(self._fairest)

    def condensed(self, model: Model, x: Floats) -> float:
        return -max(self.fairness.distance(model.fairness.at(x)), self.kept.distance(-log_of_13(model, x)))

    def value(self, model: Model, x: Floats) -> float:
        return self.condensed(model, x)
