"""The order of plans: served weight first, then the Chebyshev trade-off between value and kept pairs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from dcp_alloc.model.feasibility import Scaled, powers_of_valid
from dcp_alloc.model.formulation import BlackBox, Valuation
from dcp_alloc.model.network import Network, has_target
from dcp_alloc.model.objectives import Score, score
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.errors import InputError

Tradeoff = tuple[float, float]
FAIREST: Tradeoff = (1.0, 0.0)
MOST_STABLE: Tradeoff = (0.0, 1.0)

# The searches maximise one sum, in which prices of very different sizes stand in for the ranking.
TIE_BREAK_PRICE = 1e-7  # for a measure that only breaks ties
STABILITY_PRICE = 1e3  # for a kept pair, where kept outranks the value
ADMISSION_PRICE = 1e4  # for a unit of served weight, which outranks both


def admission_weights(network: Network) -> Floats:
    """(links,), at a mean of 1. The lightest link's first channel must outweigh the heaviest's second."""
    weight = network.weight / network.weight.mean()
    return np.where(has_target(network), np.maximum(weight, 10 / ADMISSION_PRICE * weight.max()), 0.0)


class Candidate(NamedTuple):
    """A valid choice of channels, (links, channels).

    Attributes:
        value: What ranks it: its fairness, or else the user's objective in the unit of fairness.
        objective: The user's, in its own units and sign.
        power: None for the least.
    """

    use: Mask
    score: Score
    value: float
    objective: float | None = None
    power: Floats | None = None

    @classmethod
    def by_fairness(cls, use: Mask, score: Score) -> Candidate:
        return cls(use, score, score.fairness)


class Ranked(Protocol):
    @property
    def score(self) -> Score: ...
    @property
    def value(self) -> float: ...


class Payoff(NamedTuple):
    """The payoff table (16): each objective at its own optimum, and at the other's."""

    best_value: float
    worst_value: float
    most_kept: int
    fewest_kept: int

    @classmethod
    def of(cls, front: Sequence[Ranked]) -> Payoff:
        """The front runs from the best value to the most stable plan."""
        return cls(front[0].value, front[-1].value, front[-1].score.kept, front[0].score.kept)

    @property
    def value_range(self) -> float:
        return self.best_value - self.worst_value

    @property
    def kept_range(self) -> int:
        return self.most_kept - self.fewest_kept

    @property
    def conflict(self) -> bool:
        """Whether there is anything to trade."""
        return self.value_range > 0 and self.kept_range > 0

    def distances(self, value: float, kept: float, tradeoff: Tradeoff) -> tuple[float, float]:
        """How far each objective is from the ideal point, scaled and weighted as in (18)."""
        return (
            tradeoff[0] * (self.best_value - value) / self.value_range,
            tradeoff[1] * (self.most_kept - kept) / self.kept_range,
        )


class Archive:
    """A Pareto archive: the plans seen that are not dominated in served weight, value and kept pairs.

    All methods add their plans here and take their answer from `best`, so they share one ranking and
    always have a valid plan to hand when they are stopped.
    """

    def __init__(self, scaled: Scaled, black_box: BlackBox | None = None) -> None:
        """It starts with the empty plan. If that breaks the user's constraints, any other outranks it."""
        self.network = network = scaled.network
        self.scaled = scaled
        self.black_box = black_box
        # Sums of the same terms in another order differ by far less, and different plans by far more.
        self.tolerance = 1e-11 * math.fsum(network.weight)
        empty = Candidate.by_fairness(scaled.empty(), score(network, scaled.empty()))
        self.plans = [empty if black_box is None else empty._replace(value=self._value_of_nothing(black_box))]

    def _value_of_nothing(self, black_box: BlackBox) -> float:
        try:
            is_met, _, value = black_box.judge(np.zeros(self.network.shape))
        except InputError:  # with no power, nothing may limit a variable of the user's
            return -math.inf
        return (value or 0.0) if is_met else -math.inf

    def add(self, use: Mask, power: Floats | None = None) -> Candidate:
        """Keep a copy of a valid plan, unless it is dominated or breaks a user-defined constraint."""
        is_met, objective, value = self.judge(use, power)
        measures = score(self.network, use)
        new = Candidate(use.copy(), measures, measures.fairness if value is None else value, objective, power)
        if is_met and not any(self._dominates(old, new) for old in self.plans):
            self.plans = [old for old in self.plans if not self._dominates(new, old)] + [new]
        return new

    def judge(self, use: Mask, power: Floats | None = None) -> Valuation:
        """Of a valid plan. With no `power`, it has the least."""
        if self.black_box is None:
            return Valuation(is_met=True, objective=None, value=None)
        if power is None and self.black_box.gains_from_power:
            raise ValueError(
                "this formulation gains from power, so a plan cannot be valued without its powers"
            )
        return self.black_box.judge(powers_of_valid(self.scaled, use) if power is None else power)

    @property
    def most_kept(self) -> int:
        return max(plan.score.kept for plan in self.plans)

    def served_weight(self, min_kept: int = 0) -> float:
        """The greatest served weight among plans that keep `min_kept`. There must be one."""
        return max(plan.score.served_weight for plan in self.plans if plan.score.kept >= min_kept)

    def front(self, served_weight: float, min_kept: int = 0) -> list[Candidate]:
        """The non-dominated plans that serve at least `served_weight`, from the best value to most stable."""
        front: list[Candidate] = []
        for plan in sorted(self.plans, key=lambda plan: (-plan.score.kept, -plan.value)):
            if plan.score.served_weight < served_weight - self.tolerance or plan.score.kept < min_kept:
                continue
            if not front or plan.value > front[-1].value + self.tolerance:
                front.append(plan)
        return front[::-1]

    def payoff(self, served_weight: float) -> Payoff:
        return Payoff.of(self.front(served_weight))

    def best(self, tradeoff: Tradeoff, min_kept: int = 0) -> Candidate:
        """The first plan in the ranking, among those that keep `min_kept` or else come nearest to it."""
        min_kept = min(min_kept, self.most_kept)
        served_weight = self.served_weight(min_kept)
        return closest(self.front(served_weight, min_kept), self.payoff(served_weight), tradeoff)

    def _dominates(self, a: Candidate, b: Candidate) -> bool:
        """Weakly: `a` is no worse in any measure."""
        return (
            a.score.kept >= b.score.kept
            and a.score.served_weight >= b.score.served_weight - self.tolerance
            and a.value >= b.value - self.tolerance
        )


_Ranked = TypeVar("_Ranked", bound=Ranked)


def closest(front: Sequence[_Ranked], payoff: Payoff, tradeoff: Tradeoff) -> _Ranked:
    """The least Chebyshev distance. Ties go to the lesser sum of distances, then to the better value."""
    if not payoff.conflict:
        return front[0]

    def distance(plan: Ranked) -> tuple[float, float]:
        both = payoff.distances(plan.value, plan.score.kept, tradeoff)
        return round(max(both), 12), round(sum(both), 12)

    return min(front, key=distance)
