"""The three relaxed problems: Ω(f1), Ω(f2) and the Chebyshev problem Ω(f1, f2).

Each says how it is posed on a model, how it is condensed, and how a point is valued. A greater value is
always better here, so that one loop serves all three.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.base import TINY, ChebyshevTerm, Model
from dcp_alloc.model.ranking import Tradeoff
from dcp_alloc.support.arrays import Floats

# A smaller range than this share of an objective's unit is the solver's error, not a conflict.
NO_RANGE = 1e-5


class Subproblem(ABC):
    """
    Attributes:
        sign: -1 if the paper minimises the value, for the history.
        iterated: It is condensed again and again. Otherwise one solve settles it.
    """

    stage: ClassVar[str]
    sign = 1.0
    iterated = True

    @abstractmethod
    def pose(self, model: Model) -> cp.Problem: ...

    @abstractmethod
    def condense(self, model: Model, x: Floats) -> None:
        """Steps 2 and 3 of Algorithm 1."""

    @abstractmethod
    def condensed(self, model: Model, x: Floats) -> float:
        """What the solver maximises, at x."""

    @abstractmethod
    def value(self, model: Model, x: Floats) -> float:
        """What the condensation is meant to raise, at x."""

    def unit(self, model: Model) -> float:
        """The size of the value, which relative tolerances refer to."""
        return 1.0


class MaxFairness(Subproblem):
    """Ω(f1): maximise (12)."""

    stage = "fairness"

    def pose(self, model: Model) -> cp.Problem:
        return model.problem

    def condense(self, model: Model, x: Floats) -> None:
        model.fairness.condense(x)

    def condensed(self, model: Model, x: Floats) -> float:
        return model.fairness.at(x)

    def value(self, model: Model, x: Floats) -> float:
        return model.fairness.exact(x)

    def unit(self, model: Model) -> float:
        return model.fairness.objective.unit


class MinInverseKept(Subproblem):
    """Ω(f2) as printed: minimise (13)."""

    stage = "stability"
    sign = -1.0
    iterated = False

    def pose(self, model: Model) -> cp.Problem:
        return model.stability()

    def condense(self, model: Model, x: Floats) -> None:
        """(13) is convex as it stands."""

    def condensed(self, model: Model, x: Floats) -> float:
        return -log_inverse_kept(model, x)

    def value(self, model: Model, x: Floats) -> float:
        return -log_inverse_kept(model, x)


class Chebyshev(Subproblem):
    """Ω(f1, f2) as printed: one solve of (20), with the α of Ω(f1), scaled by the two relaxed optima."""

    stage = "tradeoff"
    sign = -1.0
    iterated = False

    def __init__(self, model: Model, fairest: Floats, most_stable: Floats, tradeoff: Tradeoff) -> None:
        self._fairest = fairest
        model.fairness.condense(fairest)
        self.fairness = ChebyshevTerm(tradeoff[0], model.fairness.at(fairest), model.fairness.at(most_stable))
        self.kept = ChebyshevTerm(
            tradeoff[1], -log_inverse_kept(model, most_stable), -log_inverse_kept(model, fairest)
        )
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
        return -max(
            self.fairness.distance(model.fairness.at(x)), self.kept.distance(-log_inverse_kept(model, x))
        )

    def value(self, model: Model, x: Floats) -> float:
        return self.condensed(model, x)


def log_inverse_kept(model: Model, x: Floats) -> float:
    """ln Σ L / x over the model's pairs; 0 if none of them was held."""
    total = model.kept.objective.weight @ (1 / np.maximum(model.pairs.flat(x), TINY))
    return float(np.log(total)) if total else 0.0
