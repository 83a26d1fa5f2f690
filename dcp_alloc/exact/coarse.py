"""Cuts that need no linear program: at the prices of a plan, or at those that the groups have found."""

from typing import NamedTuple

import numpy as np

from dcp_alloc.exact.bounds import FAIRNESS, SERVED, Bounds, Goal, Prices
from dcp_alloc.exact.columns import Columns, Relaxed
from dcp_alloc.model.arrays import Floats, Ints, Mask


class Patience(NamedTuple):
    """What pricing a whole channel may take. Sets beyond `members` are easy or hopeless, and get less."""

    first_nodes: int
    members: int

    def nodes(self, use: Mask, effort: int) -> int:
        large = use.sum(axis=0).mean() > self.members + 2 * effort
        return int(self.first_nodes * 3**effort * min(1.0, 100 / len(use)) / (10 if large else 1))


EACH_ROUND, ONCE = Patience(200_000, 24), Patience(2_000_000, 32)


def prices_of_plan(columns: Columns, use: Mask, keeping: float) -> Prices:
    """The prices at which each link would buy about as many channels as the plan gives it."""
    link = columns.tables.weight / (use.sum(axis=1) + 0.5)
    return Prices(np.array([0.0, 1.0, keeping]), link, np.zeros(len(columns.scaled.network.nodes)))


def pricing_finishes(columns: Columns, use: Mask, node_limit: int) -> bool:
    """Try two channels, at prices that are typical of those to come."""
    return _price(columns, prices_of_plan(columns, use, 0.0), use, _typical(use), node_limit)[1]


def first_cut(columns: Columns, goal: Goal, use: Mask, node_limit: int) -> None:
    """Price the channels once, at the prices of a plan."""
    prices = prices_of_plan(columns, use, 0.0)
    cut(columns.bounds, goal, prices, _price(columns, prices, use, np.arange(use.shape[1]), node_limit)[0])


def last_cut(columns: Columns, goal: Goal, found: Relaxed, use: Mask, node_limit: int) -> None:
    """Price whole channels once, at the prices that the groups have found. Two go first, as a trial."""
    first = _typical(use)
    best_sets, finished = _price(columns, found.prices, use, first, node_limit)
    if finished:
        others = np.setdiff1d(np.arange(use.shape[1]), first)
        best_sets = np.minimum(best_sets, _price(columns, found.prices, use, others, node_limit)[0])
    cut(columns.bounds, goal, found.prices, np.minimum(best_sets, found.best_sets))


def _typical(use: Mask) -> Ints:
    return np.argsort(use.sum(axis=0), kind="stable")[use.shape[1] // 2 :][:2]


def _price(
    columns: Columns, prices: Prices, use: Mask, channels: Ints, node_limit: int
) -> tuple[Floats, bool]:
    """Bounds on the sets of `channels`, where those of `use` are to be beaten; and whether all are exact."""
    price, cost = prices.of_sets(columns.tables)
    floor = np.full(len(price), np.inf)
    floor[channels] = (price * use.T).sum(axis=1)[channels]
    sets, bound = columns.pricer.search(price, cost, floor, node_limit)
    floor[sets.channel] = (price[sets.channel] * (sets.power > 0)).sum(axis=1)
    return bound, bool((bound <= floor * (1 + 1e-9)).all())


def cut(bounds: Bounds, goal: Goal, prices: Prices, best_sets: Floats) -> None:
    """The sets' worth scales with the prices, so a multiple costs no further search. Record the best."""
    cuts = []
    for scale in np.geomspace(0.3, 1.5, 17) if goal.measure == FAIRNESS else (1.0,):
        multiple = prices._replace(link=scale * prices.link, measures=prices.measures * [1, 1, scale])
        if goal.measure == FAIRNESS:
            multiple.measures[SERVED] = serving(bounds, goal, multiple)[0]
        cuts.append((multiple.measures, bounds.total(multiple, scale * best_sets)))
    bounds.record(*min(cuts, key=lambda cut: float(goal.bound_from(*cut))))


def serving(bounds: Bounds, goal: Goal, prices: Prices) -> tuple[float, Mask]:
    """The least price of served weight at which enough links would buy a channel, and those links."""
    worth = prices._replace(measures=np.array([0.0, 1.0, 0.0])).of_counts(bounds.weight, bounds.most)
    asked = -worth[:, 1:].max(axis=1, initial=-np.inf) / bounds.weight
    order = np.argsort(asked, kind="stable")
    needed = order[: np.searchsorted(np.cumsum(bounds.weight[order]), goal.served) + 1]
    price = float(asked[needed][bounds.most[needed] > 0].max(initial=0.0))
    return price, asked <= price
