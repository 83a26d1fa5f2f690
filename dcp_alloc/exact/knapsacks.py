"""A tighter bound where budgets bind.

The master keeps a budget only on average over its fractional plans. Here each link must fit whole channels
into its own, as the items of a knapsack. An item is a channel at a power, rounded down to a grid. It has a
price, which the link pays and a set earns. At any prices, the links' best knapsacks and the channels' best
sets add up to a bound, and a subgradient lowers it. Budgets keep their own price too: for what the grid
rounds away, and for senders with several links.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from dcp_alloc.exact import kernels
from dcp_alloc.exact.bounds import KEPT, ROUNDING, Prices
from dcp_alloc.exact.columns import Columns
from dcp_alloc.exact.pool import Pool
from dcp_alloc.model.arrays import Floats, Ints
from dcp_alloc.model.powers import BUDGET

MAX_CELLS = 10**7  # in all tables; a grid that would take more is made coarser


class Knapsack(NamedTuple):
    """One link's. See `kernels.pack`."""

    turns: Ints  # of the channels on which it has items
    first: Ints
    least: int
    table: Floats


class Knapsacks:
    """A pool, split into the choices of its links and of its channels. The latter take turns in `order`.

    Attributes:
        worth: (sets,), at the prices that were last tried; and `best`, (channels,), the greatest of each.
    """

    def __init__(self, columns: Columns, pool: Pool, grid: int, order: Ints) -> None:
        self.pool, self.order, self.tables, self.clock = pool, order, columns.tables, columns.clock
        channels, links = self.tables.held.shape
        power, (which, link) = pool.power.data, np.asarray(pool.power.nonzero(), dtype=np.int64)
        held = self.tables.held[pool.channel[which], link]
        self.kept = np.bincount(which[held], minlength=len(pool.channel))
        self.start = np.searchsorted(pool.channel, np.arange(channels + 1))
        turn = np.argsort(order)[pool.channel[which]]

        # A link that can afford the dearest power on each of its channels needs no grid.
        allowed = [np.flatnonzero(counts) for counts in pool.counts]
        most = np.array([counts[-1] for counts in allowed])
        dearest = np.zeros((links, channels))
        np.maximum.at(dearest, (link, turn), power)
        tight = (np.sort(dearest, axis=1) * (np.arange(channels)[::-1] < most[:, None])).sum(axis=1) > BUDGET
        rows = tight @ ((np.count_nonzero(dearest, axis=1) + 1) * (most + 1))
        self.grid = grid = min(grid, MAX_CELLS // max(int(rows), pool.counts.size))

        size = (power * (grid / BUDGET) * (1 - ROUNDING)).astype(np.int64) * tight[link]
        items, item = np.unique((link * channels + turn) * (grid + 1) + size, return_inverse=True)
        pair, self._size = np.divmod(items, grid + 1)
        first = pool.power.indptr.astype(np.int64)
        self.members = kernels.Members(first, link, self.tables.sender[link], power, item)
        self.price: Floats = np.bincount(item, pool.earned) / np.bincount(item)
        self._link = pair // channels
        self._alike = np.searchsorted(pair, pair), np.searchsorted(pair, pair, side="right")

        worth = Prices(pool.measures, np.zeros(links), pool.cost).of_counts(
            self.tables.weight, columns.bounds.most
        )
        worth[~pool.counts] = -math.inf
        pairs = np.unique(pair)
        first = np.append(np.searchsorted(pair, pairs), len(items))
        self.packs = []
        for i, (a, b) in enumerate(
            itertools.pairwise(np.searchsorted(pairs, np.arange(links + 1) * channels))
        ):
            table = np.full((b - a + 1, most[i] + 1, grid * tight[i] + 1), -math.inf)
            table[-1] = worth[i, : most[i] + 1, None]
            self.packs.append(Knapsack(pairs[a:b] % channels, first[a : b + 1], int(allowed[i][0]), table))
        self.total, *_ = self._try(self.price, pool.cost)

    @property
    def loss(self) -> Floats:
        """(sets,): what each falls short of its channel's best."""
        return np.asarray(self.best[self.pool.channel] - self.worth)

    def lowered(self, steps: int, boldness: float, enough: float) -> Pool:
        """The pool at better prices. The search for them ends early at a bound of `enough`."""
        items = len(self.price)
        now = best = np.concatenate([self.price, self.pool.cost])
        mean, heading, least = now.copy(), np.zeros(len(now)), self.total
        stride = boldness * self._stride()
        for shrinking in np.geomspace(1, 0.02, steps):
            if least <= enough or self.clock.expired():
                break
            total, surplus, spare = self._try(now[:items], now[items:])
            if total < least:
                best, least = now, total
            heading += 0.2 * (np.append(self._spread(surplus), spare) - heading)
            now = now - shrinking * stride * heading
            now[items:] = np.maximum(now[items:], 0.0)
            mean += 0.05 * (now - mean)
        if self._try(mean[:items], mean[items:])[0] < least:
            best = mean
        self.price, cost = best[:items], best[items:]
        self.total, *_ = self._try(self.price, cost)
        self.pool = self.pool._replace(
            earned=self.price[self.members.item], cost=cost, loss=self.loss, total=self.total
        )
        return self.pool

    def _stride(self) -> Floats:
        """For each item and budget. It is longer for dear links, and shorter where sets are large."""
        links = len(self.packs)
        dear = np.bincount(self._link, np.abs(self.price), links) / np.maximum(
            np.bincount(self._link, None, links), 1
        )
        of_items = np.sqrt(dear / (dear.mean() + 1e-9) + 0.05)[self._link]
        members = max(self.pool.power.nnz / max(len(self.pool.channel), 1), 0.1)
        return np.asarray(np.append(of_items, np.full(len(self.pool.cost), 2.0)) / members)

    def _try(self, price: Floats, cost: Floats) -> tuple[float, Floats, Floats]:
        """The bound at these prices, and its slopes: items' supply less demand, and spare budget."""
        self.worth, self.best = self.pool.measures[KEPT] * self.kept, np.zeros(len(self.order))
        surplus, spare = np.zeros(len(price)), np.full(len(cost), BUDGET)
        terms = [
            kernels.pack(each.first, self._size, price, each.least, each.table, surplus)
            for each in self.packs
        ]
        kernels.choose(self.members, self.start, price, cost, self.worth, self.best, surplus, spare)
        terms += [self.best.sum(), BUDGET * cost.sum()]
        margin = ROUNDING * float(np.abs(price).sum() + np.abs(terms).sum())
        return sum(terms) + margin if min(terms) > -math.inf else -math.inf, surplus, spare

    def _spread(self, surplus: Floats) -> Floats:
        """A link's items on one channel are priced alike, the more so the nearer their powers. Otherwise
        a set would dodge a lower price by a power that is a hair's breadth away."""
        first, end = self._alike
        rest = np.append(np.cumsum(surplus[::-1])[::-1], 0.0)
        from_here_up = rest[:-1] - rest[end]
        graded = np.cumsum(from_here_up * np.diff(self._size, prepend=0)) / max(self.grid, 1)
        return np.asarray((surplus + from_here_up[first]) / 2 + 10 * (graded - graded[first]))
