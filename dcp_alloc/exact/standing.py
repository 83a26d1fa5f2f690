"""How one goal stands: its best plan, its bound, and the bound that would do."""

import math

import numpy as np

from dcp_alloc.exact.bounds import FAIRNESS, SERVED, Bounds, Goal
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.objectives import Score
from dcp_alloc.model.ranking import Archive, Candidate

# What a gap of 0 comes to, as a share of the served weight: HiGHS's tolerances allow no less.
EXACT = 1e-7


def allowance(archive: Archive, measure: int, score: Score, gap: float) -> float:
    """How far a bound may lie above `score` for the plan to be within `gap`."""
    if measure == SERVED and not gap:
        return min(EXACT * score.served_weight, float(archive.network.weight.min()) / 2)
    gap = max(gap, EXACT)
    if measure == FAIRNESS:
        return -math.log1p(-gap) * score.served_weight * (1 - 1e-6)
    return gap * score[measure]


class Standing:
    """The best `measure` among plans that reach `served_weight` and `kept`, as things stand when asked.

    The arguments are in the network's units. The properties are in those of `Bounds`: multiply by `unit`.

    Args:
        enough: A bound this low settles the matter, whatever the best plan is.
    """

    def __init__(
        self,
        archive: Archive,
        bounds: Bounds,
        measure: int,
        served_weight: float,
        kept: int,
        gap: float = 0.0,
        enough: float = -math.inf,
    ) -> None:
        mean = float(archive.network.weight.mean())
        self._archive, self._bounds, self._gap = archive, bounds, gap
        self._least_served = max(0.0, served_weight - archive.tolerance)
        self.goal = Goal(measure, self._least_served / mean, kept)
        self.unit = (mean, mean, 1.0)[measure]
        self._enough = enough / self.unit

    @property
    def best(self) -> Candidate | None:
        """The best plan so far that reaches the floors."""
        plans = [
            plan
            for plan in self._archive.plans
            if plan.score.served_weight >= self._least_served and plan.score.kept >= self.goal.kept
        ]
        return max(plans, key=lambda plan: (plan.score[self.goal.measure], plan.score), default=None)

    @property
    def start(self) -> Candidate:
        """A plan to search from."""
        return self.best or self._archive.plans[-1]

    @property
    def value(self) -> float:
        best = self.best
        return best.score[self.goal.measure] / self.unit if best else -math.inf

    @property
    def bound(self) -> float:
        return self._bounds.on(self.goal)

    @property
    def slack(self) -> float:
        return allowance(self._archive, self.goal.measure, self.start.score, self._gap) / self.unit

    @property
    def target(self) -> float:
        return max(self._enough, self.value + self.slack)

    @property
    def closed(self) -> bool:
        return self.bound <= self.target

    @property
    def sought(self) -> float:
        """A search may pass over the plans below this, since to rule out all others would meet `target`."""
        measure = self.goal.measure
        if step := self._bounds.step(measure):
            return self._bounds.attainable(measure, self.target) + step * (1 - 1e-3)
        return self.target - self.slack / 100

    def worth(self, multipliers: Floats, value: float) -> float:
        """The least worth of a plan that has `value` and reaches the floors."""
        return float(multipliers @ np.where(np.arange(3) == self.goal.measure, value, self.goal.floors))
