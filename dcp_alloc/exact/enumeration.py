"""Reduced-cost fixing and column enumeration, then an integer program over the columns that are left.

A column's reduced cost is how far its value falls short of the best on its channel or link. A plan falls
short of the Lagrangian bound by at least the reduced costs of its columns. So a plan that beats a cutoff uses
only columns whose reduced cost is below bound - cutoff. Those make the pool.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dcp_alloc.exact.column_generation import ColumnGeneration
from dcp_alloc.exact.incumbent import IncumbentAndBound
from dcp_alloc.exact.lagrangian import LagrangianBound
from dcp_alloc.exact.master import Master
from dcp_alloc.model.feasibility import least_powers
from dcp_alloc.search.pricing import Sets
from dcp_alloc.support.arrays import Floats, Ints, Mask

# Sets × links held at once: 160 MB.
MAX_ENTRIES = 2 * 10**7
# A long search that overflows is wasted. So the limit on reduced cost first shrinks by this factor, up to
# this many times, until it takes in no more sets than can be listed at once.
SHRINK_FACTOR = 0.6
SHRINK_TRIES = 12
QUICK_SETS = 1000
# Then it is widened while there is room for this many times the sets. They multiply with about this power of
# it.
MIN_ROOM = 1.5
GROWTH_EXPONENT = 5
# One channel may have this many times the mean number of sets, and its search this many nodes for each.
CHANNEL_IMBALANCE = 8
NODES_PER_SET = 200
# Ties with the cutoff stay in the pool.
TOLERANCE = 1e-9


class Pool(NamedTuple):
    """Sets and counts, with the prices that bound them. Values are weighted, as `weights @ measures`."""

    channel: Ints  # (sets,), in order
    power: sparse.csr_array  # (sets, links)
    counts: Mask  # (links, counts)
    weights: Floats  # (3,)
    member_price: Floats  # for each member of each set, in the order of `power.data`
    budget_price: Floats  # (nodes,)
    reduced_cost: Floats  # (sets,)
    bound_inside: float  # on a plan of these columns, before the reduced costs of its sets
    bound_outside: float  # on any other plan

    @property
    def sets(self) -> Sets:
        return Sets(self.channel, self.power.toarray())

    def narrowed(self, cutoff: float, max_sets: float = np.inf) -> Pool:
        """Reduced-cost fixing: the sets that a plan above `cutoff` could use, up to `max_sets`."""
        bound_with_set = self.bound_inside - self.reduced_cost
        threshold = cutoff - TOLERANCE
        if len(bound_with_set) > max_sets:
            threshold = max(threshold, np.sort(bound_with_set)[-1 - int(max_sets)])
        stay = bound_with_set > threshold
        return self._replace(
            channel=self.channel[stay],
            power=self.power[np.flatnonzero(stay)],
            member_price=self.member_price[np.repeat(stay, np.diff(self.power.indptr))],
            reduced_cost=self.reduced_cost[stay],
            bound_outside=self.bound_outside if stay.all() else max(self.bound_outside, threshold),
        )


def enumerate_pool(
    columns: ColumnGeneration, relaxed: LagrangianBound, cutoff: float, max_sets: int
) -> Pool | None:
    """The pool for the plans above `cutoff`. Where that would exceed `max_sets`, a part of it, or None."""
    max_sets = min(max_sets, MAX_ENTRIES // len(relaxed.prices.link))
    full_limit = relaxed.total - cutoff + TOLERANCE
    for tries in range(SHRINK_TRIES):
        limit = full_limit * SHRINK_FACTOR**tries
        if (pool := _pool_within(columns, relaxed, limit, min(max_sets, QUICK_SETS))) is not None:
            break
    else:  # where many sets tie, even the least limit takes in many
        pool = _pool_within(columns, relaxed, limit, max_sets)

    is_growing = True
    while pool is not None and limit < full_limit:
        room = max_sets / max(len(pool.channel), 1)
        if room <= MIN_ROOM:
            break
        factor = min(room ** (1 / GROWTH_EXPONENT), 2) if is_growing else 2
        limit = min(full_limit, limit * factor)
        if (wider := _pool_within(columns, relaxed, limit, max_sets)) is None:
            break
        is_growing = len(wider.channel) > 1.1 * len(pool.channel)
        pool = wider
    return pool


def _pool_within(
    columns: ColumnGeneration, relaxed: LagrangianBound, limit: float, max_sets: int
) -> Pool | None:
    """Every column whose reduced cost is within `limit`; or None if they cannot all be listed."""
    if columns.clock.stop_if_expired():
        return None
    prices = relaxed.prices
    reward, power_price = columns.bounds.pricing_coefficients(prices)
    channels, links = reward.shape
    per_channel = min(max_sets, min(CHANNEL_IMBALANCE * max_sets, MAX_ENTRIES // links) // channels + 1)
    cutoff = relaxed.set_bounds - limit
    sets, unlisted_bound = columns.pricer.search(
        reward, power_price, cutoff, NODES_PER_SET * per_channel, enumerate_up_to=per_channel
    )
    if len(sets.channel) > max_sets or (unlisted_bound > cutoff).any():
        return None

    may_be_empty = np.flatnonzero(cutoff < 0)  # the empty set is a column too
    channel = np.concatenate([may_be_empty, sets.channel])
    power = sparse.csr_array(
        sparse.vstack([sparse.csr_array((len(may_be_empty), links)), sparse.csr_array(sets.power)])
    )
    order = np.argsort(channel, kind="stable")
    channel = channel[order]
    power = power[order]
    which, link = power.nonzero()
    set_value = np.bincount(
        which, reward[channel[which], link] - power_price[channel[which], link] * power.data, len(channel)
    )
    count_value = prices.count_values(columns.bounds.weight, columns.bounds.max_count)
    return Pool(
        channel=channel,
        power=power,
        counts=count_value >= count_value.max(axis=1, keepdims=True) - limit,
        weights=prices.measures,
        member_price=prices.link[link],
        budget_price=prices.budget,
        reduced_cost=relaxed.set_bounds[channel] - set_value,
        bound_inside=relaxed.total,
        bound_outside=relaxed.total - limit,
    )


def solve_over_pool(
    columns: ColumnGeneration, state: IncumbentAndBound, pool: Pool, node_limit: int
) -> Mask | None:
    """Look for the pool's best plan above the cutoff, and record the bound that this proves."""
    goal = state.goal
    master = Master(columns.arrays, len(columns.scaled.network.nodes), columns.clock, columns.bounds.linear)
    master.set_goal(goal, allow_shortfall=False)
    master.add_sets(pool.sets)
    master.add_counts(pool.counts)
    gap = max(state.absolute_gap, columns.bounds.step(goal.measure)) / 2
    chosen, bound_inside = master.solve_integer(
        goal.measure, cutoff=state.cutoff, gap=gap, node_limit=node_limit
    )
    if bound_inside < math.inf:
        bound_outside = float(goal.bound_from(pool.weights, pool.bound_outside))
        columns.bounds.record_bound(goal, max(bound_inside, bound_outside))
    if chosen is None:
        return None
    use = columns.scaled.empty()
    use[:, chosen.channel] = chosen.power.T > 0
    return use if least_powers(columns.scaled, use) is not None else None
