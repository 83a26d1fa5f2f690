"""A bound for networks whose sets are too large for pricing to finish.

Part of a set that can share a channel can share it too. So if the links are split into groups, no set is
worth more than the best sets of the groups together, and those are small enough to find.
"""

import numpy as np

from dcp_alloc.exact.bounds import Prices
from dcp_alloc.exact.columns import Columns
from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.search.tables import affinity


def prices_of_plan(columns: Columns, use: Mask, keeping: float) -> Prices:
    """The prices at which each link would buy about as many channels as the plan gives it."""
    link = columns.tables.weight / (use.sum(axis=1) + 0.5)
    return Prices(np.array([0.0, 1.0, keeping]), link, np.zeros(len(columns.scaled.network.nodes)))


def pricing_finishes(columns: Columns, use: Mask, node_limit: int) -> bool:
    """Try two channels, at prices that are typical of those to come."""
    price, cost = prices_of_plan(columns, use, 0.0).of_sets(columns.tables)
    floor = np.full(len(price), np.inf)
    tried = np.argsort(use.sum(axis=0), kind="stable")[len(price) // 2 :][:2]
    floor[tried] = (price * use.T).sum(axis=1)[tried]
    sets, bound = columns.pricer.search(price, cost, floor, node_limit)
    floor[sets.channel] = (price[sets.channel] * (sets.power > 0)).sum(axis=1)
    return bool((bound <= floor * (1 + 1e-9)).all())


def coarse_cuts(columns: Columns, prices: Prices, size: int, node_limit: int) -> None:
    """Record the cuts of `prices` and their multiples, from groups of at most `size` links."""
    channels, links = columns.tables.held.shape
    price, cost = prices.of_sets(columns.tables)
    ties = np.zeros((links, links))
    for s in range(0, channels, -(-channels // 8)) if links > size else ():
        ties += affinity(columns.scaled, s)

    best_sets = np.zeros(channels)
    for group in _groups(ties, np.arange(links), size):
        if columns.clock.expired():
            return
        inside = np.where(np.isin(np.arange(links), group), price, 0.0)
        best_sets += columns.pricer.search(inside, cost, np.zeros(channels), node_limit)[1]

    # The sets' worth scales with the prices, so a multiple costs no further search. Served weight is
    # priced at nothing, and at enough that no link would rather go without.
    _, fairness, kept = prices.measures
    for scale in np.geomspace(0.25, 2, 25):
        for served in (0.0, scale * float((prices.link / columns.tables.weight).max())):
            multiple = Prices(np.array([served, fairness, scale * kept]), scale * prices.link, prices.budget)
            columns.bounds.cut(multiple, scale * best_sets)


def _groups(ties: Floats, links: Ints, size: int) -> list[Ints]:
    """Split the links in two along the Fiedler vector of their ties, until the parts are small enough."""
    if len(links) <= size:
        return [links]
    block = ties[np.ix_(links, links)]
    degree = block.sum(axis=1) + 1e-9
    vector = np.linalg.eigh(block / np.sqrt(np.outer(degree, degree)))[1][:, -2] / np.sqrt(degree)
    parts = -(-len(links) // size)
    first, second = np.split(links[np.argsort(vector, kind="stable")], [len(links) * (parts // 2) // parts])
    return _groups(ties, first, size) + _groups(ties, second, size)
