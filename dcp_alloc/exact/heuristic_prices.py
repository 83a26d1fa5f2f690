"""Lagrangian bounds that need no linear program: any prices give one, so they can be guessed from a plan."""

import numpy as np

from dcp_alloc.exact.column_generation import ColumnGeneration
from dcp_alloc.exact.lagrangian import Bounds, Goal, LagrangianBound, Measure, Prices
from dcp_alloc.support.arrays import Floats, Ints, Mask

# Guessed prices have the right proportions sooner than the right size, so these multiples are tried.
PRICE_MULTIPLES = np.geomspace(0.3, 1.5, 17)
# Whether pricing can finish is tried on this many channels of median size.
TRIAL_CHANNELS = 2


def prices_of_plan(columns: ColumnGeneration, use: Mask, *, kept_price: float = 0.0) -> Prices:
    """The marginal utilities, at which each link would buy about as many channels as the plan gives it."""
    return Prices(
        measures=np.array([0.0, 1.0, kept_price]),
        link=columns.arrays.weight / (use.sum(axis=1) + 0.5),
        budget=np.zeros(len(columns.scaled.network.nodes)),
    )


def pricing_finishes(columns: ColumnGeneration, use: Mask, node_limit: int) -> bool:
    """Whether branch and bound finds the best set of a typical channel, at typical prices."""
    _, finished = _price_channels(
        columns, prices_of_plan(columns, use), use, _trial_channels(use), node_limit
    )
    return finished


def bound_at_plan(columns: ColumnGeneration, goal: Goal, use: Mask, node_limit: int) -> None:
    """Record a first bound: price the channels once, at the prices of a plan."""
    prices = prices_of_plan(columns, use)
    set_bounds, _ = _price_channels(columns, prices, use, np.arange(use.shape[1]), node_limit)
    record_best_multiple(columns.bounds, goal, prices, set_bounds)


def tighten_by_pricing(
    columns: ColumnGeneration, goal: Goal, found: LagrangianBound, use: Mask, node_limit: int
) -> None:
    """Price whole channels once, at the prices of a looser bound, if that finishes on the trial channels."""
    trial = _trial_channels(use)
    set_bounds, finished = _price_channels(columns, found.prices, use, trial, node_limit)
    if finished:
        others = np.setdiff1d(np.arange(use.shape[1]), trial)
        other_bounds, _ = _price_channels(columns, found.prices, use, others, node_limit)
        set_bounds = np.minimum(set_bounds, other_bounds)
    record_best_multiple(columns.bounds, goal, found.prices, np.minimum(set_bounds, found.set_bounds))


def record_best_multiple(bounds: Bounds, goal: Goal, prices: Prices, set_bounds: Floats) -> None:
    """A line search on the size of the prices. The sets' values scale with them, so it needs no pricing."""
    if goal.measure != Measure.FAIRNESS:
        bounds.record_inequality(prices.measures, bounds.at(prices, set_bounds).total)
        return
    inequalities = []
    for multiple in PRICE_MULTIPLES:
        weights = prices.measures * [1, 1, multiple]
        scaled = prices._replace(link=multiple * prices.link, measures=weights)
        weights[Measure.SERVED_WEIGHT], _ = admission_price(bounds, goal, scaled)
        inequalities.append((weights, bounds.at(scaled, multiple * set_bounds).total))
    bounds.record_inequality(*min(inequalities, key=lambda each: float(goal.bound_from(*each))))


def admission_price(bounds: Bounds, goal: Goal, prices: Prices) -> tuple[float, Mask]:
    """The least price of served weight at which enough links would buy a channel, and those links."""
    for_fairness = prices._replace(measures=Measure.FAIRNESS.unit_vector)
    best_if_served = for_fairness.count_values(bounds.weight, bounds.max_count)[:, 1:].max(
        axis=1, initial=-np.inf
    )
    break_even = -best_if_served / bounds.weight
    order = np.argsort(break_even, kind="stable")
    needed = order[: np.searchsorted(np.cumsum(bounds.weight[order]), goal.min_served) + 1]
    price = float(break_even[needed][bounds.max_count[needed] > 0].max(initial=0.0))
    return price, break_even <= price


def _trial_channels(use: Mask) -> Ints:
    by_size = np.argsort(use.sum(axis=0), kind="stable")
    return by_size[len(by_size) // 2 :][:TRIAL_CHANNELS]


def _price_channels(
    columns: ColumnGeneration, prices: Prices, use: Mask, channels: Ints, node_limit: int
) -> tuple[Floats, bool]:
    """Bounds on the sets of `channels`, and inf for the others; and whether every search finished.

    The plan's own sets are the first incumbents. `prices` must have none on budgets.
    """
    reward, power_price = columns.bounds.pricing_coefficients(prices)
    incumbent = np.full(len(reward), np.inf)
    incumbent[channels] = (reward * use.T).sum(axis=1)[channels]
    sets, set_bounds = columns.pricer.search(reward, power_price, incumbent, node_limit)
    incumbent[sets.channel] = (reward[sets.channel] * (sets.power > 0)).sum(axis=1)
    return set_bounds, bool((set_bounds <= incumbent * (1 + 1e-9)).all())
