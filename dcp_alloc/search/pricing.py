"""The search for sets on many channels at once, on all cores."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.generate import random_network
from dcp_alloc.model.powers import BUDGET, Scaled
from dcp_alloc.model.ranking import Archive
from dcp_alloc.search import kernels
from dcp_alloc.search.local import LocalSearch
from dcp_alloc.search.tables import Offer, Stack, Tables

# With fewer links, a search takes less time than handing it to a thread.
PARALLEL_FROM = 30
MAX_THREADS = 8


class Sets(NamedTuple):
    """Sets of links, each on one channel."""

    channel: Ints  # (sets,)
    power: Floats  # (sets, links): the least powers, and 0 for a link that is not a member

    @classmethod
    def of_plan(cls, power: Floats) -> "Sets":
        channel = np.flatnonzero(power.any(axis=0))
        return cls(channel, power.T[channel])

    @classmethod
    def join(cls, parts: Iterable["Sets"]) -> "Sets":
        channels, powers = zip(*parts, strict=True)
        return cls(np.concatenate(channels), np.concatenate(powers))

    def take(self, which: Ints) -> "Sets":
        return Sets(self.channel[which], self.power[which])


class Pricer:
    """Finds the sets that are worth most. The answer does not depend on the number of threads."""

    def __init__(self, tables: Tables, clock: Clock) -> None:
        self._tables, self._clock = tables, clock
        links = len(tables.weight)
        threads = min(_usable_cores(), MAX_THREADS) if links >= PARALLEL_FROM else 1
        self._stacks = [Stack.blank(links) for _ in range(threads)]

    def search(
        self,
        price: Floats,
        cost: Floats,
        floor: Floats,
        node_limit: int,
        collect: int = 0,
        spent: Floats | float = 0.0,
    ) -> tuple[Sets, Floats]:
        """On each channel, the best set that is worth more than its floor; or up to `collect` of them.

        Args:
            price: (channels, links).
            cost: (links,), for a whole budget.
            floor: (channels,). A channel with an infinite floor is passed over.
            spent: (links,), the share of each budget that is not to be had.

        Returns:
            The sets, and for each channel a bound on the worth of all sets that were not collected.
        """
        channels, links = price.shape
        cap = np.full(links, BUDGET) - spent
        room = np.full(self._tables.ration.shape[1], BUDGET)
        # Once the links that keep many others off are decided, the rest is soon bounded.
        offers = Offer(price, cost, cap, price * np.sqrt(self._tables.crowding), room)
        bound, rows = floor.copy(), np.zeros(channels, dtype=np.int64)
        # Threads that come back for each small search would spend their time waiting for Python's lock.
        batch = 1 if collect else -(-channels // (4 * len(self._stacks)))
        starts = range(0, channels, batch)
        waiting, powers = iter(starts), dict.fromkeys(starts, np.zeros((0, links)))

        def work(stack: Stack) -> None:
            found = np.empty((batch, max(collect, 1), links))
            for s in waiting:
                part = found[: channels - s]
                kernels.search_channels(
                    self._tables,
                    s,
                    offers,
                    bound,
                    collect > 0,
                    node_limit,
                    self._clock.flag,
                    stack,
                    part,
                    rows,
                )
                powers[s] = part[np.arange(part.shape[1]) < rows[s : s + batch, None]]

        if len(self._stacks) == 1:
            work(self._stacks[0])
        else:
            with ThreadPoolExecutor(len(self._stacks)) as pool:
                list(pool.map(work, self._stacks))
        return Sets(np.repeat(np.arange(channels), rows), np.concatenate(list(powers.values()))), bound


def _usable_cores() -> int:
    """Within the process's affinity and its container's quota."""
    import joblib  # slow to import, and small networks do not need it

    return int(joblib.cpu_count())


@cache
def warm_up() -> None:
    """Compile the kernels, or load them from disk, so that no time limit has to pay for it."""
    network = random_network(2, 1)
    search = LocalSearch(Scaled.of(network), Archive(network), Clock(), 0)
    search.serve(search.scaled.empty())
    Pricer(search.tables, search.clock).search(np.ones((1, 2)), np.zeros(2), np.zeros(1), 1)
