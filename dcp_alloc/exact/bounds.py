"""What has been proved about all valid plans.

A plan's measures are (served weight, fairness, kept), with the weights scaled to a mean of 1.
"""

import math
from typing import NamedTuple

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints
from dcp_alloc.model.powers import BUDGET, Scaled
from dcp_alloc.search.tables import Tables

SERVED, FAIRNESS, KEPT = range(3)

# Every bound is raised by this share of its terms, which covers floating-point rounding.
ROUNDING = 1e-12


class Goal(NamedTuple):
    """Maximise one measure among the plans that reach `floors` in served weight and kept."""

    measure: int
    served: float = 0.0
    kept: int = 0

    @property
    def floors(self) -> Floats:
        return np.array([self.served, 0.0, self.kept])

    def bound_from(self, multipliers: Floats, total: Floats | float) -> Floats:
        """What the cut `multipliers @ measures <= total`, or each of a stack of cuts, leaves for the goal."""
        others = np.where(np.arange(3) == self.measure, 0.0, self.floors)
        return np.asarray((total - multipliers @ others) / multipliers[..., self.measure])


class Prices(NamedTuple):
    """Lagrange multipliers. Any give a true bound, whoever proposed them; only `link` may be negative."""

    measures: Floats  # (3,)
    link: Floats  # (links,): for each channel that a link gets
    budget: Floats  # (nodes,)

    def of_sets(self, tables: Tables) -> tuple[Floats, Floats]:
        """What a member adds to a set: (channels, links), less (links,) for each unit of power."""
        return self.link + self.measures[KEPT] * tables.held, self.budget[tables.sender]

    def of_counts(self, weight: Floats, most: Ints) -> Floats:
        """(links, counts): what a link is worth with 0, 1, 2 ... channels, once it has paid for them."""
        count = np.arange(most.max() + 1)
        gain = self.measures[SERVED] * (count > 0) + self.measures[FAIRNESS] * np.log(np.maximum(count, 1))
        return np.where(count <= most[:, None], weight[:, None] * gain - self.link[:, None] * count, -np.inf)


class Bounds:
    """Two kinds of proof. A cut, `prices.measures @ measures <= total`, holds for every plan. A ceiling
    holds for one goal, and for any with higher floors."""

    def __init__(self, scaled: Scaled, tables: Tables) -> None:
        self.weight = tables.weight
        # However the others are placed, a link's budget pays for no more channels than this.
        affordable = (np.cumsum(np.sort(scaled.alone, axis=1), axis=1) <= BUDGET).sum(axis=1)
        self.most: Ints = np.minimum(affordable, tables.max_channels).astype(np.int64)
        reachable = self.weight[self.most > 0]
        self._all, self._lightest = math.fsum(reachable), reachable.min(initial=np.inf)
        self._grain = _grain(scaled.network.weight) / float(scaled.network.weight.mean())
        self._cuts = np.column_stack(
            [
                np.eye(3),
                [
                    self._all,
                    self.weight @ np.log(np.maximum(self.most, 1)),
                    (tables.held.T & scaled.usable).sum(),
                ],
            ]
        )
        self._ceilings: list[tuple[Goal, float]] = []

    def total(self, prices: Prices, best_sets: Floats) -> float:
        """The Lagrangian bound, given a bound on the worth of each channel's sets."""
        links = prices.of_counts(self.weight, self.most).max(axis=1)
        return float(best_sets.sum() + links.sum() + BUDGET * prices.budget.sum()) * (1 + ROUNDING)

    def record(self, measures: Floats, total: float) -> None:
        self._cuts = np.vstack([self._cuts, [*measures, total]])

    def ceiling(self, goal: Goal, value: float) -> None:
        self._ceilings.append((goal, value))

    def on(self, goal: Goal) -> float:
        """The least bound that is proved for `goal`."""
        cuts = self._cuts[self._cuts[:, goal.measure] > 1e-6]
        bound = float(goal.bound_from(cuts[:, :3], cuts[:, 3]).min())
        for known, value in self._ceilings:
            if known.measure == goal.measure and known.served <= goal.served and known.kept <= goal.kept:
                bound = min(bound, value)
        return self.attainable(goal.measure, bound)

    def attainable(self, measure: int, bound: float) -> float:
        """Lower a bound to the next value that the measure can take."""
        grain = self.step(measure)
        if measure == SERVED and bound < self._all * (1 - 1e-7):
            bound = min(bound, self._all - self._lightest)
        return grain * math.floor(bound / grain + 1e-5) if grain and math.isfinite(bound) else bound

    def step(self, measure: int) -> float:
        """The least by which a measure can rise."""
        return (self._grain, 0.0, 1.0)[measure]


def _grain(weight: Floats) -> float:
    """The greatest common divisor of weights with at most three decimals, else 0."""
    thousandths = np.round(weight * 1000)
    if thousandths.max() > 1e9 or not np.allclose(thousandths, weight * 1000, rtol=1e-13, atol=0):
        return 0.0
    return float(np.gcd.reduce(thousandths.astype(np.int64))) / 1000
