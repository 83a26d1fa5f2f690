"""The pricing step of column generation: the best sets of many channels, found in parallel."""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.search.branch_and_bound import best_sets_of_channels
from dcp_alloc.search.kernel_data import NetworkArrays, SetProblem, Stack
from dcp_alloc.support.arrays import Floats, Ints
from dcp_alloc.support.clock import Clock

# With fewer links, a search takes less time than handing it to a thread.
MIN_LINKS_FOR_THREADS = 30
MAX_THREADS = 8
# Threads that came back for each small search would spend their time waiting for Python's lock.
BATCHES_PER_THREAD = 4


class Sets(NamedTuple):
    """Feasible sets of links, each on one channel: the columns of the master problem."""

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
    """Finds the sets of greatest value. The answer does not depend on the number of threads."""

    def __init__(self, arrays: NetworkArrays, clock: Clock) -> None:
        self._arrays = arrays
        self._clock = clock
        links = len(arrays.weight)
        threads = min(usable_cores(), MAX_THREADS) if links >= MIN_LINKS_FOR_THREADS else 1
        self._stacks = [Stack.blank(links) for _ in range(threads)]

    def search(
        self,
        reward: Floats,
        power_price: Floats,
        cutoff: Floats,
        node_limit: int,
        *,
        enumerate_up_to: int = 0,
        budget_used: Floats | float = 0.0,
    ) -> tuple[Sets, Floats]:
        """On each channel, the best set whose value, Σ (reward - power_price × p), is above its cutoff.

        Args:
            reward, power_price: (channels, links). The latter is for a whole budget.
            cutoff: (channels,). A channel with an infinite cutoff is passed over.
            enumerate_up_to: If not 0, list every set above the cutoff, up to this many for each channel.
            budget_used: (links,), the share of each budget that is not to be had.

        Returns:
            The sets, and for each channel a bound on the value of all sets that were not enumerated.
        """
        channels, links = reward.shape
        problems = SetProblem(
            reward=reward,
            power_price=power_price,
            max_power=np.full(links, BUDGET) - budget_used,
            # Once the links that keep many others off are decided, the rest is soon bounded.
            priority=reward * np.sqrt(self._arrays.crowding),
            resource_left=np.full(self._arrays.resource_row.shape[1], BUDGET),
        )
        bound = cutoff.copy()
        rows = np.zeros(channels, dtype=np.int64)
        batch = 1 if enumerate_up_to else math.ceil(channels / (BATCHES_PER_THREAD * len(self._stacks)))
        powers = dict.fromkeys(range(0, channels, batch), np.zeros((0, links)))  # by a batch's first channel
        waiting = iter(list(powers))

        def work(stack: Stack) -> None:
            scratch = np.empty((batch, max(enumerate_up_to, 1), links))
            for first in waiting:
                found = scratch[: channels - first]
                best_sets_of_channels(
                    self._arrays,
                    first,
                    problems,
                    bound,
                    found,
                    rows,
                    stack,
                    self._clock.stop_flag,
                    node_limit,
                    enumerate_all=enumerate_up_to > 0,
                )
                written = np.arange(found.shape[1]) < rows[first : first + batch, None]
                powers[first] = found[written]

        if len(self._stacks) == 1:
            work(self._stacks[0])
        else:
            with ThreadPoolExecutor(len(self._stacks)) as pool:
                list(pool.map(work, self._stacks))
        return Sets(np.repeat(np.arange(channels), rows), np.concatenate(list(powers.values()))), bound


def usable_cores() -> int:
    """Within the process's affinity and its container's quota."""
    import loky  # slow to import, and small networks do not need it

    return int(loky.cpu_count())
