"""Lagrangian decomposition into one knapsack for each link, with the subgradient method for its prices.

The master meets a budget only on average over its fractional plans. Here each link must fit whole channels
into its budget, as the items of a knapsack. An item is a channel at a power that some set of the pool asks of
the link, rounded down to a grid. It has a price, which the link pays and a set earns. At any prices,

    bound = Σ over links of the best knapsack + Σ over channels of the best set + Σ prices of the budgets

Budgets keep a price too: for what the grid rounds away, and for senders with several links.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from dcp_alloc.exact.column_generation import ColumnGeneration
from dcp_alloc.exact.enumeration import Pool
from dcp_alloc.exact.knapsacks import kernels
from dcp_alloc.exact.lagrangian import ROUNDING, Measure, Prices
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.support.arrays import Floats, Ints, Mask

# Entries of all tables together: 80 MB. A grid that would take more is made coarser.
MAX_TABLE_ENTRIES = 10**7
# The step size falls geometrically, to this share of the first.
LAST_STEP_SHARE = 0.02
# The weight of the newest subgradient in the direction of a step, and of the newest prices in their average.
DIRECTION_SMOOTHING = 0.2
AVERAGE_SMOOTHING = 0.05
# A budget's price moves this many times as fast as a typical item's.
BUDGET_STEP = 2.0
# How strongly a step tilts the prices of a link's items on one channel, from low powers to high.
TILT = 10.0


class Knapsack(NamedTuple):
    """One link's. See `kernels.solve_knapsack`."""

    positions: Ints  # in `order`, of the channels on which it has items
    first_item: Ints
    min_count: int
    table: Floats


class Evaluation(NamedTuple):
    """The bound at some prices, and its subgradient."""

    bound: float
    item_surplus: Floats  # what the sets supply, less what the knapsacks take
    budget_slack: Floats


class KnapsackDecomposition:
    """A pool, split into the choices of its links and of its channels. Knapsacks take channels in `order`.

    Attributes:
        set_value: (sets,), at the prices that were last evaluated; the knapsacks' tables are at those too.
        best_value: (channels,), the greatest of each.
        set_kept: (sets,): the pairs of each that the previous plan also had.
    """

    def __init__(self, columns: ColumnGeneration, pool: Pool, grid: int, order: Ints) -> None:
        self.pool = pool
        self.order = order
        self.arrays = columns.arrays
        self.clock = columns.clock
        channels, links = self.arrays.held.shape
        # These run over the members of all sets.
        power = pool.power.data
        which, link = np.asarray(pool.power.nonzero(), dtype=np.int64)
        position = np.argsort(order)[pool.channel[which]]
        self.set_kept = np.bincount(
            which[self.arrays.held[pool.channel[which], link]], minlength=len(pool.channel)
        )
        self.first_set = np.searchsorted(pool.channel, np.arange(channels + 1))

        # A link that can afford the highest power on each of its channels needs no grid.
        max_count = np.array([np.flatnonzero(counts)[-1] for counts in pool.counts])
        highest = np.zeros((links, channels))
        np.maximum.at(highest, (link, position), power)
        among_highest = np.arange(channels)[::-1] < max_count[:, None]
        binds = (np.sort(highest, axis=1) * among_highest).sum(axis=1) > BUDGET
        table_rows = binds @ ((np.count_nonzero(highest, axis=1) + 1) * (max_count + 1))
        self.grid = min(grid, MAX_TABLE_ENTRIES // max(int(table_rows), pool.counts.size))

        # Items are in order of link, position and size.
        size = (power * (self.grid / BUDGET) * (1 - ROUNDING)).astype(np.int64) * binds[link]
        keys, item = np.unique((link * channels + position) * (self.grid + 1) + size, return_inverse=True)
        item_pair, self._item_size = np.divmod(keys, self.grid + 1)
        self._item_link = item_pair // channels
        self._same_pair = (
            np.searchsorted(item_pair, item_pair),
            np.searchsorted(item_pair, item_pair, side="right"),
        )
        self._item_price: Floats = np.bincount(item, pool.member_price) / np.bincount(item)
        self.members = kernels.SetMembers(
            pool.power.indptr.astype(np.int64), link, self.arrays.sender[link], power, item
        )
        self.knapsacks = self._knapsacks(item_pair, binds, columns.bounds.max_count)
        self.bound = self._evaluate(self._item_price, pool.budget_price).bound

    @property
    def reduced_cost(self) -> Floats:
        """(sets,): what each falls short of its channel's best."""
        return np.asarray(self.best_value[self.pool.channel] - self.set_value)

    def optimise_prices(self, *, steps: int, first_step: float, target_bound: float) -> Pool:
        """The subgradient method, which ends early at `target_bound`. Returns the pool at the best prices."""
        items = len(self._item_price)
        prices = np.concatenate([self._item_price, self.pool.budget_price])
        best_prices = prices
        best_bound = self.bound
        average = prices.copy()
        direction = np.zeros(len(prices))
        step = first_step * self._step_scale()
        for share in np.geomspace(1, LAST_STEP_SHARE, steps):
            if best_bound <= target_bound or self.clock.stop_if_expired():
                break
            found = self._evaluate(prices[:items], prices[items:])
            if found.bound < best_bound:
                best_prices = prices
                best_bound = found.bound
            subgradient = np.append(self._smoothed(found.item_surplus), found.budget_slack)
            direction += DIRECTION_SMOOTHING * (subgradient - direction)
            prices = prices - share * step * direction
            prices[items:] = np.maximum(prices[items:], 0.0)
            average += AVERAGE_SMOOTHING * (prices - average)
        if self._evaluate(average[:items], average[items:]).bound < best_bound:
            best_prices = average

        self._item_price, budget_price = np.split(best_prices, [items])
        self.bound = self._evaluate(self._item_price, budget_price).bound
        self.pool = self.pool._replace(
            member_price=self._item_price[self.members.item],
            budget_price=budget_price,
            reduced_cost=self.reduced_cost,
            bound_inside=self.bound,
        )
        return self.pool

    def _knapsacks(self, item_pair: Ints, binds: Mask, max_count: Ints) -> list[Knapsack]:
        channels, links = self.arrays.held.shape
        unpriced = Prices(self.pool.weights, np.zeros(links), self.pool.budget_price)
        count_value = np.where(
            self.pool.counts, unpriced.count_values(self.arrays.weight, max_count), -math.inf
        )
        pairs = np.unique(item_pair)
        first_item = np.append(np.searchsorted(item_pair, pairs), len(item_pair))
        first_pair = np.searchsorted(pairs, np.arange(links + 1) * channels)
        knapsacks = []
        for link, (start, end) in enumerate(itertools.pairwise(first_pair)):
            counts = np.flatnonzero(self.pool.counts[link])
            cells = self.grid + 1 if binds[link] else 1
            table = np.full((end - start + 1, counts[-1] + 1, cells), -math.inf)
            table[-1] = count_value[link, : counts[-1] + 1, None]
            knapsacks.append(
                Knapsack(pairs[start:end] % channels, first_item[start : end + 1], int(counts[0]), table)
            )
        return knapsacks

    def _step_scale(self) -> Floats:
        """For each item and budget. It is longer where prices are high, and shorter where sets are large."""
        links = len(self.knapsacks)
        item_counts = np.maximum(np.bincount(self._item_link, None, links), 1)
        mean_price = np.bincount(self._item_link, np.abs(self._item_price), links) / item_counts
        of_items = np.sqrt(mean_price / (mean_price.mean() + 1e-9) + 0.05)[self._item_link]
        of_budgets = np.full(len(self.pool.budget_price), BUDGET_STEP)
        mean_members = max(self.pool.power.nnz / max(len(self.pool.channel), 1), 0.1)
        return np.asarray(np.append(of_items, of_budgets) / mean_members)

    def _evaluate(self, item_price: Floats, budget_price: Floats) -> Evaluation:
        self.set_value = self.pool.weights[Measure.KEPT] * self.set_kept
        self.best_value = np.zeros(len(self.order))
        surplus = np.zeros(len(item_price))
        slack = np.full(len(budget_price), BUDGET)
        terms = [
            kernels.solve_knapsack(
                each.first_item, self._item_size, item_price, each.min_count, each.table, surplus
            )
            for each in self.knapsacks
        ]
        kernels.choose_sets(
            self.members,
            self.first_set,
            item_price,
            budget_price,
            self.set_value,
            self.best_value,
            surplus,
            slack,
        )
        terms += [self.best_value.sum(), BUDGET * budget_price.sum()]
        if min(terms) == -math.inf:  # the pool has no plan at all
            return Evaluation(-math.inf, surplus, slack)
        rounding = ROUNDING * float(np.abs(item_price).sum() + np.abs(terms).sum())
        return Evaluation(sum(terms) + rounding, surplus, slack)

    def _smoothed(self, surplus: Floats) -> Floats:
        """The subgradient, smoothed over a link's items on one channel, the more so the nearer their powers.

        Otherwise a set would escape a lower price by an item whose power is hardly different.
        """
        first, end = self._same_pair
        suffix_sum = np.append(np.cumsum(surplus[::-1])[::-1], 0.0)
        from_this_size_up = suffix_sum[:-1] - suffix_sum[end]
        tilt = np.cumsum(from_this_size_up * np.diff(self._item_size, prepend=0)) / max(self.grid, 1)
        return np.asarray((surplus + from_this_size_up[first]) / 2 + TILT * (tilt - tilt[first]))
