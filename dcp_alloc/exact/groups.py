"""A bound for networks whose sets are too large for pricing to finish.

Part of a set that can share a channel can share it too. So if each link's price is shared out among the
groups that it is in, no set is worth more than the best sets of the groups together, and those are small
enough to find. Any shares will do; the best make the groups agree on the links that they have in common.
"""

from collections.abc import Callable

import numpy as np

from dcp_alloc.exact.bounds import FAIRNESS, Goal, Prices
from dcp_alloc.exact.coarse import cut, serving
from dcp_alloc.exact.columns import Columns, Relaxed
from dcp_alloc.model.arrays import Floats
from dcp_alloc.search.neighbourhoods import neighbourhoods
from dcp_alloc.search.pricing import Pricer
from dcp_alloc.search.tables import Tables


class Groups:
    """The groups of all channels, and how they share the prices. The shares serve one goal after another.

    Attributes:
        activity: (channels, links), how often the groups have chosen each link of late.
    """

    def __init__(self, columns: Columns, size: int, activity: Floats | None = None) -> None:
        self._columns, tables, scaled = columns, columns.tables, columns.scaled
        self.size, (channels, links) = size, tables.held.shape
        each = [
            neighbourhoods(scaled, s, size, None if activity is None else activity[s])
            for s in range(channels)
        ]
        link = np.concatenate(each)  # (groups, size)
        self._channel = channel = np.repeat(np.arange(channels), len(each[0]))[:, None]
        self._pair = channel * links + link
        block = channel[:, None], link[:, :, None], link[:, None]
        small = Tables.bare(tables.coupling[block], tables.need[channel, link], scaled.clash[block])
        small = small._replace(levels=tables.levels[channel, link], crowding=tables.crowding[channel, link])
        self._pricer = Pricer(small, columns.clock)
        # A link starts with most of its price where it is nearest the centre.
        self._share = np.tile(np.linspace(1, 0.3, link.shape[1]) ** 4, (len(link), 1))
        self._chosen = np.zeros(link.shape, dtype=np.bool_)
        self._lone = (self._by_pair(self._share) == 0) & scaled.usable.T  # in no group
        self._first_step = 1.0
        self.activity = np.zeros((channels, links))

    def lower(
        self, goal: Goal, prices: Prices, steps: int, node_limit: int, done: Callable[[], bool]
    ) -> Relaxed:
        """At each step, record a cut and move shares and prices against its slope. Returns the last."""
        tables, bounds = self._columns.tables, self._columns.bounds
        heading = np.zeros(self._share.shape)
        for step in np.geomspace(self._first_step, 0.05, steps):
            self._share /= self._by_pair(self._share).take(self._pair)
            best_sets = self._best_sets(prices.of_sets(tables)[0], node_limit)
            last = prices, best_sets
            cut(bounds, goal, prices, best_sets)
            if done():
                break

            supply = self._by_pair(self._share * self._chosen) + self._lone
            self.activity += 0.15 * (supply - self.activity)
            heading += 0.4 * (self._chosen - supply.take(self._pair) - heading)
            self._share = np.maximum(self._share * np.exp(-1.2 * step * heading), 1e-6)
            if goal.measure == FAIRNESS:
                prices = self._adjusted(goal, prices, supply, step)
        self._first_step = 0.4
        return Relaxed(*last, bounds.total(*last), settled=False)

    def _best_sets(self, price: Floats, node_limit: int) -> Floats:
        """(channels,): a bound on the worth of each one's sets. Each group's last set is the one to beat."""
        shared = self._share * price.take(self._pair)
        floor = (shared * self._chosen).sum(axis=1)
        sets, best = self._pricer.search(shared, np.zeros(shared.shape[1]), floor, node_limit)
        self._chosen[sets.channel] = sets.power > 0
        return np.asarray(np.bincount(self._channel[:, 0], best) + (price * self._lone).sum(axis=1))

    def _adjusted(self, goal: Goal, prices: Prices, supply: Floats, step: float) -> Prices:
        """Lower the price of what the groups supply more of than is wanted, and raise the others."""
        held, bounds = self._columns.tables.held, self._columns.bounds
        wanted = np.clip(bounds.weight / prices.link, 1, bounds.most) * serving(bounds, goal, prices)[1]
        glut = np.clip(np.log((supply.sum(axis=0) + 0.3) / (wanted + 0.3)), -1, 1)
        kept_to_spare = (supply[held].sum() - goal.kept) / max(held.sum(), 1)
        return prices._replace(
            link=prices.link * np.exp(-0.12 * step * glut),
            measures=prices.measures * [1, 1, np.exp(-3 * step * kept_to_spare)],
        )

    def _by_pair(self, values: Floats) -> Floats:
        """(channels, links): the sum over each link's groups."""
        held = self._columns.tables.held
        return np.asarray(np.bincount(self._pair.ravel(), values.ravel(), held.size), float).reshape(
            held.shape
        )
