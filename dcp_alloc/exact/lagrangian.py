"""The Lagrangian bound, and the record of all bounds that have been proved.

Dualise each link's supply of channels, and each sender's power budget. The problem then splits by channel
and by link. For any weights m >= 0 on a plan's measures, and any prices, every valid plan has

    m @ measures  <=  Σ over channels of the greatest value of a feasible set
                    + Σ over links of the greatest value of a number of channels
                    + Σ price × limit of the budgets, and of any user-defined linear constraints

The left side is the plan's weighted value. Weights of links are scaled to a mean of 1 throughout.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.linear_constraints import LINEAR_TOLERANCE, LinearConstraints
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.search.kernel_data import NetworkArrays
from dcp_alloc.support.arrays import Floats, Ints

# Every bound is raised by this share of its terms, which covers floating-point rounding.
ROUNDING = 1e-12


class Measure(IntEnum):
    """Each is an index into a `Score`, and into any vector over the measures."""

    SERVED_WEIGHT = 0
    FAIRNESS = 1
    KEPT = 2

    @property
    def unit_vector(self) -> Floats:
        return np.asarray(np.eye(len(Measure))[self])


class Goal(NamedTuple):
    """A problem of the ε-constraint method: maximise one measure, with lower limits on the others."""

    measure: Measure
    min_served: float = 0.0
    min_kept: int = 0

    @property
    def lower_limits(self) -> Floats:
        return np.array([self.min_served, 0.0, self.min_kept])

    def weighted_value(self, weights: Floats, value: float) -> float:
        """The least `weights @ measures` of a plan that meets the limits, and has `value` of the measure."""
        measures = self.lower_limits
        measures[self.measure] = value
        return float(weights @ measures)

    def bound_from(self, weights: Floats, total: Floats | float) -> Floats:
        """The bound that follows from `weights @ measures <= total`, or from each of a stack of such."""
        others = self.lower_limits
        others[self.measure] = 0.0
        return np.asarray((total - weights @ others) / weights[..., self.measure])


class Prices(NamedTuple):
    """Lagrange multipliers. Any give a true bound, whoever proposed them; only `link` may be negative."""

    measures: Floats  # (3,): their weights
    link: Floats  # (links,): for each channel that a link gets
    budget: Floats  # (nodes,): for a whole budget
    linear: Floats | None = None  # for each row of the user-defined linear constraints

    def count_values(self, weight: Floats, max_count: Ints) -> Floats:
        """(links, counts): the value of a link with 0, 1, 2 ... channels, once it has paid for them."""
        count = np.arange(max_count.max() + 1)
        admission = self.measures[Measure.SERVED_WEIGHT] * (count > 0)
        fairness = self.measures[Measure.FAIRNESS] * np.log(np.maximum(count, 1))
        value = weight[:, None] * (admission + fairness) - self.link[:, None] * count
        return np.where(count <= max_count[:, None], value, -np.inf)


class LagrangianBound(NamedTuple):
    """No plan has a weighted value above `total`."""

    prices: Prices
    set_bounds: Floats  # (channels,): on the value of each one's sets
    total: float
    converged: bool = False  # the prices are proved optimal: no column is missing from the master


class Bounds:
    """What has been proved about all valid plans.

    A valid inequality, `weights @ measures <= total`, holds for every plan, and so bounds every goal. A bound
    on one goal also holds for any goal with higher limits.

    Attributes:
        max_count: (links,): the most channels within a link's budget, however the others are placed.
    """

    def __init__(self, formulation: Formulation, arrays: NetworkArrays) -> None:
        scaled = formulation.scaled
        self.weight = arrays.weight
        self.linear = LinearConstraints.joined(scaled.resources, formulation.side_constraints)
        self._arrays = arrays
        affordable = (np.cumsum(np.sort(scaled.power_alone, axis=1), axis=1) <= BUDGET).sum(axis=1)
        self.max_count: Ints = np.minimum(affordable, arrays.max_channels).astype(np.int64)
        servable = self.weight[self.max_count > 0]
        self._servable_weight = math.fsum(servable)
        self._least_weight = servable.min(initial=np.inf)
        self._weight_step = _common_divisor(scaled.network.weight) / float(scaled.network.weight.mean())

        max_fairness = self.weight @ np.log(np.maximum(self.max_count, 1))
        max_kept = (arrays.held.T & scaled.usable).sum()
        self._weights = np.eye(len(Measure))
        self._totals = np.array([self._servable_weight, max_fairness, max_kept])
        self._goal_bounds: list[tuple[Goal, float]] = []

    def pricing_coefficients(self, prices: Prices) -> tuple[Floats, Floats]:
        """(channels, links): each member's reward in the pricing problem, and its price of power."""
        held = self._arrays.held
        reward = prices.link + prices.measures[Measure.KEPT] * held
        power_price = np.tile(prices.budget[self._arrays.sender], (len(held), 1))
        if self.linear is None or prices.linear is None:
            return reward, power_price
        for_use, for_power = self.linear.priced(prices.linear, (held.shape[1], held.shape[0]))
        return np.ascontiguousarray(reward - for_use.T), np.ascontiguousarray(power_price + for_power.T)

    def at(self, prices: Prices, set_bounds: Floats) -> LagrangianBound:
        """The Lagrangian bound, given a bound on the value of each channel's sets. It is not recorded."""
        best_counts = prices.count_values(self.weight, self.max_count).max(axis=1)
        total = float(set_bounds.sum() + best_counts.sum() + BUDGET * prices.budget.sum())
        total *= 1 + ROUNDING
        if self.linear is not None and prices.linear is not None:
            total += float(prices.linear @ (self.linear.limit + LINEAR_TOLERANCE))
        return LagrangianBound(prices, set_bounds, total)

    def record_inequality(self, weights: Floats, total: float) -> None:
        self._weights = np.vstack([self._weights, weights])
        self._totals = np.append(self._totals, total)

    def record_bound(self, goal: Goal, bound: float) -> None:
        self._goal_bounds.append((goal, bound))

    def on(self, goal: Goal) -> float:
        """The least bound that is proved for `goal`."""
        useful = self._weights[:, goal.measure] > 1e-6  # dividing by less would magnify rounding errors
        bound = float(goal.bound_from(self._weights[useful], self._totals[useful]).min())
        for known, known_bound in self._goal_bounds:
            is_looser = known.min_served <= goal.min_served and known.min_kept <= goal.min_kept
            if known.measure == goal.measure and is_looser:
                bound = min(bound, known_bound)
        return self.rounded_down(goal.measure, bound)

    def rounded_down(self, measure: Measure, bound: float) -> float:
        """Lower a bound to the next value that the measure can take."""
        if measure == Measure.SERVED_WEIGHT and bound < self._servable_weight * (1 - 1e-7):
            bound = min(bound, self._servable_weight - self._least_weight)
        step = self.step(measure)
        return step * math.floor(bound / step + 1e-5) if step and math.isfinite(bound) else bound

    def step(self, measure: Measure) -> float:
        """The least by which a measure can rise; 0 if there is no such step."""
        if measure == Measure.SERVED_WEIGHT:
            return self._weight_step
        return 1.0 if measure == Measure.KEPT else 0.0


def _common_divisor(weight: Floats) -> float:
    """The greatest common divisor of weights with at most three decimals, else 0."""
    thousandths = np.round(weight * 1000)
    if thousandths.max() > 1e9 or not np.allclose(thousandths, weight * 1000, rtol=1e-13, atol=0):
        return 0.0
    return float(np.gcd.reduce(thousandths.astype(np.int64))) / 1000
