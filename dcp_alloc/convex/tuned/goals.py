"""The three problems as `convex` poses them, each with what a pair is worth to it in rounding."""

from abc import abstractmethod

import cvxpy as cp
import numpy as np

from dcp_alloc.convex import subproblems
from dcp_alloc.convex.base import TINY, Model, Scale
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.network import Network
from dcp_alloc.model.ranking import Payoff, Tradeoff


class Goal(subproblems.Subproblem):
    @abstractmethod
    def claims(self, network: Network, x: Floats) -> Floats:
        """(links, channels): x, times what a unit of x is worth."""


class MaxFairness(subproblems.MaxFairness, Goal):
    """Ω(f1), as printed."""

    def claims(self, network: Network, x: Floats) -> Floats:
        return np.asarray(network.weight[:, None] * x / np.maximum(x.sum(axis=1, keepdims=True), TINY))


class MaxKept(Goal):
    """Ω(f2), condensed as f1 is."""

    stage = "stability"

    def pose(self, model: Model) -> cp.Problem:
        return model.maximise(model.kept)

    def condense(self, model: Model, x: Floats) -> None:
        model.kept.condense(x)

    def condensed(self, model: Model, x: Floats) -> float:
        return model.kept.at(x)

    def value(self, model: Model, x: Floats) -> float:
        return model.kept.exact(x)

    def unit(self, model: Model) -> float:
        return model.kept.objective.unit

    def claims(self, network: Network, x: Floats) -> Floats:
        return np.asarray(network.held * x)


class CondensedChebyshev(Goal):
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

    def condense(self, model: Model, x: Floats) -> None:
        model.fairness.condense(x)
        model.kept.condense(x)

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
