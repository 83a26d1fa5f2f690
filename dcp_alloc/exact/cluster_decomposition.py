"""Lagrangian decomposition over overlapping clusters of links, for sets that are too large to price.

Every subset of a feasible set is feasible. So share each link's price among the clusters that it is in: then
no set has more value than the best sets of the clusters together, and those are small enough to find. Any
shares give a bound. The best make the clusters agree on the links that they have in common, and an
exponentiated subgradient method moves the shares, and the prices, toward them.
"""

from collections.abc import Callable

import numpy as np

from dcp_alloc.exact.column_generation import ColumnGeneration
from dcp_alloc.exact.heuristic_prices import admission_price, record_best_multiple
from dcp_alloc.exact.lagrangian import Goal, LagrangianBound, Measure, Prices
from dcp_alloc.search.clusters import overlapping_clusters
from dcp_alloc.search.kernel_data import NetworkArrays
from dcp_alloc.search.pricing import Pricer
from dcp_alloc.support.arrays import Floats

# The step size falls geometrically. Later runs start from good shares, and so with a shorter step.
FIRST_STEP = 1.0
RESTART_STEP = 0.4
LAST_STEP = 0.05
# A step changes the logarithm of each by its size × its subgradient × these.
SHARE_RATE = 1.2
LINK_PRICE_RATE = 0.12
KEPT_PRICE_RATE = 3.0
# The weight of the newest subgradient in the direction of a step, and of the newest choice in `activity`.
DIRECTION_SMOOTHING = 0.4
ACTIVITY_SMOOTHING = 0.15
# A multiplicative step could never raise a share of 0.
MIN_SHARE = 1e-6
# The first shares fall from a cluster's centre, where most of a link's interferers are inside, to this⁴ at
# its edge.
EDGE_SHARE_ROOT = 0.3
# Channels that are added to supply and to demand before their ratio is taken, since either can be 0.
SUPPLY_OFFSET = 0.3


class ClusterDecomposition:
    """The clusters of all channels, and their shares of the prices. The shares serve one goal after another.

    Attributes:
        activity: (channels, links), how often the clusters have chosen each link of late.
    """

    def __init__(self, columns: ColumnGeneration, size: int, activity: Floats | None = None) -> None:
        arrays = columns.arrays
        scaled = columns.scaled
        channels, links = arrays.held.shape
        self.size = size
        self.activity = np.zeros((channels, links))
        self._arrays = arrays
        self._bounds = columns.bounds
        self._first_step = FIRST_STEP

        by_channel = [
            overlapping_clusters(scaled, s, size, None if activity is None else activity[s])
            for s in range(channels)
        ]
        link = np.concatenate(by_channel)  # (clusters, size), like the shares
        self._channel = np.repeat(np.arange(channels), len(by_channel[0]))
        channel = self._channel[:, None]
        self._pair = channel * links + link  # indices into a flat (channels, links)
        block = channel[:, None], link[:, :, None], link[:, None]
        clusters = NetworkArrays.of_subnetworks(
            arrays.coupling[block], arrays.noise[channel, link], scaled.conflict[block]
        )
        clusters = clusters._replace(
            levels=arrays.levels[channel, link], crowding=arrays.crowding[channel, link]
        )
        self._pricer = Pricer(clusters, columns.clock)

        self._share = np.tile(np.linspace(1, EDGE_SHARE_ROOT, link.shape[1]) ** 4, (len(link), 1))
        self._chosen = np.zeros(link.shape, dtype=np.bool_)  # each cluster's last best set
        self._uncovered = (self._sum_by_pair(self._share) == 0) & scaled.usable.T

    def run(
        self, goal: Goal, prices: Prices, *, steps: int, node_limit: int, should_stop: Callable[[], bool]
    ) -> LagrangianBound:
        """The subgradient method. Every step's bound is recorded, and the last is returned."""
        direction = np.zeros(self._share.shape)
        for step in np.geomspace(self._first_step, LAST_STEP, steps):
            self._share /= self._sum_by_pair(self._share).take(self._pair)
            reward, _ = self._bounds.pricing_coefficients(prices)
            found = self._bounds.at(prices, self._set_bounds(reward, node_limit))
            record_best_multiple(self._bounds, goal, prices, found.set_bounds)
            if should_stop():
                break

            supply = self._sum_by_pair(self._share * self._chosen) + self._uncovered
            self.activity += ACTIVITY_SMOOTHING * (supply - self.activity)
            disagreement = self._chosen - supply.take(self._pair)
            direction += DIRECTION_SMOOTHING * (disagreement - direction)
            self._share = np.maximum(self._share * np.exp(-SHARE_RATE * step * direction), MIN_SHARE)
            if goal.measure == Measure.FAIRNESS:
                prices = self._stepped_prices(goal, prices, supply, step)
        self._first_step = RESTART_STEP
        return found

    def _set_bounds(self, reward: Floats, node_limit: int) -> Floats:
        """(channels,): a bound on the value of each one's sets. Each search starts from its last set."""
        shared = self._share * reward.take(self._pair)
        cutoff = (shared * self._chosen).sum(axis=1)
        sets, cluster_bounds = self._pricer.search(shared, np.zeros(shared.shape), cutoff, node_limit)
        self._chosen[sets.channel] = sets.power > 0
        return np.asarray(np.bincount(self._channel, cluster_bounds) + (reward * self._uncovered).sum(axis=1))

    def _stepped_prices(self, goal: Goal, prices: Prices, supply: Floats, step: float) -> Prices:
        """Lower the price of what the clusters supply more of than is in demand, and raise the others."""
        held = self._arrays.held
        bounds = self._bounds
        _, admitted = admission_price(bounds, goal, prices)
        demand = np.clip(bounds.weight / prices.link, 1, bounds.max_count) * admitted
        excess = np.clip(np.log((supply.sum(axis=0) + SUPPLY_OFFSET) / (demand + SUPPLY_OFFSET)), -1, 1)
        excess_kept = (supply[held].sum() - goal.min_kept) / max(held.sum(), 1)
        return prices._replace(
            link=prices.link * np.exp(-LINK_PRICE_RATE * step * excess),
            measures=prices.measures * [1, 1, np.exp(-KEPT_PRICE_RATE * step * excess_kept)],
        )

    def _sum_by_pair(self, values: Floats) -> Floats:
        """(channels, links): the sum over each link's clusters."""
        total = np.bincount(self._pair.ravel(), values.ravel(), self.activity.size)
        return np.asarray(total, float).reshape(self.activity.shape)
