"""Every column that a better plan could use.

A plan falls short of a Lagrangian bound by at least what each of its columns falls short of the best on its
channel or link. So a plan within `reach` of the bound uses only columns within `reach` of the best.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dcp_alloc.exact.columns import Columns, Relaxed
from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.search.pricing import Sets

MAX_ENTRIES = 2 * 10**7  # sets × links held at once
FEW = 1000  # sets, which take no time to list


class Pool(NamedTuple):
    """Sets and counts, with the prices that bound them. A plan's worth is `measures @` its measures.

    Attributes:
        earned: The price of each member of each set, in the order of `power.data`.
        total: No plan within the pool is worth more than this, less the `loss` of its sets.
        outside: No other plan is worth more than this.
    """

    channel: Ints  # (sets,), in order
    power: sparse.csr_array  # (sets, links)
    counts: Mask  # (links, counts)
    measures: Floats  # (3,)
    earned: Floats
    cost: Floats  # (nodes,): a whole budget
    loss: Floats  # (sets,)
    total: float
    outside: float

    @property
    def sets(self) -> Sets:
        return Sets(self.channel, self.power.toarray())

    def narrowed(self, above: float, max_sets: float = np.inf) -> Pool:
        """The sets that a plan worth more than `above` could use, or the likeliest `max_sets` of them."""
        hope, edge = self.total - self.loss, above - 1e-9
        if len(hope) > max_sets:
            edge = max(edge, np.sort(hope)[-1 - int(max_sets)])
        stay = hope > edge
        return self._replace(
            channel=self.channel[stay],
            power=self.power[np.flatnonzero(stay)],
            earned=self.earned[np.repeat(stay, np.diff(self.power.indptr))],
            loss=self.loss[stay],
            outside=self.outside if stay.all() else max(self.outside, edge),
        )


def gather(columns: Columns, relaxed: Relaxed, above: float, max_sets: int) -> Pool | None:
    """The pool of the plans worth more than `above`. Where that would exceed `max_sets`, its reach is cut."""
    max_sets = min(max_sets, MAX_ENTRIES // len(relaxed.prices.link))
    wanted = relaxed.total - above + 1e-9
    # Sets multiply with about the fifth power of the reach, and a long search that overflows is wasted. So
    # find a reach that takes in few sets, and widen it. Where many sets tie, even the least takes in many.
    tries = [(wanted * 0.6**step, min(max_sets, FEW)) for step in range(12)]
    for reach, limit in [*tries, (tries[-1][0], max_sets)]:
        if (pool := _within(columns, relaxed, reach, limit)) is not None:
            break
    grew = True
    while pool is not None and reach < wanted and (room := max_sets / max(len(pool.loss), 1)) > 1.5:
        reach = min(wanted, reach * (min(room**0.2, 2) if grew else 2))
        if (wider := _within(columns, relaxed, reach, max_sets)) is None:
            break
        pool, grew = wider, len(wider.loss) > 1.1 * len(pool.loss)
    return pool


def _within(columns: Columns, relaxed: Relaxed, reach: float, max_sets: int) -> Pool | None:
    if columns.clock.expired():
        return None
    prices = relaxed.prices
    price, cost = prices.of_sets(columns.tables)
    channels, links = price.shape
    room = min(max_sets, min(8 * max_sets, MAX_ENTRIES // links) // channels + 1)
    floor = relaxed.best_sets - reach
    sets, missed = columns.pricer.search(price, cost, floor, 200 * room, collect=room)
    if len(sets.channel) > max_sets or (missed > floor).any():
        return None

    idle = np.flatnonzero(floor < 0)  # the empty set is within reach too
    channel = np.concatenate([idle, sets.channel])
    order = np.argsort(channel, kind="stable")
    parts = [sparse.csr_array((len(idle), links)), sparse.csr_array(sets.power)]
    channel, power = channel[order], sparse.csr_array(sparse.vstack(parts))[order]
    which, link = power.nonzero()
    worth = np.bincount(which, price[channel[which], link] - cost[link] * power.data, len(channel))
    of_counts = prices.of_counts(columns.bounds.weight, columns.bounds.most)
    return Pool(
        channel=channel,
        power=power,
        counts=of_counts >= of_counts.max(axis=1, keepdims=True) - reach,
        measures=prices.measures,
        earned=prices.link[link],
        cost=prices.budget,
        loss=relaxed.best_sets[channel] - worth,
        total=relaxed.total,
        outside=relaxed.total - reach,
    )
