"""The incumbent and the upper bound of one goal, and the test of whether they are within the gap."""

import math

from dcp_alloc.exact.lagrangian import Bounds, Goal, Measure
from dcp_alloc.model.objectives import Score
from dcp_alloc.model.ranking import Archive, Candidate
from dcp_alloc.support.arrays import Floats

# What a relative gap of 0 comes to: HiGHS's tolerances allow no less.
MIN_GAP = 1e-7


def absolute_gap(archive: Archive, measure: Measure, score: Score, gap: float) -> float:
    """How far a bound may lie above `score` for the plan to be within the relative `gap`."""
    if measure == Measure.SERVED_WEIGHT and not gap:
        return min(MIN_GAP * score.served_weight, float(archive.network.weight.min()) / 2)
    gap = max(gap, MIN_GAP)
    if measure == Measure.FAIRNESS:  # the inverse of `objectives.gap`, with a margin for rounding
        return -math.log1p(-gap) * score.served_weight * (1 - 1e-6)
    return gap * score[measure]


class IncumbentAndBound:
    """A view of the archive and the bounds for one goal. Its properties follow them as they improve.

    The arguments are in the network's units. The properties are at a mean weight of 1: multiply by `unit`.

    Args:
        sufficient_bound: A bound this low settles the goal, whatever the incumbent is.
    """

    def __init__(
        self,
        archive: Archive,
        bounds: Bounds,
        measure: Measure,
        *,
        min_served: float = 0.0,
        min_kept: int = 0,
        gap: float = 0.0,
        sufficient_bound: float = -math.inf,
    ) -> None:
        mean_weight = float(archive.network.weight.mean())
        self._archive = archive
        self._bounds = bounds
        self._gap = gap
        self._min_served = max(0.0, min_served - archive.tolerance)
        self.goal = Goal(measure, self._min_served / mean_weight, min_kept)
        self.unit = 1.0 if measure == Measure.KEPT else mean_weight
        self._sufficient_bound = sufficient_bound / self.unit

    @property
    def incumbent(self) -> Candidate | None:
        """The best plan so far that meets the goal's limits."""
        plans = [
            plan
            for plan in self._archive.plans
            if plan.score.served_weight >= self._min_served and plan.score.kept >= self.goal.min_kept
        ]
        return max(plans, key=lambda plan: (plan.score[self.goal.measure], plan.score), default=None)

    @property
    def start(self) -> Candidate:
        """A plan to search from: the incumbent, or else the latest."""
        return self.incumbent or self._archive.plans[-1]

    @property
    def incumbent_value(self) -> float:
        incumbent = self.incumbent
        return incumbent.score[self.goal.measure] / self.unit if incumbent else -math.inf

    @property
    def bound(self) -> float:
        return self._bounds.on(self.goal)

    @property
    def absolute_gap(self) -> float:
        return absolute_gap(self._archive, self.goal.measure, self.start.score, self._gap) / self.unit

    @property
    def target_bound(self) -> float:
        """The goal is solved once the bound is down to this."""
        return max(self._sufficient_bound, self.incumbent_value + self.absolute_gap)

    @property
    def solved(self) -> bool:
        return self.bound <= self.target_bound

    @property
    def cutoff(self) -> float:
        """If no plan reaches this value, the goal is solved. So a search may prune all below it."""
        measure = self.goal.measure
        if step := self._bounds.step(measure):  # just under the next value that the measure can take
            return self._bounds.rounded_down(measure, self.target_bound) + step * (1 - 1e-3)
        return self.target_bound - self.absolute_gap / 100

    def weighted_cutoff(self, weights: Floats) -> float:
        """`cutoff` as a weighted value, to compare with a Lagrangian bound."""
        return self.goal.weighted_value(weights, self.cutoff)
