"""Ω(f1, f2): the payoff table (16), and the Chebyshev problem (19) and (20) that it scales."""

import cvxpy as cp

from dcp_alloc.convex.base import Model, Scale
from dcp_alloc.convex.subproblems import MaxFairness, Subproblem, log_of_13
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.network import Network
from dcp_alloc.model.ranking import Payoff, Tradeoff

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

    def condense(self, model: Model, x: Floats, sharpness: float) -> None:
        model.fairness.condense(self._fairest)

    def condensed(self, model: Model, x: Floats) -> float:
        return -max(self.fairness.distance(model.fairness.at(x)), self.kept.distance(-log_of_13(model, x)))

    def value(self, model: Model, x: Floats) -> float:
        return self.condensed(model, x)


class CondensedChebyshev(Subproblem):
    """Both objectives are condensed at every step, and scaled by real plans.

    The relaxed payoff table depends on the floor under β, so it puts the balance in an arbitrary place.
    """

    stage = "tradeoff"
    sign = -1.0

    def __init__(self, payoff: Payoff, tradeoff: Tradeoff) -> None:
        self.fairness = Scale(tradeoff[0], payoff.fairest.fairness, payoff.most_stable.fairness)
        self.kept = Scale(tradeoff[1], payoff.most_stable.kept, payoff.fairest.kept)

    def pose(self, model: Model) -> cp.Problem:
        return model.chebyshev(self.fairness, self.kept, condensed=True)

    def condense(self, model: Model, x: Floats, sharpness: float) -> None:
        model.fairness.condense(x, sharpness)
        model.kept.condense(x, sharpness)

    def condensed(self, model: Model, x: Floats) -> float:
        return -max(self.fairness.distance(model.fairness.at(x)), self.kept.distance(model.kept.at(x)))

    def value(self, model: Model, x: Floats) -> float:
        return -max(self.fairness.distance(model.fairness.exact(x)), self.kept.distance(model.kept.exact(x)))

    def unit(self, model: Model) -> float:
        """The z that one whole unit of fairness is worth."""
        return self.fairness.distance(self.fairness.best - model.fairness.objective.unit)

    def claims(self, network: Network, x: Floats) -> Floats:
        fairness, kept = (scale.distance(scale.best - 1) for scale in (self.fairness, self.kept))
        return fairness * MaxFairness().claims(network, x) + kept * network.held * x
